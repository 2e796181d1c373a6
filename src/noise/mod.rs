//! Pulsar noise: white noise for each backend, and power laws.

mod book;
mod model;

pub use book::NoiseBook;
pub use model::PowerLaw;
pub(crate) use model::{ECORR_WINDOW_S, NoiseModel, WhiteNoise};
