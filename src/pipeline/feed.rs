//! Carries a file's events into a processor, and its records out.

use std::collections::BTreeMap;

use crate::formats::Receiver;
use crate::noise::NoiseBook;
use crate::stream::{Event, Processor, Record, Routes, Toas};
use crate::{Error, ErrorKind, Name, Result};

/// Where records go.
pub(crate) trait Sink {
    fn record(&mut self, record: Record) -> Result<()>;

    /// Forgets the records so far: the input was not in time order, and will be read again.
    fn restart(&mut self) -> Result<()>;
}

impl Sink for Vec<Record> {
    fn record(&mut self, record: Record) -> Result<()> {
        self.push(record);
        Ok(())
    }

    fn restart(&mut self) -> Result<()> {
        self.clear();
        Ok(())
    }
}

/// Drops the records.
pub(crate) struct Quiet;

impl Sink for Quiet {
    fn record(&mut self, _record: Record) -> Result<()> {
        Ok(())
    }

    fn restart(&mut self) -> Result<()> {
        Ok(())
    }
}

pub(super) struct Feed<'a> {
    pub(super) processor: Processor,
    pub(super) sink: &'a mut dyn Sink,
    pub(super) skipped: Vec<Error>,
    /// The file being read.
    file: String,
    routes: Routes,
    skip_bad: bool,
    /// By pulsar key: the file and line of its first event.
    firsts: BTreeMap<Name, (String, u64)>,
}

impl<'a> Feed<'a> {
    pub(super) fn new(processor: Processor, sink: &'a mut dyn Sink, skip_bad: bool) -> Self {
        let (skipped, file, routes, firsts) = Default::default();
        Self { processor, sink, skipped, file, routes, skip_bad, firsts }
    }

    /// Starts on the file called `name`.
    pub(super) fn open(&mut self, name: &str) {
        (self.file, self.routes) = (name.to_owned(), Routes::default());
    }

    /// Places an error about a whole pulsar at its first event.
    pub(super) fn locate(&self, error: Error) -> Error {
        match error.pulsar().and_then(|key| self.firsts.get(key)) {
            Some((file, line)) => error.at_line(*line).in_file(file),
            None => error,
        }
    }
}

impl Receiver for Feed<'_> {
    #[inline]
    fn event(&mut self, event: Event, line: u64) -> Result<()> {
        let pushed = self.processor.push(event);
        if let Some(new) = self.processor.registry.pulsars().get(self.firsts.len()) {
            self.firsts.insert(new.key.clone(), (self.file.clone(), line));
        }
        match pushed {
            Ok(()) => self.processor.drain().try_for_each(|record| self.sink.record(record)),
            Err(error)
                if self.skip_bad
                    && error.kind() == ErrorKind::Invalid
                    && error.pulsar().or(error.file()).is_none() =>
            {
                self.skipped(error.at_line(line).in_file(&self.file))
            }
            Err(error) => Err(error),
        }
    }

    fn toas(&mut self, toas: &mut Toas, first: u64) -> Result<()> {
        let mut at = 0;
        loop {
            at += self.processor.push_bulk(toas, at, &mut self.routes)?;
            let Some(sample) = toas.samples.get(at) else { return Ok(()) };
            self.row(toas.toa(sample).into(), first + at as u64)?;
            at += 1;
        }
    }

    fn skipped(&mut self, error: Error) -> Result<()> {
        self.skipped.push(error);
        Ok(())
    }

    fn noise(&mut self, book: NoiseBook) -> Result<()> {
        self.processor.embed_noise(book)
    }
}
