//! All that a reduction needs of one pulsar.

use faer::{Mat, MatRef};
use serde::{Deserialize, Serialize};

use super::pulsar::{Compressed, PulsarFit};
use super::{ChiSquared, linalg};
use crate::noise::TEMPONEST_DM_OFFSET;
use crate::sky::Direction;
use crate::stream::Series;
use crate::time::{DAY_S, Mjd};
use crate::{Error, Name, Result};

/// The square roots of S = FᵀP⁻¹F and z = FᵀP⁻¹r: S = RᵀR and z = Rᵀx.
#[derive(Clone, Debug, Serialize, Deserialize)]
pub(crate) struct Statistics {
    pub(crate) name: Name,
    pub(crate) position: Direction,
    pub(crate) toas: usize,
    /// T: F holds the sines and cosines at k/T.
    pub(crate) span_s: f64,
    pub(crate) pairs: usize,
    /// How many design columns were zero or repeated.
    pub(crate) redundant: usize,
    /// [R | x], column by column. Short or sparse data give it fewer rows than F has columns.
    root: Vec<f64>,
}

/// One pulsar's statistics, with what is needed to judge its noise model.
pub(crate) struct Measured {
    pub(crate) statistics: Statistics,
    /// The χ² outside the statistics.
    pub(crate) rest: ChiSquared,
    /// The same with the DM amplitude read as TempoNest's, and what that gains in ln L.
    temponest: Option<(Box<Self>, f64)>,
}

impl Measured {
    /// With `keep_red`, the red noise on the `pairs` is not counted as noise. With `both_units`, DM noise is
    /// also read as TempoNest's.
    pub(crate) fn new(
        series: &Series,
        span_s: f64,
        pairs: usize,
        keep_red: bool,
        both_units: bool,
    ) -> Result<Self> {
        check_span(series, span_s)?;
        let compressed = Compressed::new(series, span_s, pairs)?;
        let fit = compressed.fit(1.0);
        let temponest = (both_units && series.noise.dispersion.is_some()).then(|| {
            let other = compressed.fit(10f64.powf(TEMPONEST_DM_OFFSET));
            (
                Box::new(Self::of_fit(series, &other, pairs, keep_red)),
                other.log_likelihood() - fit.log_likelihood(),
            )
        });
        Ok(Self { temponest, ..Self::of_fit(series, &fit, pairs, keep_red) })
    }

    pub(super) fn of_fit(series: &Series, fit: &PulsarFit, pairs: usize, keep_red: bool) -> Self {
        let (root, value) = fit.root(pairs, keep_red);
        let freedom = series.toas.len().saturating_sub(fit.design.len() + root.nrows()) as f64;
        let statistics = Statistics {
            name: series.name.clone(),
            position: series.position,
            toas: series.toas.len(),
            span_s: fit.span_s,
            pairs,
            redundant: fit.redundant,
            root: linalg::entries(root.as_ref()),
        };
        Self { statistics, rest: ChiSquared { value, freedom }, temponest: None }
    }

    /// Of `rows`, a whitened [F | r] with all else marginalised, that stand for `free` TOAs.
    #[cfg(feature = "python")]
    pub(crate) fn of_rows(series: &Series, span_s: f64, rows: MatRef<f64>, free: usize) -> Result<Self> {
        check_span(series, span_s)?;
        let mut value = 0.0;
        let root = linalg::compress(rows, &mut value);
        let statistics = Statistics {
            name: series.name.clone(),
            position: series.position,
            toas: series.toas.len(),
            span_s,
            pairs: rows.ncols() / 2,
            redundant: 0,
            root: linalg::entries(root.as_ref()),
        };
        let rest = ChiSquared { value, freedom: free.saturating_sub(root.nrows()) as f64 };
        Ok(Self { statistics, rest, temponest: None })
    }

    pub(crate) fn temponest_gain(&self) -> f64 {
        self.temponest.as_ref().map_or(0.0, |(_, gain)| *gain)
    }

    pub(crate) fn in_temponest_units(mut self) -> Self {
        self.temponest.take().map_or(self, |(other, _)| *other)
    }
}

