//! The table of records: the latest revision of each, in the order of their making.

use foldhash::HashSet;
use rusqlite::{Connection, OptionalExtension, params};
use serde_json::{Value, json};

use super::eras;
use crate::Result;
use crate::formats::tables::csv_out;
use crate::stream::Record;

/// A record as it is stored and served.
pub(crate) struct Rendered {
    pub(crate) kind: &'static str,
    pub(crate) key: String,
    pub(crate) mjd: f64,
    pub(crate) csv: String,
    pub(crate) json: String,
}

impl Rendered {
    pub(crate) fn new(record: &Record) -> Result<Self> {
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
pub(crate) fn extended(json: &str, more: &Value) -> String {
    format!("{},{}", json.strip_suffix('}').unwrap_or(json), &more.to_string()[1..])
}

const NEXT: &str = "(SELECT coalesce(max(sequence), 0) + 1 FROM records)";

/// Makes the records that it is shown those of one epoch. Only the ones that differ get a new revision.
pub(crate) struct EpochWriter<'a> {
    db: &'a Connection,
    epoch: i64,
    written: HashSet<String>,
    place: i64,
}

impl<'a> EpochWriter<'a> {
    pub(crate) fn new(db: &'a Connection, epoch: i64) -> Self {
        Self { db, epoch, written: HashSet::default(), place: 0 }
    }

    pub(crate) fn write(&mut self, record: &Record) -> Result<()> {
        let Rendered { kind, key, mjd, csv, json } = Rendered::new(record)?;
        let mut upsert = self.db.prepare_cached(&format!(
            "INSERT INTO records VALUES ({NEXT}, ?1, ?2, 1, ?3, ?4, ?5, ?6, ?7) ON CONFLICT (key) DO UPDATE
             SET sequence = iif(json IS ?7, sequence, excluded.sequence), revision = revision + (json IS NOT ?7),
                 epoch = ?3, place = ?4, mjd = ?5, csv = ?6, json = ?7
             WHERE json IS NOT ?7 OR epoch != ?3 OR place != ?4"
        ))?;
        upsert.execute(params![key, kind, self.epoch, self.place, mjd, csv, json])?;
        self.written.insert(key);
        self.place += 1;
        Ok(())
    }

