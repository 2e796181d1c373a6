//! The leaves and weighted joins that stand on the word of a token bound to a source.

use rusqlite::{Connection, params};

use super::log::Key;
use crate::Result;

pub(crate) fn add(db: &Connection, [mjd_ns, fingerprint]: Key, source: &str, pulsar: &str) -> Result<()> {
    let mut insert = db.prepare_cached("REPLACE INTO claims VALUES (?, ?, ?, ?)")?;
    Ok(insert.execute(params![mjd_ns, fingerprint, source, pulsar]).map(drop)?)
}

pub(crate) fn remove(db: &Connection, key: Key) -> Result<()> {
    Ok(db
        .prepare_cached("DELETE FROM claims WHERE mjd_ns = ? AND fingerprint = ?")?
        .execute(key)
        .map(drop)?)
}

/// Each one's event, source and pulsar.
pub(crate) fn all(db: &Connection) -> Result<Vec<(Key, String, String)>> {
    let mut select = db.prepare_cached("SELECT * FROM claims")?;
    let claims = select.query_map([], |row| Ok(([row.get(0)?, row.get(1)?], row.get(2)?, row.get(3)?)))?;
    Ok(claims.collect::<Result<_, _>>()?)
}
