//! Directions, spherical harmonics and the Hellings-Downs correlation.

mod b1950;
mod catalogue;
mod direction;
mod harmonics;
mod sun;

pub(crate) use b1950::j2000_if_b1950;
pub use catalogue::Catalogue;
pub(crate) use catalogue::position_from_name;
pub use direction::Direction;
pub use harmonics::{Harmonic, angular_power, harmonics, hellings_downs};
pub(crate) use sun::solar_wind_dm;
