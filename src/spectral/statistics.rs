//! All that a reduction needs of one pulsar.

use faer::{Mat, MatRef};
use serde::{Deserialize, Serialize};

use super::linalg;
use super::pulsar::PulsarFit;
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

impl Statistics {
    pub(crate) fn new(series: &Series, span_s: f64, pairs: usize) -> Result<Self> {
        // A span that was rounded on its way here will do.
        if !(span_s.is_finite() && span_s > 0.0 && span_s >= series.span_s() - DAY_S) {
            let fault = format!("but the TOAs of {} span {} s", series.name, series.span_s());
            return Err(Error::value("span_s", span_s, &fault, "give the whole array's span, in seconds"));
        }
        Ok(Self::of_fit(series, &PulsarFit::new(series, span_s, pairs)?, span_s, pairs))
    }

    pub(super) fn of_fit(series: &Series, fit: &PulsarFit, span_s: f64, pairs: usize) -> Self {
        Self {
            name: series.name.clone(),
            position: series.position,
            toas: series.toas.len(),
            span_s,
            pairs,
            redundant: fit.redundant,
            root: fit.root(pairs).col_iter().flat_map(|column| column.iter().copied()).collect(),
        }
    }

    /// Whether the timing model leaves anything of the TOAs.
    pub(crate) fn is_informative(&self) -> bool {
        !self.root.is_empty()
    }

    /// W⁻¹ = chol(I + RΦRᵀ), WR and Wx, for the first `pairs` frequencies and a process of deviations √Φ.
    pub(super) fn whitened(
        &self,
        pairs: usize,
        deviations_s: &[f64],
    ) -> Result<(Mat<f64>, Mat<f64>, Vec<f64>)> {
        let stored = self.root.len() / (2 * self.pairs + 1);
        let (r, x) = self.root.split_at(stored * 2 * self.pairs);
        let rows = stored.min(2 * pairs);
        let mut r =
            MatRef::from_column_major_slice(r, stored, 2 * self.pairs).get(..rows, ..2 * pairs).to_owned();
        let mut x = x[..rows].to_vec();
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

/// The times of the array's first and last TOAs.
pub(super) fn extent(series: &[Series]) -> Result<(Mjd, Mjd)> {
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
