//! The store with its state, changed only by whole transactions.

use std::fs::File;
use std::path::Path;

use rusqlite::{Connection, params};

use super::alerts::{self, Alert, Thresholds};
use super::ingest::{self, Batch, Receipt};
use super::state::{Setup, State};
use super::store::{self, META, atomically, records};
use super::{refresh, rfc3339};
use crate::{Error, ErrorKind, Result};

pub(super) struct Engine {
    db: Connection,
    /// `None` after a failure, which may have left it ahead of the store.
    state: Option<State>,
    thresholds: Thresholds,
    /// Dropped after the connection.
    _lock: File,
}

impl Engine {
    pub(super) fn open(
        path: &Path,
        setup: &Setup,
        rebuild: bool,
        thresholds: Thresholds,
        now: f64,
    ) -> Result<Self> {
        let (db, lock) = store::open_for_writing(path)?;
        let stored: Option<Setup> = META.get(&db, "setup")?;
        let differences = stored.as_ref().map(|stored| setup.differences(stored)).unwrap_or_default();
        if !(differences.is_empty() || rebuild) {
            let help = "run with the store's settings, or pass --rebuild to recompute its records under the new ones";
            return Err(Error::invalid(format!("the store was made with {}", differences.join(", ")), help));
        }
        if rebuild || stored.is_none() {
            atomically(&db, || {
                if stored.is_none() {
                    META.put(&db, "id", &format!("{:016x}", rand::random::<u64>()))?;
                }
                refresh::refresh(&db, &mut refresh::rebuild(&db, setup)?, &thresholds, now)
            })?;
        }
        Ok(Self { state: Some(State::load(&db)?), db, thresholds, _lock: lock })
    }

    /// Logs the batches with one commit. Each is taken whole or refused whole.
    pub(super) fn ingest(&mut self, batches: &[Batch], now: f64) -> Vec<Result<Receipt>> {
        if let [batch] = batches {
            return vec![self.change(|db, state| ingest::admit(db, state, batch, now))];
        }
        let outcomes = self.change(|db, state| {
            let admit = |batch| match atomically(db, || ingest::admit(db, state, batch, now)) {
                Err(error) if error.kind() == ErrorKind::Io => Err(error),
                Err(error) => State::load(db).map(|loaded| *state = loaded).map(|()| Err(error)),
                Ok(receipt) => Ok(Ok(receipt)),
            };
            batches.iter().map(admit).collect()
        });
        outcomes.unwrap_or_else(|error| vec![Err(error); batches.len()])
    }

    pub(super) fn is_stale(&self) -> bool {
        self.state.as_ref().is_none_or(|state| state.progress.stale)
    }

    /// Brings the records up to the log.
    pub(super) fn refresh(&mut self, now: f64) -> Result<()> {
        let mut state = self.state.take().map_or_else(|| State::load(&self.db), Ok)?;
        if state.progress.stale && refresh::is_needed(&self.db, &mut state)? {
            announce(atomically(&self.db, || refresh::refresh(&self.db, &mut state, &self.thresholds, now))?);
        }
        state.progress.stale = false;
        self.state = Some(state);
        Ok(())
    }

    /// Stops counting the sources not heard from since `cutoff`.
    pub(super) fn retire_silent(&mut self, cutoff: f64, now: f64) -> Result<()> {
        let silent = self.state.as_ref().map(|state| state.sources.silent(cutoff)).unwrap_or_default();
        if silent.is_empty() {
            return Ok(());
        }
        let raised = self.change(|db, state| {
            let mut raised = Vec::new();
            for name in &silent {
                state.sources.decide(db, name, true, now)?;
                raised.extend(alerts::silent_source(db, name, state.sources.0[name].last_seen, now)?);
            }
            state.save_progress(db).map(|()| raised)
        });
        raised.map(announce)
    }

    /// Keeps a JetStream message that cannot be taken, with the reason.
    pub(super) fn set_aside(&mut self, sequence: u64, reason: &str, payload: &[u8], now: f64) -> Result<()> {
        self.change(|db, state| {
            db.execute(
                "REPLACE INTO rejected VALUES (?, ?, ?, ?)",
                params![sequence as i64, rfc3339(now), reason, payload],
            )?;
            state.progress.nats_sequence = sequence;
            state.save_progress(db)
        })
    }

    /// Remembers the last record that JetStream has taken.
    pub(super) fn mark_published(&mut self, sequence: i64) -> Result<()> {
        META.put(&self.db, "published", &sequence)
    }

    pub(super) fn last_sequence(&self) -> Result<i64> {
        records::last_sequence(&self.db)
    }

    fn change<T>(&mut self, work: impl FnOnce(&Connection, &mut State) -> Result<T>) -> Result<T> {
        let mut state = self.state.take().map_or_else(|| State::load(&self.db), Ok)?;
        let value = atomically(&self.db, || work(&self.db, &mut state))?;
        self.state = Some(state);
        Ok(value)
    }
}

fn announce(alerts: Vec<Alert>) {
    alerts.iter().for_each(|Alert(line)| tracing::warn!("{line}"));
}
