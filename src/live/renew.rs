//! Brings a store to this version's format and working state, as it is opened.

use std::collections::BTreeMap;

use serde::Deserialize;
use serde_json::json;

use super::orders::log_amendment;
use super::rebuild;
use super::setup::{Additions, Setup};
use super::state::State;
use super::store::{self, META, PULSARS, atomically, eras};
use crate::Result;
use crate::sky::Direction;
use crate::time::Mjd;

/// Where format 1 had a pulsar. It kept the place of a withdrawn TOA, and let late ones creep.
#[derive(Deserialize)]
struct Former {
    on_toa: Option<(Mjd, Direction)>,
    withdrawn: Option<Direction>,
}

/// Upgrades the tables and rebuilds the working state under `setup`, within the caller's transaction.
pub(super) fn renew(db: &rusqlite::Connection, mut setup: Setup, now: f64) -> Result<State> {
    let mut former = BTreeMap::new();
    if store::upgrade(db)? {
        tracing::info!("upgrading the store to this version's format");
        let catalogue = setup.registry()?.atlas.catalogue;
        for (name, Former { on_toa, withdrawn }) in PULSARS.all::<Former, Vec<_>>(db)? {
            former.extend(
                on_toa.map(|(_, position)| position).or(withdrawn).map(|at| (catalogue.key(&name), at)),
            );
        }
    }
    if META.get::<String>(db, "id")?.is_none() {
        META.put(db, "id", &format!("{:016x}", rand::random::<u64>()))?;
    }
    eras::begin(db, now)?;
    loop {
        let error = match atomically(db, || rebuild::rebuild(db, &setup)) {
            Ok(state) => return Ok(state),
            Err(error) => error,
        };
        // The position that its records were made with becomes an amendment, under which the log is valid.
        let Some((key, position)) = error.pulsar().and_then(|key| former.remove_entry(key)) else {
            return Err(error);
        };
        tracing::warn!("{}: the store keeps it at {position}, as `amend --pulsars` would", error.message());
        let add = Additions::position(key, position);
        log_amendment(db, &json!({ "add": add }), now)?;
        setup.added.push(add);
    }
}
