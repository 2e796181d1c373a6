//! A timing model in columns whose Gram matrix is well conditioned, with DMX and jumps still sparse.

use faer::Mat;

use super::vectors::{add_scaled, dot};
use crate::linalg::{self, Qr};
use crate::spectral::REPEAT_TOLERANCE;
use crate::timing::{Column, Series};

/// A column stays sparse if it is zero on all but this share of the TOAs, and the sparse ones before it leave this
/// share of its square.
const SPARSE: (f64, f64) = (0.25, 1e-4);

/// Columns that span a design matrix. Under the stated errors the dense ones are orthonormal, and orthogonal to the
/// sparse ones.
pub(super) struct Timing {
    pub(super) dense: Mat<f64>,
    /// For each TOA, the sparse columns that reach it, with their values.
    pub(super) sparse: Vec<Vec<(usize, f64)>>,
    /// The Cholesky factor of the sparse columns' Gram matrix.
    lower: Mat<f64>,
    /// 1/σ.
    scales: Vec<f64>,
}

impl Timing {
    pub(super) fn new(series: &Series) -> Self {
        let scales: Vec<_> = series.toas.iter().map(|toa| toa.error_s.recip()).collect();
        let unit = |column: &Column| -> Vec<_> {
            let top = column.entries().fold(0.0, |top: f64, (_, value)| top.max(value.abs()));
            let entries =
                column.entries().filter(|(_, value)| *value != 0.0).map(|(row, value)| (row, value / top));
            let length =
                entries.clone().map(|(row, value)| (value * scales[row]).powi(2)).sum::<f64>().sqrt();
            entries.map(|(row, value)| (row, value / length)).collect()
        };
        let (mut sparse, mut factor, mut dense) =
            (vec![Vec::new(); scales.len()], Vec::<Vec<f64>>::new(), Vec::new());
        for column in &series.design.columns {
            let entries = unit(column);
            if entries.len() as f64 > SPARSE.0 * scales.len() as f64 {
                dense.push(column);
                continue;
            }
            let mut row = vec![0.0; factor.len()];
            for &(toa, value) in &entries {
                for &(other, theirs) in &sparse[toa] {
                    row[other] += value * theirs * scales[toa].powi(2);
                }
            }
            for (place, earlier) in factor.iter().enumerate() {
                row[place] = (row[place] - dot(&earlier[..place], &row)) / earlier[place];
            }
            let left = f64::from(!entries.is_empty()) - dot(&row, &row);
            if left < SPARSE.1 {
                dense.push(column);
                continue;
            }
            entries.iter().for_each(|&(toa, value)| sparse[toa].push((factor.len(), value)));
            row.push(left.sqrt());
            factor.push(row);
        }
        let lower = Mat::from_fn(factor.len(), factor.len(), |i, j| factor[i].get(j).copied().unwrap_or(0.0));
        let mut timing = Self { dense: Mat::zeros(scales.len(), 0), sparse, lower, scales: scales.clone() };

        let (mut rest, mut count) = (Mat::zeros(scales.len(), dense.len()), 0);
        for column in dense {
            let mut values = vec![0.0; scales.len()];
            unit(column).into_iter().for_each(|(row, value)| values[row] = value);
            // The second pass takes out the rounding of the first.
            timing.remove(&mut values);
            if timing.remove(&mut values) > REPEAT_TOLERANCE.powi(2) {
                rest.col_as_slice_mut(count)
                    .iter_mut()
                    .zip(values.iter().zip(&scales))
                    .for_each(|(to, (a, b))| *to = a * b);
                count += 1;
            }
        }
        let kept = linalg::independent_columns(rest.subcols(0, count), REPEAT_TOLERANCE);
        if !kept.is_empty() {
            let qr = Qr::new(Mat::from_fn(scales.len(), kept.len(), |i, j| rest[(i, kept[j])]));
            drop(rest);
            timing.dense = Mat::identity(scales.len(), qr.rank.min(scales.len() - factor.len()));
            qr.unrotate(timing.dense.as_mut());
            timing
                .dense
                .col_iter_mut()
                .for_each(|column| column.iter_mut().zip(&scales).for_each(|(to, by)| *to /= by));
        }
        timing
    }

    pub(super) fn sparse_columns(&self) -> usize {
        self.lower.nrows()
    }

    pub(super) fn columns(&self) -> usize {
        self.dense.ncols() + self.sparse_columns()
    }

    /// Takes from `values` what it fits of them. Gives the χ² of the rest, under the stated errors.
    pub(super) fn remove(&self, values: &mut [f64]) -> f64 {
        let weighted: Vec<_> =
            values.iter().zip(&self.scales).map(|(value, scale)| value * scale * scale).collect();
        let mut fitted = vec![0.0; self.sparse_columns()];
        for (entries, weighted) in self.sparse.iter().zip(&weighted) {
            entries.iter().for_each(|&(column, entry)| fitted[column] += entry * weighted);
        }
        linalg::solve_lower(self.lower.as_ref(), linalg::column_mut(&mut fitted));
        linalg::solve_upper(self.lower.transpose(), linalg::column_mut(&mut fitted));
        for (entries, value) in self.sparse.iter().zip(values.iter_mut()) {
            entries.iter().for_each(|&(column, entry)| *value -= entry * fitted[column]);
        }
        for column in (0..self.dense.ncols()).map(|column| self.dense.col_as_slice(column)) {
            add_scaled(values, -dot(column, &weighted), column);
        }
        values.iter().zip(&self.scales).map(|(value, scale)| (value * scale).powi(2)).sum()
    }

    /// For each TOA, whether the model can fit it whatever the others are, as a jump does a backend's only TOA.
    pub(super) fn absorbed(&self) -> Vec<bool> {
        let inverse = linalg::inverse_from_cholesky(self.lower.as_ref());
        let leverage = |(row, entries): (usize, &Vec<(usize, f64)>)| {
            let pairs = entries.iter().flat_map(|a| entries.iter().map(move |b| (a, b)));
            let sparse: f64 = pairs.map(|(a, b)| a.1 * b.1 * inverse[(a.0.max(b.0), a.0.min(b.0))]).sum();
            (sparse + self.dense.row(row).squared_norm_l2()) * self.scales[row].powi(2)
        };
        self.sparse.iter().enumerate().map(|toa| leverage(toa) > 1.0 - 1e-10).collect()
    }
}
