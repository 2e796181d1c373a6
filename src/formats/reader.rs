//! Tells the formats apart, and sends each one's events to a receiver.

use std::io::Read;

use serde::{Deserialize, Serialize};

use super::columns::Unit;
use super::fields::RowParser;
use super::layout::Layout;
use super::lines::Lines;
use super::{columnar, hdf5, input, ipc, json, table};
use crate::noise::NoiseBook;
use crate::stream::{Design, Event, Sample, Toa, median};
use crate::time::Mjd;
use crate::{Error, Name, Result, limits};

/// TOAs from which a file's typical magnitudes are judged.
const SAMPLE: usize = 1000;

/// A spreadsheet's dates stay below this until 2036, and few arrays' MJDs end below it, in 1995.
const SPREADSHEET_DAYS: f64 = 50_000.0;

/// What a file may not say of itself.
#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
#[serde(default, deny_unknown_fields)]
#[non_exhaustive]
pub struct ReadOptions {
    /// The unit of residuals and errors whose columns give none.
    pub unit: Option<Unit>,
    /// The columns of a table with no header: names split by commas or spaces, or tempo2's format.
    pub columns: Option<String>,
    /// The pulsar of rows that name none.
    pub pulsar: Option<String>,
    /// Whether to go on past a bad row.
    pub skip_bad: bool,
}

/// Where a file's contents go.
pub(crate) trait Receiver {
    /// An event, from this line or row.
    fn event(&mut self, event: Event, line: u64) -> Result<()>;

    /// As `event`, with the line on any error that is not about a whole pulsar.
    #[inline]
    fn row(&mut self, event: Event, line: u64) -> Result<()> {
        self.event(event, line).map_err(|error| error.placed(|error| error.at_line(line)))
    }

    /// The TOAs of consecutive rows, from the line `first`. Within a file, `templates` only grows.
    fn samples(&mut self, templates: &[Toa], samples: &[Sample], first: u64) -> Result<()> {
        samples
            .iter()
            .zip(first..)
            .try_for_each(|(sample, line)| self.row(sample.toa(templates).into(), line))
    }

    /// A row that `skip_bad` left out.
    fn skipped(&mut self, error: Error) -> Result<()> {
        Err(error)
    }

    /// The noise values in a Feather file, before its events.
    fn noise(&mut self, _book: NoiseBook) -> Result<()> {
        Ok(())
    }

    /// Whether to read design matrices, which are most of a Feather file.
    fn wants_design(&self) -> bool {
        false
    }

    /// The most that the bytes may unpack to, where that is less than for a file.
    fn most_bytes(&self) -> Option<u64> {
        None
    }

    /// Whether the transport vouches that the bytes are whole.
    fn is_whole(&self) -> bool {
        false
    }
}

impl Receiver for Vec<Event> {
    fn event(&mut self, event: Event, _line: u64) -> Result<()> {
        self.push(event);
        Ok(())
    }
}

/// How one file was understood.
#[derive(Clone, Debug, Default)]
pub(crate) struct Understood {
    pub(crate) format: String,
    /// Each column's name, and what it was taken for.
    pub(crate) columns: Vec<(String, String)>,
    /// The pulsar of the whole file, and what named it.
    pub(crate) pulsar: Option<(Name, &'static str)>,
    pub(crate) events: u64,
    pub(crate) span: Option<(Mjd, Mjd)>,
    pub(crate) design_columns: usize,
    /// Its rows follow the file's events.
    pub(crate) design: Option<Design>,
    pub(crate) warnings: Vec<String>,
    /// Whether its last event is from a line with no end, which may have been cut short.
    pub(crate) unended: bool,
}

/// One file being read.
pub(super) struct Reading<'a, R> {
    pub(super) name: &'a str,
    pub(super) options: &'a ReadOptions,
    pub(super) receiver: &'a mut R,
    pub(super) parser: RowParser,
    pub(super) understood: Understood,
    /// Residuals, errors and frequencies.
    sample: Vec<(f64, f64, f64)>,
}

