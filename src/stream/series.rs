//! One pulsar's whole archive, for the work that cannot go epoch by epoch.

use super::Toa;
use crate::Name;
use crate::noise::NoiseModel;
use crate::sky::Direction;
use crate::time::DAY_S;

/// The design matrix of a timing model.
#[derive(Clone, Debug, Default, PartialEq)]
pub(crate) struct Design {
    /// Each column has one value for each TOA.
    pub(crate) columns: Vec<Vec<f64>>,
}

/// The TOAs of one pulsar that survive corrections, retractions and filters, in time order.
#[derive(Clone, Debug)]
pub(crate) struct Series {
    pub(crate) name: Name,
    pub(crate) position: Direction,
    pub(crate) toas: Vec<Toa>,
    /// Its rows follow `toas`. Several files of one pulsar give it one block of columns each.
    pub(crate) design: Option<Design>,
    pub(crate) noise: NoiseModel,
}

impl Series {
    /// The time from its first TOA to its last.
    pub(crate) fn span_s(&self) -> f64 {
        let ends = self.toas.first().zip(self.toas.last());
        ends.map_or(0.0, |(first, last)| last.mjd.days_since(first.mjd) * DAY_S)
    }
}
