//! What makes a log valid, which is what makes it an input that `replay` takes.
//!
//! Each rule is about the set of events, not their order. Admission applies them to what a batch changes,
//! and a rebuild to everything.

use std::ops::{ControlFlow, Range};

use foldhash::HashMap;
use rusqlite::Connection;

use crate::Result;
use crate::live::state::State;
use crate::store::log::{self, ALL_TIME, Scan};
use crate::stream::{Event, rival_joins};
use crate::time::Mjd;

/// The rules for one TOA, join or leave, of the pulsar in `slot`. They hold even if it is withdrawn.
#[inline]
pub(crate) fn vet(state: &mut State, slot: usize, event: &Event) -> Result<()> {
    let registry = &state.registry;
    let Some(mjd) = event.mjd().filter(|_| registry.keeps(slot, event)) else { return Ok(()) };
    if let Event::Toa(toa) = event {
        registry.pulsars()[slot].check(toa)?;
    }
    let epoch = registry.grid.epoch(mjd);
    let (first, last) =
        state.progress.span.map_or((epoch, epoch), |span| (span.0.min(epoch), span.1.max(epoch)));
    registry.grid.check_span(first, last)?;
    state.progress.span = Some((first, last));
    Ok(())
}

/// Refuses two joins in `span` of one pulsar at one instant that differ.
pub(crate) fn check_joins(db: &Connection, state: &mut State, span: Range<Mjd>) -> Result<()> {
    let mut known = HashMap::default();
    log::each(db, Scan::Joins, span, |(event, _)| {
        let Event::Join(join) = &event else { return Ok(()) };
        let slot = state.registry.slot(&join.pulsar)?;
        let terms = (join.weight, join.position);
        match known.insert((slot, join.mjd), terms) {
            Some(rival) if rival != terms && state.registry.keeps(slot, &event) => {
                Err(rival_joins(&join.pulsar, join.mjd))
            }
            _ => Ok(()),
        }
    })
}

/// Finds anew the positions of the `chosen` slots: every standing TOA's must agree with the earliest, or with a join's.
pub(crate) fn place(db: &Connection, state: &mut State, chosen: impl Fn(usize) -> bool) -> Result<()> {
    for slot in (0..state.registry.pulsars().len()).filter(|&slot| chosen(slot)) {
        let key = state.key(slot);
        state.registry.atlas.stated.remove(&key);
    }
    for scan in [Scan::Joins, Scan::Placed] {
        log::each(db, scan, ALL_TIME, |logged| {
            let Some(slot) = state.standing(&logged)?.filter(|&slot| chosen(slot)) else { return Ok(()) };
            state.note_position(slot, &logged.0).map(drop).map_err(|error| error.about(&state.key(slot)))
        })?;
    }
    Ok(())
}

/// Refuses a TOA or a join that counts, of one of the `chosen` slots, if its pulsar has no position.
pub(crate) fn require_positions(
    db: &Connection,
    state: &mut State,
    chosen: impl Fn(usize) -> bool,
) -> Result<()> {
    let pulsars = state.registry.pulsars().iter().enumerate();
    let lacking: Vec<bool> = pulsars
        .map(|(slot, pulsar)| chosen(slot) && state.registry.atlas.find(&pulsar.key).is_none())
        .collect();
    if !lacking.contains(&true) {
        return Ok(());
    }
    let needing = log::scan(db, Scan::Forward, ALL_TIME, |logged| {
        let slot = state.counted(&logged)?.filter(|_| !matches!(logged.0, Event::Leave(_)));
        Ok(slot
            .filter(|&slot| lacking.get(slot) == Some(&true))
            .map_or(ControlFlow::Continue(()), ControlFlow::Break))
    })?;
    needing.map_or(Ok(()), |slot| state.registry.atlas.position(&state.key(slot)).map(drop))
}
