//! `ptamodes reduce`.

use crate::{Error, Result};

/// Not built yet
#[derive(clap::Args)]
pub(super) struct Args {}

pub(super) fn run(_args: Args) -> Result<()> {
    Err(Error::invalid("reduce is not built yet", "see `ptamodes --help`"))
}
