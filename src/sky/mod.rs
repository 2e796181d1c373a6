//! Directions, spherical harmonics and the Hellings-Downs correlation.

mod catalogue;
mod direction;
mod harmonics;

pub use catalogue::Catalogue;
pub(crate) use catalogue::position_from_name;
pub use direction::Direction;
pub use harmonics::{Harmonic, angular_power, harmonics, hellings_downs};
