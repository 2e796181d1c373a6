//! Not built yet.

use std::path::Path;

use crate::{Error, Result};

/// Writes the page of the run in `folder`, which holds `records.jsonl` and `run.json`.
pub(crate) fn write_report(_folder: &Path, _out: &mut dyn std::io::Write) -> Result<()> {
    Err(Error::invalid("reports are not built yet", "leave out --report"))
}

/// The page that `serve` gives at `/`.
pub(crate) fn dashboard() -> String {
    "<!doctype html><title>ptamodes</title>The dashboard is not built yet.".to_owned()
}
