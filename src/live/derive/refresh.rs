//! Brings the records up to the log, recomputing only what has changed.

use std::collections::BTreeSet;

use rusqlite::Connection;

use super::alerts::{self, Alert, Thresholds};
use super::{rosters, steps};
use crate::Result;
use crate::live::state::{State, Tail};
use crate::steps::Step;
use crate::store::{DIGESTS, ROSTERS, VITALS, records, working};
use crate::stream::{Digest, Record, Roster};

/// Revises the closed epochs, within the caller's transaction, and gives the alerts that were raised.
pub(crate) fn refresh(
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
        let mut withdrawn = alerts::withdraw_outside(db, None, &state.registry.grid)?;
        withdrawn.extend(steps::withdraw_outside(db, None, now)?);
        return finish(db, state, None).map(|()| withdrawn);
    };
    let mut alerts = Vec::new();
    if !due.is_empty() || old != new {
        alerts = steps::withdraw_outside(db, Some(first..=last), now)?;
        let shortened = [forget(db, i64::MIN, first - 1)?, forget(db, last + 1, i64::MAX)?];
        if shortened.contains(&true) || old.is_none() {
            alerts.extend(alerts::withdraw_outside(db, Some(first..=last), &state.registry.grid)?);
        }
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
            let (raised, bears_on_later) = thresholds.judge(db, &record, &state.registry.settings, now)?;
            alerts.extend(raised);
            due.extend((epoch + 1..=last.min(epoch + alerts::RECENT_EPOCHS)).filter(|_| bears_on_later));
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
    working::mark_digested_before(db, state.first_open())?;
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
pub(crate) fn is_needed(db: &Connection, state: &mut State) -> Result<bool> {
    let closed_is_dirty = state.dirty.first().is_some_and(|&epoch| epoch < state.first_open());
    Ok(closed_is_dirty || state.progress.moved || tail(db, state)? != state.progress.tail)
}

/// Says whether any of these epochs had records.
fn forget(db: &Connection, first: i64, last: i64) -> Result<bool> {
    ROSTERS.remove(db, first, last)?;
    records::withdraw(db, first, last, |_| false)?;
    VITALS.remove(db, first, last)
}

fn finish(db: &Connection, state: &mut State, tail: Option<Tail>) -> Result<()> {
    (state.progress.tail, state.progress.stale, state.progress.moved) = (tail, false, false);
    state.save_progress(db)
}

/// Shows `visit` the records that the open epochs would have if they closed now.
pub(crate) fn provisional(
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

/// The steps of the open epochs, and those that still rest on too few observing days.
pub(crate) fn provisional_steps(db: &Connection, state: &mut State) -> Result<Vec<Step>> {
    let (mut found, mut doubtful) = (Vec::new(), None);
    provisional(db, state, |record| {
        if let Record::Epoch(epoch) = record {
            found.extend_from_slice(&epoch.steps);
            doubtful = Some(epoch.provisional_steps.clone());
        }
        Ok(())
    })?;
    if let (None, Some((last, horizon))) = (&doubtful, state.progress.tail) {
        let (mut roster, digest) =
            (rosters::after(db, (last - 1, horizon), &state.registry)?, DIGESTS.get(db, last)?);
        roster.advance(last, &digest.unwrap_or_default(), horizon, &state.registry, &mut |record| {
            if let Record::Epoch(epoch) = record {
                doubtful = Some(epoch.provisional_steps);
            }
            Ok(())
        })?;
    }
    Ok([found, doubtful.unwrap_or_default()].concat())
}
