//! A pipeline's last line: files of events to a server.

mod follow;
mod link;
mod outbox;
mod replace;

use std::io::Read;
use std::sync::mpsc::{RecvTimeoutError, sync_channel};
use std::time::{Duration, Instant};

pub(crate) use self::link::{Destination, Link};
pub(crate) use self::outbox::Outbox;
use self::outbox::Outgoing;
use crate::formats::{self, Receiver, Understood};
use crate::noise::NoiseBook;
use crate::pipeline::{Files, InputFile, Inputs, Models};
use crate::sky::Catalogue;
use crate::stream::Event;
use crate::time::DAY_S;
use crate::{Error, ErrorKind, Name, Result};

/// How long the events of a quiet pipe wait for others.
const LINGER: Duration = Duration::from_millis(200);

/// What to send, and what to add to it.
pub(crate) struct Sender {
    inputs: Inputs,
    files: Files,
    catalogue: Catalogue,
    source: Option<Name>,
    version: Option<u32>,
}

/// Completes one file's events, and hands them on.
struct Completing<'a, F> {
    sender: &'a Sender,
    file: Name,
    warnings: Vec<String>,
    take: F,
}

impl<F: FnMut(Outgoing) -> Result<()>> Receiver for Completing<'_, F> {
    fn event(&mut self, mut event: Event, line: u64) -> Result<()> {
        if let Some(source @ None) = event.source_mut() {
            source.clone_from(&self.sender.source);
        }
        if let Event::Toa(toa) = &mut event {
            toa.position = toa.position.or_else(|| self.sender.catalogue.position(&toa.pulsar));
            toa.version = self.sender.version.filter(|_| toa.version == 0).unwrap_or(toa.version);
        }
        event.check()?;
        (self.take)(Outgoing { event, file: self.file.clone(), line })
    }

    fn skipped(&mut self, error: Error) -> Result<()> {
        self.warnings.push(error.left_out());
        Ok(())
    }

    fn noise(&mut self, _book: NoiseBook) -> Result<()> {
        self.warnings.push(
            "noise values in Feather files are not events: give those files to `serve --noise`".to_owned(),
        );
        Ok(())
    }
}

impl Sender {
    /// TOAs with no `source`, `version` or position get these, and those of `--pulsars` and par files.
    pub(crate) fn new(inputs: Inputs, source: Option<Name>, version: Option<u32>) -> Result<Self> {
        let files = Files::find(&inputs)?;
        let models = Models::load(&inputs, &files)?;
        files.warning().iter().chain(&models.warnings).for_each(|warning| tracing::warn!("{warning}"));
        Ok(Self { inputs, files, catalogue: models.catalogue, source, version })
    }

    /// Reads one file.
    fn read(
        &self,
        mut bytes: impl Read,
        name: &str,
        take: impl FnMut(Outgoing) -> Result<()>,
    ) -> Result<Understood> {
        let mut receiver = Completing { sender: self, file: name.into(), warnings: Vec::new(), take };
        let understood = formats::read(&mut bytes, name, &self.inputs.reading, &mut receiver)?;
        receiver.warnings.extend(understood.warnings.iter().map(|warning| format!("{name}: {warning}")));
        Ok(Understood { warnings: receiver.warnings, ..understood })
    }

    fn read_all(&self, mut take: impl FnMut(Outgoing) -> Result<()>) -> Result<Vec<String>> {
        self.files.require_events()?;
        let mut warnings = Vec::new();
        for path in &self.files.events {
            warnings.extend(
                InputFile::read(path, "events", |bytes, name| self.read(bytes, name, &mut take))?.0.warnings,
            );
        }
        warnings.dedup();
        Ok(warnings)
    }

    /// Sends the events as they are read. Files are first read through, so that a bad one sends nothing.
    pub(crate) fn send(self, outbox: &mut Outbox) -> Result<()> {
        if self.files.bytes().is_some() {
            self.read_all(|_| Ok(()))?;
        }
        let (queue, events) = sync_channel(4096);
        // Not joined after a failure, since it may be waiting on a pipe.
        let reader = std::thread::spawn(move || {
            self.read_all(|event| queue.send(event).map_err(|_| Error::new(ErrorKind::BrokenPipe, "")))
        });
        let mut flushed = Instant::now();
        loop {
            match events.recv_timeout(LINGER) {
                Ok(event) => outbox.push(event)?,
                Err(RecvTimeoutError::Timeout) => {}
                Err(RecvTimeoutError::Disconnected) => break,
            }
            if flushed.elapsed() >= LINGER {
                outbox.flush()?;
                flushed = Instant::now();
            }
        }
        outbox.flush()?;
        let warnings = reader.join().map_err(|_| super::failure("the reader failed", "send again"))??;
        warnings.iter().for_each(|warning| tracing::warn!("{warning}"));
        Ok(())
    }

    fn gather(&self) -> Result<Vec<Outgoing>> {
        let mut events = Vec::new();
        let warnings = self.read_all(|event| {
            events.push(event);
            Ok(())
        })?;
        warnings.iter().for_each(|warning| tracing::warn!("{warning}"));
        Ok(events)
    }

    /// Sends the events in time order, at `speed` times the pace at which they happened.
    pub(crate) fn play(self, speed: f64, outbox: &mut Outbox) -> Result<()> {
        let mut events = self.gather()?;
        events.sort_by_key(|outgoing| (outgoing.event.mjd(), matches!(outgoing.event, Event::Toa(_))));
        let (began, first) = (Instant::now(), events.iter().find_map(|outgoing| outgoing.event.mjd()));
        for outgoing in events {
            let due_s = outgoing
                .event
                .mjd()
                .zip(first)
                .map_or(0.0, |(mjd, first)| mjd.days_since(first) * DAY_S / speed);
            let wait = || {
                Duration::try_from_secs_f64(due_s).unwrap_or(Duration::MAX).saturating_sub(began.elapsed())
            };
            if !wait().is_zero() {
                outbox.flush()?;
                std::thread::sleep(wait());
            }
            outbox.push(outgoing)?;
        }
        outbox.flush()
    }
}
