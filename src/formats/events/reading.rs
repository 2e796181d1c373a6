//! One file being read, and where its contents go.

use super::batch::Batcher;
use super::design_rows::DesignParser;
use super::parser::RowParser;
use crate::formats::partim::Conversion;
use crate::formats::tables::ReadOptions;
use crate::formats::tables::layout::Layout;
use crate::noise::NoiseBook;
use crate::stream::{Event, Toa, Toas, median};
use crate::time::Mjd;
use crate::timing::Design;
use crate::{Error, Name, Result};

/// TOAs from which a file's typical magnitudes are judged.
const SAMPLE: usize = 1000;

/// A spreadsheet's dates stay below this until 2036, and few arrays' MJDs end below it, in 1995.
const SPREADSHEET_DAYS: f64 = 50_000.0;

/// The forms in which a whole design matrix can be taken.
#[derive(Clone, Copy, PartialEq)]
pub(crate) enum Wanted {
    Nothing,
    /// As [`Understood::design`].
    Matrix,
    /// Each TOA with its own row, under a `fit` that tells the file from others.
    Rows,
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

    /// The TOAs of consecutive rows, from the line `first`. Within a file their templates only grow; the rest may be taken.
    fn toas(&mut self, toas: &mut Toas, first: u64) -> Result<()> {
        toas.whole().zip(first..).try_for_each(|(toa, line)| self.row(toa.into(), line))
    }

    /// A row that `skip_bad` left out.
    fn skipped(&mut self, error: Error) -> Result<()> {
        Err(error)
    }

    /// The noise values in a Feather file, before its events.
    fn noise(&mut self, _book: NoiseBook) -> Result<()> {
        Ok(())
    }

    /// How it takes the design matrix of a file of one pulsar, which is most of that file.
    fn wants_design(&self) -> Wanted {
        Wanted::Nothing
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

    fn wants_design(&self) -> Wanted {
        Wanted::Rows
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
    /// How it was made from par and tim files, if it says.
    pub(crate) conversion: Option<Conversion>,
    pub(crate) warnings: Vec<String>,
    /// Whether its last event is from a line with no end, which may have been cut short.
    pub(crate) unended: bool,
    /// Those of `--unit`, `--columns` and `--pulsar` that it had a use for.
    pub(crate) options_used: Vec<&'static str>,
}

/// One file being read.
pub(super) struct Reading<'a> {
    pub(super) name: &'a str,
    pub(super) options: &'a ReadOptions,
    pub(super) receiver: &'a mut dyn Receiver,
    pub(super) parser: RowParser,
    pub(super) designs: DesignParser,
    pub(super) batcher: Batcher,
    pub(super) understood: Understood,
    /// Residuals, errors and frequencies.
    sample: Vec<(f64, f64, f64)>,
}

impl<'a> Reading<'a> {
    pub(super) fn new(name: &'a str, options: &'a ReadOptions, receiver: &'a mut dyn Receiver) -> Self {
        let parser = RowParser::new(options.pulsar.as_deref().map(Name::pulsar));
        let (designs, batcher, understood, sample) = Default::default();
        Self { name, options, receiver, parser, designs, batcher, understood, sample }
    }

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

    /// Passes on the batch, whose rows run from the line `first`, and gives their number.
    pub(super) fn flush(&mut self, first: u64) -> Result<u64> {
        let count = self.batcher.toas.samples.len() as u64;
        if count > 0 {
            let mut toas = std::mem::take(&mut self.batcher.toas);
            self.understood.events += count;
            self.note(toas.samples.iter().map(|toa| (toa.mjd, toa.residual_s, toa.error_s, toa.freq_mhz)));
            self.receiver.toas(&mut toas, first)?;
            self.batcher.resume(toas, count);
        }
        Ok(count)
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
        if layout.took_unit && !self.understood.options_used.contains(&"--unit") {
            self.understood.options_used.push("--unit");
        }
        for column in layout.describe() {
            if self.understood.columns.len() < SAMPLE && !self.understood.columns.contains(&column) {
                self.understood.columns.push(column);
            }
        }
    }

    pub(super) fn finish(mut self) -> Understood {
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
        self.understood.design_columns = self.understood.design_columns.max(self.designs.columns());
        self.understood.options_used.extend(self.parser.took_pulsar.then_some("--pulsar"));
        self.understood
    }
}
