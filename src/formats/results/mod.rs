//! What the commands write for later use.

pub(crate) mod folders;
pub(crate) mod npz;
#[cfg(feature = "parquet")]
mod parquet_out;
pub(crate) mod run_dir;
mod table;

#[cfg(feature = "python")]
pub(crate) use table::Column;
pub use table::Table;
