//! noise + Σ φ(f)·signal\[f\], laid out so that one pass through memory builds it.

use faer::{Mat, MatRef};

/// Rows that are summed together.
const LANES: usize = 8;

type Lanes = [f64; LANES];

/// The lower triangles of several symmetric matrices of one size.
#[derive(Clone, Debug)]
pub(super) struct Packed {
    size: usize,
    terms: usize,
    /// By column, then by run of rows, then by matrix.
    runs: Vec<Lanes>,
}

impl Packed {
    pub(super) fn new(matrices: &[Mat<f64>]) -> Self {
        let size = matrices.first().map_or(0, Mat::nrows);
        let mut runs = Vec::new();
        for (row, column) in places(size) {
            runs.extend(matrices.iter().map(|matrix| lanes(matrix.as_ref(), row, column)));
        }
        Self { size, terms: matrices.len(), runs }
    }

    /// The weighted sum of the matrices. Only its lower triangle holds.
    pub(super) fn sum(&self, weights: &[f64]) -> Mat<f64> {
        let mut out = Mat::zeros(self.size.next_multiple_of(LANES), self.size);
        pulp::Arch::new().dispatch(
            #[inline(always)]
            || {
                let mut runs = self.runs.chunks_exact(self.terms);
                for column in 0..self.size {
                    let (rows, _) = out.col_as_slice_mut(column).as_chunks_mut::<LANES>();
                    for (to, terms) in rows[column / LANES..].iter_mut().zip(&mut runs) {
                        let mut sum = [0.0; LANES];
                        for (term, weight) in terms.iter().zip(weights) {
                            sum = std::array::from_fn(|lane| sum[lane] + weight * term[lane]);
                        }
                        *to = sum;
                    }
                }
            },
        );
        out.truncate(self.size, self.size);
        out
    }

    /// For each matrix, the sum of its entries' products with those of `lower`, which is zero above its diagonal.
    pub(super) fn contract(&self, lower: MatRef<f64>) -> Vec<f64> {
        let mut sums = vec![[0.0; LANES]; self.terms];
        pulp::Arch::new().dispatch(
            #[inline(always)]
            || {
                for ((row, column), terms) in places(self.size).zip(self.runs.chunks_exact(self.terms)) {
                    let values = lanes(lower, row, column);
                    for (sum, term) in sums.iter_mut().zip(terms) {
                        *sum = std::array::from_fn(|lane| sum[lane] + values[lane] * term[lane]);
                    }
                }
            },
        );
        sums.iter().map(|sum| sum.iter().sum()).collect()
    }
}

/// The first row and the column of each run that reaches the lower triangle.
fn places(size: usize) -> impl Iterator<Item = (usize, usize)> {
    (0..size)
        .flat_map(move |column| (column / LANES * LANES..size).step_by(LANES).map(move |row| (row, column)))
}

#[inline(always)]
fn lanes(matrix: MatRef<f64>, row: usize, column: usize) -> Lanes {
    std::array::from_fn(|lane| if row + lane < matrix.nrows() { matrix[(row + lane, column)] } else { 0.0 })
}
