//! One file of a followed folder: what it holds, and what the server has of it.

use std::hash::{DefaultHasher, Hasher};
use std::path::{Path, PathBuf};
use std::time::{Duration, Instant, SystemTime};

use crate::formats::events::events_out;
use crate::live::client::Sender;
use crate::live::client::outbox::Outgoing;
use crate::{Error, Result};

/// A file that has not changed for this long is taken to be whole, and no longer half written.
pub(super) const SETTLE: Duration = Duration::from_millis(1500);
/// As `SETTLE`, for a table's last line with no end: a number cut short is still a number.
const LAST_LINE_WAIT: Duration = Duration::from_secs(5);
/// How long a file that never comes to rest may differ from what the server has of it.
const RESTLESS_WAIT: Duration = Duration::from_secs(6);

/// What changes when a file does. A copy may keep its length and its time of modification.
#[derive(Clone, Copy, PartialEq)]
pub(super) struct Stamp(u64, Option<SystemTime>, [i64; 3]);

impl Stamp {
    pub(super) fn of(path: &Path) -> Option<Self> {
        let about = path.metadata().ok()?;
        #[cfg(unix)]
        let inode = {
            use std::os::unix::fs::MetadataExt;
            [about.ino() as i64, about.ctime(), about.ctime_nsec()]
        };
        #[cfg(not(unix))]
        let inode = [0; 3];
        Some(Self(about.len(), about.modified().ok(), inode))
    }
}

/// How many events, and a hash of them.
type Summary = (usize, u64);

fn summary(events: &[Outgoing]) -> Result<Summary> {
    let (mut hasher, mut line) = (DefaultHasher::new(), Vec::new());
    for outgoing in events {
        line.clear();
        events_out::write_json(&mut line, &outgoing.event)?;
        hasher.write(&line);
    }
    Ok((events.len(), hasher.finish()))
}

/// What to tell the server of one file.
pub(super) struct Update {
    /// All that it holds if `whole`, and else what has been added.
    pub(super) events: Vec<Outgoing>,
    pub(super) whole: bool,
    /// Whether the last of them is from a line that may be unfinished.
    pub(super) unsure: bool,
    /// What the server then has.
    outcome: Sent,
}

#[derive(Clone, Copy, Default)]
struct Sent {
    events: Option<Summary>,
    /// Whether the server is known to have nothing else under this name, as from before this run.
    exact: bool,
}

pub(super) struct FollowedFile {
    /// The file itself, or the conversion of a tim file.
    contents: PathBuf,
    stamp: Option<Stamp>,
    changed: Instant,
    sent: Sent,
    /// Since when it has not started with what was sent.
    diverged: Option<Instant>,
    /// When to read it next, if it does not change first.
    due: Option<Instant>,
    is_refused: bool,
    /// What was last said of it.
    said: String,
}

impl FollowedFile {
    pub(super) fn new() -> Self {
        Self {
            contents: PathBuf::new(),
            stamp: None,
            changed: Instant::now(),
            sent: Sent::default(),
            diverged: None,
            due: None,
            is_refused: false,
            said: String::new(),
        }
    }

    /// Notes any change to the file.
    pub(super) fn look(&mut self, contents: &Path) {
        contents.clone_into(&mut self.contents);
        let stamp = Stamp::of(contents);
        if std::mem::replace(&mut self.stamp, stamp) != stamp {
            (self.changed, self.due) = (Instant::now(), Some(Instant::now()));
        }
    }

    pub(super) fn is_settled(&self) -> bool {
        self.changed.elapsed() >= SETTLE
    }

    /// Whether the server has had all of it from this run.
    pub(super) fn is_known(&self) -> bool {
        self.sent.exact
    }

    /// When it is tried again, if it has been refused.
    pub(super) fn retry_at(&self) -> Option<Instant> {
        self.due.filter(|_| self.is_refused)
    }

    /// Has it read again. With `lost`, the server may no longer have what it was sent.
    pub(super) fn doubt(&mut self, lost: bool) {
        self.due = Some(Instant::now());
        self.sent.exact &= !lost;
    }

    /// Reads the file if it is due, and gives what is news.
    pub(super) fn update(&mut self, sender: &Sender, path: &Path) -> Result<Option<Update>> {
        if self.due.take_if(|due| *due <= Instant::now()).is_none() {
            return Ok(None);
        }
        let (quiet, bytes, mut events) = (self.changed.elapsed(), std::fs::read(&self.contents), Vec::new());
        self.look(&self.contents.clone());
        let quiet = quiet.min(self.changed.elapsed());
        let settled = quiet >= SETTLE;
        self.due = (!settled).then(|| self.changed + SETTLE);
        let bytes = match bytes {
            Ok(bytes) => bytes,
            Err(cause) => {
                if settled {
                    self.refused(&Error::io(path, cause), Duration::ZERO);
                }
                return Ok(None);
            }
        };
        let read = sender.read(&bytes[..], &path.display().to_string(), |event| {
            events.push(event);
            Ok(())
        });
        // In any encoding or packing, only the last event can be from a line that is still being written.
        let is_ended = bytes.last().is_some_and(|last| b"\r\n".contains(last)) && !bytes.contains(&0);
        let waits = quiet < LAST_LINE_WAIT && read.as_ref().is_ok_and(|read| read.unended);
        let last = if waits || !(is_ended || (settled && read.is_ok())) { events.pop() } else { None };
        match &read {
            _ if !settled => {}
            Err(error) => self.say(error.to_string()),
            Ok(_) if waits => self.due = Some(self.changed + LAST_LINE_WAIT),
            Ok(read) if !read.warnings.is_empty() => self.say(read.warnings.join("\nwarning: ")),
            Ok(_) => {}
        }
        let now = Some(summary(&events)?);
        let kept = self.sent.events.filter(|sent| {
            events.get(..sent.0).is_some_and(|start| summary(start).is_ok_and(|start| start == *sent))
        });
        self.diverged = kept.is_none().then(|| self.diverged.unwrap_or_else(Instant::now));
        let is_overdue = self.diverged.is_some_and(|since| since.elapsed() >= RESTLESS_WAIT);
        // Only a file that is sound can take back what it once held.
        if read.is_ok() && (settled || is_overdue) && !(self.sent.exact && kept.is_some()) {
            let unsure = last.is_some();
            events.extend(last);
            return Ok(Some(Update {
                events,
                whole: true,
                unsure,
                outcome: Sent { events: now, exact: !unsure },
            }));
        }
        let added = kept.map(|(count, _)| events.split_off(count)).filter(|added| !added.is_empty());
        let outcome = Sent { events: now, ..self.sent };
        Ok(added.map(|events| Update { events, whole: false, unsure: false, outcome }))
    }

    /// Notes that the server has nothing under this name, so that its lines can go as they are written.
    pub(super) fn empty(mut self) -> Self {
        self.sent = Sent { events: summary(&[]).ok(), exact: true };
        self
    }

    pub(super) fn taken(&mut self, update: &Update) {
        (self.sent, self.diverged, self.is_refused) = (update.outcome, None, false);
    }

    /// Has it tried again soon, or less soon if the attempt `took` long.
    pub(super) fn refused(&mut self, error: &Error, took: Duration) {
        self.say(error.to_string());
        (self.due, self.is_refused) = (Some(Instant::now() + SETTLE.max(20 * took)), true);
    }

    fn say(&mut self, complaint: String) {
        if self.said != complaint {
            tracing::warn!("{complaint}");
            self.said = complaint;
        }
    }
}
