//! Noise values and other parameters, in JSON or in a Feather file's metadata.

use std::collections::BTreeMap;
use std::io::Read;

use serde_json::Value;

use super::events::{self, FEATHER_MAGIC, Receiver};
use super::files::{input, lines};
use super::tables::dictionary::Dictionary;
use super::tables::{ReadOptions, json};
use crate::noise::NoiseBook;
use crate::stream::Event;
use crate::{Error, Result};

/// EPTA's files that give each pulsar's count of pairs for one process, and that process.
const COUNT_FILES: [(&str, &str); 3] =
    [("red_dict.json", "red_noise"), ("dm_dict.json", "dm_gp"), ("chrom_dict.json", "chrom_gp")];

fn counted_by(file: &str) -> Option<&'static str> {
    COUNT_FILES.into_iter().find(|(name, _)| file.ends_with(name)).map(|(_, process)| process)
}

pub(crate) fn is_count_file(name: &str) -> bool {
    counted_by(name).is_some()
}

/// Gives the keys of one of EPTA's files of counts, which are just pulsars' names, the rest of their names.
fn with_counts_named(Dictionary(entries): Dictionary, file: &str) -> Dictionary {
    let named =
        entries.into_iter().flat_map(|(key, value)| match counted_by(file).filter(|_| !key.contains('_')) {
            Some(process) => vec![
                (format!("{key}_{process}_components"), value),
                (format!("{key}_conventions_epta"), 1.into()),
            ],
            None => vec![(key, value)],
        });
    Dictionary(named.collect())
}

/// Reads a JSON object of noise values, or those in a Feather file. `name` is the file's, for messages.
pub fn read_noise(bytes: impl Read, name: &str) -> Result<NoiseBook> {
    let read = || {
        let mut opened = input::open(bytes)?;
        if opened.magic == FEATHER_MAGIC {
            let mut book = NoiseBook::default();
            return events::read(&mut opened.bytes, name, &ReadOptions::default(), &mut book).map(|_| book);
        }
        let help = r#"give one JSON object with enterprise's keys, such as {"J1909-3744_GUPPI_efac": 1.02, "J1909-3744_GUPPI_log10_t2equad": -7.1, "J1909-3744_GUPPI_log10_ecorr": -7.3, "J1909-3744_red_noise_log10_A": -14.5, "J1909-3744_red_noise_gamma": 3.1}"#;
        read_dictionary(opened.bytes, help, |dictionary| with_counts_named(dictionary, name).book(name))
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
fn read_dictionary<T>(bytes: impl Read, help: &str, take: impl FnOnce(Dictionary) -> Result<T>) -> Result<T> {
    let whole = lines::text(bytes)?;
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
