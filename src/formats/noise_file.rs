//! Noise dictionaries in JSON.

use std::borrow::Cow;
use std::io::Read;

use serde_json::Value;

use super::{ReadOptions, Receiver, input, json};
use crate::noise::NoiseBook;
use crate::stream::Event;
use crate::{Error, Result};

pub(super) type Dictionary = serde_json::Map<String, Value>;

/// Reads a JSON object of noise values, or those in a Feather file. `name` is the file's, for messages.
pub fn read_noise(bytes: impl Read, name: &str) -> Result<NoiseBook> {
    let read = || {
        let opened = input::open(bytes)?;
        if opened.magic == super::ipc::FILE_MAGIC {
            let mut book = NoiseBook::default();
            return super::read(opened.bytes, name, &ReadOptions::default(), &mut book).map(|_| book);
        }
        let text = input::text(opened.bytes)?;
        let dictionary = serde_json::from_str(&text).map_err(|error| json::malformed(&text, &error, 0))?;
        book(name, dictionary).map_err(|error| {
            let line = error.field().and_then(|key| text.lines().position(|line| line.contains(key)));
            error.at_line(line.unwrap_or(0) as u64 + 1)
        })
    };
    read().map_err(|error| error.in_file(name))
}

impl Receiver for NoiseBook {
    fn event(&mut self, _event: Event, _line: u64) -> Result<()> {
        Ok(())
    }

    fn noise(&mut self, book: NoiseBook) -> Result<()> {
        self.extend(book);
        Ok(())
    }
}

/// A null is a value that was not given.
pub(super) fn book(origin: &str, dictionary: Dictionary) -> Result<NoiseBook> {
    let values = dictionary.into_iter().filter(|(_, value)| !value.is_null()).map(|(key, value)| match value
        .as_f64()
    {
        Some(number) => Ok((key, number)),
        None => {
            Err(Error::value(&key, value, "which is not a number", "give one object of names and numbers"))
        }
    });
    let mut book = NoiseBook::default();
    book.push(origin, values.collect::<Result<Vec<_>>>()?);
    Ok(book)
}

/// Python writes `NaN` into JSON, such as for a pulsar's unknown distance.
pub(super) fn without_nan(json: &str) -> Cow<'_, str> {
    if !json.contains("NaN") {
        return json.into();
    }
    json.replace(": NaN", ": null").replace("[NaN", "[null").replace(", NaN", ", null").into()
}
