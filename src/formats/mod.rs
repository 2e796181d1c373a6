//! Files in and out, in a room for each thing that is read or written.
//!
//! Every command, the server and Python read events through [`read_events`]'s readers.

pub(crate) mod config;
pub(crate) mod events;
pub(crate) mod files;
pub(crate) mod noise;
pub(crate) mod partim;
mod pulsars;
pub(crate) mod results;
pub(crate) mod tables;

pub use self::events::read_events;
pub(crate) use self::events::{Receiver, Understood, Wanted, read};
pub use self::noise::read_noise;
pub use self::partim::{Engine, TimingOptions};
pub use self::pulsars::{Listed, read_pulsars};
pub use self::results::Table;
pub use self::tables::{ReadOptions, Unit};
pub use crate::timing::TimingModel;

/// Reads an archive of statistics, which has no public type.
#[cfg(fuzzing)]
pub fn check_statistics(bytes: &[u8]) -> crate::Result<()> {
    results::npz::statistics::read(std::io::Cursor::new(bytes)).map(drop)
}
