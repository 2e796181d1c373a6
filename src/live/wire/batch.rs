//! What arrives at the server, by either transport, and what it answers.

use std::collections::BTreeSet;

use bytes::Bytes;
use serde::{Deserialize, Serialize};

use super::parcel::Part;
use crate::formats::{self, ReadOptions, Receiver, Wanted};
use crate::noise::NoiseBook;
use crate::store::log::{self, Key};
use crate::store::rejected::Message;
use crate::stream::Event;
use crate::{Error, ErrorKind, Name, Result, limits};

/// Events to be taken all together or not at all, each with its line.
#[derive(Debug, Default)]
pub(crate) struct Batch {
    pub(crate) events: Vec<(Event, u64)>,
    pub(crate) warnings: Vec<String>,
    /// What came with them in a Feather file.
    pub(crate) noise: NoiseBook,
}

/// A warning, if `book` has the noise of a pulsar that is not among those `served`.
pub(crate) fn unserved_noise(book: &NoiseBook, served: &BTreeSet<String>) -> Option<String> {
    let text = "noise values in Feather files are not events: give those files to `serve --noise` or `amend --noise`";
    (book.has_values() && !book.pulsars().is_subset(served)).then(|| text.to_owned())
}

impl Batch {
    /// Reads a request's body or a message, in any format that `replay` reads.
    pub(crate) fn parse(bytes: &[u8], options: &ReadOptions) -> Result<Self> {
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

    fn noise(&mut self, book: NoiseBook) -> Result<()> {
        self.noise.extend(book);
        Ok(())
    }

    fn wants_design(&self) -> Wanted {
        Wanted::Rows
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
pub(crate) struct Keyed {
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
    pub(crate) fn events(&self) -> impl ExactSizeIterator<Item = (&Event, Key, u64)> {
        self.batch.events.iter().zip(&self.keys).map(|((event, line), key)| (event, *key, *line))
    }

    /// For a server that has this noise.
    pub(crate) fn warnings(&self, served: &NoiseBook) -> Vec<String> {
        let noise =
            self.batch.noise.has_values().then(|| unserved_noise(&self.batch.noise, &served.pulsars()));
        self.batch.warnings.iter().cloned().chain(noise.flatten()).collect()
    }
}

#[derive(Debug)]
pub(crate) enum Content {
    Events(Keyed),
    Part(Part),
}

/// Who a request speaks for.
#[derive(Clone, Debug, Default)]
pub(crate) struct Speaker {
    /// The source of events that name none.
    pub(crate) source: Option<Name>,
    /// The only source that its token allows.
    pub(crate) bound: Option<Name>,
}

impl Speaker {
    /// Gives events that name no source the request's or the token's, and holds a bound token to its own.
    pub(crate) fn sign(&self, batch: &mut Batch) -> Result<()> {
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

pub(crate) fn forbidden(message: String, help: &str) -> Error {
    Error::new(ErrorKind::Forbidden, message).with_help(help)
}

/// A source's name from outside any file, as a file's readers would take it.
pub(crate) fn source_name(text: &str) -> Name {
    formats::tables::csv_out::unguard(text.trim_ascii()).into()
}

#[derive(Debug)]
pub(crate) struct Delivery {
    pub(crate) content: Result<Content>,
    pub(crate) speaker: Speaker,
    /// If it came from JetStream, where nobody hears a refusal.
    pub(crate) message: Option<Message>,
}

impl Delivery {
    pub(crate) fn read(payload: &Bytes, options: &ReadOptions, speaker: Speaker) -> Self {
        let content = match Part::parse(payload) {
            Some(part) => part.map(Content::Part),
            None => Batch::parse(payload, options)
                .and_then(|mut batch| speaker.sign(&mut batch).map(|()| Content::Events(batch.into()))),
        };
        Self { content, speaker, message: None }
    }

    pub(crate) fn of_message(message: Message, options: &ReadOptions) -> Self {
        let read = Self::read(&message.payload, options, Speaker::default());
        Self { message: Some(message), ..read }
    }

    /// About how much of the disk it needs.
    pub(crate) fn bytes(&self) -> usize {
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
    /// Of the duplicates, those that brought a design row to a TOA that had none.
    pub(crate) rows_added: u64,
    /// After a replacement, the version that later TOAs need.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub(crate) series_version: Option<u32>,
    pub(crate) warnings: Vec<String>,
    /// Why a message was set aside.
    #[serde(skip)]
    pub(crate) set_aside: Option<String>,
    /// Whether it was an amendment.
    #[serde(skip)]
    pub(crate) amended: bool,
}
