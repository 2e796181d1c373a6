//! Records out. The stream alone knows what it has, so a restore or a purge on either side is made good.

use std::convert::Infallible;

use async_nats::jetstream::Context;
use serde_json::{Value, json};
use tokio::time::{Instant, timeout_at};

use super::{Bridge, ROUND};
use crate::Result;
use crate::live::ingest::engine::Engine;
use crate::live::ingest::health::Duty;
use crate::live::now;
use crate::live::wire::nats::streams::Found;
use crate::live::wire::nats::{publish, stored_message};
use crate::store::META;
use crate::store::eras::{self, last_sequence};
use crate::store::records::Revision;

/// The header that holds a revision's id.
const ID_HEADER: &str = "Ptamodes-Id";

impl Bridge {
    pub(super) async fn publish_records(&self, context: &Context) -> Result<Infallible> {
        loop {
            let events = self.options.events_stream(context).await?;
            let stream = self.options.records_stream(context, &events).await?;
            let (first, end) = (stream.first(), Instant::now() + ROUND);
            let noted = self.handle.read(|db| META.get(db, "first_record")).await?.unwrap_or(1);
            // What was purged may have been the latest revision of anything.
            let resumed =
                if first > 1 && first != noted { Some(0) } else { self.published(context, &stream).await? };
            // JetStream drops a message whose id it has just seen, even where that one was purged.
            let round = rand::random();
            let mut published = match resumed {
                Some(sequence) => sequence,
                None => self.publish(context, &stream, round, Revision::reset()).await?,
            };
            let mut is_noted = first == noted;
            if self.handle.read(last_sequence).await? <= published {
                self.handle.health.report(Duty::Publishing, stream.fault.as_ref());
            }
            while let Ok(revisions) = timeout_at(end, self.handle.revisions_after(published)).await {
                for revision in revisions? {
                    published = self.publish(context, &stream, round, revision).await?;
                }
                if !std::mem::replace(&mut is_noted, true) {
                    let note = move |engine: &mut Engine| {
                        engine.change(now(), |work| META.put(work.db, "first_record", &first))
                    };
                    self.handle.run(note).await?;
                }
                self.handle.health.report(Duty::Publishing, stream.fault.as_ref());
            }
        }
    }

    /// The sequence number of our last record in the stream; `None` if this store did not make that record.
    async fn published(&self, context: &Context, stream: &Found) -> Result<Option<i64>> {
        let ours = json!({ "last_by_subj": self.options.subject(&format!("records.*.{}", self.name)) });
        let Some((_, headers)) = stored_message(context, stream, ours).await? else { return Ok(Some(0)) };
        let id = headers
            .lines()
            .find_map(|line| line.strip_prefix(ID_HEADER)?.strip_prefix(':')?.trim().parse().ok());
        self.handle.read(move |db| id.map_or(Ok(None), |id| eras::sequence(db, id))).await
    }

    /// Gives the revision's sequence number.
    async fn publish(
        &self,
        context: &Context,
        stream: &Found,
        round: u32,
        revision: Revision,
    ) -> Result<i64> {
        let Revision { sequence, id, kind, json } = revision;
        let headers = [("Nats-Msg-Id", format!("{}:{id}:{round:x}", self.name)), (ID_HEADER, id.to_string())];
        let subject = self.options.subject(&format!("records.{kind}.{}", self.name));
        publish(context, subject, &headers, fitted(json, stream.capacity(context)).into())
            .await
            .map(|()| sequence)
    }
}

/// A record too large for a message goes without its lists and matrices, or else with only its name.
fn fitted(mut json: String, capacity: usize) -> String {
    let keeps: [fn(&str, &Value) -> bool; 2] =
        [|_, value| !value.is_array(), |key, _| ["type", "key", "revision"].contains(&key)];
    for keep in keeps {
        if json.len() > capacity {
            let mut record: serde_json::Map<String, Value> = serde_json::from_str(&json).unwrap_or_default();
            record.retain(|key, value| keep(key, value));
            record.insert("abridged".to_owned(), true.into());
            json = Value::Object(record).to_string();
        }
    }
    json
}
