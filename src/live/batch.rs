//! What arrives at the server, by either transport, and what it answers.

use bytes::Bytes;
use serde::{Deserialize, Serialize};

use super::parcel::Part;
use super::store::log::{self, Key};
use crate::formats::{self, ReadOptions, Receiver};
use crate::noise::NoiseBook;
use crate::stream::Event;
use crate::{Error, ErrorKind, Name, Result, limits};

/// Events to be taken all together or not at all, each with its line.
#[derive(Debug, Default)]
pub(super) struct Batch {
    pub(super) events: Vec<(Event, u64)>,
    pub(super) warnings: Vec<String>,
}

impl Batch {
    /// Reads a request's body or a message, in any format that `replay` reads.
    pub(super) fn parse(bytes: &[u8], options: &ReadOptions) -> Result<Self> {
        let mut batch = Self::default();
        let unpacked = formats::files::input::unpacked(bytes, limits::BODY_BYTES)?;
        // Curl's `-d` takes the line ends out of a file, and what is left of a table passes for its header.
        let flat =
            memchr::memchr3(b'\n', b'\r', 0, &unpacked).is_none() && !unpacked.trim_ascii().starts_with(b"[");
        let hint = "the body is one line; if curl sent it, use --data-binary, since -d takes out line ends";
        match formats::read(&mut &unpacked[..], "batch", options, &mut batch) {
            Ok(_) if flat && batch.events.is_empty() => {
                return Err(Error::invalid("the body holds no event", hint));
            }
            Ok(understood) => batch.warnings.extend(understood.warnings),
            Err(error) if flat && !unpacked.is_empty() => {
                let help =
                    error.help().map_or_else(|| hint.to_owned(), |help| format!("{help}. Also, {hint}"));
                return Err(error.with_help(help));
            }
            Err(error) => return Err(error),
        }
        if batch.events.is_empty() {
            batch.warnings.push("the body holds no event".to_owned());
        }
        Ok(batch)
    }
}

impl Receiver for Batch {
    fn event(&mut self, event: Event, line: u64) -> Result<()> {
        if self.events.len() == limits::BATCH_EVENTS {
            return Err(Error::limit(
                format!("the batch has more than the limit of {} events", limits::BATCH_EVENTS),
                "send it in parts",
            ));
        }
        self.events.push((event, line));
        Ok(())
    }

    fn noise(&mut self, _book: NoiseBook) -> Result<()> {
        self.warnings
            .push("the file's noise values are not events: give the file to `serve --noise`".to_owned());
        Ok(())
    }

    fn is_whole(&self) -> bool {
        true
    }

    fn most_bytes(&self) -> Option<u64> {
        Some(limits::BODY_BYTES)
    }
}

/// A batch with each event's key in the log, which the one thread that writes is spared from hashing.
#[derive(Debug)]
pub(super) struct Keyed {
    batch: Batch,
    keys: Vec<Key>,
}

impl From<Batch> for Keyed {
    fn from(batch: Batch) -> Self {
        Self { keys: log::keys(batch.events.iter().map(|(event, _)| event)), batch }
    }
}

impl Keyed {
    /// Each event, with its key and its line.
    pub(super) fn events(&self) -> impl ExactSizeIterator<Item = (&Event, Key, u64)> {
        self.batch.events.iter().zip(&self.keys).map(|((event, line), key)| (event, *key, *line))
    }

    pub(super) fn warnings(&self) -> &[String] {
        &self.batch.warnings
    }
}

#[derive(Debug)]
pub(super) enum Content {
    Events(Keyed),
    Part(Part),
}

/// Who a request speaks for.
#[derive(Clone, Debug, Default)]
pub(super) struct Speaker {
    /// The source of events that name none.
    pub(super) source: Option<Name>,
    /// The only source that its token allows.
    pub(super) bound: Option<Name>,
}

impl Speaker {
    /// Gives events that name no source the request's or the token's, and holds a bound token to its own.
    pub(super) fn sign(&self, batch: &mut Batch) -> Result<()> {
        let Some(default) = self.source.as_ref().or(self.bound.as_ref()) else { return Ok(()) };
        for (event, line) in &mut batch.events {
            let Some(source) = event.source_mut() else { continue };
            let source = source.get_or_insert_with(|| default.clone());
            if let Some(bound) = self.bound.as_ref().filter(|bound| *bound != source) {
                let message = format!("source is {source}, but the token is bound to {bound}");
                return Err(forbidden(message, "use that source's own token")
                    .with_field("source")
                    .at_line(*line));
            }
            event.check().map_err(|error| error.at_line(*line))?;
        }
        Ok(())
    }
}

pub(super) fn forbidden(message: String, help: &str) -> Error {
    Error::new(ErrorKind::Forbidden, message).with_help(help)
}

/// A source's name from outside any file, as a file's readers would take it.
pub(crate) fn source_name(text: &str) -> Name {
    formats::tables::csv_out::unguard(text.trim_ascii()).into()
}

/// A message of the JetStream stream.
#[derive(Clone, Debug)]
pub(super) struct Message {
    pub(super) sequence: u64,
    /// When the stream took it, in nanoseconds since 1970.
    pub(super) time_ns: i64,
    pub(super) payload: Bytes,
}

impl Message {
    pub(super) fn time_s(&self) -> f64 {
        self.time_ns as f64 / 1e9
    }
}

#[derive(Debug)]
pub(super) struct Delivery {
    pub(super) content: Result<Content>,
    pub(super) speaker: Speaker,
    /// If it came from JetStream, where nobody hears a refusal.
    pub(super) message: Option<Message>,
}

impl Delivery {
    pub(super) fn read(payload: &Bytes, options: &ReadOptions, speaker: Speaker) -> Self {
        let content = match Part::parse(payload) {
            Some(part) => part.map(Content::Part),
            None => Batch::parse(payload, options)
                .and_then(|mut batch| speaker.sign(&mut batch).map(|()| Content::Events(batch.into()))),
        };
        Self { content, speaker, message: None }
    }

    pub(super) fn of_message(message: Message, options: &ReadOptions) -> Self {
        let read = Self::read(&message.payload, options, Speaker::default());
        Self { message: Some(message), ..read }
    }

    /// About how much of the disk it needs.
    pub(super) fn bytes(&self) -> usize {
        match &self.content {
            Ok(Content::Events(batch)) => 100 * batch.keys.len(),
            Ok(Content::Part(part)) => part.bytes.len() * part.label.part as usize,
            Err(_) => 0,
        }
    }
}

impl From<Batch> for Delivery {
    fn from(batch: Batch) -> Self {
        Self { content: Ok(Content::Events(batch.into())), speaker: Speaker::default(), message: None }
    }
}

/// What became of a batch or a parcel.
#[derive(Clone, Debug, Default, Serialize, Deserialize)]
#[serde(default)]
pub(crate) struct Receipt {
    pub(crate) accepted: u64,
    pub(crate) duplicates: u64,
    /// Of those accepted, the TOAs that a retraction or a higher version had already withdrawn.
    pub(crate) withdrawn: u64,
    /// Events taken out of the log.
    pub(crate) removed: u64,
    /// After a replacement, the version that later TOAs need.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub(crate) series_version: Option<u32>,
    pub(crate) warnings: Vec<String>,
    /// Why a message was set aside.
    #[serde(skip)]
    pub(super) set_aside: Option<String>,
    /// Whether it was an amendment.
    #[serde(skip)]
    pub(super) amended: bool,
}
