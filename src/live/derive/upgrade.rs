//! Brings a store to this version's format and working state, as it is opened.

use std::collections::BTreeMap;

use serde::Deserialize;
use serde_json::json;

use super::rebuild;
use crate::Result;
use crate::live::state::State;
use crate::sky::Direction;
use crate::store::journal::log_amendment;
use crate::store::setup::{Additions, Setup};
use crate::store::{self, META, PULSARS, atomically, eras};
use crate::time::Mjd;

/// Where format 1 had a pulsar. It kept the place of a withdrawn TOA, and let late ones creep.
#[derive(Deserialize)]
struct Former {
    on_toa: Option<(Mjd, Direction)>,
    withdrawn: Option<Direction>,
}

/// Upgrades the tables and rebuilds the working state under `setup`, within the caller's transaction.
pub(crate) fn upgrade(db: &rusqlite::Connection, mut setup: Setup, now: f64) -> Result<State> {
    let mut former = BTreeMap::new();
    if store::upgrade(db)?.inspect(|_| tracing::info!("upgrading the store to this version's format"))
        == Some(1)
    {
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
