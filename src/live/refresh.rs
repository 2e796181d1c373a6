//! Brings the records up to the log, recomputing only what has changed.

use std::collections::BTreeSet;

use rusqlite::Connection;

use super::alerts::{Alert, Thresholds};
use super::state::{State, Tail};
use super::store::{DIGESTS, ROSTERS, VITALS, records};
use super::{rosters, steps};
use crate::Result;
use crate::stream::{Digest, Record, Roster};

/// Revises the closed epochs, within the caller's transaction, and gives the alerts that were raised.
pub(super) fn refresh(
    db: &Connection,
    state: &mut State,
    thresholds: &Thresholds,
    now: f64,
) -> Result<Vec<Alert>> {
    let (carried, mut due) = (state.carried.take(), redigest(db, state)?);
    let (old, new) = (state.progress.tail, tail(db, state)?);
    let span = DIGESTS.first(db)?.zip(new).filter(|(first, (last, _))| first <= last);
    let Some((first, (last, horizon))) = span else {
        forget(db, i64::MIN, i64::MAX)?;
        return finish(db, state, None).and_then(|()| steps::withdraw_outside(db, None, now));
    };
    let mut alerts = Vec::new();
    if !due.is_empty() || old != new {
        alerts = steps::withdraw_outside(db, Some(first..=last), now)?;
        forget(db, i64::MIN, first - 1)?;
        forget(db, last + 1, i64::MAX)?;
    }
    if old != new {
        // An epoch that was judged to its very end is not changed by what follows it.
        let whole = |(epoch, horizon): Tail| horizon >= state.registry.grid.start(epoch + 1);
        due.extend(old.map_or(first, |old| old.0 + i64::from(whole(old))).clamp(first, last)..=last);
    }
    if state.progress.moved {
        due.extend(first..=last);
    }
    let mut due: BTreeSet<i64> = due.into_iter().map(|epoch| epoch.max(first)).collect();
    let mut carried = carried.filter(|(after, _)| (first..=last).contains(after));
    while let Some(epoch) = due.pop_first().filter(|&epoch| epoch <= last) {
        let mut roster = match carried.take() {
            Some((after, roster)) if after == epoch - 1 => roster,
            _ => rosters::after(db, (epoch - 1, horizon), &state.registry)?,
        };
        let digest: Digest = DIGESTS.get(db, epoch)?.unwrap_or_default();
        let mut written = records::EpochWriter::new(db, epoch);
        let mut own = None;
        roster.advance(epoch, &digest, horizon, &state.registry, &mut |record| {
            written.write(&record)?;
            own = Some(record);
            Ok(())
        })?;
        written.finish()?;
        if let Some(Record::Epoch(record)) = own {
            alerts.extend(thresholds.judge(db, &record, &state.registry.settings, now)?);
            alerts.extend(steps::confirm(db, epoch, &record.steps, now)?);
        }
        if rosters::put(db, epoch, &roster)? {
            due.insert(epoch + 1);
        }
        carried = Some((epoch, roster));
    }
    state.carried = carried;
    finish(db, state, new).map(|()| alerts)
}

/// Digests the dirty epochs that have closed, and gives those that came out differently.
fn redigest(db: &Connection, state: &mut State) -> Result<Vec<i64>> {
    let open = state.dirty.split_off(&state.first_open());
    let mut changed = Vec::new();
    for epoch in std::mem::replace(&mut state.dirty, open) {
        let digest = state.digest(db, epoch)?;
        let differs = match digest.last_mjd() {
            Some(_) => DIGESTS.put(db, epoch, &digest)?,
            None => DIGESTS.remove(db, epoch, epoch)?,
        };
        changed.extend(differs.then_some(epoch));
    }
    db.prepare_cached("DELETE FROM dirty WHERE epoch < ?")?.execute([state.first_open()])?;
    Ok(changed)
}

/// Records run to the last event's epoch, as a replay's do, or else to the last that is closed.
fn tail(db: &Connection, state: &mut State) -> Result<Option<Tail>> {
    let grid = state.registry.grid;
    Ok(state.last_event(db)?.filter(|_| state.progress.watermark.is_some()).map(|mjd| {
        let last = grid.epoch(mjd).min(state.first_open() - 1);
        (last, state.horizon(mjd).min(grid.start(last + 1)))
    }))
}

/// Whether a refresh would change any record. If not, the log's new events are all in open epochs.
pub(super) fn is_needed(db: &Connection, state: &mut State) -> Result<bool> {
    let closed_is_dirty = state.dirty.first().is_some_and(|&epoch| epoch < state.first_open());
    Ok(closed_is_dirty || state.progress.moved || tail(db, state)? != state.progress.tail)
}

fn forget(db: &Connection, first: i64, last: i64) -> Result<()> {
    ROSTERS.remove(db, first, last)?;
    VITALS.remove(db, first, last)?;
    records::withdraw(db, first, last, |_| false)
}

fn finish(db: &Connection, state: &mut State, tail: Option<Tail>) -> Result<()> {
    (state.progress.tail, state.progress.stale, state.progress.moved) = (tail, false, false);
    state.save_progress(db)
}

/// Shows `visit` the records that the open epochs would have if they closed now.
pub(super) fn provisional(
    db: &Connection,
    state: &mut State,
    mut visit: impl FnMut(&Record) -> Result<()>,
) -> Result<()> {
    let Some(last_event) = state.last_event(db)? else { return Ok(()) };
    let (next, mut roster) = match (state.progress.tail, state.dirty.first()) {
        (Some(tail), _) => (tail.0 + 1, rosters::after(db, tail, &state.registry)?),
        (None, Some(&first)) => (first, Roster::default()),
        (None, None) => return Ok(()),
    };
    for epoch in next..=state.registry.grid.epoch(last_event) {
        let digest = state.digest(db, epoch)?;
        roster.advance(epoch, &digest, state.horizon(last_event), &state.registry, &mut |record| {
            visit(&record)
        })?;
    }
    Ok(())
}