impl<R: Receiver> Reading<'_, R> {
    /// Passes on one row's event, or its fault.
    #[inline]
    pub(super) fn row(&mut self, event: Result<Event>, line: u64) -> Result<()> {
        let event = match event {
            Ok(event) => event,
            Err(error) if self.options.skip_bad => {
                return self.receiver.skipped(error.at_line(line).in_file(self.name));
            }
            Err(error) => return Err(error.at_line(line)),
        };
        self.understood.events += 1;
        if let Event::Toa(toa) = &event {
            self.note([(toa.mjd, toa.residual_s, toa.error_s, toa.freq_mhz.unwrap_or(f64::NAN))].into_iter());
        }
        self.receiver.row(event, line)
    }

    /// Passes on the TOAs of consecutive rows, from the line `first`.
    pub(super) fn samples(&mut self, templates: &[Toa], samples: &[Sample], first: u64) -> Result<()> {
        if samples.is_empty() {
            return Ok(());
        }
        self.understood.events += samples.len() as u64;
        self.note(
            samples.iter().map(|sample| (sample.mjd, sample.residual_s, sample.error_s, sample.freq_mhz)),
        );
        self.receiver.samples(templates, samples, first)
    }

    /// Notes the span and the magnitudes of TOAs: their times, residuals, errors and frequencies.
    #[inline]
    fn note(&mut self, toas: impl Iterator<Item = (Mjd, f64, f64, f64)> + Clone) {
        let times = toas.clone().map(|(mjd, ..)| (mjd, mjd)).chain(self.understood.span);
        self.understood.span = times.reduce(|a, b| (a.0.min(b.0), a.1.max(b.1)));
        let wanted = toas.take(SAMPLE - self.sample.len());
        self.sample.extend(wanted.map(|(_, residual, error, frequency)| (residual.abs(), error, frequency)));
    }

    /// Notes what a table's columns were taken for.
    pub(super) fn describe(&mut self, layout: &Layout) {
        for column in layout.describe() {
            if self.understood.columns.len() < SAMPLE && !self.understood.columns.contains(&column) {
                self.understood.columns.push(column);
            }
        }
    }

    fn finish(mut self) -> Understood {
        let (residuals, errors, mut frequencies): (_, _, Vec<_>) = self.sample.into_iter().collect();
        let mut warn = |warning: String| self.understood.warnings.push(warning);
        frequencies.retain(|freq_mhz| *freq_mhz > Toa::INFINITE_MHZ);
        if let Some(freq_mhz) = median(frequencies).filter(|freq_mhz| !(10.0..=1e7).contains(freq_mhz)) {
            warn(format!(
                "the typical frequency is {freq_mhz:.1e} MHz, where 100 to 5000 is usual: check its unit"
            ));
        }
        if let (Some(residual), Some(error)) = (median(residuals), median(errors)) {
            if !(1e-9..=1e-3).contains(&error) {
                warn(format!(
                    "the typical error is {error:.1e} s, where 1e-8 to 1e-4 s is usual: check its unit"
                ));
            } else if residual > 0.0 && !(2e-3..=1e4).contains(&(residual / error)) {
                warn(format!(
                    "the typical residual is {residual:.1e} s and its error {error:.1e} s: check their units"
                ));
            }
        }
        if let Some((_, last)) = self.understood.span.filter(|(_, last)| last.days() < SPREADSHEET_DAYS) {
            warn(format!(
                "read as MJDs, the times end in {:.0}: if they are a spreadsheet's day numbers, add 15018",
                last.year().floor()
            ));
        }
        if self.parser.guessed_encoding {
            warn("some names are not UTF-8, and were read as Windows-1252".to_owned());
        }
        if self.parser.ignored_weight {
            warn("`weight` on a TOA is not used: only a `join` event has one".to_owned());
        }
        self.understood
    }
}

/// Reads the file called `name`. An error about a whole pulsar is left for the caller to place.
pub(crate) fn read(
    bytes: impl Read,
    name: &str,
    options: &ReadOptions,
    receiver: &mut impl Receiver,
) -> Result<Understood> {
    let pulsar = options.pulsar.as_deref().map(Name::pulsar);
    let parser = RowParser::new(pulsar);
    let mut reading =
        Reading { name, options, receiver, parser, understood: Understood::default(), sample: Vec::new() };
    match dispatch(bytes, &mut reading) {
        Ok(()) => Ok(reading.finish()),
        Err(error) => Err(error.placed(|error| error.in_file(name))),
    }
}

fn dispatch<R: Receiver>(bytes: impl Read, reading: &mut Reading<R>) -> Result<()> {
    if reading.name.trim_end_matches(".gz").to_lowercase().ends_with(".tim") {
        return Err(tim_file());
    }
    let opened = input::open(bytes)?;
    let (gzipped, most) = (opened.gzipped, reading.receiver.most_bytes());
    match opened.magic[..] {
        [b'A', b'R', b'R', b'O', b'W', b'1'] | [0xff, 0xff, 0xff, 0xff, ..] => {
            ipc::read(opened.whole(most)?, reading)?
        }
        [b'P', b'A', b'R', b'1', ..] => columnar::read_parquet(opened.whole(most)?, reading)?,
        _ if opened.magic == hdf5::MAGIC => hdf5::read(opened.whole(most)?, reading)?,
        [b'F', b'E', b'A', b'1', ..] => {
            return Err(Error::invalid(
                "this is Feather version 1",
                "save it again with pyarrow, as version 2",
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

pub(super) fn tim_file() -> Error {
    Error::invalid(
        "a .tim file holds arrival times, and ptamodes needs residuals",
        "make them with PINT: `python -m ptamodes.from_tim PAR TIM --out FILE.feather` (docs/par-and-tim.md)",
    )
}

/// The events in `bytes`, in any format that `replay` reads. `name` is the file's, for messages.
pub fn read_events(bytes: impl Read, name: &str, options: &ReadOptions) -> Result<Vec<Event>> {
    let mut events = Vec::new();
    read(bytes, name, options, &mut events)?;
    Ok(events)
}
