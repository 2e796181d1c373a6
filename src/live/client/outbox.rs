//! Events into batches and parcels, each sent until it is taken.

use std::time::{Duration, Instant};

use super::link::{Attempt, Link};
use crate::formats::events::events_out;
use crate::live::wire::batch::Receipt;
use crate::live::wire::nats::PAYLOAD_BYTES;
use crate::live::wire::parcel::{Amendment, LABEL_BYTES, Label, Order};
use crate::stream::Event;
use crate::{Error, ErrorKind, Name, Result};

const FIRST_PAUSE: Duration = Duration::from_millis(100);
const LONGEST_PAUSE: Duration = Duration::from_secs(10);

/// An event, and where it was read.
#[derive(Clone)]
pub(super) struct Outgoing {
    pub(super) event: Event,
    pub(super) file: Name,
    pub(super) line: u64,
}

/// Events as JSON Lines, with the file and line of each.
#[derive(Default)]
pub(super) struct Lines {
    bytes: Vec<u8>,
    origins: Vec<(Name, u64)>,
}

impl Lines {
    pub(super) fn push(&mut self, outgoing: &Outgoing) -> Result<()> {
        self.origins.push((outgoing.file.clone(), outgoing.line));
        events_out::write_json(&mut self.bytes, &outgoing.event)
    }
}

/// Places a refusal at the line of the file that caused it.
fn locate(error: Error, origins: &[(Name, u64)]) -> Error {
    match error.line().and_then(|line| origins.get((line as usize).checked_sub(1)?)) {
        Some((file, line)) => error.moved_to(file, *line),
        None => error,
    }
}

pub(crate) struct Outbox {
    pub(super) link: Link,
    batch_events: usize,
    retry_for: Duration,
    unsent: Lines,
    /// What the server has said so far. JetStream counts all as accepted.
    pub(crate) total: Receipt,
}

impl Outbox {
    pub(crate) fn new(link: Link, batch_events: usize, retry_for: Duration) -> Self {
        Self { link, batch_events, retry_for, unsent: Lines::default(), total: Receipt::default() }
    }

    pub(super) fn push(&mut self, outgoing: Outgoing) -> Result<()> {
        self.unsent.push(&outgoing)?;
        let full = self.unsent.origins.len() >= self.batch_events || self.unsent.bytes.len() >= PAYLOAD_BYTES;
        if full { self.flush() } else { Ok(()) }
    }

    /// Sends what is held, in as many batches as the link needs.
    pub(super) fn flush(&mut self) -> Result<()> {
        let unsent = std::mem::take(&mut self.unsent);
        let (mut rest, mut origins) = (&unsent.bytes[..], &unsent.origins[..]);
        while let Some((file, _)) = origins.first() {
            let sent = self.persist(|link| {
                let capacity = link.capacity()?;
                let end = memchr::memrchr(b'\n', &rest[..capacity.min(rest.len())])
                    .ok_or_else(|| too_small(capacity))?;
                // With no id: a message that was set aside must get through when sent again.
                link.send(&rest[..=end], None).map(|receipt| (receipt, end + 1))
            });
            let (receipt, length) = sent.map_err(|error| locate(error, origins))?;
            let count = memchr::memchr_iter(b'\n', &rest[..length]).count();
            self.note(receipt, count, file);
            (rest, origins) = (&rest[length..], &origins[count..]);
        }
        Ok(())
    }

    /// Sends `lines` under an order, which takes effect with their last part, or not at all.
    pub(super) fn parcel(&mut self, order: &Order, lines: &Lines) -> Result<Receipt> {
        let mut bytes = serde_json::to_vec(order).map_err(std::io::Error::from)?;
        bytes.push(b'\n');
        bytes.extend_from_slice(&lines.bytes);
        let capacity = self.persist(Link::capacity)?;
        let room =
            capacity.checked_sub(LABEL_BYTES).filter(|room| *room > 0).ok_or_else(|| too_small(capacity))?;
        let (mut parts, mut rest) = (Vec::new(), &bytes[..]);
        while !rest.is_empty() {
            let fitting = &rest[..room.min(rest.len())];
            let last_line = self.batch_events - usize::from(!parts.is_empty());
            let length =
                memchr::memchr_iter(b'\n', fitting).nth(last_line).map_or(fitting.len(), |end| end + 1);
            parts.push(&rest[..length]);
            rest = &rest[length..];
        }
        let (name, mut receipt) = (format!("{:032x}", rand::random::<u128>()), None);
        for (bytes, part) in parts.iter().zip(1..) {
            let label = Label { parcel: name.clone(), part, of: parts.len() as u32 };
            let payload =
                [&serde_json::to_vec(&label).map_err(std::io::Error::from)?, &b"\n"[..], bytes].concat();
            let sent = self.persist(|link| link.send(&payload, Some(format!("{name}:{part}"))));
            receipt = sent.map_err(|error| locate(error, &lines.origins))?;
        }
        Ok(self.note(receipt, lines.origins.len(), lines.origins.first().map_or("", |(file, _)| file)))
    }

    /// Changes what a running server knows.
    pub(crate) fn amend(&mut self, amendment: Amendment) -> Result<()> {
        self.parcel(&Order::Amend(amendment), &Lines::default()).map(drop)
    }

    /// Repeats `attempt` while it fails in a way that may pass.
    fn persist<T>(&mut self, mut attempt: impl FnMut(&mut Link) -> Attempt<T>) -> Result<T> {
        let (began, mut pause) = (Instant::now(), FIRST_PAUSE);
        loop {
            match attempt(&mut self.link) {
                Ok(value) => return Ok(value),
                Err(failed) if failed.error.kind() == ErrorKind::Io && began.elapsed() < self.retry_for => {
                    // Jitter keeps senders that failed together from returning together.
                    let wait = pause.max(failed.pause).mul_f64(1.0 + rand::random::<f64>() / 4.0);
                    tracing::warn!("{}; trying again in {:.1} s", failed.error.message(), wait.as_secs_f64());
                    std::thread::sleep(wait.min(self.retry_for.saturating_sub(began.elapsed())));
                    pause = LONGEST_PAUSE.min(2 * pause);
                }
                Err(failed) => return Err(failed.error),
            }
        }
    }

    /// Adds the answer to `count` events, from `file` on, to the total.
    fn note(&mut self, answer: Option<Receipt>, count: usize, file: &str) -> Receipt {
        let receipt = answer.unwrap_or(Receipt { accepted: count as u64, ..Receipt::default() });
        if receipt.withdrawn > 0 && self.total.withdrawn == 0 {
            tracing::warn!(
                "the server holds TOAs of {file} but does not use them: a retraction or a higher version withdraws them\n  \
                 help: after --replace, send a pulsar's new TOAs with that --series-version"
            );
        }
        for warning in &receipt.warnings {
            if !self.total.warnings.contains(warning) {
                tracing::warn!("{warning}");
                self.total.warnings.push(warning.clone());
            }
        }
        self.total.accepted += receipt.accepted;
        self.total.duplicates += receipt.duplicates;
        self.total.withdrawn += receipt.withdrawn;
        self.total.rows_added += receipt.rows_added;
        self.total.removed += receipt.removed;
        receipt
    }
}

fn too_small(capacity: usize) -> Error {
    let message = format!("NATS takes messages of {capacity} bytes, too few for one event");
    Error::limit(message, "raise its max_payload, and the stream's max_msg_size")
}
