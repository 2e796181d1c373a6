//! Events into batches, each sent until it is taken.

use std::time::{Duration, Instant};

use super::Link;
use crate::formats::events_out;
use crate::live::ingest::Receipt;
use crate::live::nats::PAYLOAD_BYTES;
use crate::stream::Event;
use crate::{ErrorKind, Name, Result};

const FIRST_PAUSE: Duration = Duration::from_millis(100);
const LONGEST_PAUSE: Duration = Duration::from_secs(10);
/// More than the JSON of any one event.
const EVENT_BYTES: usize = 8192;

/// An event, and where it was read.
#[derive(Clone)]
pub(super) struct Outgoing {
    pub(super) event: Event,
    pub(super) file: Name,
    pub(super) line: u64,
}

pub(crate) struct Outbox {
    link: Link,
    batch_events: usize,
    retry_for: Duration,
    lines: Vec<u8>,
    origins: Vec<(Name, u64)>,
    /// What the server has said of the batches so far. JetStream counts all as accepted.
    pub(crate) total: Receipt,
}

impl Outbox {
    pub(crate) fn new(link: Link, batch_events: usize, retry_for: Duration) -> Self {
        Self {
            link,
            batch_events,
            retry_for,
            lines: Vec::new(),
            origins: Vec::new(),
            total: Receipt::default(),
        }
    }

    pub(super) fn push(&mut self, outgoing: Outgoing) -> Result<()> {
        events_out::write_json(&mut self.lines, &outgoing.event)?;
        self.origins.push((outgoing.file, outgoing.line));
        let full = self.origins.len() >= self.batch_events || self.lines.len() + EVENT_BYTES > PAYLOAD_BYTES;
        if full { self.flush() } else { Ok(()) }
    }

    /// Sends what is held. A refusal is placed at the line of the file that caused it.
    pub(super) fn flush(&mut self) -> Result<()> {
        let (lines, origins) = (std::mem::take(&mut self.lines), std::mem::take(&mut self.origins));
        if origins.is_empty() {
            return Ok(());
        }
        let (began, mut pause) = (Instant::now(), FIRST_PAUSE);
        let receipt = loop {
            match self.link.send(&lines, origins.len() as u64) {
                Ok(receipt) => break receipt,
                Err((error, asked)) if error.kind() == ErrorKind::Io && began.elapsed() < self.retry_for => {
                    // Jitter keeps senders that failed together from returning together.
                    let wait = pause.max(asked).mul_f64(1.0 + rand::random::<f64>() / 4.0);
                    tracing::warn!("{}; trying again in {:.1} s", error.message(), wait.as_secs_f64());
                    std::thread::sleep(wait.min(self.retry_for.saturating_sub(began.elapsed())));
                    pause = LONGEST_PAUSE.min(2 * pause);
                }
                Err((error, _)) => {
                    return Err(
                        match error.line().and_then(|line| origins.get((line as usize).checked_sub(1)?)) {
                            Some((file, line)) => error.moved_to(file, *line),
                            None => error,
                        },
                    );
                }
            }
        };
        if receipt.withdrawn > 0 && self.total.withdrawn == 0 {
            tracing::warn!(
                "the server holds TOAs of {} but does not use them: a retraction or a higher version withdraws them\n  \
                 help: after --replace, send a pulsar's new TOAs with that --series-version",
                origins[0].0
            );
        }
        self.total.accepted += receipt.accepted;
        self.total.duplicates += receipt.duplicates;
        self.total.withdrawn += receipt.withdrawn;
        Ok(())
    }
}
