//! One pulsar's least-squares problem, reduced from its TOAs to a triangle.

use faer::{Mat, MatRef};

use super::basis::{Basis, deviations_s};
use super::linalg::{self, back_substitute, compress, eliminate};
use super::whiten::Whitener;
use crate::stream::Series;
use crate::{Error, Result};

/// TOAs factorised at a time: few enough to stay in the cache.
const BLOCK_ROWS: usize = 1024;

/// A design column is a repeat if the others span it to this share of its length. Rounding leaves 10⁻¹¹ of
/// a true repeat, and the most nearly degenerate columns in EPTA's and NANOGrav's releases keep 10⁻⁷.
const REPEAT_TOLERANCE: f64 = 1e-9;

/// The whitened [M | chromatic noise | F | r] after Householder QR, before any prior.
pub(super) struct Compressed {
    triangle: Mat<f64>,
    /// The squares of the whitened residuals that no column explains.
    left: f64,
    /// The design columns that span the rest, and how many there were.
    design: Vec<usize>,
    width: usize,
    chromatic: usize,
    dispersion: usize,
    red_s: Vec<f64>,
    span_s: f64,
}

/// The same, with the priors of the chromatic noise.
pub(super) struct PulsarFit {
    /// The design columns that span the rest.
    pub(super) design: Vec<usize>,
    /// How many were zero or repeated.
    pub(super) redundant: usize,
    /// The rows that determine the timing model and the chromatic noise.
    upper: Mat<f64>,
    /// [R | x] with those two marginalised. The red noise is still in x.
    fourier: Mat<f64>,
    /// The χ² that is outside those rows.
    left: f64,
    /// √φ of the red noise, for the first columns of F.
    red_s: Vec<f64>,
    pub(super) span_s: f64,
}

impl Compressed {
    pub(super) fn new(series: &Series, span_s: f64, pairs: usize) -> Result<Self> {
        let (basis, mut left) = (Basis::new(series, span_s, pairs)?, 0.0);
        let triangle = triangle(series, &basis, &mut left)?;
        if !triangle.is_all_finite() {
            let message =
                format!("the design matrix or the noise of {} is too large to compute with", series.name);
            return Err(Error::invalid(
                message,
                "scale the design matrix's columns, and check the noise values",
            ));
        }
        let (width, rows) = (basis.design.len(), triangle.nrows());
        let design = linalg::independent_columns(triangle.get(..width.min(rows), ..width), REPEAT_TOLERANCE);
        let red_s = series.noise.red.map_or(Vec::new(), |red| deviations_s(red.law, red.components, span_s));
        let Basis { chromatic, dispersion, .. } = basis;
        Ok(Self { triangle, left, design, width, chromatic, dispersion, red_s, span_s })
    }

    /// The fit, with the DM noise's amplitude multiplied by `dm_factor`.
    pub(super) fn fit(&self, dm_factor: f64) -> PulsarFit {
        let Self { triangle, design, width, chromatic, .. } = self;
        let columns: Vec<_> = design.iter().copied().chain(*width..triangle.ncols()).collect();
        let (rows, mut left) = (triangle.nrows(), self.left);
        let system = Mat::from_fn(rows + chromatic, columns.len(), |i, j| match i.checked_sub(rows) {
            None if (*width..width + self.dispersion).contains(&columns[j]) => {
                dm_factor * triangle[(i, columns[j])]
            }
            None => triangle[(i, columns[j])],
            Some(prior) => f64::from(j == design.len() + prior),
        });
        let (upper, lower) = eliminate(system.as_ref(), design.len() + chromatic);
        PulsarFit {
            redundant: width - design.len(),
            design: design.clone(),
            upper,
            fourier: compress(lower.as_ref(), &mut left),
            left,
            red_s: self.red_s.clone(),
            span_s: self.span_s,
        }
    }
}

impl PulsarFit {
    /// [R | x] for the first `pairs` of F, and the χ² outside it. The red noise is marginalised too; with
    /// `keep_red`, only that above those pairs.
    pub(super) fn root(&self, pairs: usize, keep_red: bool) -> (Mat<f64>, f64) {
        let (waves, data) = self.fourier.split_at_col(self.fourier.ncols() - 1);
        let (rest, mut left) = (faer::concat![[waves.subcols(0, 2 * pairs), data]], self.left);
        let first = if keep_red { (2 * pairs).min(self.red_s.len()) } else { 0 };
        let lower = marginalise(waves.get(.., first..), &self.red_s[first..], rest.as_ref()).1;
        (compress(lower.as_ref(), &mut left), left)
    }

