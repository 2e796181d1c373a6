//! A change of any size that takes effect whole or not at all, over either transport.
//!
//! A parcel is one line of JSON, its order, and then events as JSON Lines. It is cut anywhere into parts, and
//! each travels as a request's body or a message, under one more line: its label.

use bytes::Bytes;
use serde::{Deserialize, Serialize};

use crate::store::setup::Additions;
use crate::{Error, Name, Result, limits};

/// How a label starts. No event has this type, so a server that knows no parcels refuses them.
const LABEL_START: &[u8] = br#"{"type":"part","#;
/// More than any label's length.
pub(crate) const LABEL_BYTES: usize = 160;

/// What to do with a parcel's events.
#[derive(Debug, Serialize, Deserialize)]
#[serde(rename_all = "snake_case", deny_unknown_fields)]
pub(crate) enum Order {
    /// They are all that counts of each series that they belong to. Unless `fixed`, the version may be raised.
    Replace { version: u32, fixed: bool },
    /// Take them out of the log.
    Withdraw,
    /// They are in these files of a followed folder. With `present`, it has no other files than those.
    Follow { folder: String, files: Vec<Section>, present: Option<Vec<String>> },
    /// There are none.
    Amend(Amendment),
}

/// The next `events` of a parcel, which are all that the file holds or else have been added to it.
#[derive(Debug, Serialize, Deserialize)]
#[serde(deny_unknown_fields)]
pub(crate) struct Section {
    pub(crate) name: String,
    pub(crate) whole: bool,
    pub(crate) events: u64,
    /// Whether the last is from a line that may be unfinished: it then stays in the log, but is not added to it.
    pub(crate) unsure: bool,
}

/// An operator's change to a running server.
#[derive(Debug, Default, Serialize, Deserialize)]
#[serde(default, deny_unknown_fields)]
pub(crate) struct Amendment {
    pub(crate) add: Additions,
    /// Sources that are to stop holding epochs open.
    pub(crate) retire: Vec<Name>,
    /// The sequence numbers of messages that are to stay aside.
    pub(crate) dismiss: Vec<u64>,
}

#[derive(Debug, Serialize, Deserialize)]
#[serde(tag = "type", rename = "part")]
pub(crate) struct Label {
    /// Chosen at random by its sender.
    pub(crate) parcel: String,
    /// From 1.
    pub(crate) part: u32,
    pub(crate) of: u32,
}

#[derive(Debug)]
pub(crate) struct Part {
    pub(crate) label: Label,
    pub(crate) bytes: Bytes,
}

impl Part {
    /// Whether it starts a parcel whose effect depends on what has been taken before it.
    pub(crate) fn needs_order(&self) -> bool {
        self.label.part == 1 && !self.bytes.starts_with(br#"{"follow""#)
    }

    /// Reads a body or a message, if it has a label.
    pub(crate) fn parse(payload: &Bytes) -> Option<Result<Self>> {
        let read = || {
            let end = payload.iter().take(LABEL_BYTES).position(|byte| *byte == b'\n')?;
            let label: Label = serde_json::from_slice(&payload[..end]).ok()?;
            let sound = (1..=label.of).contains(&label.part) && !label.parcel.contains('/');
            sound.then(|| Self { label, bytes: payload.slice(end + 1..) })
        };
        payload.starts_with(LABEL_START).then(|| {
            read().ok_or_else(|| {
                Error::invalid("the part's label cannot be read", "send it with `ptamodes send`")
            })
        })
    }
}

impl Order {
    pub(crate) fn parse(line: &[u8]) -> Result<Self> {
        if line.len() as u64 > limits::ORDER_BYTES {
            let message =
                format!("the names and values are past the limit of {} MiB", limits::ORDER_BYTES >> 20);
            return Err(Error::limit(message, "follow a smaller folder, or amend in steps"));
        }
        serde_json::from_slice(line).map_err(|cause| {
            Error::invalid(
                format!("the parcel's order cannot be read: {cause}"),
                "upgrade the server to the sender's version",
            )
        })
    }
}
