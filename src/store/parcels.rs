//! The parts of parcels, kept until the last has come.

use std::io::{self, Cursor, Read};

use rusqlite::{Connection, OptionalExtension, params};
use serde::Serialize;
use serde::de::DeserializeOwned;

use crate::Result;
use crate::time::DAY_S;

/// How long a parcel may take to arrive, and how long one that took effect is known again.
const KEPT_S: f64 = 7.0 * DAY_S;

/// Keeps one part of `parcel`, of a sender bound to the source `scope`. Gives its ticket, and any receipt that it has.
pub(crate) fn add<Receipt: DeserializeOwned>(
    db: &Connection,
    (parcel, scope): (&str, &str),
    (part, bytes): (u32, &[u8]),
    now: f64,
) -> Result<(i64, Option<Receipt>)> {
    db.prepare_cached("DELETE FROM parts WHERE ticket IN (SELECT ticket FROM parcels WHERE expires < ?)")?
        .execute([now])?;
    db.prepare_cached("DELETE FROM parcels WHERE expires < ?")?.execute([now])?;
    let name = format!("{parcel}/{scope}");
    db.prepare_cached("INSERT OR IGNORE INTO parcels (name, expires) VALUES (?, ?)")?
        .execute(params![name, now + KEPT_S])?;
    let (ticket, receipt): (i64, Option<String>) = db
        .prepare_cached("SELECT ticket, receipt FROM parcels WHERE name = ?")?
        .query_row([name], |row| Ok((row.get(0)?, row.get(1)?)))?;
    if receipt.is_none() {
        db.prepare_cached("REPLACE INTO parts VALUES (?, ?, ?)")?.execute(params![ticket, part, bytes])?;
    }
    Ok((ticket, receipt.map(|json| serde_json::from_str(&json)).transpose().map_err(super::undecodable)?))
}

/// Whether the parcel has just the parts from 1 to `count`.
pub(crate) fn is_whole(db: &Connection, ticket: i64, count: u32) -> Result<bool> {
    let sql = "SELECT count(*) = ?2 AND max(part) = ?2 FROM parts WHERE ticket = ?1";
    Ok(db.prepare_cached(sql)?.query_row([ticket, count.into()], |row| row.get(0))?)
}

/// Lets go of a parcel's parts. With no `receipt` it was refused, and is forgotten.
pub(crate) fn close(db: &Connection, ticket: i64, receipt: Option<&impl Serialize>, now: f64) -> Result<()> {
    db.prepare_cached("DELETE FROM parts WHERE ticket = ?")?.execute([ticket])?;
    let json = receipt.map(serde_json::to_string).transpose().map_err(super::undecodable)?;
    let expires = if json.is_some() { now + KEPT_S } else { 0.0 };
    db.prepare_cached("UPDATE parcels SET receipt = ?, expires = ? WHERE ticket = ?")?
        .execute(params![json, expires, ticket])?;
    Ok(())
}

/// Keeps a parcel that is set aside from expiring.
pub(super) fn keep(db: &Connection, ticket: i64) -> Result<()> {
    Ok(db.execute("UPDATE parcels SET expires = NULL WHERE ticket = ?", [ticket]).map(drop)?)
}

/// A parcel's bytes, with one part in memory at a time.
pub(crate) struct Reader<'a> {
    db: &'a Connection,
    ticket: i64,
    part: i64,
    bytes: Cursor<Vec<u8>>,
}

impl<'a> Reader<'a> {
    pub(crate) fn new(db: &'a Connection, ticket: i64) -> Self {
        Self { db, ticket, part: 0, bytes: Cursor::default() }
    }

    fn next_part(&self) -> Result<Option<(i64, Vec<u8>)>> {
        let sql = "SELECT part, bytes FROM parts WHERE ticket = ? AND part > ? ORDER BY part LIMIT 1";
        let mut select = self.db.prepare_cached(sql)?;
        Ok(select.query_row([self.ticket, self.part], |row| Ok((row.get(0)?, row.get(1)?))).optional()?)
    }
}

impl Read for Reader<'_> {
    fn read(&mut self, buffer: &mut [u8]) -> io::Result<usize> {
        while self.bytes.position() == self.bytes.get_ref().len() as u64 {
            let Some((part, bytes)) = self.next_part().map_err(io::Error::other)? else { break };
            (self.part, self.bytes) = (part, Cursor::new(bytes));
        }
        self.bytes.read(buffer)
    }
}
