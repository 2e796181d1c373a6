//! One pulsar's least-squares problem, reduced from its TOAs to a triangle.

use faer::{Mat, MatRef};

use super::basis::{Columns, Frame};
use super::linalg::{self, back_substitute, compress, eliminate};
use crate::noise::NoiseModel;
use crate::timing::Series;
use crate::{Error, Result};

/// TOAs factorised at a time: few enough to stay in the cache.
const BLOCK_ROWS: usize = 1024;

/// A design column is a repeat if the others span it to this share of its length. Rounding leaves 10⁻¹¹ of
/// a true repeat, and the most nearly degenerate columns in EPTA's and NANOGrav's releases keep 10⁻⁷.
pub(crate) const REPEAT_TOLERANCE: f64 = 1e-9;

/// The whitened [M | processes | F | r] after Householder QR, with the priors of the processes whose units are known.
pub(super) struct Compressed {
    /// The rows that determine the timing model and those processes.
    upper: Mat<f64>,
    /// The rows of the other columns, with those marginalised.
    lower: Mat<f64>,
    /// The squares of the whitened residuals that no column explains.
    left: f64,
    /// The design columns that span the rest, among those that are not zero.
    design: Vec<usize>,
    /// Of each process in doubt: its place among the noise's, its amplitude in the other units, and its columns.
    pub(super) doubts: Vec<(usize, f64, usize)>,
    /// √φ of the red noise, for the first columns of F.
    red_s: Vec<f64>,
}

/// The same, with the priors of the others too.
pub(super) struct PulsarFit {
    /// The rows that determine those.
    doubted: Mat<f64>,
    /// [R | x] with all but F marginalised. Red noise on F is still in x.
    fourier: Mat<f64>,
    /// The χ² that is outside those rows.
    left: f64,
    red_s: Vec<f64>,
}

impl Compressed {
    pub(super) fn new(series: &Series, noise: &NoiseModel, frame: Frame) -> Result<Self> {
        let (columns, mut left) = (Columns::new(series, noise, frame)?, 0.0);
        let mut triangle = triangle(&columns, &mut left);
        if !triangle.is_all_finite() {
            let message =
                format!("the design matrix or the noise of {} is too large to compute with", series.name);
            return Err(Error::invalid(
                message,
                "scale the design matrix's columns, and check the noise values",
            ));
        }
        let (width, rows) = (columns.design.len(), triangle.nrows());
        let mut design =
            linalg::independent_columns(triangle.get(..width.min(rows), ..width), REPEAT_TOLERANCE);
        design.sort_unstable();
        let leading = design.len() + columns.settled();
        let is_whole =
            design.len() == width && rows >= leading && (0..leading).all(|k| triangle[(k, k)] != 0.0);
        let (upper, lower) = if is_whole {
            (triangle.subrows(0, leading).to_owned(), triangle.get(leading.., leading..).to_owned())
        } else {
            let kept: Vec<_> = design.iter().copied().chain(width..triangle.ncols()).collect();
            triangle = Mat::from_fn(rows, kept.len(), |i, j| triangle[(i, kept[j])]);
            eliminate(triangle.as_ref(), leading)
        };
        Ok(Self { upper, lower, left, design, doubts: columns.doubts(), red_s: columns.red_s })
    }

    /// How many timing parameters the TOAs determine.
    pub(super) fn parameters(&self) -> usize {
        self.design.len()
    }

    /// Drops what only [`Self::cleaned`] needs.
    pub(super) fn slim(self) -> Self {
        Self { upper: Mat::new(), ..self }
    }

    /// The fit, with each process in doubt taken in its other units if `is_other` says so of its place.
    pub(super) fn fit(&self, is_other: impl Fn(usize) -> bool) -> PulsarFit {
        let factors = self.doubts.iter().flat_map(|&(place, factor, columns)| {
            std::iter::repeat_n(if is_other(place) { factor } else { 1.0 }, columns)
        });
        let (factors, mut left): (Vec<_>, _) = (factors.collect(), self.left);
        let (waves, rest) = self.lower.split_at_col(factors.len());
        let (doubted, lower) = marginalise(waves, &factors, rest);
        PulsarFit { doubted, fourier: compress(lower.as_ref(), &mut left), left, red_s: self.red_s.clone() }
    }

