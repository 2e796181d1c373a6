//! The JetStream messages that have been read, and those of them that are set aside.

use bytes::Bytes;
use rusqlite::{Connection, params};
use serde_json::{Value, json};

use super::parcels;
use crate::time::rfc3339;
use crate::{Error, ErrorKind, Result};

/// A message of the JetStream stream.
#[derive(Clone, Debug)]
pub(crate) struct Message {
    pub(crate) sequence: u64,
    /// When the stream took it, in nanoseconds since 1970.
    pub(crate) time_ns: i64,
    pub(crate) payload: Bytes,
}

impl Message {
    pub(crate) fn time_s(&self) -> f64 {
        self.time_ns as f64 / 1e9
    }
}

/// Which rows of the table have not reached the log.
pub(super) const KEPT: &str = "state != 'taken'";

pub(crate) fn was_read(db: &Connection, time_ns: i64, sequence: u64) -> Result<bool> {
    let sql = "SELECT 1 FROM messages WHERE time_ns = ? AND sequence = ?";
    Ok(db.prepare_cached(sql)?.exists([time_ns, sequence as i64])?)
}

/// Notes that `message` has been read, and says whether that is news.
pub(crate) fn note_read(db: &Connection, message: &Message) -> Result<bool> {
    let mut insert = db.prepare_cached("INSERT OR IGNORE INTO messages VALUES (?, ?)")?;
    Ok(insert.execute([message.time_ns, message.sequence as i64])? > 0)
}

/// `waiting` is for what only an operator's noise values or positions can mend.
fn state(refusal: &Error, readable: bool) -> &'static str {
    match readable {
        false => "unreadable",
        true if refusal.kind() == ErrorKind::NoPosition || refusal.field() == Some("backend") => "waiting",
        true => "refused",
    }
}

/// Sets a message aside, with the parcel that it ends, and gives its id unless it is there already.
pub(crate) fn add(
    db: &Connection,
    message: &Message,
    ticket: Option<i64>,
    (refusal, readable): (&Error, bool),
) -> Result<Option<i64>> {
    ticket.map(|ticket| parcels::keep(db, ticket)).transpose()?;
    let added = db.execute(
        &format!(
            "INSERT INTO rejected SELECT NULL, ?1, ?2, ?3, ?4, ?5, ?6
             WHERE NOT EXISTS (SELECT 1 FROM rejected WHERE sequence = ?1 AND payload = ?6 AND {KEPT})"
        ),
        params![
            message.sequence as i64,
            rfc3339(message.time_s()),
            refusal.to_string(),
            state(refusal, readable),
            ticket,
            &message.payload[..]
        ],
    )?;
    Ok((added > 0).then(|| db.last_insert_rowid()))
}

/// The ids of those worth trying again, oldest first. Only another version or other flags can read the `unreadable`.
pub(crate) fn to_retry(db: &Connection, unreadable: bool) -> Result<Vec<i64>> {
    let sql =
        "SELECT id FROM rejected WHERE state IN ('waiting', 'refused', iif(?, 'unreadable', '')) ORDER BY id";
    Ok(db.prepare_cached(sql)?.query_map([unreadable], |row| row.get(0))?.collect::<Result<_, _>>()?)
}

pub(crate) fn get(db: &Connection, id: i64) -> Result<Message> {
    let sql = "SELECT sequence, CAST(unixepoch(time, 'subsec') * 1e9 AS INTEGER), payload FROM rejected WHERE id = ?";
    Ok(db.prepare_cached(sql)?.query_row([id], |row| {
        let (sequence, payload): (i64, Vec<u8>) = (row.get(0)?, row.get(2)?);
        Ok(Message { sequence: sequence as u64, time_ns: row.get(1)?, payload: payload.into() })
    })?)
}

/// Records why another try failed, or with `None` that it succeeded.
pub(crate) fn tried(db: &Connection, id: i64, refusal: Option<(&Error, bool)>) -> Result<()> {
    match refusal {
        None => db.execute("UPDATE rejected SET state = 'taken', payload = x'' WHERE id = ?", [id]),
        Some((refusal, readable)) => db.execute(
            "UPDATE rejected SET reason = ?2, state = ?3 WHERE id = ?1 AND (reason != ?2 OR state != ?3)",
            params![id, refusal.to_string(), state(refusal, readable)],
        ),
    }?;
    Ok(())
}

/// Gives up on the messages with this sequence number, and says whether there were any. They are still kept.
pub(crate) fn dismiss(db: &Connection, sequence: u64) -> Result<bool> {
    let sql = format!("UPDATE rejected SET state = 'dismissed' WHERE sequence = ? AND {KEPT}");
    Ok(db.execute(&sql, [sequence as i64])? > 0)
}

/// How many were ever set aside, how many still are, and how many of those are waiting.
pub(crate) fn counts(db: &Connection) -> Result<[i64; 3]> {
    let sql = format!(
        "SELECT count(*), count(*) FILTER (WHERE {KEPT}), count(*) FILTER (WHERE state = 'waiting') FROM rejected"
    );
    Ok(db.prepare_cached(&sql)?.query_row([], |row| Ok([row.get(0)?, row.get(1)?, row.get(2)?]))?)
}

/// The last hundred that are set aside, newest first.
pub(crate) fn newest(db: &Connection) -> Result<Vec<Value>> {
    let mut select = db.prepare(&format!(
        "SELECT id, sequence, time, reason, state, substr(payload, 1, 2000) FROM rejected WHERE {KEPT} ORDER BY id DESC LIMIT 100"
    ))?;
    let rows = select.query_map([], |row| {
        let (number, text) = (|column| row.get::<_, i64>(column), |column| row.get::<_, String>(column));
        let start = String::from_utf8_lossy(row.get_ref(5)?.as_bytes_or_null()?.unwrap_or_default());
        Ok(json!({
            "id": number(0)?, "sequence": number(1)?, "time": text(2)?, "reason": text(3)?, "state": text(4)?,
            "payload_start": start,
        }))
    });
    Ok(rows?.collect::<Result<_, _>>()?)
}
