//! The one thread that writes the store, and the handle through which all others reach it.

use std::collections::BTreeMap;
use std::sync::Arc;
use std::sync::atomic::AtomicBool;
use std::sync::atomic::Ordering::Relaxed;
use std::sync::mpsc::{self, RecvTimeoutError};
use std::thread::JoinHandle;
use std::time::{Duration, Instant};

use rusqlite::Connection;
use tokio::sync::{oneshot, watch};

use super::engine::Engine;
use super::health::{Duty, Health};
use crate::error::failure;
use crate::live::now;
use crate::live::state::sources::Source;
use crate::live::wire::batch::{Content, Delivery, Receipt};
use crate::store::{self, StoreFile, records};
use crate::{Error, Result};

const TICK: Duration = Duration::from_millis(250);
/// How long to wait after the store has failed.
const PAUSE: Duration = Duration::from_secs(1);
/// After a restart, sources get this long to be heard from, since they could not be while it was down.
const RESTART_GRACE: Duration = Duration::from_secs(3600);
/// While senders queue, refreshes are this far apart. Their batches overtake each other, and would undo each one at once.
const CROWDED_REST: Duration = Duration::from_millis(100);
/// A refresh this quick earns no rest after it.
const CHEAP_REFRESH: Duration = Duration::from_millis(20);
/// How often what is set aside is tried again with nothing new in the log: time alone mends a date in the future.
const RETRY_EVERY: Duration = Duration::from_secs(60);

/// How long one piece of work may hold up all others before that is a fault.
const STUCK_AFTER: Duration = Duration::from_secs(30);

enum Job {
    Ingest(Delivery, oneshot::Sender<Result<Receipt>>),
    Run(Box<dyn FnOnce(&mut Engine) + Send>),
    Stop,
}

/// Its callers bound the queue: each waits for its answer, and their number is limited.
#[derive(Clone)]
pub(crate) struct Handle {
    jobs: mpsc::Sender<Job>,
    /// The sequence number of the last record.
    sequence: watch::Receiver<i64>,
    /// That of the log.
    pub(crate) position: watch::Receiver<u64>,
    /// When the thread last came round for more work.
    beat: watch::Receiver<Instant>,
    pub(crate) file: Arc<StoreFile>,
    pub(crate) health: Health,
    /// Whether JetStream, if the server reads it, is known to have nothing more.
    pub(crate) caught_up: Arc<AtomicBool>,
}

fn stopped(_: impl Sized) -> Error {
    failure("the server is stopping", "send again once it is back")
}

impl Handle {
    /// Starts the thread, which ends on [`Handle::stop`].
    pub(crate) fn start(
        engine: Engine,
        idle_after: Duration,
        reads_stream: bool,
    ) -> Result<(Self, JoinHandle<()>)> {
        let (jobs, queue) = mpsc::channel();
        let (announcer, sequence) = watch::channel(engine.last_sequence()?);
        let (mover, position) = watch::channel(engine.state().map_or(0, |state| state.progress.position));
        let (heart, beat) = watch::channel(Instant::now());
        let (file, health) = (Arc::clone(&engine.file), engine.health.clone());
        let (handle, started) = (
            Self { jobs, sequence, position, beat, file, health, caught_up: Arc::default() },
            Instant::now(),
        );
        let writer = Writer {
            engine,
            announcer,
            mover,
            heart,
            idle_after,
            caught_up: reads_stream.then(|| Arc::clone(&handle.caught_up)),
            started,
            refreshed: started,
            rest_until: started,
            probe_at: started,
            retry_from: started,
            retry_by: started + RETRY_EVERY,
        };
        Ok((handle, std::thread::Builder::new().name("writer".to_owned()).spawn(move || writer.run(&queue))?))
    }

    /// Answers once the delivery is on disk.
    pub(crate) async fn ingest(&self, delivery: Delivery) -> Result<Receipt> {
        let (reply, answer) = oneshot::channel();
        self.jobs.send(Job::Ingest(delivery, reply)).map_err(stopped)?;
        answer.await.map_err(stopped)?
    }

    pub(crate) async fn run(
        &self,
        work: impl FnOnce(&mut Engine) -> Result<()> + Send + 'static,
    ) -> Result<()> {
        let (reply, answer) = oneshot::channel();
        self.jobs.send(Job::Run(Box::new(move |engine| drop(reply.send(work(engine)))))).map_err(stopped)?;
        answer.await.map_err(stopped)?
    }

    /// Waits until the records reflect every event acknowledged so far.
    pub(crate) async fn settle(&self) -> Result<()> {
        self.run(|engine| engine.refresh(now())).await
    }

    /// Reads one moment of the store, on another thread.
    pub(crate) async fn read<T: Send + 'static>(
        &self,
        read: impl FnOnce(&Connection) -> Result<T> + Send + 'static,
    ) -> Result<T> {
        let file = Arc::clone(&self.file);
        let read = move || file.check().and_then(|()| read(&store::snapshot(file.path())?));
        tokio::task::spawn_blocking(read).await.map_err(stopped)?
    }

    /// The next revisions after `sequence`, as soon as there are any.
    pub(crate) async fn revisions_after(&self, sequence: i64) -> Result<Vec<records::Revision>> {
        self.sequence.clone().wait_for(|last| *last > sequence).await.map(drop).map_err(stopped)?;
        self.read(move |db| records::after(db, sequence)).await
    }

    pub(crate) fn is_stuck(&self) -> bool {
        self.beat.borrow().elapsed() > STUCK_AFTER
    }

    /// All that is stuck now.
    pub(crate) fn faults(&self) -> BTreeMap<Duty, Error> {
        self.health.report(Duty::Store, self.file.check().err().as_ref());
        let stuck = self.is_stuck().then(|| {
            failure("nothing is being written", format!("one change has taken over {STUCK_AFTER:?}"))
                .with_help("wait, if a large change was sent; else check the disk")
        });
        self.health.report(Duty::Writer, stuck.as_ref());
        self.health.faults()
    }

    /// Resolves when the thread has ended.
    pub(crate) async fn ended(&self) {
        let _ = self.sequence.clone().wait_for(|_| false).await;
    }

    /// Ends the thread, after the jobs already queued.
    pub(crate) fn stop(&self) {
        let _ = self.jobs.send(Job::Stop);
    }
}

