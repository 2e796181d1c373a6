//! The server's side of JetStream: events in, records out.

mod consume;
mod records;

use std::convert::Infallible;
use std::sync::atomic::Ordering::Relaxed;
use std::time::Duration;

use async_nats::connection::State;
use async_nats::jetstream::Context;

use crate::error::failure;
use crate::formats::ReadOptions;
use crate::live::ingest::health::Duty;
use crate::live::ingest::writer::Handle;
use crate::live::place_name;
use crate::live::wire::nats::NatsOptions;
use crate::store::META;
use crate::{ErrorKind, Result};

/// How often each side looks again at its stream, which may have been purged, changed or made anew.
pub(crate) const ROUND: Duration = Duration::from_secs(2);
const PAUSE: Duration = Duration::from_secs(1);
const WATCH_EVERY: Duration = Duration::from_millis(100);

pub(crate) struct Bridge {
    urls: String,
    pub(crate) options: NatsOptions,
    /// `None` while NATS has never been reached.
    context: Option<Context>,
    pub(crate) handle: Handle,
    pub(crate) reading: ReadOptions,
    /// The consumer's name, which no other store shares.
    pub(crate) name: String,
}

impl Bridge {
    /// Refuses settings that can never work. NATS being down is no reason not to serve.
    pub(crate) async fn connect(
        urls: &str,
        options: &NatsOptions,
        handle: Handle,
        reading: ReadOptions,
    ) -> Result<Self> {
        let id: String = handle.read(|db| META.get(db, "id")).await?.unwrap_or_default();
        // Two copies of a store must not share a consumer: each would get half of the events.
        let name = format!("ptamodes-{id}-{}", place_name(handle.file.path())?);
        let mut bridge =
            Self { urls: urls.to_owned(), options: options.clone(), context: None, handle, reading, name };
        match bridge.open().await {
            Ok(context) => bridge.context = Some(context),
            Err(error) if error.kind() == ErrorKind::Io => {
                bridge.handle.health.report(Duty::Nats, Some(&error))
            }
            Err(error) => return Err(error),
        }
        Ok(bridge)
    }

    async fn open(&self) -> Result<Context> {
        let context = self.options.connect(&self.urls).await?;
        let events = self.options.events_stream(&context).await?.checked()?;
        self.options.records_stream(&context, &events).await?.checked()?;
        Ok(context)
    }

    /// Runs until dropped.
    pub(crate) async fn run(mut self) {
        let context = match self.context.take() {
            Some(context) => context,
            None => self.persist(Duty::Nats, || self.open()).await,
        };
        tracing::info!("reading {} as the consumer {}", self.options.subject("events"), self.name);
        let consume = || async {
            self.consume(&context).await.inspect_err(|_| self.handle.caught_up.store(false, Relaxed))
        };
        tokio::join!(
            self.watch(&context),
            self.persist(Duty::Consuming, consume),
            self.persist(Duty::Publishing, || self.publish_records(&context)),
        );
    }

    /// Repeats `attempt` until it succeeds. Its failures are faults of `duty`.
    async fn persist<T, F: Future<Output = Result<T>>>(&self, duty: Duty, attempt: impl Fn() -> F) -> T {
        loop {
            match attempt().await {
                Ok(value) => return value,
                Err(error) => self.handle.health.report(duty, Some(&error)),
            }
            tokio::time::sleep(PAUSE).await;
        }
    }

    /// The client reconnects by itself, and holds requests back meanwhile: only its state tells at once.
    async fn watch(&self, context: &Context) -> Infallible {
        let lost = failure("NATS cannot be reached", "the connection was lost")
            .with_help("check that the NATS servers run; nothing is lost meanwhile");
        loop {
            let is_lost = context.client().connection_state() != State::Connected;
            self.handle.health.report(Duty::Nats, is_lost.then_some(&lost));
            tokio::time::sleep(WATCH_EVERY).await;
        }
    }
}
