//! Pulsar noise: white noise for each backend, and power laws.

mod book;
mod conventions;
mod keys;
mod model;
mod resolve;

pub use book::NoiseBook;
pub(crate) use conventions::{Conventions, TEMPONEST_DM_OFFSET};
pub use conventions::{DmUnits, Equad};
pub(crate) use keys::{family, has_meaning};
pub use model::PowerLaw;
pub(crate) use model::{ECORR_WINDOW_NS, FIDUCIAL, NoiseModel, REFERENCE_MHZ, WhiteNoise};
