//! The roster after each closed epoch.
//!
//! With the step watch's window in it, one is far larger than its epoch's digest. So only checkpoints are stored, and the
//! others are made again from the one before.

use rusqlite::Connection;

use crate::Result;
use crate::live::state::Tail;
use crate::store::{DIGESTS, ROSTERS};
use crate::stream::{Registry, Roster};

/// One roster in this many is a checkpoint.
const STORED_EVERY: i64 = 8;

/// Takes the roster after `epoch`, and says whether later ones may have changed.
pub(crate) fn put(db: &Connection, epoch: i64, roster: &Roster) -> Result<bool> {
    Ok(epoch % STORED_EVERY != 0 || ROSTERS.put(db, epoch, roster)?)
}

/// The roster after an epoch, with silences judged up to a horizon. Before the first epoch it is empty.
pub(crate) fn after(db: &Connection, (epoch, horizon): Tail, registry: &Registry) -> Result<Roster> {
    let checkpoint = epoch - epoch.rem_euclid(STORED_EVERY);
    let mut roster: Roster = ROSTERS.get(db, checkpoint)?.unwrap_or_default();
    let Some(first) = DIGESTS.first(db)? else { return Ok(roster) };
    for next in first.max(checkpoint + 1)..=epoch {
        let digest = DIGESTS.get(db, next)?.unwrap_or_default();
        roster.advance(next, &digest, horizon, registry, &mut |_| Ok(()))?;
    }
    Ok(roster)
}
