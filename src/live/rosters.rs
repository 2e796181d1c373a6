//! The roster after each closed epoch.
//!
//! With the step watch's window in it, one is far larger than its epoch's digest. So most are stored only as a hash, and
//! are made again from the last whole one.

use rusqlite::Connection;
use sha2::{Digest as _, Sha256};

use super::state::Tail;
use super::store::{DIGESTS, ROSTERS, encoded};
use crate::Result;
use crate::stream::{Registry, Roster};

/// One roster in this many is stored whole.
const WHOLE_EVERY: i64 = 8;

/// Stores the roster after `epoch`, and says whether that changed anything.
pub(super) fn put(db: &Connection, epoch: i64, roster: &Roster) -> Result<bool> {
    match epoch % WHOLE_EVERY {
        0 => ROSTERS.put(db, epoch, roster),
        _ => ROSTERS.put(db, epoch, &<[u8; 32]>::from(Sha256::digest(encoded(roster)?))),
    }
}

/// The roster after an epoch, with silences judged up to a horizon. Before the first epoch it is empty.
pub(super) fn after(db: &Connection, (epoch, horizon): Tail, registry: &Registry) -> Result<Roster> {
    let whole = epoch - epoch.rem_euclid(WHOLE_EVERY);
    let mut roster: Roster = ROSTERS.get(db, whole)?.unwrap_or_default();
    for next in whole + 1..=epoch {
        if ROSTERS.has(db, next)? {
            let digest = DIGESTS.get(db, next)?.unwrap_or_default();
            roster.advance(next, &digest, horizon, registry, &mut |_| Ok(()))?;
        }
    }
    Ok(roster)
}
