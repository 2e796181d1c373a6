//! Makes the working state again from the log.

use rusqlite::Connection;

use super::rules;
use super::setup::Setup;
use super::state::State;
use super::store::log::{self, ALL_TIME, Scan};
use super::store::{META, SOURCES};
use crate::stream::Event;
use crate::{Name, Result};

/// Raise this whenever one log would give other records, digests or rosters. Stores then rebuild as they are opened.
const VERSION: u32 = 2;

/// Whether the working state and the records are as this version makes them.
pub(super) fn is_current(db: &Connection) -> Result<bool> {
    Ok(META.get(db, "derived")? == Some(VERSION))
}

/// Checks the whole log under `setup`, within the caller's transaction. The records follow at the next refresh.
pub(super) fn rebuild(db: &Connection, setup: &Setup) -> Result<State> {
    db.execute_batch("DELETE FROM pulsars; DELETE FROM dirty; DELETE FROM digests; DELETE FROM rosters; DELETE FROM vitals")?;
    META.put(db, "setup", setup)?;
    META.put(db, "derived", &VERSION)?;
    let mut state = State::load(db)?;
    (state.progress.tail, state.progress.span, state.progress.stale) = (None, None, true);
    state.progress.changes += 1;
    state.sources.0.values_mut().for_each(|source| source.promised = None);
    log::each(db, Scan::Forward, ALL_TIME, |logged| {
        if let Event::Watermark(watermark) = &logged.0 {
            let source = state.sources.0.entry(watermark.source.clone().unwrap_or_default()).or_default();
            source.promised = Some(watermark.mjd);
        } else if let Some((pulsar, mjd)) = logged.0.pulsar().zip(logged.0.mjd()) {
            let slot = state.registry.slot(pulsar)?;
            rules::vet(&mut state, slot, &logged.0)?;
            if state.counted(&logged)?.is_some() {
                state.touch(db, state.registry.grid.epoch(mjd))?;
            }
        }
        Ok(())
    })?;
    rules::check_joins(db, &mut state, ALL_TIME)?;
    rules::place(db, &mut state, |_| true)?;
    rules::require_positions(db, &mut state, |_| true)?;
    (0..state.registry.pulsars().len()).try_for_each(|slot| state.save_pulsar(db, slot))?;
    for (name, source) in &mut state.sources.0 {
        source.credited = source.credited.min(source.promised);
        SOURCES.put(db, name, source)?;
    }
    survey_series(db, &mut state)?;
    state.save_progress(db)?;
    Ok(state)
}

/// Notes every series in the log, with its highest version.
fn survey_series(db: &Connection, state: &mut State) -> Result<()> {
    // Grouping would sort the whole log, where this keeps only what is distinct.
    let mut select = db.prepare("SELECT DISTINCT pulsar, source, version FROM events WHERE kind = 0")?;
    let mut rows = select.query([])?;
    while let Some(row) = rows.next()? {
        let slot = state.registry.slot(&row.get::<_, String>(0)?.into())?;
        state.series.note(slot, &row.get::<_, Option<String>>(1)?.map(Name::from), row.get(2)?);
    }
    db.execute_batch("DELETE FROM series")?;
    (0..state.registry.pulsars().len()).try_for_each(|slot| state.series.save(db, slot, &state.key(slot)))
}
