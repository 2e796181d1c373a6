//! The one thread that writes the store, and the handle through which all others reach it.

use std::path::{Path, PathBuf};
use std::sync::mpsc::{self, RecvTimeoutError};
use std::sync::{Arc, Mutex};
use std::thread::JoinHandle;
use std::time::{Duration, Instant};

use rusqlite::Connection;
use tokio::sync::{oneshot, watch};

use super::engine::Engine;
use super::ingest::{Batch, Receipt};
use super::store::{self, records};
use super::{failure, now};
use crate::{Error, ErrorKind, Result};

const TICK: Duration = Duration::from_millis(250);
/// After a restart, sources get this long to be heard from, since they could not be while it was down.
const RESTART_GRACE: Duration = Duration::from_secs(3600);
/// A refresh this quick is never put off for the sake of ingestion.
const CHEAP_REFRESH: Duration = Duration::from_millis(20);

enum Job {
    Ingest(Batch, oneshot::Sender<Result<Receipt>>),
    Run(Box<dyn FnOnce(&mut Engine) + Send>),
    Stop,
}

/// Its callers bound the queue: each waits for its answer, and their number is limited.
#[derive(Clone)]
pub(super) struct Handle {
    jobs: mpsc::Sender<Job>,
    path: Arc<PathBuf>,
    /// The sequence number of the last record.
    sequence: watch::Receiver<i64>,
    /// Why the last write failed, if it did.
    fault: Arc<Mutex<Option<Error>>>,
}

fn stopped(_: impl Sized) -> Error {
    failure("the server is stopping", "send again once it is back")
}

impl Handle {
    /// Starts the thread, which ends on [`Handle::stop`].
    pub(super) fn start(engine: Engine, path: &Path, idle_after: Duration) -> Result<(Self, JoinHandle<()>)> {
        let (jobs, queue) = mpsc::channel();
        let (announcer, sequence) = watch::channel(engine.last_sequence()?);
        let handle = Self { jobs, path: Arc::new(path.to_owned()), sequence, fault: Arc::default() };
        let writer = Writer {
            engine,
            announcer,
            fault: Arc::clone(&handle.fault),
            idle_after,
            started: Instant::now(),
            rest_until: Instant::now(),
        };
        Ok((handle, std::thread::Builder::new().name("writer".to_owned()).spawn(move || writer.run(&queue))?))
    }

    /// Answers once the batch is on disk.
    pub(super) async fn ingest(&self, batch: Batch) -> Result<Receipt> {
        let (reply, answer) = oneshot::channel();
        self.jobs.send(Job::Ingest(batch, reply)).map_err(stopped)?;
        answer.await.map_err(stopped)?
    }

    pub(super) async fn run(
        &self,
        work: impl FnOnce(&mut Engine) -> Result<()> + Send + 'static,
    ) -> Result<()> {
        let (reply, answer) = oneshot::channel();
        self.jobs.send(Job::Run(Box::new(move |engine| drop(reply.send(work(engine)))))).map_err(stopped)?;
        answer.await.map_err(stopped)?
    }

    /// Waits until the records reflect every event acknowledged so far.
    pub(super) async fn settle(&self) -> Result<()> {
        self.run(|engine| engine.refresh(now())).await
    }

    /// Reads one moment of the store, on another thread.
    pub(super) async fn read<T: Send + 'static>(
        &self,
        read: impl FnOnce(&Connection) -> Result<T> + Send + 'static,
    ) -> Result<T> {
        let path = Arc::clone(&self.path);
        tokio::task::spawn_blocking(move || read(&store::snapshot(&path)?)).await.map_err(stopped)?
    }

    /// The next revisions after `sequence`, as soon as there are any.
    pub(super) async fn revisions_after(&self, sequence: i64) -> Result<Vec<records::Revision>> {
        self.sequence.clone().wait_for(|last| *last > sequence).await.map(drop).map_err(stopped)?;
        self.read(move |db| records::after(db, sequence)).await
    }

    pub(super) fn path(&self) -> &Path {
        &self.path
    }

    pub(super) fn fault(&self) -> Option<Error> {
        self.fault.lock().ok()?.clone()
    }

    /// Resolves when the thread has ended.
    pub(super) async fn ended(&self) {
        let _ = self.sequence.clone().wait_for(|_| false).await;
    }

    /// Ends the thread, after the jobs already queued.
    pub(super) fn stop(&self) {
        let _ = self.jobs.send(Job::Stop);
    }
}

struct Writer {
    engine: Engine,
    announcer: watch::Sender<i64>,
    fault: Arc<Mutex<Option<Error>>>,
    idle_after: Duration,
    started: Instant,
    /// No refresh starts by itself before this, so that a flood of late data is not slowed by each.
    rest_until: Instant,
}

impl Writer {
    fn run(mut self, queue: &mpsc::Receiver<Job>) {
        loop {
            let rest = self.rest_until.saturating_duration_since(Instant::now());
            let first = match queue.recv_timeout(if self.engine.is_stale() { rest.min(TICK) } else { TICK }) {
                Err(RecvTimeoutError::Disconnected) => Some(Job::Stop),
                received => received.ok(),
            };
            let (mut batches, mut replies, mut others) = (Vec::new(), Vec::new(), Vec::new());
            for job in first.into_iter().chain(queue.try_iter()) {
                match job {
                    Job::Ingest(batch, reply) => {
                        batches.push(batch);
                        replies.push(reply);
                    }
                    other => others.push(other),
                }
            }
            if !batches.is_empty() {
                for (outcome, reply) in self.engine.ingest(&batches, now()).into_iter().zip(replies) {
                    self.note(&outcome);
                    // A sender that has gone will send again.
                    let _ = reply.send(outcome);
                }
            }
            for job in others {
                let Job::Run(work) = job else { return self.refresh() };
                work(&mut self.engine);
            }
            self.upkeep();
        }
    }

    fn upkeep(&mut self) {
        if Instant::now() >= self.rest_until {
            if self.started.elapsed() >= self.idle_after.min(RESTART_GRACE)
                && let Err(error) = self.engine.retire_silent(now() - self.idle_after.as_secs_f64(), now())
            {
                self.rest_until = Instant::now() + 4 * TICK;
                return self.note(&Err::<(), _>(error));
            }
            self.refresh();
        }
        if let Ok(last) = self.engine.last_sequence() {
            self.announcer.send_if_modified(|known| std::mem::replace(known, last) != last);
        }
    }

    fn refresh(&mut self) {
        let began = Instant::now();
        let rest = match self.engine.refresh(now()) {
            Ok(()) => 2 * began.elapsed().saturating_sub(CHEAP_REFRESH),
            Err(error) => {
                self.note(&Err::<(), _>(super::failure("the records cannot be updated", error)));
                4 * TICK
            }
        };
        self.rest_until = Instant::now() + rest;
    }

    /// Keeps the health up to date, and logs a fault when it begins.
    fn note<T>(&self, outcome: &Result<T>) {
        let Ok(mut fault) = self.fault.lock() else { return };
        match outcome {
            Ok(_) => *fault = None,
            Err(error) if error.kind() == ErrorKind::Io && fault.replace(error.clone()).is_none() => {
                tracing::error!("{error}")
            }
            Err(_) => {}
        }
    }
}
