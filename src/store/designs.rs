//! TOAs' design rows: each is its numbers, and a pattern that has the names.

use std::collections::BTreeSet;
use std::collections::hash_map::Entry;
use std::sync::Arc;

use foldhash::HashMap;
use rusqlite::{Connection, OptionalExtension, params};
use sha2::{Digest, Sha256};

use super::file::version;
use super::log::Key;
use super::undecodable;
use crate::stream::{DesignRow, Event, Toa};
use crate::timing::column_order;
use crate::{Name, Result};

/// Gives `row` to the TOA that is in the log under `key`. Says whether no other TOA in use has its pattern.
pub(crate) fn attach(db: &Connection, key: Key, toa: &Toa, row: &DesignRow) -> Result<bool> {
    let (columns, values) = row.parts();
    let columns = serde_json::to_string(columns).map_err(undecodable)?;
    let [source, fit] = [&toa.source, &toa.fit].map(|name| name.as_deref());
    let whose = serde_json::to_string(&(&toa.pulsar, source, toa.version, fit)).map_err(undecodable)?;
    let digest = &Sha256::digest(whose + &columns)[..16];
    let mut select = db.prepare_cached("SELECT id, toas FROM patterns WHERE digest = ?")?;
    let (pattern, toas): (i64, i64) = match select.query_row([digest], |row| row.try_into()).optional()? {
        Some(known) => known,
        None => {
            let mut insert = db.prepare_cached("INSERT INTO patterns VALUES (NULL, ?, ?, ?, ?, ?, ?, 0)")?;
            (insert.insert(params![digest, toa.pulsar.as_str(), source, toa.version, fit, columns])?, 0)
        }
    };
    let numbers: Vec<u8> = values.iter().flat_map(|value| value.to_le_bytes()).collect();
    let id = db
        .prepare_cached("INSERT INTO design_rows VALUES (NULL, ?, ?)")?
        .insert(params![pattern, numbers])?;
    db.prepare_cached("UPDATE events SET design = ? WHERE mjd_ns = ? AND fingerprint = ?")?
        .execute([id, key[0], key[1]])?;
    Ok(toas == 0)
}

/// The id of the design row of the event under `key`, if it is in the log and has one.
pub(crate) fn id_of(db: &Connection, key: Key) -> Result<Option<i64>> {
    let mut select = db.prepare_cached("SELECT design FROM events WHERE mjd_ns = ? AND fingerprint = ?")?;
    Ok(select.query_row(key, |row| row.get(0)).optional()?.flatten())
}

/// Reads rows, sharing the names that they repeat.
#[derive(Default)]
pub(crate) struct Reader {
    /// Each one's `fit` and columns.
    patterns: HashMap<i64, (Option<Name>, Arc<[Name]>)>,
}

impl Reader {
    /// Gives a TOA the row with this `id`.
    pub(crate) fn complete(&mut self, db: &Connection, event: &mut Event, id: Option<i64>) -> Result<()> {
        let (Event::Toa(toa), Some(id)) = (event, id) else { return Ok(()) };
        let mut select = db.prepare_cached("SELECT pattern, numbers FROM design_rows WHERE id = ?")?;
        let (pattern, values): (i64, Box<[f64]>) = select.query_row([id], |row| {
            let numbers = row.get_ref(1)?.as_blob()?.as_chunks().0;
            Ok((row.get(0)?, numbers.iter().map(|bytes| f64::from_le_bytes(*bytes)).collect()))
        })?;
        let (fit, columns) = match self.patterns.entry(pattern) {
            Entry::Occupied(known) => known.get().clone(),
            Entry::Vacant(new) => {
                let mut select = db.prepare_cached("SELECT fit, columns FROM patterns WHERE id = ?")?;
                let (fit, columns): (Option<String>, String) =
                    select.query_row([pattern], |row| row.try_into())?;
                new.insert((fit.map(Name::from), names(&columns)?.into())).clone()
            }
        };
        if columns.len() != values.len() {
            return Err(undecodable(format!("design row {id} does not fit its pattern")));
        }
        (toa.fit, toa.design) = (fit, Some(DesignRow::of_parts(columns, values)));
        Ok(())
    }
}

fn names(json: &str) -> Result<Vec<Name>> {
    serde_json::from_str(json).map_err(undecodable)
}

/// Some rows that no correction has replaced. A retraction of their series may have.
pub(crate) struct Pattern {
    pub(crate) source: Option<Name>,
    pub(crate) fit: Option<Name>,
    pub(crate) columns: Vec<Name>,
}

/// The names, as they are spelt, of the pulsars that have such rows.
pub(crate) fn pulsars(db: &Connection) -> Result<Vec<Name>> {
    let mut select = db.prepare_cached("SELECT DISTINCT pulsar FROM patterns WHERE toas > 0")?;
    Ok(select.query_map([], |row| row.get::<_, String>(0).map(Name::from))?.collect::<Result<_, _>>()?)
}

/// The patterns under one of those names, of the sources and versions that `stand`.
pub(crate) fn patterns(
    db: &Connection,
    pulsar: &str,
    stand: impl Fn(&Option<Name>, u32) -> bool,
) -> Result<Vec<Pattern>> {
    let sql = "SELECT source, version, fit, columns FROM patterns WHERE pulsar = ? AND toas > 0";
    let mut select = db.prepare_cached(sql)?;
    let (mut rows, mut patterns) = (select.query([pulsar])?, Vec::new());
    while let Some(row) = rows.next()? {
        let name = |column| row.get::<_, Option<String>>(column).map(|name| name.map(Name::from));
        let (source, version) = (name(0)?, row.get(1)?);
        if stand(&source, version) {
            patterns.push(Pattern { source, fit: name(2)?, columns: names(&row.get::<_, String>(3)?)? });
        }
    }
    Ok(patterns)
}

/// Whether any TOA in the log has a row.
pub(crate) fn exist(db: &Connection) -> Result<bool> {
    Ok(db.prepare_cached("SELECT 1 FROM patterns WHERE toas > 0")?.exists([])?)
}

/// The name of every column in the log, or among the events `removed`. There is at least one if there is a row.
pub(super) fn columns(db: &Connection, removed: bool) -> Result<Vec<Name>> {
    if version(db)? < 3 {
        return Ok(Vec::new());
    }
    let table = if removed { "removed" } else { "events" };
    let mut select = db.prepare(&format!(
        "SELECT columns FROM patterns WHERE id IN (SELECT pattern FROM {table} JOIN design_rows ON design_rows.id = design)"
    ))?;
    let (mut rows, mut all, mut has_rows) = (select.query([])?, BTreeSet::new(), false);
    while let Some(row) = rows.next()? {
        all.extend(names(&row.get::<_, String>(0)?)?);
        has_rows = true;
    }
    let mut all = Vec::from_iter(all);
    all.extend((has_rows && all.is_empty()).then(|| "Offset".into()));
    all.sort_by(column_order);
    Ok(all)
}