/// Every failure of its upkeep is reported to the health by the engine, and tried again later.
struct Writer {
    engine: Engine,
    announcer: watch::Sender<i64>,
    mover: watch::Sender<u64>,
    heart: watch::Sender<Instant>,
    idle_after: Duration,
    caught_up: Option<Arc<AtomicBool>>,
    started: Instant,
    refreshed: Instant,
    /// No refresh starts by itself before this, so that a flood of late data is not slowed by each.
    rest_until: Instant,
    probe_at: Instant,
    /// What is set aside is tried again once both of these have passed.
    retry_from: Instant,
    retry_by: Instant,
}

impl Writer {
    fn run(mut self, queue: &mpsc::Receiver<Job>) {
        loop {
            self.heart.send_replace(Instant::now());
            let rest = self.rest_until.saturating_duration_since(Instant::now());
            let first = match queue.recv_timeout(if self.engine.is_stale() { rest.min(TICK) } else { TICK }) {
                Err(RecvTimeoutError::Disconnected) => Some(Job::Stop),
                received => received.ok(),
            };
            let (mut deliveries, mut replies, mut others) = (Vec::new(), Vec::new(), Vec::new());
            for job in first.into_iter().chain(queue.try_iter()) {
                match job {
                    Job::Ingest(delivery, reply) => {
                        deliveries.push(delivery);
                        replies.push(reply);
                    }
                    other => others.push(other),
                }
            }
            if !deliveries.is_empty() {
                for (outcome, reply) in self.ingest(&deliveries).into_iter().zip(replies) {
                    // A sender that has gone will send again.
                    let _ = reply.send(outcome);
                }
            }
            if deliveries.len() > 1 {
                self.rest_until = self.rest_until.max(self.refreshed + CROWDED_REST);
            }
            drop(deliveries);
            for job in others {
                let Job::Run(work) = job else { return self.refresh() };
                work(&mut self.engine);
            }
            self.upkeep();
        }
    }

    fn ingest(&mut self, deliveries: &[Delivery]) -> Vec<Result<Receipt>> {
        // A standby reads faster than its primary did, and must not get ahead of what it could now take.
        let needs_order = |delivery: &Delivery| {
            delivery.message.is_some()
                && matches!(&delivery.content, Ok(Content::Part(part)) if part.needs_order())
        };
        if deliveries.iter().any(needs_order) {
            self.retry();
        }
        let outcomes = self.engine.ingest(deliveries, now());
        let mut receipts = outcomes.iter().flatten();
        self.retry_by = Instant::now();
        self.probe_at = Instant::now() + PAUSE;
        if receipts.clone().any(|receipt| receipt.amended) {
            // The operator is answered once what waited for the amendment is in.
            self.retry();
        } else if receipts.any(|receipt| receipt.set_aside.is_some()) {
            let _ = self.engine.report_set_aside();
        }
        outcomes
    }

    fn upkeep(&mut self) {
        if self.engine.health.has_fault(Duty::Log) && Instant::now() >= self.probe_at {
            self.engine.probe(now());
            (self.probe_at, self.retry_by) = (Instant::now() + PAUSE, Instant::now());
        }
        if Instant::now() >= self.retry_from.max(self.retry_by) {
            self.retry();
        }
        if Instant::now() >= self.rest_until {
            let cutoff = now() - self.idle_after.as_secs_f64();
            let could_post = self.started.elapsed() >= self.idle_after.min(RESTART_GRACE);
            let caught_up = self.caught_up.as_ref().map(|flag| flag.load(Relaxed));
            // Silence in the stream is known once it is read to its end, and not before.
            let is_silent = |source: &Source| {
                source.last_seen < cutoff && caught_up.filter(|_| source.by_stream).unwrap_or(could_post)
            };
            let _ = self.engine.retire_silent(is_silent, now());
            self.refresh();
        }
        if let Some(now) = self.engine.state().map(|state| state.progress.position) {
            self.mover.send_if_modified(|known| std::mem::replace(known, now) != now);
        }
        if let Ok(last) = self.engine.last_sequence() {
            self.announcer.send_if_modified(|known| std::mem::replace(known, last) != last);
        }
    }

    fn retry(&mut self) {
        let began = Instant::now();
        let _ = self.engine.retry_set_aside(false, now());
        (self.retry_from, self.retry_by) = (began + TICK.max(20 * began.elapsed()), began + RETRY_EVERY);
    }

    fn refresh(&mut self) {
        let began = Instant::now();
        let rest = match self.engine.refresh(now()) {
            Ok(()) if !self.engine.health.has_fault(Duty::Log) => {
                2 * began.elapsed().saturating_sub(CHEAP_REFRESH)
            }
            _ => PAUSE,
        };
        self.refreshed = Instant::now();
        self.rest_until = self.refreshed + rest;
    }
}
