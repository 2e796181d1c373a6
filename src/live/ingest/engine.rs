//! The store with its state, changed only by whole transactions.

use std::path::Path;
use std::sync::Arc;

use rusqlite::Connection;
use serde_json::json;

use super::admission::{Admission, Work};
use super::health::{Duty, Health};
use crate::error::failure;
use crate::formats::ReadOptions;
use crate::live::derive::alerts::{self, Alert, Thresholds};
use crate::live::derive::{rebuild, refresh, upgrade};
use crate::live::state::State;
use crate::live::state::sources::{Heard, Source};
use crate::live::wire::batch::{Content, Delivery, Receipt};
use crate::store::journal::log_amendment;
use crate::store::setup::Setup;
use crate::store::{META, StoreFile, atomically, eras, fill, rejected};
use crate::{Error, ErrorKind, Result};

/// The least and the most room that the disk must show before a failed write is called past.
const PROBE_BYTES: (usize, usize) = (1 << 20, 16 << 20);

/// How often the store's files are looked at between changes to the log, each of which looks for itself.
const CHECK_EVERY_S: f64 = 0.1;

pub(crate) struct Engine {
    db: Connection,
    /// `None` after a failure, which may have left it ahead of the store.
    state: Option<State>,
    thresholds: Thresholds,
    reading: ReadOptions,
    /// Whether this run has its mark on the store, and its range of ids. A full disk puts that off.
    begun: bool,
    /// The size of the last delivery that could not be written.
    unwritten_bytes: usize,
    /// Whether what the store held has been saved since its files were lost.
    rescued: bool,
    /// When the files were last looked at, in seconds since 1970.
    checked_at: f64,
    pub(crate) health: Health,
    /// Dropped after the connection.
    pub(crate) file: Arc<StoreFile>,
}

impl Engine {
    pub(crate) fn open(
        path: &Path,
        given: &Setup,
        rebuild: bool,
        (thresholds, reading): (Thresholds, ReadOptions),
        now: f64,
    ) -> Result<Self> {
        let (file, db) = StoreFile::open(path)?;
        let stored: Option<Setup> = META.get(&db, "setup")?;
        let setup = given.clone().succeeding(stored.as_ref().unwrap_or(given));
        let differences = setup.differences(stored.as_ref().unwrap_or(given))?;
        if !(differences.is_empty() || rebuild) {
            let help = "run with the store's settings, or pass --rebuild to recompute its records under the new ones";
            return Err(Error::invalid(format!("the store was made with {}", differences.join(", ")), help));
        }
        let is_current =
            stored.as_ref().is_some_and(|stored| setup.has_files_of(stored)) && rebuild::is_current(&db)?;
        if rebuild || !is_current {
            file.unmark()?;
            // In one transaction, so that a kill or a refusal leaves the store as it was.
            atomically(&db, || {
                refresh::refresh(&db, &mut upgrade::upgrade(&db, setup, now)?, &thresholds, now)
            })?;
        }
        let (file, health) = (Arc::new(file), Health::default());
        let mut engine = Self {
            db,
            state: None,
            thresholds,
            reading,
            begun: false,
            unwritten_bytes: 0,
            rescued: false,
            checked_at: now,
            health,
            file,
        };
        engine.state = Some(State::load(&engine.db)?);
        // Stored records are worth serving even from a disk that takes nothing more.
        let _ = engine.change(now, |_| Ok(())).and_then(|()| engine.retry_set_aside(true, now));
        Ok(engine)
    }

    /// Takes the deliveries with one commit. Each is taken whole or refused whole.
    pub(crate) fn ingest(&mut self, deliveries: &[Delivery], now: f64) -> Vec<Result<Receipt>> {
        let outcomes = match deliveries {
            // Alone, a batch needs no savepoint.
            [Delivery { content: Ok(Content::Events(batch)), speaker, message: None }] => {
                self.change(now, |work| {
                    let admission =
                        Admission::new(work, speaker.bound.as_ref(), Heard { time: now, by_stream: false })?;
                    Ok(vec![Ok(admission.admit(batch)?)])
                })
            }
            _ => self.change(now, |work| deliveries.iter().map(|delivery| work.deliver(delivery)).collect()),
        };
        if outcomes.is_ok() {
            self.health.report(Duty::Log, None);
        } else {
            self.unwritten_bytes = deliveries.iter().map(Delivery::bytes).max().unwrap_or(0);
        }
        outcomes.unwrap_or_else(|error| vec![Err(error); deliveries.len()])
    }

    pub(crate) fn state(&self) -> Option<&State> {
        self.state.as_ref()
    }

    pub(crate) fn is_stale(&self) -> bool {
        self.state.as_ref().is_none_or(|state| state.progress.stale)
    }

