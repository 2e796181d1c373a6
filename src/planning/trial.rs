//! An objective with one more pulsar, by a rank-one update in place of a new factorisation.

use std::f64::consts::PI;

use nalgebra::{DMatrix, DVector};

use super::array::QUADRUPOLE_POWER;
use super::{Array, Objective};
use crate::coupling::Harmonics;

/// The square root of the Fisher matrix F = Σ w y yᵀ = RᵀR, from rows y and their weights.
///
/// There must be at least as many rows as harmonics.
pub(super) fn root(rows: &DMatrix<f64>, weights: impl IntoIterator<Item = f64>) -> DMatrix<f64> {
    let mut weighted = rows.clone();
    weighted.row_iter_mut().zip(weights).for_each(|(mut row, weight)| row *= weight.sqrt());
    weighted.qr().unpack_r()
}

/// The members' harmonics, one row each.
pub(super) fn harmonic_rows(array: &Array) -> DMatrix<f64> {
    let values = array.members.iter().flat_map(|member| array.harmonics.at(member.position));
    DMatrix::from_row_iterator(array.members.len(), array.harmonics.count(), values)
}

/// The information in R: the squares of its quadrupole columns, below the nuisance rows.
pub(super) fn information(r: &DMatrix<f64>, nuisance: usize) -> f64 {
    r.view_range(nuisance..Harmonics::QUADRUPOLE.end, Harmonics::QUADRUPOLE).norm_squared()
}

/// For a pulsar with harmonics `y`: the square of the quadrupole that the nuisance fit does not predict
/// there, and the variance of that fit there.
pub(super) fn innovation(r: &DMatrix<f64>, nuisance: usize, y: &[f64]) -> (f64, f64) {
    let mut z = [0.0; Harmonics::QUADRUPOLE.start];
    let unexplained = |z: &[f64], column: usize| {
        y[column] - z.iter().enumerate().map(|(row, z)| z * r[(row, column)]).sum::<f64>()
    };
    for n in 0..nuisance {
        z[n] = unexplained(&z[..n], n) / r[(n, n)];
    }
    let square = Harmonics::QUADRUPOLE.map(|q| unexplained(&z[..nuisance], q).powi(2)).sum();
    (square, z.iter().map(|z| z * z).sum())
}

/// One array, factorised once for many candidates. Inside, its weights sum to 1.
pub(super) struct Trial {
    nuisance: usize,
    total_weight: f64,
    r: DMatrix<f64>,
    fisher: DMatrix<f64>,
    information: f64,
    /// F's eigenvalues, largest first, and its eigenvectors as columns.
    eigenvalues: Vec<f64>,
    eigenvectors: DMatrix<f64>,
}

impl Trial {
    pub(super) fn new(array: &Array) -> Self {
        let (count, nuisance) = (array.harmonics.count(), array.harmonics.nuisance());
        let total_weight: f64 = array.members.iter().map(|member| member.weight).sum();
        // Rows of zeros keep R square for an array with fewer pulsars than harmonics.
        let rows = harmonic_rows(array).resize_vertically(array.members.len().max(count), 0.0);
        let r = root(&rows, array.members.iter().map(|member| member.weight / total_weight));
        let svd = r.clone().svd(false, true);
        Self {
            nuisance,
            total_weight,
            fisher: r.tr_mul(&r),
            information: information(&r, nuisance),
            eigenvalues: svd.singular_values.iter().map(|value| value * value).collect(),
            eigenvectors: svd.v_t.map_or_else(|| DMatrix::identity(count, count), |v_t| v_t.transpose()),
            r,
        }
    }

    /// The objective once a pulsar is added. All but `MaxCoupling` need an array whose K is regular.
    pub(super) fn value(&self, objective: Objective, y: &[f64], weight: f64) -> f64 {
        let w = weight / self.total_weight;
        let information = || {
            let (square, variance) = innovation(&self.r, self.nuisance, y);
            self.information + w * square / (1.0 + w * variance)
        };
        match objective {
            Objective::Information => information() * self.total_weight,
            Objective::SignalRetained => information() / (QUADRUPOLE_POWER * (1.0 + w)),
            Objective::MaxCoupling => {
                let pairs = (0..self.nuisance).flat_map(|n| Harmonics::QUADRUPOLE.map(move |q| (n, q)));
                let sizes = pairs.map(|(n, q)| (self.fisher[(n, q)] + w * y[n] * y[q]).abs());
                sizes.fold(0.0, f64::max) * 4.0 * PI / (1.0 + w)
            }
            Objective::Condition => {
                let (values, shares) = (&self.eigenvalues, self.shares(y, w));
                let last = values.len() - 1;
                let largest = self.secular_root(&shares, values[0], values[0] + shares.sum());
                largest / self.secular_root(&shares, values[last], values[last - 1])
            }
        }
    }

    /// How much of a pulsar lies in the harmonics that the array cannot yet measure.
    pub(super) fn novelty(&self, y: &[f64], weight: f64) -> f64 {
        let ridge = 1e-12 * self.eigenvalues[0];
        let shares = self.shares(y, weight / self.total_weight);
        shares.iter().zip(&self.eigenvalues).map(|(share, value)| share / (value + ridge)).sum()
    }

    /// w (vᵀy)² for each eigenvector v.
    fn shares(&self, y: &[f64], w: f64) -> DVector<f64> {
        let along = |v: &[f64]| v.iter().zip(y).map(|(v, y)| v * y).sum::<f64>();
        let columns = self.eigenvectors.as_slice().chunks_exact(y.len());
        DVector::from_iterator(y.len(), columns.map(|v| w * along(v).powi(2)))
    }

    /// The eigenvalue of F + w y yᵀ between `low` and `high`, where 1 + Σ share/(λ − μ) rises through 0.
    fn secular_root(&self, shares: &DVector<f64>, mut low: f64, mut high: f64) -> f64 {
        while high - low > 1e-13 * high {
            let middle = (low + high) / 2.0;
            let terms = shares.as_slice().iter().zip(&self.eigenvalues);
            if terms.map(|(share, value)| share / (value - middle)).sum::<f64>() < -1.0 {
                low = middle;
            } else {
                high = middle;
            }
        }
        (low + high) / 2.0
    }
}
