//! The ids by which readers resume.
//!
//! A restored store uses sequence numbers again, and another store uses the same ones. So each run of the
//! server numbers its records from the microsecond of its start: an id then belongs to one history alone.

use rusqlite::{Connection, OptionalExtension};

use crate::Result;

pub(crate) fn last_sequence(db: &Connection) -> Result<i64> {
    Ok(db
        .prepare_cached("SELECT coalesce(max(sequence), 0) FROM records")?
        .query_row([], |row| row.get(0))?)
}

/// Starts the range of this run.
pub(crate) fn begin(db: &Connection, now: f64) -> Result<()> {
    let last = last_sequence(db)?;
    let first_id = ((now * 1e6) as i64).max(id(db, last)? + 1);
    db.execute("REPLACE INTO eras VALUES (?, ?)", [first_id, last + 1])?;
    Ok(())
}

/// The id of a revision. Those made under format 1 keep their sequence numbers.
pub(crate) fn id(db: &Connection, sequence: i64) -> Result<i64> {
    let sql = "SELECT first_id + ?1 - first_sequence FROM eras WHERE first_sequence <= ?1
               ORDER BY first_sequence DESC LIMIT 1";
    Ok(db.prepare_cached(sql)?.query_row([sequence], |row| row.get(0)).optional()?.unwrap_or(sequence))
}

/// The sequence number of the revision with this id, if this store gave the id out.
pub(crate) fn sequence(db: &Connection, given: i64) -> Result<Option<i64>> {
    let sql =
        "SELECT ?1 - first_id + first_sequence FROM eras WHERE first_id <= ?1 ORDER BY first_id DESC LIMIT 1";
    let sequence = db.query_row(sql, [given], |row| row.get(0)).optional()?.unwrap_or(given);
    Ok((sequence <= last_sequence(db)? && id(db, sequence)? == given).then_some(sequence))
}
