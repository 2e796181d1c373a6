//! Pulsar noise as a list of terms: white noise, ECORR, Gaussian processes and delays, each on a selection of TOAs.

mod book;
mod conventions;
mod delay;
mod keys;
mod model;
mod process;
mod resolve;
mod selection;
mod term;
mod whiten;

pub(crate) use book::DatasetNoise;
pub use book::NoiseBook;
pub use conventions::{Conventions, DmUnits, Equad};
pub(crate) use conventions::{Interpretation, TEMPONEST_DM_OFFSET};
pub(crate) use delay::{Delay, Shape};
pub(crate) use keys::{family, has_meaning};
pub(crate) use model::NoiseModel;
pub use process::PowerLaw;
pub(crate) use process::{
    Basis, Count, FIDUCIAL, Frequencies, Grid, Process, REFERENCE_MHZ, Role, Span, Weight, dispersion,
};
pub(crate) use selection::{Backends, Selection};
pub(crate) use term::{Effect, Term, White};
pub(crate) use whiten::{Lone, Whitener};
