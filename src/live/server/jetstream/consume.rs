//! Events in. The store alone knows how far it has read, so its consumer can be made anew at any time.

use std::convert::Infallible;
use std::fmt::Display;
use std::sync::atomic::Ordering::Relaxed;
use std::time::Duration;

use async_nats::jetstream::consumer::{AckPolicy, DeliverPolicy, PullConsumer, pull};
use async_nats::jetstream::{self, Context};
use futures_util::StreamExt;
use rusqlite::Connection;
use serde_json::json;

use super::{Bridge, ROUND};
use crate::error::failure;
use crate::live::derive::alerts;
use crate::live::ingest::admission::Work;
use crate::live::ingest::health::Duty;
use crate::live::now;
use crate::live::state::Progress;
use crate::live::wire::batch::{Batch, Delivery};
use crate::live::wire::nats::streams::Found;
use crate::live::wire::nats::{publish, stored_message};
use crate::store::META;
use crate::store::rejected::{self, Message};
use crate::{Error, Result};

/// How long a message waits for an acknowledgement that was lost.
const ACK_WAIT: Duration = Duration::from_secs(5);
/// How long NATS keeps the consumer of a server that has gone.
const ABANDONED_AFTER: Duration = Duration::from_secs(3600);

fn unread(cause: impl Display) -> Error {
    failure("JetStream cannot be read", cause).with_help("check that the NATS servers run")
}

fn identity(stream: &Found) -> String {
    format!("{} of {}", stream.name, stream.created())
}

impl Bridge {
    pub(super) async fn consume(&self, context: &Context) -> Result<Infallible> {
        loop {
            let mut stream = self.options.events_stream(context).await?;
            let mut committed = self.rejoin(context, &stream).await?;
            let (consumer, joined) = (self.consumer(context, &stream, committed).await?, identity(&stream));
            while identity(&stream) == joined && stream.last() >= committed {
                committed = self.skip_to(&stream, committed, stream.first()).await?;
                if committed >= stream.last() {
                    self.note_progress(&stream, true);
                }
                let before = committed;
                committed = self.pull(context, &consumer, &stream, committed).await?;
                // The newest messages may have been deleted one by one, which only their absence shows.
                if committed == before && committed < stream.last() {
                    let info = consumer.get_info().await.map_err(unread)?;
                    if info.num_pending == 0 && info.num_ack_pending == 0 {
                        committed = self.skip_to(&stream, committed, stream.last() + 1).await?;
                    }
                }
                stream = self.options.events_stream(context).await?;
            }
            self.handle.caught_up.store(false, Relaxed);
        }
    }

    /// A stream that has since been set up to lose messages is a fault, but what it has is still worth reading.
    fn note_progress(&self, stream: &Found, caught_up: bool) {
        self.handle.health.report(Duty::Consuming, stream.fault.as_ref());
        self.handle.caught_up.store(caught_up, Relaxed);
    }

    async fn change(&self, change: impl FnOnce(&mut Work) -> Result<()> + Send + 'static) -> Result<()> {
        let save = |work: &mut Work| change(work).and_then(|()| work.state.save_progress(work.db));
        self.handle.run(|engine| engine.change(now(), save)).await
    }

    /// Gives the sequence number after which to read: the store's own, if this is the history that it counted in.
    async fn rejoin(&self, context: &Context, stream: &Found) -> Result<u64> {
        let recall = |db: &Connection| {
            let committed = META.get::<Progress>(db, "progress")?.unwrap_or_default().nats_sequence;
            Ok((META.get::<String>(db, "stream")?, committed))
        };
        let ((known, committed), ours) = (self.handle.read(recall).await?, identity(stream));
        let held = (stream.first()..=stream.last()).contains(&committed);
        let last_read =
            if held { stored_message(context, stream, json!({ "seq": committed })).await? } else { None };
        // A NATS server restored from a backup has the same stream, but other messages under the same numbers.
        let is_same = match last_read {
            Some((time_ns, _)) => {
                self.handle.read(move |db| rejected::was_read(db, time_ns, committed)).await?
            }
            None => known.as_ref() == Some(&ours) && committed <= stream.last(),
        };
        if is_same && known.as_ref() == Some(&ours) {
            return Ok(committed);
        }
        let is_replaced = !is_same && known.is_some();
        let after = match known {
            _ if is_same => committed,
            // Format 1 did not say which stream it read, so what is still there is read again.
            None => committed.min(stream.first() - 1),
            Some(known) if known == ours => committed.min(stream.first() - 1),
            Some(_) => 0,
        };
        self.change(move |work| {
            if is_replaced {
                let message = format!(
                    "the stream {ours} is not the one read up to message {committed}: it is read from its start; \
                     send again any events that the old one held unread"
                );
                let occasion = format!("{ours}:{committed}");
                work.alerts.extend(alerts::notice(work.db, "stream_replaced", &occasion, message, work.now)?);
            }
            work.state.progress.nats_sequence = after;
            META.put(work.db, "stream", &ours)
        })
        .await
        .map(|()| after)
    }

