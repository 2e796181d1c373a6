//! Harmonic mode coupling in pulsar timing arrays, after Roebber (2019).
//!
//! A [`stream::Processor`] takes timing residuals, follows the array as pulsars join and leave, and
//! gives its coupling matrix, its contamination metrics, and mode series free of clock and ephemeris
//! errors. [`coupling`] holds the mathematics of one instant.

mod error;
mod fitting;
mod limits;
mod linalg;
mod live;
mod name;
mod posterior;
#[cfg(feature = "python")]
mod python;
mod quiet;
mod report;
mod store;
mod timing;
mod word;

pub mod cli;
pub mod coupling;
pub mod formats;
pub mod noise;
pub mod pipeline;
pub mod planning;
pub mod simulation;
pub mod sky;
pub mod spectral;
pub mod steps;
pub mod stream;
pub mod time;

pub use error::{Error, ErrorKind, Result};
pub use name::Name;
use word::word_enum;