    /// Withdraws the epoch's other records.
    pub(crate) fn finish(self) -> Result<()> {
        withdraw(self.db, self.epoch, self.epoch, |key| self.written.contains(key))
    }
}

/// Withdraws the records of the epochs from `first` to `last`, but for those that `stays`.
pub(crate) fn withdraw(db: &Connection, first: i64, last: i64, stays: impl Fn(&str) -> bool) -> Result<()> {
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
pub(crate) fn add_alert(db: &Connection, key: &str, alert: &Value) -> Result<bool> {
    let sql =
        format!("INSERT OR IGNORE INTO records VALUES ({NEXT}, ?, 'alert', 1, NULL, {NEXT}, NULL, NULL, ?)");
    Ok(db.prepare_cached(&sql)?.execute([key, &alert.to_string()])? > 0)
}

/// Adds an alert, gives it a new revision if it differs, or for `None` withdraws it.
pub(crate) fn revise_alert(db: &Connection, key: &str, alert: Option<&Value>) -> Result<()> {
    revise(db, "alert", key, alert)
}

/// The same for a record of any `kind` that belongs to no epoch.
pub(crate) fn revise(db: &Connection, kind: &str, key: &str, record: Option<&Value>) -> Result<()> {
    let mut upsert = db.prepare_cached(&format!(
        "INSERT INTO records VALUES ({NEXT}, ?1, ?3, 1, NULL, {NEXT}, NULL, NULL, ?2) ON CONFLICT (key) DO UPDATE
         SET sequence = excluded.sequence, revision = revision + 1, json = ?2,
             place = iif(json ->> 'time' IS ?2 ->> 'time', place, excluded.place)
         WHERE json IS NOT ?2"
    ))?;
    Ok(upsert.execute(params![key, record.map(Value::to_string), kind]).map(drop)?)
}

/// The alerts that stand under keys that start with `prefix`, which ends in a colon.
pub(crate) fn alerts_under(db: &Connection, prefix: &str) -> Result<Vec<(String, Value)>> {
    let sql =
        "SELECT key, json FROM records WHERE key >= ?1 AND key < rtrim(?1, ':') || ';' AND json IS NOT NULL";
    let alert = |row: &rusqlite::Row| {
        Ok((row.get(0)?, serde_json::from_str(&row.get::<_, String>(1)?).map_err(std::io::Error::from)?))
    };
    db.prepare_cached(sql)?.query_and_then([prefix], alert)?.collect()
}

/// The alert that stands under `key`.
pub(crate) fn alert(db: &Connection, key: &str) -> Result<Option<Value>> {
    let mut select = db.prepare_cached("SELECT json FROM records WHERE key = ?")?;
    let json: Option<String> = select.query_row([key], |row| row.get(0)).optional()?.flatten();
    json.map(|json| serde_json::from_str(&json).map_err(super::undecodable)).transpose()
}

/// How many alerts of `kind` were ever raised.
pub(crate) fn alerts_raised(db: &Connection, kind: &str) -> Result<i64> {
    let sql =
        "SELECT count(*) FROM records WHERE key BETWEEN 'alert:' || ?1 || ':' AND 'alert:' || ?1 || ';'";
    Ok(db.prepare_cached(sql)?.query_row([kind], |row| row.get(0))?)
}

/// One revision, as it goes to subscribers.
pub(crate) struct Revision {
    pub(crate) sequence: i64,
    /// What a reader resumes from.
    pub(crate) id: i64,
    pub(crate) kind: String,
    pub(crate) json: String,
}

impl Revision {
    /// Tells a reader that what it holds is not from this store's past, and that all records follow.
    pub(crate) fn reset() -> Self {
        let json = json!({ "type": "reset", "key": "reset", "revision": 0 }).to_string();
        Self { sequence: 0, id: 0, kind: "reset".to_owned(), json }
    }
}

const SELECT: &str = "SELECT sequence, type, key, revision, json FROM records";

fn revision(row: &rusqlite::Row) -> rusqlite::Result<Revision> {
    let (kind, key, revision): (String, String, i64) = (row.get(1)?, row.get(2)?, row.get(3)?);
    let json = match row.get_ref(4)?.as_str_or_null()? {
        Some(json) => extended(json, &json!({ "key": key, "revision": revision })),
        None => json!({ "type": kind, "key": key, "revision": revision, "withdrawn": true }).to_string(),
    };
    Ok(Revision { sequence: row.get(0)?, id: 0, kind, json })
}

/// The next few revisions after `sequence`.
pub(crate) fn after(db: &Connection, sequence: i64) -> Result<Vec<Revision>> {
    let mut select = db.prepare_cached(&format!("{SELECT} WHERE sequence > ? ORDER BY sequence LIMIT 32"))?;
    let with_id = |revision: Revision| Ok(Revision { id: eras::id(db, revision.sequence)?, ..revision });
    select.query_and_then([sequence], |row| with_id(revision(row)?))?.collect()
}

/// The last `count` records of one kind, newest first.
pub(crate) fn newest(db: &Connection, kind: &str, count: i64) -> Result<Vec<Value>> {
    let mut select = db.prepare_cached(&format!(
        "{SELECT} WHERE type = ? AND json IS NOT NULL ORDER BY epoch DESC, place DESC LIMIT ?"
    ))?;
    let revisions = select.query_map(params![kind, count], revision)?;
    revisions
        .map(|revision| Ok(serde_json::from_str(&revision?.json).map_err(std::io::Error::from)?))
        .collect()
}

/// Shows `visit` the records of one kind from `from_mjd` up to `to_mjd`, as CSV rows or JSON.
pub(crate) fn each(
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
