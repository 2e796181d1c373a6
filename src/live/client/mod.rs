//! A pipeline's last line: files of events to a server.

mod follow;
mod link;
mod outbox;
mod replace;

use std::collections::BTreeSet;
use std::io::Read;
use std::sync::mpsc::{RecvTimeoutError, sync_channel};
use std::time::{Duration, Instant};

pub(crate) use self::link::{Destination, Link};
pub(crate) use self::outbox::Outbox;
use self::outbox::Outgoing;
use crate::formats::{self, Receiver, Understood, Wanted};
use crate::live::wire::batch::unserved_noise;
use crate::noise::NoiseBook;
use crate::pipeline::{EventFile, Files, Inputs, Models};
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
    /// The pulsars whose noise the server has, where that is known.
    served: Option<BTreeSet<String>>,
}

/// Completes one file's events, and hands them on.
struct EventCompleter<'a, F> {
    sender: &'a Sender,
    file: Name,
    warnings: Vec<String>,
    take: F,
}

impl<F: FnMut(Outgoing) -> Result<()>> Receiver for EventCompleter<'_, F> {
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

    fn wants_design(&self) -> Wanted {
        Wanted::Rows
    }

    fn noise(&mut self, book: NoiseBook) -> Result<()> {
        self.warnings.extend(self.sender.served.as_ref().and_then(|served| unserved_noise(&book, served)));
        Ok(())
    }
}

impl Sender {
    /// TOAs with no `source`, `version` or position get these, and those of `--pulsars` and par files.
    pub(crate) fn new(
        inputs: Inputs,
        source: Option<Name>,
        version: Option<u32>,
        outbox: &mut Outbox,
    ) -> Result<Self> {
        // A followed folder is opened as it changes.
        let files = if inputs.paths.is_empty() {
            Files::default()
        } else {
            Files::open(&inputs, &Default::default())?
        };
        let models = Models::load(&inputs, &files)?;
        files.warnings().iter().chain(&models.warnings).for_each(|warning| tracing::warn!("{warning}"));
        let is_feather =
            |file: &EventFile| file.tim.is_some() || file.name.to_lowercase().contains(".feather");
        let may_hold_noise = files.events.is_empty() || files.events.iter().any(is_feather);
        let status = may_hold_noise.then(|| outbox.link.status()).flatten();
        let served =
            status.and_then(|mut status| serde_json::from_value(status["noise_pulsars"].take()).ok());
        if served.is_none() && files.events.iter().any(is_feather) {
            tracing::info!("any noise values in these files are not sent: a server uses its own");
        }
        Ok(Self { inputs, files, catalogue: models.catalogue, source, version, served })
    }

    /// Reads one file.
    fn read(
        &self,
        mut bytes: impl Read,
        name: &str,
        take: impl FnMut(Outgoing) -> Result<()>,
    ) -> Result<Understood> {
        let mut receiver = EventCompleter { sender: self, file: name.into(), warnings: Vec::new(), take };
        let understood = formats::read(&mut bytes, name, &self.inputs.reading, &mut receiver)?;
        receiver.warnings.extend(understood.warnings.iter().map(|warning| format!("{name}: {warning}")));
        Ok(Understood { warnings: receiver.warnings, ..understood })
    }

    fn read_all(&self, mut take: impl FnMut(Outgoing) -> Result<()>) -> Result<Vec<String>> {
        self.files.require_events()?;
        let read = |file: &EventFile| Ok(file.read(|bytes, name| self.read(bytes, name, &mut take))?.0);
        let files = self.files.events.iter().map(read).collect::<Result<Vec<_>>>()?;
        let mut warnings = self.inputs.check_reading(files.iter())?;
        warnings.extend(files.into_iter().flat_map(|file| file.warnings));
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
        let warnings =
            reader.join().map_err(|_| crate::error::failure("the reader failed", "send again"))??;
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
