//! The files of the last analysis, and the evidence of every posterior so far.

use std::io::{Read, Write};

use flate2::Compression;
use flate2::read::DeflateDecoder;
use flate2::write::DeflateEncoder;
use rusqlite::{Connection, OptionalExtension, params};
use serde::Serialize;
use serde::de::DeserializeOwned;

use super::undecodable;
use crate::Result;

/// A file as it is stored. It is made apart, which spares the thread that writes.
pub(crate) struct Packed {
    name: String,
    deflated: Vec<u8>,
}

impl Packed {
    pub(crate) fn new(name: &str, bytes: &[u8]) -> Result<Self> {
        let mut encoder = DeflateEncoder::new(Vec::new(), Compression::fast());
        encoder.write_all(bytes)?;
        Ok(Self { name: name.to_owned(), deflated: encoder.finish()? })
    }
}

pub(crate) fn clear(db: &Connection, product: &str) -> Result<()> {
    Ok(db.prepare_cached("DELETE FROM results WHERE product = ?")?.execute([product]).map(drop)?)
}

pub(crate) fn put(db: &Connection, product: &str, file: &Packed) -> Result<()> {
    let mut insert = db.prepare_cached("REPLACE INTO results VALUES (?, ?, ?)")?;
    Ok(insert.execute(params![product, file.name, file.deflated]).map(drop)?)
}

pub(crate) fn get(db: &Connection, product: &str, name: &str) -> Result<Option<Vec<u8>>> {
    let sql = "SELECT bytes FROM results WHERE product = ? AND name = ?";
    let deflated: Option<Vec<u8>> = db.query_row(sql, [product, name], |row| row.get(0)).optional()?;
    let inflate = |deflated: Vec<u8>| {
        let mut bytes = Vec::with_capacity(3 * deflated.len());
        DeflateDecoder::new(&deflated[..]).read_to_end(&mut bytes).map_err(undecodable).map(|_| bytes)
    };
    deflated.map(inflate).transpose()
}

pub(crate) fn names(db: &Connection, product: &str) -> Result<Vec<String>> {
    let mut select = db.prepare_cached("SELECT name FROM results WHERE product = ? ORDER BY name")?;
    Ok(select.query_map([product], |row| row.get(0))?.collect::<Result<_, _>>()?)
}

pub(crate) fn add_evidence(db: &Connection, row: &impl Serialize) -> Result<()> {
    let json = serde_json::to_string(row).map_err(undecodable)?;
    Ok(db.execute("INSERT INTO evidence VALUES (NULL, ?)", [json]).map(drop)?)
}

/// Up to `count` of the newest rows, oldest first.
pub(crate) fn evidence<T: DeserializeOwned>(db: &Connection, count: i64) -> Result<Vec<T>> {
    let sql = "SELECT json FROM (SELECT * FROM evidence ORDER BY id DESC LIMIT ?) ORDER BY id";
    let row = |row: &rusqlite::Row| serde_json::from_str(&row.get::<_, String>(0)?).map_err(undecodable);
    db.prepare_cached(sql)?.query_and_then([count], row)?.collect()
}