impl Statistics {
    /// Whether the timing model leaves anything of the TOAs.
    pub(crate) fn is_informative(&self) -> bool {
        !self.root.is_empty()
    }

    /// S and z.
    pub(crate) fn squared(&self) -> (Mat<f64>, Vec<f64>) {
        let (r, x) = self.rows().split_at_col(2 * self.pairs);
        (linalg::gram(r.transpose()), linalg::apply(r.transpose(), &linalg::entries(x)))
    }

    /// [R | x].
    pub(crate) fn rows(&self) -> MatRef<'_, f64> {
        let width = 2 * self.pairs + 1;
        MatRef::from_column_major_slice(&self.root, self.root.len() / width, width)
    }

    /// These for the first `pairs`, turned so that the best-measured directions lead; and how many of those hold
    /// over `share` of the most information. The rows are no longer a triangle.
    pub(super) fn best_first(&self, pairs: usize, share: f64) -> (Self, usize) {
        let rows = self.rows().subrows(0, self.rows().nrows().min(2 * pairs));
        let rows = faer::concat![[rows.subcols(0, 2 * pairs), rows.subcols(2 * self.pairs, 1)]];
        let (turned, strong) = match linalg::eigen(linalg::gram(rows.subcols(0, 2 * pairs)).as_ref()) {
            Some((values, vectors)) => {
                let strong =
                    values.iter().filter(|value| **value >= share * values[values.len() - 1]).count();
                (linalg::product(vectors.reverse_cols().transpose(), rows.as_ref()), strong)
            }
            None => (rows.clone(), rows.nrows()),
        };
        (Self { root: linalg::entries(turned.as_ref()), name: self.name.clone(), pairs, ..*self }, strong)
    }

    /// W⁻¹ = chol(I + RΦRᵀ), WR and Wx, for the first `pairs` frequencies and a process of deviations √Φ.
    pub(super) fn whitened(
        &self,
        pairs: usize,
        deviations_s: &[f64],
    ) -> Result<(Mat<f64>, Mat<f64>, Vec<f64>)> {
        let rows = self.rows().nrows().min(2 * pairs);
        let mut r = self.rows().get(..rows, ..2 * pairs).to_owned();
        let mut x = linalg::entries(self.rows().get(..rows, 2 * self.pairs..));
        let process = linalg::gram(linalg::scaled(r.as_ref(), deviations_s).as_ref());
        let lower = linalg::cholesky(process + Mat::<f64>::identity(rows, rows)).ok_or_else(|| {
            let message = format!("the TOA errors of {} are too small beside the common process", self.name);
            Error::invalid(message, "check their unit")
        })?;
        linalg::solve_lower(lower.as_ref(), r.as_mut());
        linalg::solve_lower(lower.as_ref(), linalg::column_mut(&mut x));
        Ok((lower, r, x))
    }
}

fn check_span(series: &Series, span_s: f64) -> Result<()> {
    // A span that was rounded on its way here will do.
    if span_s.is_finite() && span_s > 0.0 && span_s >= series.span_s() - DAY_S {
        return Ok(());
    }
    let fault = format!("but the TOAs of {} span {} s", series.name, series.span_s());
    Err(Error::value("span_s", span_s, &fault, "give the whole array's span, in seconds"))
}

/// The times of the array's first and last TOAs.
pub(crate) fn extent(series: &[Series]) -> Result<(Mjd, Mjd)> {
    let ends = || series.iter().flat_map(|series| series.toas.first().into_iter().chain(series.toas.last()));
    match ends().map(|toa| toa.mjd).min().zip(ends().map(|toa| toa.mjd).max()) {
        Some((first, last)) if first < last => Ok((first, last)),
        Some((only, _)) => {
            Err(Error::invalid(format!("every TOA is at MJD {only}"), "give TOAs that span some time"))
        }
        None => Err(Error::invalid(
            "no TOA is left to process",
            "check the inputs with `ptamodes inspect`, and --from-mjd, --to-mjd, --only and --exclude",
        )),
    }
}

/// T: the time from the array's first TOA to its last.
pub(crate) fn span_s(series: &[Series]) -> Result<f64> {
    extent(series).map(|(first, last)| last.days_since(first) * DAY_S)
}
