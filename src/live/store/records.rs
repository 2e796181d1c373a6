//! The table of records: the latest revision of each, in the order of their making.

use rusqlite::{Connection, params};
use serde_json::{Value, json};

use crate::Result;
use crate::formats::csv_out;
use crate::stream::Record;

/// A record as it is stored and served.
pub(in crate::live) struct Rendered {
    pub(in crate::live) kind: &'static str,
    pub(in crate::live) key: String,
    pub(in crate::live) mjd: f64,
    pub(in crate::live) csv: String,
    pub(in crate::live) json: String,
}

impl Rendered {
    pub(in crate::live) fn new(record: &Record) -> Result<Self> {
        let (kind, key, mjd) = match record {
            Record::Epoch(epoch) => ("epoch", format!("epoch:{}", epoch.epoch), epoch.start_mjd),
            Record::Array(array) => {
                ("array", format!("array:{}:{}:{}", array.mjd, array.change, array.pulsar), array.mjd)
            }
        };
        let mut csv = Vec::new();
        csv_out::write_row(&mut csv, &record.cells())?;
        let json = serde_json::to_string(record).map_err(std::io::Error::from)?;
        Ok(Self { kind, key, mjd: mjd.days(), csv: String::from_utf8_lossy(&csv).into_owned(), json })
    }
}

/// The object `json` with the entries of `more` after its own, which keep their text.
pub(in crate::live) fn extended(json: &str, more: &Value) -> String {
    format!("{},{}", json.strip_suffix('}').unwrap_or(json), &more.to_string()[1..])
}

const NEXT: &str = "(SELECT coalesce(max(sequence), 0) + 1 FROM records)";

/// Makes `records` those of `epoch`. Only the ones that differ get a new revision.
pub(in crate::live) fn replace_epoch(db: &Connection, epoch: i64, records: &[Record]) -> Result<()> {
    let rendered = records.iter().map(Rendered::new).collect::<Result<Vec<_>>>()?;
    withdraw(db, epoch, epoch, |key| rendered.iter().any(|record| record.key == key))?;
    let mut upsert = db.prepare_cached(&format!(
        "INSERT INTO records VALUES ({NEXT}, ?1, ?2, 1, ?3, ?4, ?5, ?6, ?7) ON CONFLICT (key) DO UPDATE
         SET sequence = iif(json IS ?7, sequence, excluded.sequence), revision = revision + (json IS NOT ?7),
             epoch = ?3, place = ?4, mjd = ?5, csv = ?6, json = ?7
         WHERE json IS NOT ?7 OR epoch != ?3 OR place != ?4"
    ))?;
    for (place, record) in (0i64..).zip(&rendered) {
        upsert.execute(params![
            record.key,
            record.kind,
            epoch,
            place,
            record.mjd,
            record.csv,
            record.json
        ])?;
    }
    Ok(())
}

/// Withdraws the records of the epochs from `first` to `last`, but for those that `stays`.
pub(in crate::live) fn withdraw(
    db: &Connection,
    first: i64,
    last: i64,
    stays: impl Fn(&str) -> bool,
) -> Result<()> {
    let sql = "SELECT key FROM records WHERE type IN ('array', 'epoch') AND epoch BETWEEN ? AND ? AND csv IS NOT NULL";
    let keys: Vec<String> =
        db.prepare_cached(sql)?.query_map([first, last], |row| row.get(0))?.collect::<Result<_, _>>()?;
    let sql = format!(
        "UPDATE records SET sequence = {NEXT}, revision = revision + 1, csv = NULL, json = NULL WHERE key = ?"
    );
    for key in keys.iter().filter(|key| !stays(key)) {
        db.prepare_cached(&sql)?.execute([key])?;
    }
    Ok(())
}

/// Adds an alert, unless one with its key was raised before.
pub(in crate::live) fn add_alert(db: &Connection, key: &str, alert: &Value) -> Result<bool> {
    let sql =
        format!("INSERT OR IGNORE INTO records VALUES ({NEXT}, ?, 'alert', 1, NULL, {NEXT}, NULL, NULL, ?)");
    Ok(db.prepare_cached(&sql)?.execute([key, &alert.to_string()])? > 0)
}

pub(in crate::live) fn last_sequence(db: &Connection) -> Result<i64> {
    Ok(db
        .prepare_cached("SELECT coalesce(max(sequence), 0) FROM records")?
        .query_row([], |row| row.get(0))?)
}

/// One revision, as it goes to subscribers.
pub(in crate::live) struct Revision {
    pub(in crate::live) sequence: i64,
    pub(in crate::live) kind: String,
    pub(in crate::live) json: String,
}

const SELECT: &str = "SELECT sequence, type, key, revision, json FROM records";

fn revision(row: &rusqlite::Row) -> rusqlite::Result<Revision> {
    let (kind, key, revision): (String, String, i64) = (row.get(1)?, row.get(2)?, row.get(3)?);
    let json = match row.get_ref(4)?.as_str_or_null()? {
        Some(json) => extended(json, &json!({ "key": key, "revision": revision })),
        None => json!({ "type": kind, "key": key, "revision": revision, "withdrawn": true }).to_string(),
    };
    Ok(Revision { sequence: row.get(0)?, kind, json })
}

/// The next few revisions after `sequence`.
pub(in crate::live) fn after(db: &Connection, sequence: i64) -> Result<Vec<Revision>> {
    let mut select = db.prepare_cached(&format!("{SELECT} WHERE sequence > ? ORDER BY sequence LIMIT 32"))?;
    Ok(select.query_map([sequence], revision)?.collect::<Result<_, _>>()?)
}

/// The last `count` records of one kind, newest first.
pub(in crate::live) fn newest(db: &Connection, kind: &str, count: i64) -> Result<Vec<Value>> {
    let mut select = db.prepare_cached(&format!(
        "{SELECT} WHERE type = ? AND json IS NOT NULL ORDER BY epoch DESC, place DESC LIMIT ?"
    ))?;
    let revisions = select.query_map(params![kind, count], revision)?;
    revisions
        .map(|revision| Ok(serde_json::from_str(&revision?.json).map_err(std::io::Error::from)?))
        .collect()
}

/// Shows `visit` the records of one kind from `from_mjd` up to `to_mjd`, as CSV rows or JSON.
pub(in crate::live) fn each(
    db: &Connection,
    kind: &str,
    mjd: std::ops::Range<f64>,
    as_csv: bool,
    mut visit: impl FnMut(&str) -> Result<()>,
) -> Result<()> {
    let select = if as_csv { "SELECT csv FROM records" } else { SELECT };
    let mut select = db.prepare(&format!(
        "{select} WHERE type = ? AND mjd >= ? AND mjd < ? AND csv IS NOT NULL ORDER BY epoch, place"
    ))?;
    let mut rows = select.query(params![kind, mjd.start, mjd.end])?;
    while let Some(row) = rows.next()? {
        visit(&if as_csv { row.get(0)? } else { revision(row)?.json })?;
    }
    Ok(())
}