    /// Brings the records up to the log.
    pub(crate) fn refresh(&mut self, now: f64) -> Result<()> {
        if self.rescued || (now - self.checked_at).abs() > CHECK_EVERY_S {
            self.check_file(now)?;
        }
        let mut refresh = || {
            let mut state = self.state.take().map_or_else(|| State::load(&self.db), Ok)?;
            let is_needed = state.progress.stale && refresh::is_needed(&self.db, &mut state)?;
            state.progress.stale = is_needed;
            self.state = Some(state);
            if is_needed { self.transact(now, |work| work.refresh()) } else { Ok(()) }
        };
        let outcome = refresh().map_err(|error| {
            let stuck = failure("the records are behind the log", error.message());
            error.help().into_iter().fold(stuck, Error::with_help)
        });
        self.health.report(Duty::Records, outcome.as_ref().err());
        outcome
    }

    /// Stops counting the active sources that are `silent`.
    pub(crate) fn retire_silent(&mut self, silent: impl Fn(&Source) -> bool, now: f64) -> Result<()> {
        let silent = self.state.as_ref().map(|state| state.sources.active(silent)).unwrap_or_default();
        if silent.is_empty() {
            return Ok(());
        }
        self.change(now, |Work { db, state, alerts, .. }| {
            for name in &silent {
                state.sources.decide(db, name, true, now)?;
                alerts.extend(alerts::silent_source(db, name, state.sources.0[name].last_seen, now)?);
            }
            state.save_progress(db)
        })
    }

    /// Takes the messages set aside whose cause has been mended, and reports those that wait for an operator.
    pub(crate) fn retry_set_aside(&mut self, unreadable: bool, now: f64) -> Result<()> {
        let (reading, mut progressed) = (self.reading.clone(), true);
        // One of them may be what another lacks.
        while std::mem::take(&mut progressed) {
            for id in rejected::to_retry(&self.db, unreadable)? {
                if let Some(sequence) = self.change(now, |work| work.retry(id, &reading))? {
                    tracing::info!("message {sequence}, which was set aside, is now taken");
                    progressed = true;
                }
            }
        }
        self.report_set_aside()
    }

    pub(crate) fn report_set_aside(&self) -> Result<()> {
        let [.., waiting] = rejected::counts(&self.db)?;
        let fault = Error::new(
            ErrorKind::Io,
            format!("messages set aside for want of noise values or a position: {waiting}"),
        )
        .with_help("see /v1/rejected, and give what they lack with `ptamodes amend`");
        self.health.report(Duty::SetAside, (waiting > 0).then_some(&fault));
        Ok(())
    }

    /// Goes on under the files of `given`, as a start with `--rebuild` would.
    pub(crate) fn reload(&mut self, given: Setup, now: f64) -> Result<()> {
        let stored: Setup = META.get(&self.db, "setup")?.unwrap_or_default();
        let setup = given.succeeding(&stored);
        if !setup.has_files_of(&stored) {
            self.change(now, |work| {
                log_amendment(work.db, &json!({ "reload": setup }), now)?;
                work.rebuild(&setup)
            })?;
            tracing::info!("the records now follow the new --noise and --pulsars");
        }
        self.retry_set_aside(false, now)
    }

    /// Finds out whether the disk now has room for the write that failed.
    pub(crate) fn probe(&mut self, now: f64) {
        let bytes = self.unwritten_bytes.clamp(PROBE_BYTES.0, PROBE_BYTES.1);
        if [bytes, 0].into_iter().all(|bytes| self.change(now, |work| fill(work.db, bytes)).is_ok()) {
            self.health.report(Duty::Log, None);
        }
    }

    pub(crate) fn last_sequence(&self) -> Result<i64> {
        eras::last_sequence(&self.db)
    }

    /// Fails while the store's files are not the ones opened, and the first time saves what they hold.
    fn check_file(&mut self, now: f64) -> Result<()> {
        let outcome = self.file.check();
        self.checked_at = now;
        self.health.report(Duty::Store, outcome.as_ref().err());
        if !std::mem::replace(&mut self.rescued, outcome.is_err()) && outcome.is_err() {
            match self.file.rescue(&self.db, now) {
                Ok(place) => tracing::error!("{place}"),
                Err(error) => tracing::error!("what the store held cannot be saved: {error}"),
            }
        }
        outcome
    }

    /// One transaction of the log. If the store fails it, that is a fault.
    pub(crate) fn change<T>(&mut self, now: f64, change: impl FnOnce(&mut Work) -> Result<T>) -> Result<T> {
        self.check_file(now)?;
        let value = self.transact(now, change).inspect_err(|error| {
            if error.kind() == ErrorKind::Io {
                self.health.report(Duty::Log, Some(error));
            }
        })?;
        self.check_file(now).map(|()| value)
    }

    fn transact<T>(&mut self, now: f64, change: impl FnOnce(&mut Work) -> Result<T>) -> Result<T> {
        let db = &self.db;
        if !self.begun {
            self.file.unmark()?;
            eras::begin(db, now)?;
            self.file.mark(db)?;
            self.begun = true;
        }
        let mut state = self.state.take().map_or_else(|| State::load(db), Ok)?;
        let mut work = Work { db, state: &mut state, thresholds: &self.thresholds, now, alerts: Vec::new() };
        let value = atomically(db, || change(&mut work))?;
        work.alerts.iter().for_each(|Alert(line)| tracing::warn!("{line}"));
        self.state = Some(state);
        Ok(value)
    }
}
