//! K = (4π/Σw) Σ w y yᵀ (Roebber 2019).

use std::f64::consts::PI;

use nalgebra::{DMatrix, DVector};

use super::{CleanBasis, Harmonics, rows};
use crate::sky::Direction;
use crate::{Error, ErrorKind, Result};

/// How the harmonics mix when only these pulsars sample them.
#[derive(Clone, Debug)]
pub struct Coupling {
    pub(super) harmonics: Harmonics,
    pub(super) k: DMatrix<f64>,
    /// s = √(4π w / Σw).
    pub(super) scale: DVector<f64>,
    pub(super) basis: Option<CleanBasis>,
}

impl Coupling {
    /// Couples `harmonics` over at least one pulsar, each with a positive weight.
    pub fn new(pulsars: &[(Direction, f64)], harmonics: &Harmonics) -> Result<Self> {
        if pulsars.is_empty() {
            let error = Error::new(ErrorKind::Underdetermined, "there are no pulsars to couple");
            return Err(error.with_help("give at least one"));
        }
        if let Some((_, weight)) = pulsars.iter().find(|(_, w)| !(w.is_finite() && *w > 0.0)) {
            let help = "give every pulsar a positive weight, or leave it out";
            return Err(Error::value("weight", weight, "which is not positive and finite", help));
        }
        let weights = DVector::from_iterator(pulsars.len(), pulsars.iter().map(|pulsar| pulsar.1));
        let relative = &weights / weights.max();
        let total = relative.sum();
        let scale = relative.map(|weight| (4.0 * PI * weight / total).sqrt());
        let values = pulsars
            .iter()
            .zip(&scale)
            .flat_map(|((direction, _), &s)| harmonics.at(*direction).into_iter().map(move |y| s * y));
        let weighted = DMatrix::from_row_iterator(pulsars.len(), harmonics.count(), values);
        let k = weighted.tr_mul(&weighted);
        let basis = CleanBasis::new(weighted, scale.clone(), *harmonics);
        Ok(Self { harmonics: *harmonics, k, scale, basis })
    }

    /// K, row by row, in the order of [`Harmonics::labels`].
    pub fn matrix(&self) -> Vec<Vec<f64>> {
        rows(&self.k)
    }

    /// The eigenvalues of K, largest first.
    pub fn eigenvalues(&self) -> Vec<f64> {
        let mut values: Vec<f64> = match &self.basis {
            Some(basis) => basis.r.singular_values_unordered().iter().map(|s| s * s).collect(),
            None => self.k.symmetric_eigenvalues().iter().map(|value| value.max(0.0)).collect(),
        };
        values.sort_by(|a, b| b.total_cmp(a));
        values
    }

    /// The clean basis, which exists unless K is singular.
    pub fn basis(&self) -> Result<&CleanBasis> {
        self.basis.as_ref().ok_or_else(|| {
            let (pulsars, needed) = (self.scale.len(), self.harmonics.count());
            let (cause, help) = if pulsars < needed {
                ("are too few", "add pulsars, or lower --lmax")
            } else {
                ("lie too nearly on one curve", "add a pulsar away from the others")
            };
            let message = format!("{pulsars} pulsars {cause} to separate {needed} harmonics");
            Error::new(ErrorKind::Underdetermined, message).with_help(help)
        })
    }

    /// The Frobenius norm of the change in K from `before`, which has the same harmonics.
    pub(crate) fn drift_from(&self, before: &Self) -> f64 {
        (&self.k - &before.k).norm()
    }
}
