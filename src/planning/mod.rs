//! Which pulsars to add, drop or observe more. Nothing here reads a clock or a file.

mod additions;
mod array;
mod lengths;
mod split;
mod trial;

pub(crate) use additions::{Addition, SKY_STEP_DEG, additions, sky_map};
pub(crate) use array::{Array, Objective, Score};
pub(crate) use lengths::EpochTally;
pub(crate) use split::{Split, best_split};
