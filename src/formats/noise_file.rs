//! Noise dictionaries in JSON.

use std::borrow::Cow;
use std::collections::BTreeMap;
use std::fmt;
use std::io::Read;

use serde::de::{Deserialize, Deserializer, MapAccess, Visitor};
use serde_json::Value;

use super::{ReadOptions, Receiver, input, json};
use crate::noise::NoiseBook;
use crate::stream::Event;
use crate::{Error, Name, Result};

/// A JSON object's entries, with any that repeat a key.
#[derive(Debug, Default)]
pub(super) struct Dictionary(Vec<(String, Value)>);

impl<'de> Deserialize<'de> for Dictionary {
    fn deserialize<D: Deserializer<'de>>(deserializer: D) -> Result<Self, D::Error> {
        deserializer.deserialize_map(Self::default())
    }
}

impl<'de> Visitor<'de> for Dictionary {
    type Value = Self;

    fn expecting(&self, f: &mut fmt::Formatter) -> fmt::Result {
        f.write_str("an object of names and numbers")
    }

    fn visit_map<M: MapAccess<'de>>(mut self, mut map: M) -> Result<Self, M::Error> {
        while let Some(entry) = map.next_entry()? {
            self.0.push(entry);
        }
        Ok(self)
    }
}

/// Reads a JSON object of noise values, or those in a Feather file. `name` is the file's, for messages.
pub fn read_noise(bytes: impl Read, name: &str) -> Result<NoiseBook> {
    let read = || {
        let opened = input::open(bytes)?;
        if opened.magic == super::ipc::FILE_MAGIC {
            let mut book = NoiseBook::default();
            return super::read(opened.bytes, name, &ReadOptions::default(), &mut book).map(|_| book);
        }
        let help = r#"give one JSON object with enterprise's keys, such as {"J1909-3744_GUPPI_efac": 1.02, "J1909-3744_GUPPI_log10_t2equad": -7.1, "J1909-3744_GUPPI_log10_ecorr": -7.3, "J1909-3744_red_noise_log10_A": -14.5, "J1909-3744_red_noise_gamma": 3.1}"#;
        read_dictionary(opened.bytes, help, |dictionary| book(name, dictionary))
    };
    read().map_err(|error| error.in_file(name))
}

/// Reads a JSON object of parameters' values. A list stands for the names that end in `_0`, `_1`…
pub(crate) fn read_point<T>(
    bytes: impl Read,
    take: impl FnOnce(BTreeMap<String, f64>) -> Result<T>,
) -> Result<T> {
    let help = r#"give one JSON object of parameters, such as {"gw_log10_A": -14.6, "gw_gamma": 4.33}"#;
    read_dictionary(input::open(bytes)?.bytes, help, |Dictionary(entries)| {
        let spread = entries.into_iter().flat_map(|(key, value)| match value {
            Value::Array(values) => {
                values.into_iter().zip(0..).map(|(value, k)| (format!("{key}_{k}"), value)).collect()
            }
            value => vec![(key, value)],
        });
        take(Dictionary(spread.collect()).numbers()?)
    })
}

/// Gives `take` a JSON object that may stand below a title, and places its errors at the line of their key.
pub(super) fn read_dictionary<T>(
    bytes: impl Read,
    help: &str,
    take: impl FnOnce(Dictionary) -> Result<T>,
) -> Result<T> {
    let whole = input::text(bytes)?;
    let is_title = |line: &&str| !line.trim_start().starts_with(['{', '[', '"']);
    let title: Vec<_> = whole.split_inclusive('\n').take_while(is_title).collect();
    let text = &whole[title.iter().map(|line| line.len()).sum()..];
    if !text.trim_start().starts_with('{') {
        let first = whole.lines().zip(1..).find(|(line, _)| !line.trim().is_empty());
        let (start, line) =
            first.map_or(("empty".to_owned(), 1), |(text, line)| (format!("`{}`", text.trim()), line));
        return Err(Error::value("the text", start, "which is not a JSON dictionary", help).at_line(line));
    }
    let text = &*json::quote_constants(text);
    let dictionary =
        serde_json::from_str(text).map_err(|error| json::malformed(text, &error, title.len() as u64))?;
    take(dictionary).map_err(|error| {
        let lines: Vec<_> = whole.lines().collect();
        let line =
            error.field().and_then(|key| lines.iter().rposition(|line| line.contains(&format!("\"{key}\""))));
        error.at_line(line.unwrap_or(0) as u64 + 1)
    })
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

impl Dictionary {
    /// The values by key, with pulsars' names in one spelling. A null is a value that was not given.
    pub(super) fn numbers(self) -> Result<BTreeMap<String, f64>> {
        let mut numbers = BTreeMap::new();
        for (key, value) in self.0.into_iter().filter(|(_, value)| !value.is_null()) {
            let quoted = || value.as_str()?.trim().parse().ok().filter(|number: &f64| number.is_finite());
            let Some(number) = value.as_f64().or_else(quoted) else {
                return Err(Error::value(
                    &key,
                    value,
                    "which is not a number",
                    "give one object of names and numbers",
                ));
            };
            let known = *numbers.entry(Name::pulsar(&key).to_string()).or_insert(number);
            if known != number {
                return Err(Error::value(
                    &key,
                    number,
                    &format!("but {known} earlier in the file"),
                    "remove one of the two",
                ));
            }
        }
        Ok(numbers)
    }
}

pub(super) fn book(origin: &str, dictionary: Dictionary) -> Result<NoiseBook> {
    let mut book = NoiseBook::default();
    book.push(origin, dictionary.numbers()?);
    Ok(book)
}

/// Python writes `NaN` into JSON, such as for a pulsar's unknown distance.
pub(super) fn without_nan(json: &str) -> Cow<'_, str> {
    if !json.contains("NaN") {
        return json.into();
    }
    json.replace(": NaN", ": null").replace("[NaN", "[null").replace(", NaN", ", null").into()
}
