//! Events: tells the formats apart, and sends each one's to a receiver.
//!
//! Every reader gathers TOAs in a [`batch::Batcher`]. A row whose names are new, another kind of event, or a row
//! at fault goes to the [`parser::RowParser`] alone.

mod batch;
mod columnar;
mod decoding;
mod design_rows;
mod enterprise;
pub(crate) mod events_out;
mod hdf5;
mod ipc;
mod json;
mod json_rows;
#[cfg(feature = "parquet")]
mod parquet;
#[cfg(feature = "parquet")]
mod parquet_pages;
mod parser;
mod reading;
mod scan;
mod table;
mod table_rows;
mod typed_rows;
mod words;

use std::io::Read;

pub(super) use self::ipc::FILE_MAGIC as FEATHER_MAGIC;
use self::reading::Reading;
pub(crate) use self::reading::{Receiver, Understood, Wanted};
use super::files::input;
use super::files::lines::Lines;
use super::tables::ReadOptions;
use super::tables::header::tim_file;
use crate::stream::Event;
use crate::{Error, Result, limits};

/// Reads the file called `name`. An error about a whole pulsar is left for the caller to place.
pub(crate) fn read(
    bytes: &mut dyn Read,
    name: &str,
    options: &ReadOptions,
    receiver: &mut dyn Receiver,
) -> Result<Understood> {
    let mut reading = Reading::new(name, options, receiver);
    match dispatch(bytes, &mut reading) {
        Ok(()) => Ok(reading.finish()),
        Err(error) => Err(error.placed(|error| error.in_file(name))),
    }
}

fn dispatch(bytes: &mut dyn Read, reading: &mut Reading) -> Result<()> {
    let mut opened = input::open(bytes)?;
    if opened.magic != FEATHER_MAGIC && reading.name.trim_end_matches(".gz").to_lowercase().ends_with(".tim")
    {
        return Err(tim_file());
    }
    let (gzipped, most) = (opened.gzipped, reading.receiver.most_bytes());
    match opened.magic[..] {
        [b'A', b'R', b'R', b'O', b'W', b'1'] | [0xff, 0xff, 0xff, 0xff, ..] => {
            ipc::read(opened.whole(most)?, reading)?
        }
        #[cfg(not(feature = "parquet"))]
        [b'P', b'A', b'R', b'1', ..] => return Err(Error::needs_feature("Parquet files", "parquet")),
        #[cfg(feature = "parquet")]
        [b'P', b'A', b'R', b'1', ..] => parquet::read(opened.whole(most)?, reading)?,
        _ if opened.magic == hdf5::MAGIC || hdf5::is_named(reading.name) => {
            hdf5::read(opened.whole(most)?, reading)?
        }
        #[cfg(not(feature = "live"))]
        [b'S', b'Q', b'L', b'i', b't', b'e'] => return Err(Error::needs_feature("a server's store", "live")),
        #[cfg(feature = "live")]
        [b'S', b'Q', b'L', b'i', b't', b'e'] => {
            let help = "give a store by its own file's name, or give what `ptamodes export` writes";
            return Err(Error::invalid("this is an SQLite database, but not the file of a store", help));
        }
        [b'F', b'E', b'A', b'1', ..] => {
            return Err(Error::invalid(
                "this is Feather version 1",
                "save it again with pyarrow, as version 2",
            ));
        }
        [b'P', b'K', 3, 4, ..] if is_numpy(&mut opened.bytes) => {
            let help = "give the residuals themselves: only `sample` and `statistics` read statistics, and only Python and Rust read modes";
            return Err(Error::invalid(
                "this is a NumPy archive, such as of statistics or of modes, and holds no TOAs",
                help,
            ));
        }
        [b'P', b'K', 3, 4, ..] | [0xd0, 0xcf, 0x11, 0xe0, ..] => {
            return Err(Error::invalid(
                "this is a workbook or a zip archive",
                "save the sheet as CSV, or unpack it",
            ));
        }
        _ => {
            let mut lines = Lines::new(opened);
            lines.most_above_header = most.map_or(usize::MAX, |_| limits::ABOVE_HEADER_BYTES);
            let encoding = lines.encoding;
            match lines.ahead()? {
                [b'[', second, ..] if !second.is_ascii_alphabetic() => {
                    json::read_array(&lines.rest()?, reading)?
                }
                [b'{', b'"' | b' ' | b'\t' | b'\r' | b'\n' | b'}', ..] => json::read_lines(lines, reading)?,
                _ => table::read(lines, reading)?,
            }
            reading.understood.format += &format!(", {encoding}");
        }
    }
    if gzipped {
        reading.understood.format += ", gzip";
    }
    Ok(())
}

/// Whether a zip archive's first file is a NumPy array.
fn is_numpy(bytes: &mut dyn Read) -> bool {
    let mut start = Vec::new();
    bytes.take(512).read_to_end(&mut start).is_ok() && memchr::memmem::find(&start, b".npy").is_some()
}

/// The events in `bytes`, in any format that `replay` reads. `name` is the file's, for messages.
pub fn read_events(mut bytes: impl Read, name: &str, options: &ReadOptions) -> Result<Vec<Event>> {
    let mut events = Vec::new();
    read(&mut bytes, name, options, &mut events)?;
    Ok(events)
}