    /// ln L with every process marginalised, less a constant that the white noise and the design matrix set.
    pub(super) fn log_likelihood(&self) -> f64 {
        let (waves, data) = self.fourier.split_at_col(self.fourier.ncols() - 1);
        let (upper, lower) = marginalise(waves, &self.red_s, data);
        let half_log_det = linalg::log_diagonal(self.upper.as_ref()) + linalg::log_diagonal(upper.as_ref());
        -0.5 * (self.left + lower.squared_norm_l2()) - half_log_det
    }

    /// The residuals less F·`nuisance_s`, and less the timing model and chromatic noise that go with it.
    ///
    /// The red noise, and a common process of deviations `common_s`, count as noise and stay in.
    pub(super) fn cleaned(&self, series: &Series, nuisance_s: &[f64], common_s: &[f64]) -> Result<Vec<f64>> {
        let count = self.fourier.ncols() - 1;
        let padded = |values: &[f64], place: usize| values.get(place).copied().unwrap_or(0.0);
        let nuisance_s: Vec<_> = (0..count).map(|k| padded(nuisance_s, k)).collect();
        let noise_s: Vec<_> = (0..count).map(|k| padded(&self.red_s, k).hypot(padded(common_s, k))).collect();
        let left = linalg::unexplained(self.fourier.as_ref(), &nuisance_s);
        let upper = marginalise(self.fourier.as_ref(), &noise_s, linalg::column(&left)).0;
        let fitted = back_substitute(upper.as_ref(), &[]).and_then(|noise| {
            let waves: Vec<_> = (0..count).map(|k| nuisance_s[k] + noise_s[k] * noise[k]).collect();
            back_substitute(self.upper.as_ref(), &waves)
        });
        let mut fitted = fitted.ok_or_else(|| {
            let message =
                format!("the noise of {} is too far above its TOA errors to be fitted", series.name);
            Error::invalid(message, "check its noise values, and the unit of its errors")
        })?;
        fitted.extend(nuisance_s);
        let basis = Basis::new(series, self.span_s, count / 2)?;
        let rows: Vec<_> = (0..series.toas.len()).collect();
        let block = |rows| linalg::unexplained(basis.rows(rows, &self.design).as_ref(), &fitted);
        Ok(rows.chunks(BLOCK_ROWS).flat_map(block).collect())
    }
}

/// Eliminates a Gaussian process, whose coefficients on the first `waves` have these deviations, from `rest`.
fn marginalise(waves: MatRef<f64>, deviations_s: &[f64], rest: MatRef<f64>) -> (Mat<f64>, Mat<f64>) {
    let (rows, count) = (waves.nrows(), deviations_s.len());
    let mut system = Mat::zeros(rows + count, count + rest.ncols());
    system.get_mut(..rows, ..count).copy_from(linalg::scaled(waves, deviations_s));
    system.get_mut(..rows, count..).copy_from(rest);
    (0..count).for_each(|k| system[(rows + k, k)] = 1.0);
    eliminate(system.as_ref(), count)
}

/// Compresses the TOAs a block at a time, so that time is linear in their number and memory does not grow.
fn triangle(series: &Series, basis: &Basis, left: &mut f64) -> Result<Mat<f64>> {
    let (design, waves) = (basis.design.len(), basis.chromatic + basis.fourier);
    let width = design + waves + 1;
    let mut pending: Vec<Mat<f64>> = Vec::new();
    for block in Whitener::blocks(series, BLOCK_ROWS.max(6 * waves))? {
        // Most design columns, such as DMX's, are zero outside a few weeks.
        let is_active = |column: &usize| block.order.iter().any(|&row| basis.design[*column][row] != 0.0);
        let active: Vec<_> = (0..design).filter(is_active).collect();
        let mut rows = basis.rows(&block.order, &active);
        (0..rows.ncols()).for_each(|column| block.apply(rows.col_as_slice_mut(column)));
        let rows = compress(rows.as_ref(), left);
        let mut spread = Mat::zeros(rows.nrows(), width);
        for (from, to) in active.into_iter().chain(design..width).enumerate() {
            spread.col_mut(to).copy_from(rows.col(from));
        }
        pending.push(spread);
        if pending.iter().map(Mat::nrows).sum::<usize>() > BLOCK_ROWS.max(4 * width) {
            pending = vec![compress(linalg::stack(&pending).as_ref(), left)];
        }
    }
    Ok(if pending.len() == 1 { pending.remove(0) } else { compress(linalg::stack(&pending).as_ref(), left) })
}
