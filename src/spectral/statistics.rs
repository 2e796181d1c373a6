//! All that a reduction needs of one pulsar.

use faer::{Mat, MatRef};
use serde::{Deserialize, Serialize};

use super::basis::{Frame, deviations_s};
use super::pulsar::Compressed;
use super::{ChiSquared, linalg};
use crate::noise::{NoiseModel, Role};
use crate::sky::Direction;
use crate::time::DAY_S;
use crate::timing::Series;
use crate::{Error, Name, Result};

/// The least entry of R, in s⁻¹, that is information: no residual is near the 100 s that it could show.
const LEAST_ROOT: f64 = 1e-2;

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
#[derive(Clone, Debug, Serialize, Deserialize)]
pub(crate) struct Measured {
    pub(crate) statistics: Statistics,
    /// The χ² outside the statistics.
    pub(crate) rest: ChiSquared,
    /// The χ² of all the TOAs under the whole of the noise, with no background.
    pub(crate) whole: ChiSquared,
}

/// One pulsar's TOAs compressed, with the units of its DM noise still open.
pub(crate) struct Measuring {
    frame: Frame,
    compressed: Compressed,
    /// √φ on F of the red noise that is kept out of the statistics.
    kept_s: Vec<f64>,
}

impl Measuring {
    pub(crate) fn new(series: &Series, noise: &NoiseModel, frame: Frame) -> Result<Self> {
        Ok(Self::of(
            series,
            noise,
            frame,
            Compressed::new(check_span(series, frame.span_s)?, noise, frame)?.slim(),
        ))
    }

    pub(super) fn of(series: &Series, noise: &NoiseModel, frame: Frame, compressed: Compressed) -> Self {
        let red = noise
            .processes()
            .find(|(term, process)| process.role == Role::Red && term.selection.dataset.is_none());
        let kept_s = red.filter(|_| frame.keep_red).map(|(_, red)| {
            deviations_s(
                red.law,
                red.pairs_over(frame.span_s, series.span_s()).min(frame.pairs),
                frame.span_s,
            )
        });
        Self { frame, compressed, kept_s: kept_s.unwrap_or_default() }
    }

    pub(super) fn compressed(&self) -> &Compressed {
        &self.compressed
    }

    /// For each process whose units are in doubt: its place among the noise's, and what ln L gains in the others.
    pub(crate) fn gains(&self) -> Vec<(usize, f64)> {
        let value = |other| self.compressed.fit(|place| Some(place) == other).log_likelihood(&self.kept_s);
        let (doubts, mut base) = (self.compressed.doubts.iter(), None);
        doubts
            .map(|&(place, ..)| (place, value(Some(place)) - *base.get_or_insert_with(|| value(None))))
            .collect()
    }

    /// With each process in doubt taken in its other units if `is_other` says so of its place.
    pub(crate) fn finish(&self, series: &Series, is_other: impl Fn(usize) -> bool) -> Measured {
        let (Self { frame, compressed, .. }, toas) = (self, series.toas.len());
        let (root, value) = compressed.fit(is_other).root(frame.pairs);
        let freedom = toas.saturating_sub(compressed.parameters());
        let (waves, data) = root.split_at_col(2 * frame.pairs);
        let slow = super::pulsar::marginalise(waves, &self.kept_s, data).1.squared_norm_l2();
        let statistics = Statistics {
            name: series.name.clone(),
            position: series.position,
            toas,
            span_s: frame.span_s,
            pairs: frame.pairs,
            redundant: series.design.columns.len() - compressed.parameters(),
            root: linalg::entries(root.as_ref()),
        };
        let rest = ChiSquared { value, freedom: freedom.saturating_sub(root.nrows()) as f64 };
        Measured { statistics, rest, whole: ChiSquared { value: value + slow, freedom: freedom as f64 } }
    }
}

impl Measured {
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
        Ok(Self { statistics, rest, whole: rest })
    }
}

impl Statistics {
    /// Whether the timing model leaves anything of the TOAs but rounding, as it does not of a few days'.
    pub(crate) fn is_informative(&self) -> bool {
        self.rows().subcols(0, 2 * self.pairs).norm_max() > LEAST_ROOT
    }

    /// S and z.
    pub(crate) fn squared(&self) -> (Mat<f64>, Vec<f64>) {
        let rows = self.rows().subrows(0, if self.is_informative() { self.rows().nrows() } else { 0 });
        let (r, x) = rows.split_at_col(2 * self.pairs);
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

pub(crate) fn check_span(series: &Series, span_s: f64) -> Result<&Series> {
    // A span that was rounded on its way here will do.
    if span_s.is_finite() && span_s > 0.0 && span_s >= series.span_s() - DAY_S {
        return Ok(series);
    }
    let fault = format!("but the TOAs of {} span {} s", series.name, series.span_s());
    Err(Error::value("span_s", span_s, &fault, "give the whole array's span, in seconds"))
}
