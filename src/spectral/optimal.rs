//! Summaries of the modes: the optimal statistic and χ².

use faer::Mat;

use super::basis::deviations_s;
use super::covariance::{SignalRoot, indefinite};
use super::{Correlation, Modes, Statistics, linalg};
use crate::Result;
use crate::noise::PowerLaw;
use crate::sky::hellings_downs;

/// The evidence for Hellings-Downs correlations, against a common process that has none.
#[derive(Clone, Copy, Debug, PartialEq)]
#[non_exhaustive]
pub struct OptimalStatistic {
    /// Its signal-to-noise ratio: of mean 0 and variance 1 if the process is uncorrelated.
    pub snr: f64,
    /// The ratio to expect if the process is a gravitational-wave background.
    pub expected_snr: f64,
}

impl OptimalStatistic {
    /// From dᵀC₀⁻¹XC₀⁻¹d − tr C₀⁻¹X and tr (C₀⁻¹X)². One pulsar has no pair, and so no evidence.
    fn new(excess: f64, square: f64) -> Self {
        let snr = if square > 0.0 { excess / (2.0 * square).sqrt() } else { 0.0 };
        Self { snr, expected_snr: (square / 2.0).sqrt() }
    }

    /// The field's standard statistic, from pairs of pulsars with nothing removed.
    pub(crate) fn standard(pulsars: &[Statistics], frequencies: usize, law: PowerLaw) -> Result<Self> {
        let mut whitened = Vec::new();
        for pulsar in pulsars {
            let deviations_s = deviations_s(law, frequencies, pulsar.span_s);
            let (_, r, x) = pulsar.whitened(frequencies, &deviations_s)?;
            let root = linalg::scaled(r.as_ref(), &deviations_s);
            let information = linalg::entries(linalg::gram(root.transpose()).as_ref());
            whitened.push((pulsar.position, linalg::apply(root.transpose(), &x), information));
        }
        let (mut excess, mut square) = (0.0, 0.0);
        for (place, a) in whitened.iter().enumerate() {
            for b in &whitened[..place] {
                let correlation = hellings_downs(a.0.dot(b.0));
                excess += 2.0 * correlation * linalg::dot(&a.1, &b.1);
                square += 2.0 * correlation * correlation * linalg::dot(&a.2, &b.2);
            }
        }
        Ok(Self::new(excess, square))
    }
}

impl Modes {
    /// The optimal statistic, for a common process with this spectrum.
    pub fn optimal_statistic(&self, law: PowerLaw) -> Result<OptimalStatistic> {
        let (apart, together) = rayon::join(
            || self.signal_sum(law, Correlation::Uncorrelated),
            || self.signal_sum(law, Correlation::HellingsDowns),
        );
        let apart = apart?;
        let cross = together? - &apart;
        let (lower, data) = self.whitened(apart)?;
        let cross = linalg::whitened(lower.as_ref(), cross);
        let trace: f64 = (0..data.len()).map(|k| cross[(k, k)]).sum();
        let excess = linalg::dot(&data, &linalg::apply(cross.as_ref(), &data)) - trace;
        Ok(OptimalStatistic::new(excess, cross.squared_norm_l2()))
    }

    /// dᵀC⁻¹d, for a background with this spectrum.
    pub fn chi_squared(&self, law: PowerLaw) -> Result<f64> {
        let (_, data) = self.whitened(self.signal_sum(law, Correlation::HellingsDowns)?)?;
        Ok(linalg::dot(&data, &data))
    }

    /// What [`chi_squared`](Self::chi_squared) should come to: the number of modes, less the share of them
    /// that only the nuisance's prior fills.
    pub fn degrees_of_freedom(&self) -> f64 {
        self.degrees_of_freedom
    }

    pub(super) fn signal_sum(&self, law: PowerLaw, correlation: Correlation) -> Result<Mat<f64>> {
        Ok(SignalRoot::new(self, correlation)?.sum(&self.phi_s2(law)?))
    }

    /// L and L⁻¹d, where LLᵀ = noise + `signal`.
    fn whitened(&self, signal: Mat<f64>) -> Result<(Mat<f64>, Vec<f64>)> {
        let lower = linalg::cholesky(signal + self.noise_matrix()).ok_or_else(|| indefinite("covariance"))?;
        let mut data = self.data.clone();
        linalg::solve_lower(lower.as_ref(), linalg::column_mut(&mut data));
        Ok((lower, data))
    }
}
