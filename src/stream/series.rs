//! One pulsar's whole archive, for the work that cannot go epoch by epoch.

use super::Toa;
use crate::Name;
use crate::noise::NoiseModel;
use crate::sky::Direction;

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
