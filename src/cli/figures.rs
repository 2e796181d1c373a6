//! Summaries for scripts.

use std::io::{self, Write};

use serde_json::Value;

use crate::Result;
use crate::formats::results::run_dir::write_json;

#[derive(Clone, Copy, clap::Args)]
pub(super) struct Figures {
    /// Give the summary's figures on standard output, as one JSON object and nothing else
    #[arg(long, help_heading = "Messages")]
    pub(super) json: bool,
}

impl Figures {
    /// Prints them, if they are wanted.
    pub(super) fn print(self, figures: impl FnOnce() -> Value) -> Result<()> {
        if !self.json {
            return Ok(());
        }
        let mut out = io::stdout().lock();
        write_json(&mut out, &figures())?;
        Ok(out.flush()?)
    }
}

/// A path as JSON, whatever its bytes.
pub(super) fn shown(path: Option<impl AsRef<std::path::Path>>) -> Value {
    path.map(|path| path.as_ref().display().to_string()).into()
}
