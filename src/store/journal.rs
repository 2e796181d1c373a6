//! Decisions that no event tells of, in their order.

use rusqlite::{Connection, params};

use crate::Result;
use crate::time::rfc3339;

/// Logs what an operator has changed.
pub(crate) fn log_amendment(db: &Connection, amendment: &impl serde::Serialize, now: f64) -> Result<()> {
    let json = serde_json::to_string(amendment).map_err(std::io::Error::from)?;
    Ok(db.execute("INSERT INTO amendments VALUES (?, ?)", [rfc3339(now), json]).map(drop)?)
}

/// Logs that a source has become idle, or active again.
pub(crate) fn log_idleness(db: &Connection, source: &str, idle: bool, now: f64) -> Result<()> {
    Ok(db
        .execute("INSERT INTO idle_decisions VALUES (?, ?, ?)", params![source, rfc3339(now), idle])
        .map(drop)?)
}
