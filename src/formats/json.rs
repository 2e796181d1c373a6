//! Events as JSON Lines, or as one JSON array.

use std::borrow::Cow;
use std::fmt;

use serde::Deserialize;
use serde::de::{Deserializer, MapAccess, Visitor};
use serde_json::value::RawValue;

use super::columns::{FIELDS, Layout};
use super::fields::Cells;
use super::lines::{Lines, decode};
use super::reader::{Reading, Receiver};
use crate::stream::Event;
use crate::{Error, Result};

/// The most sets of keys remembered: a file has one for each kind of event.
const LAYOUTS: usize = 16;

#[derive(Deserialize)]
struct Text<'a>(#[serde(borrow)] Cow<'a, str>);

/// An object's values as they are written, so that an MJD keeps all its digits.
struct Object<'a>(Vec<(Text<'a>, &'a RawValue)>);

impl<'de> Deserialize<'de> for Object<'de> {
    fn deserialize<D: Deserializer<'de>>(deserializer: D) -> Result<Self, D::Error> {
        struct Entries;
        impl<'de> Visitor<'de> for Entries {
            type Value = Object<'de>;

            fn expecting(&self, f: &mut fmt::Formatter) -> fmt::Result {
                f.write_str("an object")
            }

            fn visit_map<M: MapAccess<'de>>(self, mut map: M) -> Result<Self::Value, M::Error> {
                let mut entries = Vec::with_capacity(12);
                while let Some(entry) = map.next_entry::<Text, &RawValue>()? {
                    if entry.1.get() != "null" {
                        entries.push(entry);
                    }
                }
                Ok(Object(entries))
            }
        }
        deserializer.deserialize_map(Entries)
    }
}

pub(super) fn read_lines<R: Receiver>(mut lines: Lines, reading: &mut Reading<R>) -> Result<()> {
    reading.understood.format = "JSON Lines".to_owned();
    let mut layouts = Vec::new();
    while let Some(line) = lines.next()? {
        let text = decode(line.bytes.trim_ascii());
        if text == "{" && reading.understood.events == 0 {
            lines.back();
            let skipped = lines.number();
            return read_values(&lines.rest()?, skipped, reading);
        }
        if !(text.is_empty() || text.starts_with('#')) {
            let event = event(&text, &mut layouts, reading);
            reading.row(event, line.number)?;
        }
    }
    Ok(())
}

pub(super) fn read_array<R: Receiver>(text: &str, reading: &mut Reading<R>) -> Result<()> {
    reading.understood.format = "JSON array".to_owned();
    let values: Vec<&RawValue> = serde_json::from_str(text).map_err(|error| malformed(text, &error, 0))?;
    read_each(text, values, 0, reading)
}

/// Objects that each run over several lines, as `jq` prints them.
fn read_values<R: Receiver>(text: &str, lines_before: u64, reading: &mut Reading<R>) -> Result<()> {
    let values = serde_json::Deserializer::from_str(text).into_iter().collect::<Result<_, _>>();
    read_each(text, values.map_err(|error| malformed(text, &error, lines_before))?, lines_before, reading)
}

fn read_each<R: Receiver>(
    text: &str,
    values: Vec<&RawValue>,
    lines_before: u64,
    reading: &mut Reading<R>,
) -> Result<()> {
    let (mut layouts, mut line, mut counted) = (Vec::new(), lines_before + 1, 0);
    for value in values {
        let offset = value.get().as_ptr().addr() - text.as_ptr().addr();
        line += memchr::memchr_iter(b'\n', &text.as_bytes()[counted..offset]).count() as u64;
        counted = offset;
        let event = event(value.get(), &mut layouts, reading);
        reading.row(event, line)?;
    }
    Ok(())
}

fn event<R: Receiver>(text: &str, layouts: &mut Vec<Layout>, reading: &mut Reading<R>) -> Result<Event> {
    let Object(entries) = serde_json::from_str(text).map_err(|error| unreadable(text, &error))?;
    let keys = || entries.iter().map(|(key, _)| &*key.0);
    let place = match layouts.iter().position(|layout| layout.names.iter().eq(keys())) {
        Some(place) => place,
        None => {
            let layout = Layout::new(keys().map(str::to_owned).collect(), reading.options.unit)?;
            reading.describe(&layout);
            layouts.truncate(LAYOUTS);
            layouts.push(layout);
            layouts.len() - 1
        }
    };
    let layout = &layouts[place];
    let mut texts: [Cow<str>; FIELDS] = Default::default();
    for ((key, value), field) in entries.iter().zip(&layout.fields) {
        let (Some(field), value) = (field, value.get()) else { continue };
        texts[*field as usize] = match value.as_bytes() {
            [b'"', ..] => serde_json::from_str::<Text>(value).map_err(|error| unreadable(value, &error))?.0,
            [b'-' | b'0'..=b'9', ..] => value.into(),
            _ => {
                return Err(Error::value(
                    &key.0,
                    value,
                    "which is neither text nor a number",
                    "give one value",
                ));
            }
        };
    }
    let cells: Cells = std::array::from_fn(|field| texts[field].as_bytes().trim_ascii());
    reading.parser.event(&cells, layout)
}

/// The error for a whole document that does not parse, at its line.
pub(super) fn malformed(text: &str, error: &serde_json::Error, lines_before: u64) -> Error {
    let line = text.lines().nth(error.line().saturating_sub(1)).unwrap_or_default();
    unreadable(line, error).at_line(lines_before + error.line() as u64)
}

fn unreadable(line: &str, error: &serde_json::Error) -> Error {
    let cause = error.to_string();
    let cause = cause.split(" at line ").next().unwrap_or_default();
    let near = line[line.floor_char_boundary(error.column().saturating_sub(40))..].trim();
    let help = if error.is_eof() {
        "the file is cut off: copy it again"
    } else {
        "correct the JSON, which allows no NaN, Infinity, comment or trailing comma"
    };
    Error::value("the JSON", format!("`{near}`"), &format!("which cannot be read: {cause}"), help)
}
