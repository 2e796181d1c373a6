//! y′ = L⁻¹y, and residuals expanded in it.

use std::f64::consts::PI;

use nalgebra::{DMatrix, DMatrixView, DVector};

use super::{Harmonics, rows, singular_range};
use crate::sky::Direction;
use crate::{Error, Result};

pub(crate) const LIGHT_SPEED_M_S: f64 = 299_792_458.0;

/// Past this ratio of R's singular values (10²⁰ in K) fewer than six digits of a mode would be left.
const SINGULAR_RATIO: f64 = 1e10;

/// A value with its standard error.
#[derive(Clone, Copy, Debug, PartialEq)]
#[non_exhaustive]
pub struct Estimate {
    /// The value.
    pub value: f64,
    /// One standard deviation, in the same unit.
    pub error: f64,
}

/// One set of simultaneous residuals, split into its patterns on the sky.
#[derive(Clone, Debug, PartialEq)]
#[non_exhaustive]
pub struct Cleaned {
    /// The clean modes a′, in seconds.
    pub modes: Vec<Estimate>,
    /// Their covariance, in seconds squared.
    pub covariance_s2: Vec<Vec<f64>>,
    /// a₂ₘ for m = −2…2, in seconds. Unlike a′, it keeps its meaning when pulsars come and go.
    pub quadrupole_s: [Estimate; 5],
    /// The clock error.
    pub clock_s: Estimate,
    /// The ephemeris error along ecliptic x, y and z.
    pub ephemeris_m: [Estimate; 3],
}

/// Harmonics made orthonormal over one set of weighted pulsars: y′ = L⁻¹y (Roebber 2019).
#[derive(Clone, Debug)]
pub struct CleanBasis {
    harmonics: Harmonics,
    scale: DVector<f64>,
    q: DMatrix<f64>,
    /// Lᵀ.
    pub(super) r: DMatrix<f64>,
    r_inverse: DMatrix<f64>,
    /// The largest and smallest singular values of R.
    pub(super) singular: (f64, f64),
}

impl CleanBasis {
    /// Factorises the weighted harmonics by QR, since forming K would square their condition number.
    pub(super) fn new(weighted: DMatrix<f64>, scale: DVector<f64>, harmonics: Harmonics) -> Option<Self> {
        let count = harmonics.count();
        if weighted.nrows() < count {
            return None;
        }
        // nalgebra's R has no negative number on its diagonal.
        let (q, r) = weighted.qr().unpack();
        let singular = singular_range(r.clone());
        if singular.1 * SINGULAR_RATIO < singular.0 {
            return None;
        }
        let r_inverse = r.solve_upper_triangular(&DMatrix::identity(count, count))?;
        Some(Self { harmonics, scale, q, r, r_inverse, singular })
    }

    /// L, the lower triangle with K = LLᵀ.
    pub fn cholesky(&self) -> Vec<Vec<f64>> {
        rows(&self.r.transpose())
    }

    /// L⁻¹. Each row gives one y′ as a sum of harmonics; the nuisance rows come first.
    pub fn coefficients(&self) -> Vec<Vec<f64>> {
        rows(&self.r_inverse.transpose())
    }

    /// Every y′ at `direction`; the nuisance ones come first.
    pub fn at(&self, direction: Direction) -> Vec<f64> {
        self.r_inverse.tr_mul(&DVector::from_vec(self.harmonics.at(direction))).data.into()
    }

    /// Expands one residual for each pulsar, whose errors are independent.
    pub fn clean(&self, residuals_s: &[f64], errors_s: &[f64]) -> Result<Cleaned> {
        let pulsars = self.scale.len();
        if residuals_s.len() != pulsars || errors_s.len() != pulsars {
            let (residuals, errors) = (residuals_s.len(), errors_s.len());
            return Err(Error::invalid(
                format!("{pulsars} pulsars have {residuals} residuals and {errors} errors"),
                "give one residual and one error for each pulsar, in the same order",
            ));
        }
        let primed = self.q.tr_mul(&self.scale.component_mul(&DVector::from_row_slice(residuals_s)));
        let mut root = self.q.transpose();
        for (mut column, (s, error)) in root.column_iter_mut().zip(self.scale.iter().zip(errors_s)) {
            column *= s * error;
        }
        let (fixed, fixed_root) = (&self.r_inverse * &primed, &self.r_inverse * &root);
        let harmonic = |index: usize, unit: f64| {
            let place = self.harmonics.place(index);
            Estimate { value: unit * fixed[place], error: unit * fixed_root.row(place).norm() }
        };
        let nuisance = self.harmonics.nuisance();
        let clean_root = root.rows(nuisance, self.harmonics.clean()).transpose();
        let dipole_m = LIGHT_SPEED_M_S * (3.0 / (4.0 * PI)).sqrt();
        Ok(Cleaned {
            modes: (nuisance..self.harmonics.count())
                .map(|mode| Estimate { value: primed[mode], error: root.row(mode).norm() })
                .collect(),
            covariance_s2: rows(&clean_root.tr_mul(&clean_root)),
            quadrupole_s: std::array::from_fn(|m| harmonic(Harmonics::QUADRUPOLE.start + m, 1.0)),
            clock_s: harmonic(0, (4.0 * PI).sqrt().recip()),
            ephemeris_m: [3, 1, 2].map(|index| harmonic(index, dipole_m)),
        })
    }

    /// What an error that drifts by one unit a day leaks, given each pulsar's time of observation.
    pub(crate) fn timing_leak_days(&self, times_days: &[f64]) -> Option<f64> {
        let nuisance = self.harmonics.nuisance();
        if nuisance == 0 {
            return None;
        }
        let weights = self.scale.map(|s| s * s / (4.0 * PI));
        let mean = weights.dot(&DVector::from_row_slice(times_days));
        let mut drifted = &self.q * self.r.columns(0, nuisance);
        for (mut row, time) in drifted.row_iter_mut().zip(times_days) {
            row *= time - mean;
        }
        Some(singular_range(self.clean_columns(&self.q).tr_mul(&drifted)).0)
    }

    /// The largest principal angle between the two spans of clean y′, as functions on the whole sky.
    pub(crate) fn rotation_deg(&self, before: &Self) -> f64 {
        let span = |basis: &Self| basis.clean_columns(&basis.r_inverse).into_owned().qr().q();
        let (old, new) = (span(before), span(self));
        let cosines = old.tr_mul(&new);
        // The sine keeps its digits at small angles, where the cosine has none.
        let sine = singular_range(&new - &old * &cosines).0;
        sine.atan2(singular_range(cosines).1).to_degrees()
    }

    fn clean_columns<'a>(&self, matrix: &'a DMatrix<f64>) -> DMatrixView<'a, f64> {
        matrix.columns(self.harmonics.nuisance(), self.harmonics.clean())
    }
}
