//! The modes' covariance, from their response to each pulsar.

use faer::{Mat, MatRef};
use ndarray::Array3;

use super::{Correlation, Modes, linalg};
use crate::noise::PowerLaw;
use crate::{Error, Result};

/// A square root G of the signal: signal\[f\] = G_f·G_fᵀ, where G_f has two columns for each pulsar.
#[derive(Clone, Debug)]
pub(super) struct SignalRoot {
    pub(super) columns: Mat<f64>,
    /// The columns of one frequency.
    pub(super) width: usize,
}

impl SignalRoot {
    pub(super) fn new(modes: &Modes, correlation: Correlation) -> Result<Self> {
        let (pulsars, count, coefficients) = modes.response.dim();
        let mut sky = Mat::identity(pulsars, pulsars);
        if correlation == Correlation::HellingsDowns {
            sky = linalg::cholesky(Mat::from_fn(pulsars, pulsars, |a, b| modes.correlation[(a, b)]))
                .ok_or_else(|| indefinite("correlation"))?;
        }
        let mut columns = Mat::zeros(count, coefficients * pulsars);
        for k in 0..coefficients {
            let response = Mat::from_fn(count, pulsars, |mode, pulsar| modes.response[(pulsar, mode, k)]);
            columns
                .subcols_mut(k * pulsars, pulsars)
                .copy_from(linalg::product(response.as_ref(), sky.as_ref()));
        }
        Ok(Self { columns, width: 2 * pulsars })
    }

    /// signal\[`frequency`\].
    pub(super) fn at(&self, frequency: usize) -> Mat<f64> {
        linalg::gram(self.columns.subcols(frequency * self.width, self.width))
    }

    /// Σ φ(f)·signal\[f\].
    pub(super) fn sum(&self, phi_s2: &[f64]) -> Mat<f64> {
        let scales: Vec<_> =
            phi_s2.iter().flat_map(|phi| std::iter::repeat_n(phi.sqrt(), self.width)).collect();
        linalg::gram(linalg::scaled(self.columns.as_ref(), &scales).as_ref())
    }
}

impl Modes {
    pub(super) fn noise_matrix(&self) -> Mat<f64> {
        Mat::from_fn(self.data.len(), self.data.len(), |i, j| self.noise[(j, i)])
    }

    pub(super) fn phi_s2(&self, law: PowerLaw) -> Result<Vec<f64>> {
        super::Spectrum::PowerLaw.phi_s2(&[law.log10_amplitude, law.gamma], &self.frequencies_hz, self.span_s)
    }

    /// signal\[f\] for every frequency.
    pub(crate) fn signal(&self, correlation: Correlation) -> Result<Array3<f64>> {
        let (root, count) = (SignalRoot::new(self, correlation)?, self.data.len());
        let mut signal = Array3::zeros((self.frequencies_hz.len(), count, count));
        for (frequency, mut out) in signal.outer_iter_mut().enumerate() {
            let matrix = root.at(frequency);
            out.indexed_iter_mut().for_each(|((i, j), value)| *value = matrix[(j, i)]);
        }
        Ok(signal)
    }
}

/// ln det 2πLLᵀ.
pub(super) fn log_normalisation(lower: MatRef<f64>) -> f64 {
    (0..lower.nrows()).map(|k| 2.0 * lower[(k, k)].ln() + std::f64::consts::TAU.ln()).sum()
}

pub(super) fn indefinite(name: &str) -> Error {
    let help = "check the amplitude and the unit of the TOA errors, and reduce the inputs again";
    Error::invalid(format!("the {name} matrix is not positive definite"), help)
}