    async fn consumer(&self, context: &Context, stream: &Found, committed: u64) -> Result<PullConsumer> {
        // A store that has moved had another name.
        let (former, name) =
            (self.handle.read(|db| META.get::<String>(db, "consumer")).await?, self.name.clone());
        let mut outdated = vec![&name];
        if let Some(former) = former.as_ref().filter(|former| **former != name) {
            // A copy of a store knows the name of its original, which may still be reading.
            let found: Result<PullConsumer, _> = context.get_consumer_from_stream(former, &stream.name).await;
            outdated.extend(found.is_ok_and(|found| found.cached_info().num_waiting == 0).then_some(former));
        }
        for name in outdated {
            // It may well not be there. If it is and stays, making it anew fails.
            let _ = context.delete_consumer_from_stream(name, &stream.name).await;
        }
        if former.as_ref() != Some(&name) {
            self.change(move |work| META.put(work.db, "consumer", &name)).await?;
        }
        // One message at a time keeps the stream's order through redeliveries, so that a standby
        // accepts and refuses the very same messages.
        let config = pull::Config {
            durable_name: Some(self.name.clone()),
            deliver_policy: DeliverPolicy::ByStartSequence { start_sequence: committed + 1 },
            ack_policy: AckPolicy::Explicit,
            ack_wait: ACK_WAIT,
            max_ack_pending: 1,
            inactive_threshold: ABANDONED_AFTER.min(stream.longest_idle()),
            ..pull::Config::default()
        };
        context.create_consumer_strict_on_stream(config, &stream.name).await.map_err(unread)
    }

    /// Goes on to the message `next`, and tells of any before it that were never read.
    async fn skip_to(&self, stream: &Found, committed: u64, next: u64) -> Result<u64> {
        let committed = committed.max(stream.origin().min(next) - 1);
        if next <= committed + 1 {
            return Ok(committed);
        }
        let (first, last) = (committed + 1, next - 1);
        let which =
            if first < last { format!("messages {first} to {last}") } else { format!("message {first}") };
        let message = format!(
            "{which} left {} unread, by a purge or a deletion: this server lacks those events, so send them again",
            stream.name
        );
        let occasion = format!("{}:{first}", identity(stream));
        self.change(move |work| {
            work.state.progress.nats_lost += last - committed;
            work.state.progress.nats_sequence = last;
            work.alerts.extend(alerts::notice(work.db, "messages_lost", &occasion, message, work.now)?);
            Ok(())
        })
        .await
        .map(|()| last)
    }

    /// Takes the messages of one round, and gives the last one's sequence number.
    async fn pull(
        &self,
        context: &Context,
        consumer: &PullConsumer,
        stream: &Found,
        mut committed: u64,
    ) -> Result<u64> {
        let mut messages =
            consumer.batch().max_messages(1000).expires(ROUND).messages().await.map_err(unread)?;
        // A leader that dies never ends its pull.
        while let Some(message) = tokio::time::timeout(2 * ROUND, messages.next()).await.map_err(unread)? {
            let message = message.map_err(unread)?;
            let info = message.info().map_err(unread)?;
            if info.stream_sequence > committed {
                self.skip_to(stream, committed, info.stream_sequence).await?;
                committed = info.stream_sequence;
                self.take(context, &message, committed, info.published.unix_timestamp_nanos() as i64).await?;
            }
            self.note_progress(stream, info.pending == 0);
            message.ack().await.map_err(unread)?;
        }
        Ok(committed)
    }

    /// Commits a message, or sets it aside. An error is the store's, and the message will come again.
    async fn take(
        &self,
        context: &Context,
        received: &jetstream::Message,
        sequence: u64,
        time_ns: i64,
    ) -> Result<()> {
        let subject = received.subject.as_str();
        let is_events = subject
            .strip_prefix(&self.options.subject("events"))
            .is_some_and(|rest| rest.is_empty() || rest.starts_with('.'));
        let (message, reading) =
            (Message { sequence, time_ns, payload: received.payload.clone() }, self.reading.clone());
        let read = move || match is_events {
            true => Delivery::of_message(message, &reading),
            false => Delivery { message: Some(message), ..Batch::default().into() },
        };
        let receipt = self.handle.ingest(tokio::task::spawn_blocking(read).await.map_err(unread)?).await?;
        if receipt.withdrawn > 0 {
            let count = receipt.withdrawn;
            tracing::warn!(
                "message {sequence} holds {count} TOAs that a retraction or a higher version withdraws"
            );
        }
        receipt.warnings.iter().for_each(|warning| tracing::warn!("message {sequence}: {warning}"));
        if let Some(reason) = receipt.set_aside {
            let notice = json!({ "sequence": sequence, "subject": subject, "reason": reason }).to_string();
            let id = [("Nats-Msg-Id", format!("rejected:{sequence}:{time_ns}"))];
            if let Err(error) = publish(context, self.options.subject("rejected"), &id, notice.into()).await {
                tracing::warn!("{}", error.message());
            }
        }
        Ok(())
    }
}
