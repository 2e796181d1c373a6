//! A par file's lines, and which program they were written for.

use super::noise::is_noise;
use crate::formats::read_pulsars;
use crate::time::DAY_S;
use crate::timing::Hints;
use crate::{Error, Name, Result};

/// Lines that only tempo2 writes.
const SIGNS: [(&str, &str); 5] =
    [("UNITS", "TCB"), ("UNITS", "SI"), ("BINARY", "T2"), ("TIMEEPH", "IF99"), ("DILATEFREQ", "Y")];

/// Whose defaults a par file leans on.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Dialect {
    Tempo2,
    /// PINT's, which are also TEMPO's.
    Pint,
    /// It has neither UNITS nor EPHVER.
    Unknown,
}

/// One line that is no comment.
#[derive(Clone, Debug)]
pub(super) struct Line {
    pub(super) number: u64,
    /// In capitals.
    pub(super) key: String,
    pub(super) words: Vec<String>,
}

#[derive(Clone, Debug)]
pub(crate) struct Par {
    text: String,
    pub(super) lines: Vec<Line>,
}

/// A number, with Fortran's exponent or without.
pub(super) fn number(word: &str) -> Option<f64> {
    word.replace(['D', 'd'], "e").parse().ok().filter(|value: &f64| value.is_finite())
}

impl Par {
    pub(crate) fn new(text: &str) -> Self {
        let text = text.replace("\r\n", "\n").replace('\r', "\n");
        let lines = text.lines().zip(1..).filter_map(|(line, number)| {
            let mut words = line.split_whitespace();
            let key = words.next().filter(|key| *key != "C" && !key.starts_with('#'))?.to_ascii_uppercase();
            Some(Line { number, key, words: words.map(str::to_owned).collect() })
        });
        Self { lines: lines.collect(), text }
    }

    /// The first word after `key`, in capitals, on the last line that has it.
    pub(super) fn word(&self, key: &str) -> Option<String> {
        let line = self.lines.iter().rfind(|line| line.key == key)?;
        Some(line.words.first().map_or(String::new(), |word| word.to_ascii_uppercase()))
    }

    pub(super) fn value(&self, key: &str) -> Option<f64> {
        number(&self.word(key)?)
    }

    /// The names of its pulsar. `file` is its own, for messages.
    pub(crate) fn names(&self, file: &str) -> Result<Vec<Name>> {
        let listed = read_pulsars(self.text.as_bytes(), "a.par").map_err(|error| error.renamed(file))?;
        match &listed[..] {
            [only] => Ok(std::iter::once(only.name.clone()).chain(only.other_name.clone()).collect()),
            _ => Err(Error::invalid("the par file holds several pulsars", "give each its own").in_file(file)),
        }
    }

    pub(crate) fn dialect(&self) -> Dialect {
        let has = |(key, value): (&str, &str)| self.word(key).is_some_and(|word| word == value);
        if self.word("EPHVER").or(self.word("TEMPO1")).is_some() || SIGNS.into_iter().any(has) {
            Dialect::Tempo2
        } else if self.word("UNITS").is_some() {
            Dialect::Pint
        } else {
            Dialect::Unknown
        }
    }

    /// Its text, with its noise commented out: an engine would scale the errors by some of it.
    pub(crate) fn without_noise(&self) -> String {
        let noisy: Vec<_> =
            self.lines.iter().filter(|line| is_noise(&line.key)).map(|line| line.number).collect();
        self.text
            .lines()
            .zip(1..)
            .map(
                |(line, number)| if noisy.contains(&number) { "#\n".to_owned() } else { format!("{line}\n") },
            )
            .collect()
    }

    pub(crate) fn hints(&self) -> Hints {
        let starts = self
            .lines
            .iter()
            .filter_map(|line| Some((line.key.strip_prefix("DMXR1_")?, number(line.words.first()?)?)));
        let windows =
            starts.filter_map(|(label, first)| Some((first, self.value(&format!("DMXR2_{label}"))?)));
        let orbit_days = self.value("PB").or(self.value("FB0").map(|hertz| 1.0 / (hertz * DAY_S)));
        Hints { windows: windows.collect(), orbit_days: orbit_days.filter(|days| days.is_normal()) }
    }
}
