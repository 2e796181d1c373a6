//! Makes the working state again from the log.

use rusqlite::Connection;

use super::rules;
use crate::Result;
use crate::live::state::State;
use crate::store::log::{self, ALL_TIME, Scan};
use crate::store::setup::Setup;
use crate::store::{META, SOURCES, working};
use crate::stream::Event;

/// Raise this whenever one log would give other records, digests or rosters. Stores then rebuild as they are opened.
const VERSION: u32 = 5;

/// Whether the working state and the records are as this version makes them.
pub(crate) fn is_current(db: &Connection) -> Result<bool> {
    Ok(META.get(db, "derived")? == Some(VERSION))
}

/// Checks the whole log under `setup`, within the caller's transaction. The records follow at the next refresh.
pub(crate) fn rebuild(db: &Connection, setup: &Setup) -> Result<State> {
    working::clear(db)?;
    META.put(db, "setup", setup)?;
    META.put(db, "derived", &VERSION)?;
    let mut state = State::load(db)?;
    (state.progress.tail, state.progress.span, state.progress.stale) = (None, None, true);
    state.progress.changes += 1;
    let position = state.progress.position.max(state.progress.events);
    state.progress.position = position + u64::from(position > 0);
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
    working::survey_series(db, |pulsar, source, version| {
        state.series.note(state.registry.slot(&pulsar)?, &source, version);
        Ok(())
    })?;
    (0..state.registry.pulsars().len()).try_for_each(|slot| state.series.save(db, slot, &state.key(slot)))
}
