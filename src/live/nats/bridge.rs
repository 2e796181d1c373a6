//! The server's side of JetStream: events in, records out.

use std::time::Duration;

use async_nats::jetstream::consumer::{AckPolicy, PullConsumer, pull};
use async_nats::jetstream::{Context, Message};
use futures_util::StreamExt;
use serde_json::{Value, json};
use sha2::{Digest, Sha256};

use super::{NatsOptions, PAYLOAD_BYTES, publish};
use crate::formats::ReadOptions;
use crate::live::ingest::Batch;
use crate::live::state::Progress;
use crate::live::store::META;
use crate::live::writer::Handle;
use crate::live::{failure, now};
use crate::{ErrorKind, Result};

/// How long a message waits for a server that died with it.
const ACK_WAIT: Duration = Duration::from_secs(5);
const PULL_FOR: Duration = Duration::from_secs(2);
const PAUSE: Duration = Duration::from_secs(1);

pub(in crate::live) struct Bridge {
    urls: String,
    options: NatsOptions,
    /// `None` while NATS has never been reached.
    context: Option<Context>,
    handle: Handle,
    reading: ReadOptions,
    /// The durable consumer's name, which no other store shares.
    name: String,
}

/// Repeats `attempt` until it succeeds, and logs each new reason for failing.
async fn persist<T, F: Future<Output = Result<T>>>(attempt: impl Fn() -> F) -> T {
    let mut said = String::new();
    loop {
        match attempt().await {
            Ok(value) => return value,
            Err(error) if error.message() != said => {
                said = error.message().to_owned();
                tracing::warn!("{said}; trying again");
            }
            Err(_) => {}
        }
        tokio::time::sleep(PAUSE).await;
    }
}

impl Bridge {
    /// Refuses settings that can never work. NATS being down is no reason not to serve.
    pub(in crate::live) async fn connect(
        urls: &str,
        options: &NatsOptions,
        handle: Handle,
        reading: ReadOptions,
    ) -> Result<Self> {
        let id: String = handle.read(|db| META.get(db, "id")).await?.unwrap_or_default();
        // Two copies of a store must not share a consumer: each would get half of the events.
        let place = (std::fs::read_to_string("/etc/hostname").ok(), handle.path().canonicalize()?);
        let place: String =
            Sha256::digest(format!("{place:?}"))[..4].iter().map(|byte| format!("{byte:02x}")).collect();
        let mut bridge = Self {
            urls: urls.to_owned(),
            options: options.clone(),
            context: None,
            handle,
            reading,
            name: format!("ptamodes-{id}-{place}"),
        };
        match bridge.open().await {
            Err(error) if error.kind() != ErrorKind::Io => return Err(error),
            outcome => bridge.context = outcome.ok(),
        }
        Ok(bridge)
    }

    async fn open(&self) -> Result<Context> {
        let context = self.options.connect(&self.urls).await?;
        self.options.events_stream(&context).await?;
        self.options.records_stream(&context).await?;
        Ok(context)
    }

    /// Runs until dropped.
    pub(in crate::live) async fn run(mut self) {
        let context = match self.context.take() {
            Some(context) => context,
            None => persist(|| self.open()).await,
        };
        tracing::info!("reading {} as the consumer {}", self.options.subject("events"), self.name);
        tokio::join!(persist(|| self.consume(&context)), persist(|| self.publish_records(&context)));
    }

    async fn committed(&self) -> Result<u64> {
        Ok(self
            .handle
            .read(|db| META.get::<Progress>(db, "progress"))
            .await?
            .unwrap_or_default()
            .nats_sequence)
    }

    async fn consumer(&self, context: &Context) -> Result<PullConsumer> {
        let unopened =
            |cause: &dyn std::fmt::Display| failure("the JetStream consumer cannot be opened", cause);
        let stream = self.options.events_stream(context).await?;
        // One message at a time keeps the stream's order through redeliveries, so that a standby
        // accepts and refuses the very same messages.
        let config = pull::Config {
            durable_name: Some(self.name.clone()),
            ack_policy: AckPolicy::Explicit,
            ack_wait: ACK_WAIT,
            max_ack_pending: 1,
            ..pull::Config::default()
        };
        let consumer: PullConsumer = stream
            .get_or_create_consumer(&self.name, config.clone())
            .await
            .map_err(|cause| unopened(&cause))?;
        if consumer.cached_info().ack_floor.stream_sequence <= self.committed().await? {
            return Ok(consumer);
        }
        tracing::warn!(
            "the store is behind its consumer, as after a restore: reading the stream from its start"
        );
        stream.delete_consumer(&self.name).await.map_err(|cause| unopened(&cause))?;
        stream.create_consumer(config).await.map_err(|cause| unopened(&cause))
    }

