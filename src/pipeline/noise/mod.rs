//! The noise of a whole array, fitted pulsar by pulsar, and the folder that it is written to.

mod choice;
mod files;
mod queue;

pub(crate) use self::files::{NoiseFit, save};
