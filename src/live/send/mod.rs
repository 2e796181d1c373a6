//! A pipeline's last line: files of events to a server.

mod follow;
mod link;
mod outbox;

use std::collections::BTreeMap;
use std::io::Read;
use std::path::Path;
use std::sync::mpsc::{RecvTimeoutError, sync_channel};
use std::time::{Duration, Instant};

pub(crate) use self::link::{Destination, Link};
pub(crate) use self::outbox::Outbox;
use self::outbox::Outgoing;
use super::now;
use crate::formats::{self, Receiver};
use crate::noise::NoiseBook;
use crate::pipeline::{Files, InputFile, Inputs, Models};
use crate::sky::Catalogue;
use crate::stream::{Event, Retract};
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

    /// Reads one file, and gives its warnings.
    fn read(
        &self,
        bytes: impl Read,
        name: &str,
        take: impl FnMut(Outgoing) -> Result<()>,
    ) -> Result<Vec<String>> {
        let mut receiver = Completing { sender: self, file: name.into(), warnings: Vec::new(), take };
        let understood = formats::read(bytes, name, &self.inputs.reading, &mut receiver)?;
        receiver.warnings.extend(understood.warnings.iter().map(|warning| format!("{name}: {warning}")));
        Ok(receiver.warnings)
    }

    fn read_all(&self, mut take: impl FnMut(Outgoing) -> Result<()>) -> Result<Vec<String>> {
        self.files.require_events()?;
        let mut warnings = Vec::new();
        for path in &self.files.events {
            warnings
                .extend(InputFile::read(path, "events", |bytes, name| self.read(bytes, name, &mut take))?.0);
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

    /// Withdraws each pulsar's earlier series, and sends this one under a higher version.
    pub(crate) fn replace(mut self, outbox: &mut Outbox) -> Result<()> {
        // The time orders one source's refits without asking a server, which JetStream could not.
        let stamp = self.version.is_none().then(|| now().ceil());
        self.version = self.version.or(stamp.map(|seconds| seconds as u32));
        let events = self.gather()?;
        let mut series = BTreeMap::new();
        for outgoing in &events {
            if let Event::Toa(toa) = &outgoing.event {
                let (lowest, _) = series
                    .entry((toa.source.clone(), self.catalogue.key(&toa.pulsar)))
                    .or_insert((toa.version, outgoing));
                *lowest = toa.version.min(*lowest);
            }
        }
        // The old series goes first: for a moment too little is counted, never too much.
        for ((source, pulsar), (version, first)) in series {
            tracing::info!(
                "{pulsar} is now at version {version}: send its later TOAs with --series-version {version}"
            );
            outbox.push(Outgoing {
                event: Retract::series(source, pulsar, Some(version)).into(),
                ..first.clone()
            })?;
        }
        let sent = events.into_iter().try_for_each(|event| outbox.push(event)).and_then(|()| outbox.flush());
        // The next replacement must fall in a later second.
        std::thread::sleep(
            Duration::try_from_secs_f64(stamp.map_or(0.0, |stamp| stamp - now() + 0.001)).unwrap_or_default(),
        );
        sent
    }

    /// Sends the files in `folder` as they appear and grow, until interrupted.
    pub(crate) fn follow(mut self, folder: &Path, outbox: &mut Outbox) -> Result<()> {
        follow::run(&mut self, folder, outbox)
    }
}