    async fn consume(&self, context: &Context) -> Result<()> {
        let unread = |cause: &dyn std::fmt::Display| failure("JetStream cannot be read", cause);
        let consumer = self.consumer(context).await?;
        let mut committed = self.committed().await?;
        loop {
            let pulled = consumer.batch().max_messages(1000).expires(PULL_FOR).messages().await;
            let mut messages = pulled.map_err(|cause| unread(&cause))?;
            // A leader that dies never ends its pull.
            while let Some(message) =
                tokio::time::timeout(2 * PULL_FOR, messages.next()).await.map_err(|cause| unread(&cause))?
            {
                let message = message.map_err(|cause| unread(&cause))?;
                let sequence = message.info().map_err(|cause| unread(&cause))?.stream_sequence;
                if sequence > committed + 1 {
                    tracing::warn!(
                        "messages {} to {} are no longer in the stream: send their events again",
                        committed + 1,
                        sequence - 1
                    );
                }
                self.take(context, &message, sequence).await?;
                committed = sequence;
                message.ack().await.map_err(|cause| unread(&cause))?;
            }
        }
    }

    /// Commits a message, or sets it aside. An error is the store's, and the message will come again.
    async fn take(&self, context: &Context, message: &Message, sequence: u64) -> Result<()> {
        let subject = message.subject.as_str();
        let is_events = subject
            .strip_prefix(&self.options.subject("events"))
            .is_some_and(|rest| rest.is_empty() || rest.starts_with('.'));
        let parsed =
            if is_events { Batch::parse(&message.payload, &self.reading) } else { Ok(Batch::default()) };
        let refusal = match parsed {
            Err(error) => error,
            Ok(batch) => match self.handle.ingest(Batch { nats_sequence: Some(sequence), ..batch }).await {
                Err(error) if error.kind() != ErrorKind::Io => error,
                Err(error) => return Err(error),
                Ok(receipt) => {
                    if receipt.withdrawn > 0 {
                        tracing::warn!(
                            "message {sequence} holds {} TOAs that a retraction or a higher version withdraws",
                            receipt.withdrawn
                        );
                    }
                    return Ok(());
                }
            },
        };
        let (reason, payload) = (refusal.to_string(), message.payload.clone());
        let notice = json!({ "sequence": sequence, "subject": subject, "reason": reason }).to_string();
        tracing::warn!("message {sequence} is set aside: {reason}");
        self.handle.run(move |engine| engine.set_aside(sequence, &reason, &payload, now())).await?;
        if let Err(error) = publish(
            context,
            self.options.subject("rejected"),
            Some(format!("rejected:{sequence}")),
            notice.into(),
        )
        .await
        {
            tracing::warn!("{}", error.message());
        }
        Ok(())
    }

    async fn publish_records(&self, context: &Context) -> Result<()> {
        let mut published: i64 = self.handle.read(|db| META.get(db, "published")).await?.unwrap_or(0);
        loop {
            for revision in self.handle.revisions_after(published).await? {
                let subject = self.options.subject(&format!("records.{}.{}", revision.kind, self.name));
                publish(
                    context,
                    subject,
                    Some(format!("{}:{}", self.name, revision.sequence)),
                    fitted(revision.json),
                )
                .await?;
                published = revision.sequence;
            }
            self.handle.run(move |engine| engine.mark_published(published)).await?;
        }
    }
}

/// A record too large for a message goes without its lists and matrices.
fn fitted(json: String) -> Vec<u8> {
    if json.len() <= PAYLOAD_BYTES {
        return json.into();
    }
    let mut record: serde_json::Map<String, Value> = serde_json::from_str(&json).unwrap_or_default();
    record.retain(|_, value| !value.is_array());
    record.insert("abridged".to_owned(), true.into());
    Value::Object(record).to_string().into()
}
