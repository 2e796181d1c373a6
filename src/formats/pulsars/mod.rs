//! Lists of pulsars: a table, a par file or `psrcat.db`.

mod listed;
mod par;
mod table;

use std::io::Read;

pub use self::listed::Listed;
use super::files::lines;
use super::tables::header::TITLE_LINES;
use crate::{Error, Result};

/// Reads a table of pulsars, a par file or `psrcat.db`. `name` is the file's, for messages.
pub fn read_pulsars(bytes: impl Read, name: &str) -> Result<Vec<Listed>> {
    let read = || {
        let text = lines::text(bytes)?.replace("\r\n", "\n").replace('\r', "\n");
        let is_par = name.to_lowercase().ends_with(".par") || par::is_par(&text) && !has_header(&text);
        let pulsars = if is_par { par::read(&text) } else { table::read(&text) }?;
        if pulsars.is_empty() {
            return Err(Error::invalid("the file names no pulsar", "check that it was written whole"));
        }
        Ok(pulsars)
    };
    read().map_err(|error| error.in_file(name))
}

/// Whether a table's header comes above the first row that starts with `PSR `.
fn has_header(text: &str) -> bool {
    let above = text.lines().take_while(|line| !par::is_par(line));
    above.filter(|line| !line.starts_with('#')).take(TITLE_LINES).any(|line| table::read(line).is_ok())
}
