//! Harmonic mode coupling in pulsar timing arrays, after Roebber (2019).
//!
//! A [`stream::Processor`] takes timing residuals, follows the array as pulsars join and leave, and
//! gives its coupling matrix, its contamination metrics, and mode series free of clock and ephemeris
//! errors. [`coupling`] holds the mathematics of one instant, and [`pipeline::sample`] gives the background's posterior.
//!
//! Two default features can be left out: `live`, for the server, its senders and its store; and `parquet`.

// What only those features use is spread over the crate. The full build finds what nothing uses.
#![cfg_attr(not(all(feature = "live", feature = "parquet")), allow(dead_code, unused_imports))]

mod error;
mod fitting;
mod limits;
mod linalg;
#[cfg(feature = "live")]
mod live;
mod name;
#[cfg(feature = "python")]
mod python;
mod quiet;
mod report;
#[cfg(feature = "live")]
mod store;
mod timing;
mod word;

pub mod cli;
pub mod coupling;
pub mod formats;
pub mod noise;
pub mod pipeline;
pub mod planning;
pub mod posterior;
pub mod simulation;
pub mod sky;
pub mod spectral;
pub mod steps;
pub mod stream;
pub mod time;

pub use error::{Error, ErrorKind, Result};
pub use name::Name;
use word::word_enum;
