//! A Gram matrix in blocks of columns, and what is left of it when some are integrated out.

use std::ops::Range;

use faer::{Mat, MatRef};

use super::columns::Columns;
use super::vectors::log_product;
use crate::linalg;

/// The lower triangle of [T | r]ᵀC⁻¹[T | r], where C holds the white noise and all that has been integrated out.
#[derive(Clone)]
pub(super) struct System {
    pub(super) gram: Mat<f64>,
    /// In the order of T's columns. The data are the last.
    blocks: Vec<Block>,
}

#[derive(Clone, Debug)]
struct Block {
    columns: Range<usize>,
    /// Where it starts in this system.
    at: usize,
}

/// What is known beforehand of a block's coefficients.
#[derive(Clone, Debug)]
pub(super) struct Variances {
    /// The block's first column in T.
    pub(super) first: usize,
    /// Of each coefficient. `None` is a flat prior.
    pub(super) each_s2: Option<Vec<f64>>,
}

/// Some columns integrated out.
pub(super) struct Stage {
    /// Those, and the ones that were left but for the data, by their places in T.
    columns: Vec<usize>,
    rest: Vec<usize>,
    /// L, where LLᵀ is their Gram matrix plus the inverse of their variances.
    lower: Mat<f64>,
    /// The Gram matrix of the rest with them, times L⁻ᵀ.
    cross: Mat<f64>,
    /// What they add to ln det C.
    log_determinant: f64,
}

/// A Cholesky factor, in the stages by which it was made.
#[derive(Default)]
pub(super) struct Factor(pub(super) Vec<Stage>);

impl System {
    /// With its Gram matrix still to be written.
    pub(super) fn new(columns: &Columns) -> Self {
        let processes = columns.processes.iter().map(|waves| waves.columns.clone());
        let all = std::iter::once(0..columns.timing)
            .chain(processes)
            .chain(std::iter::once(columns.len()..columns.len() + 1));
        Self { gram: Mat::new(), blocks: all.map(|columns| Block { at: columns.start, columns }).collect() }
    }

    /// rᵀC⁻¹r.
    pub(super) fn chi_squared(&self) -> f64 {
        self.gram[(self.gram.nrows() - 1, self.gram.nrows() - 1)]
    }

    /// TᵀC⁻¹r, as a column.
    pub(super) fn projection(&self) -> Mat<f64> {
        let last = self.gram.nrows() - 1;
        self.gram.get(last.., ..last).transpose().to_owned()
    }

    /// Integrates out the blocks of `priors`. A block's last columns are left out where their variance times their
    /// information is under `negligible`. `None` if rounding has defeated it.
    pub(super) fn eliminate(&self, priors: &[Variances], negligible: f64) -> Option<(Stage, Self)> {
        let (last, is_final) = (self.gram.nrows() - 1, priors.len() + 1 == self.blocks.len());
        let (mut taken, mut kept, mut variances_s2) = (Vec::new(), Vec::new(), Vec::new());
        for block in &self.blocks {
            let Some(prior) = priors.iter().find(|prior| prior.first == block.columns.start) else {
                kept.push(block.clone());
                continue;
            };
            let Some(each_s2) = &prior.each_s2 else {
                taken.push(block.clone());
                variances_s2.extend(block.columns.clone().map(|_| f64::INFINITY));
                continue;
            };
            // Where nothing else is left to explain the data, they may show more than is expected of them.
            let size = |at: usize| {
                self.gram[(at, at)].max(if is_final { self.gram[(last, at)].powi(2) } else { 0.0 })
            };
            let counts = |place: &usize| each_s2[*place] * size(block.at + place) > negligible;
            let count = (0..each_s2.len()).rfind(counts).map_or(0, |last| (last + 1).next_multiple_of(2));
            taken.push(Block { columns: block.columns.start..block.columns.start + count, at: block.at });
            variances_s2.extend(&each_s2[..count]);
        }
        let mut leading = self.select(&taken, &taken, true);
        variances_s2.iter().enumerate().for_each(|(j, variance_s2)| leading[(j, j)] += variance_s2.recip());
        let lower = linalg::cholesky(leading)?;
        let spread = |(j, variance_s2): (usize, &f64)| {
            lower[(j, j)].powi(2) * if variance_s2.is_finite() { *variance_s2 } else { 1.0 }
        };
        let log_determinant = log_product(&variances_s2.iter().enumerate().map(spread).collect::<Vec<_>>());
        let (mut cross, mut gram) = (self.select(&kept, &taken, false), self.select(&kept, &kept, true));
        if !variances_s2.is_empty() {
            linalg::solve_lower(lower.as_ref(), cross.as_mut().transpose_mut());
            linalg::subtract_gram(gram.as_mut(), cross.as_ref());
        }
        let places = |blocks: &[Block]| blocks.iter().flat_map(|block| block.columns.clone()).collect();
        let stage = Stage {
            columns: places(&taken),
            rest: places(&kept[..kept.len() - 1]),
            lower,
            cross,
            log_determinant,
        };
        let mut at = 0;
        for block in &mut kept {
            (block.at, at) = (at, at + block.columns.len());
        }
        let rest = Self { gram, blocks: kept };
        (log_determinant + rest.chi_squared()).is_finite().then_some((stage, rest))
    }