    /// The residuals less F·`nuisance_s`, and less the timing model and the chromatic noise that go with it.
    ///
    /// Achromatic noise, and a common process of deviations `common_s`, count as noise and stay in. So do the delays,
    /// which the stream subtracts.
    pub(super) fn cleaned(
        &self,
        (series, noise, frame): (&Series, &NoiseModel, Frame),
        nuisance_s: &[f64],
        common_s: &[f64],
    ) -> Result<Vec<f64>> {
        let fit = self.fit(|_| false);
        let count = fit.fourier.ncols() - 1;
        let padded = |values: &[f64], place: usize| values.get(place).copied().unwrap_or(0.0);
        let nuisance_s: Vec<_> = (0..count).map(|k| padded(nuisance_s, k)).collect();
        let noise_s: Vec<_> = (0..count).map(|k| padded(&self.red_s, k).hypot(padded(common_s, k))).collect();
        let left = linalg::unexplained(fit.fourier.as_ref(), &nuisance_s);
        let upper = marginalise(fit.fourier.as_ref(), &noise_s, linalg::column(&left)).0;
        let fitted = back_substitute(upper.as_ref(), &[]).and_then(|noise| {
            let waves: Vec<_> = (0..count).map(|k| nuisance_s[k] + noise_s[k] * noise[k]).collect();
            let doubted = back_substitute(fit.doubted.as_ref(), &waves)?;
            let settled = back_substitute(self.upper.as_ref(), &[&doubted[..], &waves].concat())?;
            Some([settled, doubted].concat())
        });
        let mut fitted = fitted.ok_or_else(|| {
            let message =
                format!("the noise of {} is too far above its TOA errors to be fitted", series.name);
            Error::invalid(message, "check its noise values, and the unit of its errors")
        })?;
        let columns = Columns::new(series, noise, frame)?;
        let of_processes = fitted[self.design.len()..].iter_mut().zip(columns.achromatic());
        of_processes.filter(|(_, stays)| *stays).for_each(|(value, _)| *value = 0.0);
        fitted.extend(nuisance_s);
        let blocks = columns.whitener.blocks(BLOCK_ROWS).into_iter();
        let left_s = blocks
            .flat_map(|block| linalg::unexplained(columns.rows(block.rows, &self.design).as_ref(), &fitted));
        Ok(left_s.zip(columns.delays_s(series)).map(|(left_s, delay_s)| left_s + delay_s).collect())
    }
}

impl PulsarFit {
    /// [R | x] for the first `pairs` of F with the red noise marginalised too, and the χ² outside it.
    pub(super) fn root(&self, pairs: usize) -> (Mat<f64>, f64) {
        let (waves, data) = self.fourier.split_at_col(self.fourier.ncols() - 1);
        let (rest, mut left) = (faer::concat![[waves.subcols(0, 2 * pairs), data]], self.left);
        let lower = marginalise(waves, &self.red_s, rest.as_ref()).1;
        (compress(lower.as_ref(), &mut left), left)
    }

    /// ln L with every process marginalised, less a constant that the units of DM noise do not move.
    ///
    /// `common_s` are the deviations on F of a process that stands for red noise that was left out.
    pub(super) fn log_likelihood(&self, common_s: &[f64]) -> f64 {
        let (waves, data) = self.fourier.split_at_col(self.fourier.ncols() - 1);
        let (upper, lower) =
            marginalise(waves, if self.red_s.is_empty() { common_s } else { &self.red_s }, data);
        let half_log_det = linalg::log_diagonal(self.doubted.as_ref()) + linalg::log_diagonal(upper.as_ref());
        -0.5 * (self.left + lower.squared_norm_l2()) - half_log_det
    }
}

/// Eliminates a Gaussian process, whose coefficients on the first `waves` have these deviations, from `rest`.
pub(super) fn marginalise(
    waves: MatRef<f64>,
    deviations_s: &[f64],
    rest: MatRef<f64>,
) -> (Mat<f64>, Mat<f64>) {
    let (rows, count) = (waves.nrows(), deviations_s.len());
    let mut system = Mat::zeros(rows + count, count + rest.ncols());
    system.get_mut(..rows, ..count).copy_from(linalg::scaled(waves, deviations_s));
    system.get_mut(..rows, count..).copy_from(rest);
    (0..count).for_each(|k| system[(rows + k, k)] = 1.0);
    eliminate(system.as_ref(), count)
}

/// Compresses the TOAs a block at a time, so that time is linear in their number and memory does not grow.
fn triangle(columns: &Columns, left: &mut f64) -> Mat<f64> {
    let (design, waves) = (columns.design.len(), columns.waves());
    let width = design + waves + 1;
    let mut pending = vec![Mat::from_fn(columns.settled(), width, |i, j| f64::from(j == design + i))];
    let blocks = columns.whitener.blocks(BLOCK_ROWS.max(4 * waves));
    for (place, block) in blocks.iter().enumerate() {
        let active: Vec<_> =
            (0..design).filter(|&column| columns.design[column].reaches(block.rows.clone())).collect();
        let mut rows = columns.rows(block.rows.clone(), &active);
        (0..rows.ncols()).for_each(|column| columns.whitener.apply(block, rows.col_as_slice_mut(column)));
        // A block is compressed alone where that spares many columns of zeros.
        if 4 * rows.ncols() < 3 * width {
            rows = compress(rows.as_ref(), left);
        }
        let mut spread = Mat::zeros(rows.nrows(), width);
        for (from, to) in active.into_iter().chain(design..width).enumerate() {
            spread.col_mut(to).copy_from(rows.col(from));
        }
        drop(rows);
        pending.push(spread);
        if place + 1 == blocks.len()
            || pending.iter().map(Mat::nrows).sum::<usize>() > BLOCK_ROWS.max(4 * width)
        {
            let stacked = linalg::stack(&std::mem::take(&mut pending));
            pending = vec![compress(stacked.as_ref(), left)];
        }
    }
    pending.remove(0)
}
