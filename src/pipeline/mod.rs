//! From paths to results: the steps that the commands and the Python module share.

mod archive;
mod b1950;
mod feed;
mod input_file;
mod inputs;
mod models;
mod noise_keys;
mod noise_test;
pub(crate) mod plan;
mod reduce;
mod refit;
mod relay;
mod replay;
mod run;
pub(crate) mod sample;
mod statistics;
mod warnings;

pub(crate) use archive::{Archive, Held};
pub(crate) use b1950::Stated;
pub(crate) use feed::{Quiet, Sink};
pub(crate) use input_file::InputFile;
pub(crate) use inputs::Files;
pub use inputs::Inputs;
pub(crate) use models::Models;
pub(crate) use noise_test::misfit_warning;
pub(crate) use reduce::ASSUMED;
pub use replay::replay;
pub(crate) use replay::replay_into;
pub(crate) use run::Run;
pub(crate) use statistics::{Framing, Gathered};
pub(crate) use warnings::{assumptions, model_warnings};

pub(crate) use crate::error::some_of;
