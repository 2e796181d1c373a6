//! Events as JSON Lines, or as one JSON array.

use std::borrow::Cow;
use std::fmt;

use serde::Deserialize;
use serde::de::{Deserializer, MapAccess, Visitor};
use serde_json::value::RawValue;

use super::design_rows::{DesignCells, not_a_row};
use super::json_rows::{JsonRows, Pattern};
use super::reading::Reading;
use super::scan::Rules;
use crate::formats::files::lines::{Lines, decode};
use crate::formats::tables::columns::{Column, FIELDS, Field};
use crate::formats::tables::json::{malformed, quote_constants, unreadable};
use crate::formats::tables::layout::Layout;
use crate::formats::tables::row::Cells;
use crate::stream::{Event, Toa};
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

pub(super) fn read_lines(mut lines: Lines, reading: &mut Reading) -> Result<()> {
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
    let mut rows = JsonRows::default();
    loop {
        let length = rows.read(lines.buffered(), &mut reading.batcher);
        lines.skip(reading.flush(lines.number() + 1)?, length);
        let Some(line) = lines.next()? else { break };
        let text = decode(line.bytes.trim_ascii());
        if text == "{" && reading.understood.events == 0 {
            lines.back();
            let skipped = lines.number();
            return read_values(&lines.rest()?, skipped, reading);
        }
        if !(text.is_empty() || text.starts_with('#')) {
            let event = event(&text, &mut layouts, reading);
            if let (Ok(Event::Toa(toa @ Toa { design: None, .. })), Cow::Borrowed(text)) = (&event, &text) {
                let order = reading.parser.date_order;
                rows.learn(line.bytes, toa, &mut reading.batcher, |root| {
                    pattern(line.bytes, text, &layouts, order, root)
                });
            }
            reading.row(event, line.number)?;
        }
    }
    Ok(())
}

/// The pattern of `line`, in which `text` is an object with the keys of one of `layouts`.
fn pattern(
    line: &[u8],
    text: &str,
    layouts: &[Layout],
    order: Option<DateOrder>,
    root: u32,
) -> Option<Pattern> {
    let Object(entries) = serde_json::from_str(text).ok()?;
    let layout =
        layouts.iter().find(|layout| layout.names.iter().eq(entries.iter().map(|(key, _)| &*key.0)))?;
    layout.design.is_empty().then_some(())?;
    let place = |value: &str| {
        let (start, quote) =
            (value.as_ptr().addr() - line.as_ptr().addr(), usize::from(value.starts_with('"')));
        start + quote..start + value.len() - quote
    };
    let values: Vec<_> = entries.iter().map(|(_, value)| place(value.get())).collect();
    Some(Pattern::new(line, &values, Rules::new(layout, order), root))
}

pub(super) fn read_array(text: &str, reading: &mut Reading) -> Result<()> {
    reading.understood.format = "JSON array".to_owned();
    let text = &*quote_constants(text);
    let values: Vec<&RawValue> = serde_json::from_str(text).map_err(|error| malformed(text, &error, 0))?;
    read_each(text, values, 0, reading)
}

/// Objects that each run over several lines, as `jq` prints them.
fn read_values(text: &str, lines_before: u64, reading: &mut Reading) -> Result<()> {
    let text = &*quote_constants(text);
    let values = serde_json::Deserializer::from_str(text).into_iter().collect::<Result<_, _>>();
    read_each(text, values.map_err(|error| malformed(text, &error, lines_before))?, lines_before, reading)
}

fn read_each(text: &str, values: Vec<&RawValue>, lines_before: u64, reading: &mut Reading) -> Result<()> {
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

fn event(text: &str, layouts: &mut Vec<Layout>, reading: &mut Reading) -> Result<Event> {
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
    let event = reading.parser.event(&cells, layout)?;
    if layout.design.is_empty() { Ok(event) } else { with_design(event, &entries, layout, reading) }
}

fn with_design(
    event: Event,
    entries: &[(Text, &RawValue)],
    layout: &Layout,
    reading: &mut Reading,
) -> Result<Event> {
    // That is how pandas leaves out a value.
    let given = |place: usize| Some(entries[place].1).filter(|value| value.get() != "\"NaN\"");
    let whole = layout.design.whole.and_then(given).map(RawValue::get);
    let whole =
        whole.map(|text| serde_json::from_str::<Object>(text).map_err(|_| not_a_row(text))).transpose()?;
    let texts: Vec<_> =
        (0..entries.len()).map(|place| given(place).map(unquoted).unwrap_or_default()).collect();
    let mut cells = DesignCells::new(layout, |place| texts[place].as_bytes());
    if let Some(Object(row)) = &whole {
        cells.add_whole(
            row.iter().map(|(column, value)| (&*column.0, value.get().trim_matches('"').as_bytes())),
        );
    }
    reading.designs.complete(event, cells)
}

/// A string's text, or any other value as it is written.
fn unquoted(value: &RawValue) -> Cow<'_, str> {
    let text = value.get().starts_with('"').then(|| serde_json::from_str::<Text>(value.get()).ok()).flatten();
    text.map_or(value.get().into(), |text| text.0)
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
