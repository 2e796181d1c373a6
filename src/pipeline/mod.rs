//! From paths to results: the steps that the commands and the Python module share.

mod archive;
mod b1950;
pub(crate) mod convert;
mod design_rows;
mod dm_units;
mod feed;
mod files;
mod input_file;
mod inputs;
mod memo;
mod models;
pub(crate) mod noise;
mod noise_keys;
mod noise_test;
pub(crate) mod plan;
mod progress;
mod reduce;
mod refit;
mod relay;
mod replay;
pub(crate) mod request;
mod run;
pub mod sample;
mod statistics;
mod timing_models;
mod warnings;

pub(crate) use archive::{Archive, InMemory, Log};
pub(crate) use b1950::FirstPositions;
pub(crate) use feed::{Quiet, Sink};
pub(crate) use files::{EventFile, Files};
pub(crate) use input_file::InputFile;
pub use inputs::Inputs;
pub(crate) use memo::Memo;
pub(crate) use models::Models;
#[cfg(feature = "python")]
pub(crate) use noise_test::misfit_warning;
pub(crate) use reduce::ASSUMED;
pub use replay::replay;
pub(crate) use replay::replay_into;
pub(crate) use run::{LEAKS, Run, own_warnings};
pub(crate) use statistics::{Framing, Gathered};
pub(crate) use warnings::{assumptions, model_warnings};

pub(crate) use crate::error::some_of;
