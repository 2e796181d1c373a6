//! Files in and out: one module for each format.
//!
//! Every command, the server and Python read events through [`read_events`]'s readers.

mod astropy;
pub(crate) mod atomic;
mod columnar;
mod columns;
pub(crate) mod config;
pub(crate) mod csv_out;
mod enterprise;
pub(crate) mod events_out;
mod fields;
mod flags;
pub(crate) mod hash;
mod hdf5;
pub(crate) mod input;
mod ipc;
mod json;
mod layout;
mod lines;
pub(crate) mod noise_file;
pub(crate) mod npz;
mod number;
mod par;
pub(crate) mod parquet_out;
mod parquet_pages;
pub(crate) mod pulsar_list;
mod reader;
pub(crate) mod run_dir;
mod table;

pub use columns::Unit;
pub(crate) use fields::unguard;
pub use reader::{ReadOptions, read_events};
pub(crate) use reader::{Receiver, Understood, read};
pub use {
    noise_file::read_noise,
    pulsar_list::{Listed, read_pulsars},
};