    /// ln L with all its blocks integrated out, less what earlier stages add to it.
    pub(super) fn log_likelihood(&self, priors: &[Variances], negligible: f64) -> f64 {
        let value = |(stage, rest): (Stage, Self)| -0.5 * (stage.log_determinant + rest.chi_squared());
        self.eliminate(priors, negligible).map_or(f64::NEG_INFINITY, value)
    }

    /// The entries of these `rows` and `columns`: all, or those of the lower triangle's blocks.
    fn select(&self, rows: &[Block], columns: &[Block], is_lower: bool) -> Mat<f64> {
        let size = |blocks: &[Block]| blocks.iter().map(|block| block.columns.len()).sum();
        let (mut out, mut left) = (Mat::zeros(size(rows), size(columns)), 0);
        for column in columns {
            let (mut top, width) = (0, column.columns.len());
            for row in rows {
                let height = row.columns.len();
                if row.at >= column.at {
                    for j in 0..width {
                        let above = if row.at == column.at { j } else { 0 };
                        let from = &self.gram.col_as_slice(column.at + j)[row.at + above..row.at + height];
                        out.col_as_slice_mut(left + j)[top + above..top + height].copy_from_slice(from);
                    }
                } else if !is_lower {
                    let from = self.gram.submatrix(column.at, row.at, width, height);
                    out.submatrix_mut(top, left, height, width).copy_from(from.transpose());
                }
                top += height;
            }
            left += width;
        }
        out
    }
}

fn gathered(matrix: MatRef<f64>, rows: &[usize]) -> Mat<f64> {
    Mat::from_fn(rows.len(), matrix.ncols(), |i, j| matrix[(rows[i], j)])
}

fn scatter(from: MatRef<f64>, rows: &[usize], to: &mut Mat<f64>) {
    for j in 0..to.ncols() {
        let to = to.col_as_slice_mut(j);
        rows.iter().zip(from.col(j).iter()).for_each(|(row, value)| to[*row] = *value);
    }
}

impl Factor {
    pub(super) fn log_determinant(&self) -> f64 {
        self.0.iter().map(|stage| stage.log_determinant).sum()
    }

    /// L⁻¹ times `crossed`, which is TᵀN⁻¹ times some series. The rows of columns that were left out are zero.
    pub(super) fn whiten(&self, mut crossed: Mat<f64>) -> Mat<f64> {
        let mut out = Mat::zeros(crossed.nrows(), crossed.ncols());
        for stage in &self.0 {
            let mut own = gathered(crossed.as_ref(), &stage.columns);
            linalg::solve_lower(stage.lower.as_ref(), own.as_mut());
            scatter(own.as_ref(), &stage.columns, &mut out);
            let taken = linalg::product(stage.cross.subrows(0, stage.rest.len()), own.as_ref());
            let left = gathered(crossed.as_ref(), &stage.rest) - taken;
            scatter(left.as_ref(), &stage.rest, &mut crossed);
        }
        out
    }

    /// L⁻ᵀ times `whitened`: the coefficients that fit those series best, or a draw if unit noise was added.
    pub(super) fn coefficients(&self, whitened: MatRef<f64>) -> Mat<f64> {
        let mut out = Mat::zeros(whitened.nrows(), whitened.ncols());
        for stage in self.0.iter().rev() {
            let later = gathered(out.as_ref(), &stage.rest);
            let taken = linalg::product(stage.cross.subrows(0, stage.rest.len()).transpose(), later.as_ref());
            let mut own = gathered(whitened, &stage.columns) - taken;
            linalg::solve_upper(stage.lower.transpose(), own.as_mut());
            scatter(own.as_ref(), &stage.columns, &mut out);
        }
        out
    }
}
