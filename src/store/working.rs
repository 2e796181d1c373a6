//! The working state, which a rebuild makes again from the log.

use std::collections::BTreeSet;

use rusqlite::Connection;

use crate::{Name, Result};

/// The epochs whose digest is missing or out of date.
pub(crate) fn dirty_epochs(db: &Connection) -> Result<BTreeSet<i64>> {
    let mut select = db.prepare_cached("SELECT epoch FROM dirty")?;
    Ok(select.query_map([], |row| row.get(0))?.collect::<Result<_, _>>()?)
}

pub(crate) fn mark_dirty(db: &Connection, epoch: i64) -> Result<()> {
    Ok(db.prepare_cached("INSERT OR IGNORE INTO dirty VALUES (?)")?.execute([epoch]).map(drop)?)
}

pub(crate) fn mark_digested_before(db: &Connection, epoch: i64) -> Result<()> {
    Ok(db.prepare_cached("DELETE FROM dirty WHERE epoch < ?")?.execute([epoch]).map(drop)?)
}

/// Empties all but the table of series, which also knows what replaced each.
pub(crate) fn clear(db: &Connection) -> Result<()> {
    Ok(db.execute_batch(
        "DELETE FROM pulsars; DELETE FROM dirty; DELETE FROM digests; DELETE FROM rosters; DELETE FROM vitals",
    )?)
}

/// Shows `visit` each pulsar, source and version that TOAs have together, and then empties the table of series.
pub(crate) fn survey_series(
    db: &Connection,
    mut visit: impl FnMut(Name, Option<Name>, u32) -> Result<()>,
) -> Result<()> {
    // Grouping would sort the whole log, where this keeps only what is distinct.
    let mut select = db.prepare("SELECT DISTINCT pulsar, source, version FROM events WHERE kind = 0")?;
    let mut rows = select.query([])?;
    while let Some(row) = rows.next()? {
        visit(
            row.get::<_, String>(0)?.into(),
            row.get::<_, Option<String>>(1)?.map(Name::from),
            row.get(2)?,
        )?;
    }
    Ok(db.execute_batch("DELETE FROM series")?)
}
