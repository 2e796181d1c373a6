//! Likelihoods with one free amplitude, diagonalised once.

use std::f64::consts::LN_10;

use faer::Mat;
use rayon::prelude::*;
use serde::{Deserialize, Serialize};

use super::covariance::{indefinite, log_normalisation};
use super::{Correlation, Modes, linalg};
use crate::noise::PowerLaw;
use crate::{Error, Result};

/// The amplitude at which a power law's signal is diagonalised. Any would do.
const PIVOT_LOG10_A: f64 = -15.0;

/// Terms that share one logarithm.
const RUN: usize = 16;

/// Steps across the prior, for quantiles.
const GRID: usize = 4000;

/// Terms worth handing to another core.
const TERMS_PER_TASK: usize = 1 << 16;

/// ln L for C = noise + A²·signal, as a function of log₁₀A. One value costs a term for each mode.
#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
pub struct AmplitudeLikelihood {
    /// The log₁₀A at which the eigenvalues hold.
    pivot: f64,
    /// Of the signal, where the noise is white.
    eigenvalues: Vec<f64>,
    /// The squares of the whitened data along the eigenvectors.
    squares: Vec<f64>,
    /// ln det 2π·noise.
    normalisation: f64,
}

impl AmplitudeLikelihood {
    /// For a power law whose spectral index is held at `gamma`.
    pub fn fixed_gamma(modes: &Modes, gamma: f64, correlation: Correlation) -> Result<Self> {
        let mut likelihood = Self::pivoted_at(PIVOT_LOG10_A);
        let signal = modes.signal_sum(PowerLaw::new(PIVOT_LOG10_A, gamma), correlation)?;
        likelihood.add(modes.data.clone(), modes.noise_matrix(), signal)?;
        Ok(likelihood)
    }

    pub(super) fn pivoted_at(pivot: f64) -> Self {
        Self { pivot, ..Self::default() }
    }

    /// Adds data that are independent of those so far. `signal` is at the pivot.
    pub(super) fn add(&mut self, mut data: Vec<f64>, noise: Mat<f64>, signal: Mat<f64>) -> Result<()> {
        let lower = linalg::cholesky(noise).ok_or_else(|| indefinite("noise"))?;
        let signal = linalg::whitened(lower.as_ref(), signal);
        let (values, vectors) = linalg::eigen(signal.as_ref()).ok_or_else(|| indefinite("signal"))?;
        linalg::solve_lower(lower.as_ref(), linalg::column_mut(&mut data));
        self.eigenvalues.extend(values.iter().map(|value| value.max(0.0)));
        self.squares.extend(linalg::apply(vectors.transpose(), &data).iter().map(|along| along * along));
        self.normalisation += log_normalisation(lower.as_ref());
        Ok(())
    }

    /// How many modes it holds.
    pub fn modes(&self) -> usize {
        self.squares.len()
    }

    /// ln L. An amplitude of −∞ is no signal at all.
    pub fn value(&self, log10_amplitude: f64) -> Result<f64> {
        let power = self.power(log10_amplitude)?;
        let mut total = self.normalisation;
        for (eigenvalues, squares) in self.eigenvalues.chunks(RUN).zip(self.squares.chunks(RUN)) {
            let variances = || eigenvalues.iter().map(|eigenvalue| 1.0 + power * eigenvalue);
            let product: f64 = variances().product();
            total += if product.is_finite() { product.ln() } else { variances().map(f64::ln).sum() };
            total += variances().zip(squares).map(|(variance, square)| square / variance).sum::<f64>();
        }
        Ok(-0.5 * total)
    }

    /// ln L, and its derivative in log₁₀A.
    pub fn gradient(&self, log10_amplitude: f64) -> Result<(f64, f64)> {
        let power = self.power(log10_amplitude)?;
        let terms = self.eigenvalues.iter().zip(&self.squares).map(|(eigenvalue, square)| {
            let signal = power * eigenvalue;
            (square / (1.0 + signal) - 1.0) / (1.0 + signal.recip())
        });
        Ok((self.value(log10_amplitude)?, LN_10 * terms.sum::<f64>()))
    }

    /// ln L at many amplitudes, across cores.
    pub fn values(&self, log10_amplitudes: &[f64]) -> Result<Vec<f64>> {
        let least = TERMS_PER_TASK.div_ceil(self.modes().max(1));
        log10_amplitudes.par_iter().with_min_len(least).map(|&amplitude| self.value(amplitude)).collect()
    }

    /// The log₁₀A below which the posterior holds each of `shares`, under a prior uniform from `low` to `high`.
    pub fn quantiles(&self, shares: &[f64], (low, high): (f64, f64)) -> Result<Vec<f64>> {
        if !(low < high && (high - low).is_finite()) {
            let help = "give the lowest and then the highest log10 amplitude";
            return Err(Error::value("prior", format!("({low}, {high})"), "which is not a range", help));
        }
        if let Some(share) = shares.iter().find(|share| !(0.0..=1.0).contains(*share)) {
            return Err(Error::value("share", share, "which is not a probability", "give 0.05 for 5 %"));
        }
        let step = (high - low) / GRID as f64;
        let values = self.values(&(0..GRID).map(|k| low + step * (k as f64 + 0.5)).collect::<Vec<_>>())?;
        let peak = values.iter().copied().fold(f64::MIN, f64::max);
        let mut below = vec![0.0];
        values.iter().for_each(|value| below.push(below[below.len() - 1] + (value - peak).exp()));
        let quantile = |share: &f64| {
            let wanted = share * below[GRID];
            let cell = below.partition_point(|&mass| mass < wanted).clamp(1, GRID) - 1;
            let within = (wanted - below[cell]) / (below[cell + 1] - below[cell]).max(f64::MIN_POSITIVE);
            low + step * (cell as f64 + within)
        };
        Ok(shares.iter().map(quantile).collect())
    }

    /// A² over the pivot's.
    fn power(&self, log10_amplitude: f64) -> Result<f64> {
        if log10_amplitude.is_nan() {
            return Err(Error::value(
                "the amplitude",
                "NaN",
                "which is not a number",
                "keep the sampler within a prior",
            ));
        }
        Ok((2.0 * LN_10 * (log10_amplitude - self.pivot)).exp().min(f64::MAX))
    }
}
