//! Events as JSON Lines, or as one JSON array.

use std::borrow::Cow;
use std::fmt;

use serde::Deserialize;
use serde::de::{Deserializer, MapAccess, Visitor};
use serde_json::value::RawValue;

use super::columns::{Column, FIELDS, Field};
use super::fields::Cells;
use super::layout::Layout;
use super::lines::{Lines, decode};
use super::reader::{Reading, Receiver};
use crate::stream::Event;
use crate::time::DateOrder;
use crate::{Error, Result, limits};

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
    if let Some(first) = lines.next()? {
        let look_ahead = time_in(&decode(first.bytes)).is_some_and(|time| DateOrder::applies_to(&time));
        lines.back();
        if look_ahead {
            reading.parser.date_order =
                DateOrder::shown_by(lines.soon()?.filter_map(|line| time_in(&decode(line))));
        }
    }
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
    let text = &*quote_constants(text);
    let values: Vec<&RawValue> = serde_json::from_str(text).map_err(|error| malformed(text, &error, 0))?;
    read_each(text, values, 0, reading)
}

/// Objects that each run over several lines, as `jq` prints them.
fn read_values<R: Receiver>(text: &str, lines_before: u64, reading: &mut Reading<R>) -> Result<()> {
    let text = &*quote_constants(text);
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
    if let Some(long) = values.iter().find(|value| value.get().len() > limits::LINE_BYTES) {
        let before = &text.as_bytes()[..long.get().as_ptr().addr() - text.as_ptr().addr()];
        let message = format!("the event is longer than the limit of {} MiB", limits::LINE_BYTES >> 20);
        let error = Error::limit(message, "give each event as an object of its own");
        return Err(error.at_line(line + memchr::memchr_iter(b'\n', before).count() as u64));
    }
    let times = values.iter().filter_map(|value| time_in(value.get()));
    if values.first().and_then(|first| time_in(first.get())).is_some_and(|time| DateOrder::applies_to(&time))
    {
        reading.parser.date_order = DateOrder::shown_by(times);
    }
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
    let Object(entries) = match serde_json::from_str(text) {
        Ok(object) => object,
        Err(error) => {
            return match quote_constants(text) {
                Cow::Owned(quoted) => event(&quoted, layouts, reading),
                Cow::Borrowed(_) => Err(unreadable(text, &error)),
            };
        }
    };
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
            // That is how pandas leaves out a name.
            b"\"NaN\"" if matches!(field, Field::Pulsar | Field::Backend | Field::Source | Field::Id) => {
                continue;
            }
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

/// The text of an object's time.
fn time_in(object: &str) -> Option<String> {
    let object = quote_constants(object);
    let Object(entries) = serde_json::from_str(&object).ok()?;
    let columns = entries.iter().filter_map(|(key, value)| Some((Column::named(&key.0)?, value)));
    let (_, time) =
        columns.filter(|(column, _)| column.field == Field::Time).min_by_key(|(column, _)| column.rank)?;
    serde_json::from_str(time.get()).ok()
}

/// `json` with quotes around `NaN` and `Infinity`, which Python writes bare.
pub(super) fn quote_constants(json: &str) -> Cow<'_, str> {
    const CONSTANTS: [&str; 3] = ["NaN", "Infinity", "-Infinity"];
    if !CONSTANTS[..2].iter().any(|constant| json.contains(constant)) {
        return json.into();
    }
    let (mut quoted, mut copied, mut at, mut in_text) = (String::new(), 0, 0, false);
    while let Some(rest @ [byte, ..]) = json.as_bytes().get(at..) {
        in_text ^= *byte == b'"';
        match CONSTANTS.iter().find(|constant| !in_text && rest.starts_with(constant.as_bytes())) {
            Some(constant) => {
                quoted.extend([&json[copied..at], "\"", constant, "\""]);
                at += constant.len();
                copied = at;
            }
            None => at += if in_text && *byte == b'\\' { 2 } else { 1 },
        }
    }
    if copied == 0 { json.into() } else { (quoted + &json[copied..]).into() }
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
        "correct the JSON, which allows no comment or trailing comma"
    };
    Error::value("the JSON", format!("`{near}`"), &format!("which cannot be read: {cause}"), help)
}
