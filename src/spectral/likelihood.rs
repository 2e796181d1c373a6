//! ln L = −½ dᵀC⁻¹d − ½ ln det 2πC, and its gradient.

use faer::Mat;
use rayon::prelude::*;

use super::covariance::{SignalRoot, log_normalisation};
use super::kernel::Packed;
use super::{Correlation, Modes, Spectrum, linalg};
use crate::Result;

/// The most memory given to the signal matrices. Past it they are rebuilt from their root at each point.
const PACKED_BYTES: usize = 64 << 20;

#[derive(Clone, Debug)]
enum Covariance {
    /// The noise, and then each frequency's signal.
    Packed(Packed),
    Factored {
        noise: Mat<f64>,
        root: SignalRoot,
    },
}

/// The likelihood of a common process, given the modes. Pulsar noise is held fixed.
///
/// Where φ is so large that C cannot be factorised in double precision, ln L is −∞ and its gradient zero.
#[derive(Clone, Debug)]
pub struct Likelihood {
    spectrum: Spectrum,
    data: Vec<f64>,
    frequencies_hz: Vec<f64>,
    span_s: f64,
    covariance: Covariance,
}

impl Likelihood {
    /// Prepares the likelihood of a process with this form of spectrum and this correlation.
    pub fn new(modes: &Modes, spectrum: Spectrum, correlation: Correlation) -> Result<Self> {
        let (noise, root) = (modes.noise_matrix(), SignalRoot::new(modes, correlation)?);
        let (count, frequencies) = (modes.data.len(), modes.frequencies_hz.len());
        let covariance = if size_of::<f64>() * count * count / 2 * frequencies > PACKED_BYTES {
            Covariance::Factored { noise, root }
        } else {
            let signals = (0..frequencies).map(|frequency| root.at(frequency));
            Covariance::Packed(Packed::new(&std::iter::once(noise).chain(signals).collect::<Vec<_>>()))
        };
        let (data, frequencies_hz) = (modes.data.clone(), modes.frequencies_hz.clone());
        Ok(Self { spectrum, data, frequencies_hz, span_s: modes.span_s, covariance })
    }

    /// The names of a point's values.
    pub fn parameters(&self) -> Vec<String> {
        self.spectrum.parameters(self.frequencies_hz.len())
    }

    /// ln L at `point`.
    pub fn value(&self, point: &[f64]) -> Result<f64> {
        let phi_s2 = self.spectrum.phi_s2(point, &self.frequencies_hz, self.span_s)?;
        Ok(self.factorise(&phi_s2).map_or(f64::NEG_INFINITY, |(value, ..)| value))
    }

    /// ln L at `point`, and its gradient in the point's values.
    pub fn gradient(&self, point: &[f64]) -> Result<(f64, Vec<f64>)> {
        let phi_s2 = self.spectrum.phi_s2(point, &self.frequencies_hz, self.span_s)?;
        let Some((value, lower, mut alpha)) = self.factorise(&phi_s2) else {
            return Ok((f64::NEG_INFINITY, vec![0.0; point.len()]));
        };
        // With α = C⁻¹d, ∂ln L/∂φ(f) = ½ tr (ααᵀ − C⁻¹)·signal[f].
        linalg::solve_upper(lower.transpose(), linalg::column_mut(&mut alpha));
        let by_phi = match &self.covariance {
            Covariance::Packed(packed) => {
                let mut slope = linalg::inverse_from_cholesky(lower.as_ref());
                for j in 0..alpha.len() {
                    let column = &mut slope.col_as_slice_mut(j)[j..];
                    column.iter_mut().zip(&alpha[j..]).for_each(|(entry, a)| *entry = a * alpha[j] - *entry);
                    column[0] /= 2.0;
                }
                packed.contract(slope.as_ref()).split_off(1)
            }
            Covariance::Factored { root, .. } => {
                let along = linalg::apply(root.columns.transpose(), &alpha);
                let mut whitened = root.columns.clone();
                linalg::solve_lower(lower.as_ref(), whitened.as_mut());
                let slope = |(frequency, along): (usize, &[f64])| {
                    let trace = whitened.subcols(frequency * root.width, root.width).squared_norm_l2();
                    (linalg::dot(along, along) - trace) / 2.0
                };
                along.chunks(root.width).enumerate().map(slope).collect()
            }
        };
        Ok((value, self.spectrum.chain(by_phi, &phi_s2, &self.frequencies_hz)))
    }

    /// ln L at many points, across cores.
    pub fn values(&self, points: &[&[f64]]) -> Result<Vec<f64>> {
        points.par_iter().map(|point| self.value(point)).collect()
    }

    /// ln L and its gradient at many points, across cores.
    pub fn gradients(&self, points: &[&[f64]]) -> Result<Vec<(f64, Vec<f64>)>> {
        points.par_iter().map(|point| self.gradient(point)).collect()
    }

    /// ln L, the Cholesky factor L of C, and L⁻¹d.
    fn factorise(&self, phi_s2: &[f64]) -> Option<(f64, Mat<f64>, Vec<f64>)> {
        let lower = linalg::cholesky(match &self.covariance {
            Covariance::Packed(packed) => packed.sum(&[&[1.0], phi_s2].concat()),
            Covariance::Factored { noise, root } => root.sum(phi_s2) + noise,
        })?;
        let mut data = self.data.clone();
        linalg::solve_lower(lower.as_ref(), linalg::column_mut(&mut data));
        let value = -0.5 * (linalg::dot(&data, &data) + log_normalisation(lower.as_ref()));
        value.is_finite().then_some((value, lower, data))
    }
}
