//! One pulsar's whole archive, for the work that cannot go epoch by epoch.

use super::{Arrival, Design, Toa};
use crate::sky::Direction;
use crate::time::{DAY_S, Mjd};
use crate::{Error, Name, Result};

/// The TOAs of one pulsar that survive corrections, retractions and filters, in time order.
#[derive(Clone, Debug)]
pub(crate) struct Series {
    pub(crate) name: Name,
    pub(crate) position: Direction,
    pub(crate) toas: Vec<Toa>,
    /// Its rows follow `toas`. Each timing model has its own columns, which are zero on the others' rows.
    pub(crate) design: Design,
}

impl Series {
    /// The time from its first TOA to its last.
    pub(crate) fn span_s(&self) -> f64 {
        let ends = self.toas.first().zip(self.toas.last());
        ends.map_or(0.0, |(first, last)| last.mjd.days_since(first.mjd) * DAY_S)
    }

    /// The rms of its residuals about their mean, each weighted by its stated error.
    pub(crate) fn weighted_rms_s(&self) -> f64 {
        let mean = |value: &dyn Fn(f64) -> f64| {
            let sum = |value: &dyn Fn(f64) -> f64| {
                self.toas.iter().map(|toa| value(toa.residual_s) / toa.error_s.powi(2)).sum::<f64>()
            };
            sum(value) / sum(&|_| 1.0)
        };
        let mean_s = mean(&|residual_s| residual_s);
        mean(&|residual_s| (residual_s - mean_s).powi(2)).sqrt()
    }

    /// What a release's table gives of it.
    pub(crate) fn figures(&self) -> serde_json::Value {
        let backends: std::collections::BTreeSet<_> =
            self.toas.iter().map(|toa| (&toa.dataset, &toa.backend)).collect();
        serde_json::json!({
            "pulsar": self.name,
            "toas": self.toas.len(),
            "backends": backends.len(),
            "timing_parameters": self.design.columns.len(),
            "wrms_us": 1e6 * self.weighted_rms_s(),
        })
    }

    pub(crate) fn arrivals(&self) -> Vec<Arrival<'_>> {
        self.toas.iter().map(Toa::arrival).collect()
    }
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
            "check the inputs with `ptamodes inspect`, and --from-mjd, --to-mjd, --only, --exclude, --backends and --sources",
        )),
    }
}

/// T: the time from the array's first TOA to its last.
pub(crate) fn span_s(series: &[Series]) -> Result<f64> {
    extent(series).map(|(first, last)| last.days_since(first) * DAY_S)
}
