//! The table of events.

use std::ops::{ControlFlow, Range};
use std::sync::LazyLock;

use foldhash::HashSet;
use rusqlite::types::ValueRef;
use rusqlite::{Connection, OptionalExtension, Row, params};
use sha2::{Digest, Sha256};

use crate::sky::Direction;
use crate::stream::{Event, Join, Leave, Retract, Toa, Watermark};
use crate::time::Mjd;
use crate::{Name, Result};

const COLUMNS: &str = "mjd_ns, kind, pulsar, residual_s, error_s, freq_mhz, backend, source, id, version, \
                       weight, ra_deg, dec_deg, withdrawn";

/// Where retractions, which have no time, are filed.
pub(crate) const TIMELESS: Range<Mjd> = Mjd::from_ns(0)..Mjd::from_ns(1);
pub(crate) const ALL_TIME: Range<Mjd> = Mjd::from_ns(0)..Mjd::from_ns(i64::MAX);

/// An event, and whether a correction or a retraction of its id has replaced it.
pub(crate) type Logged = (Event, bool);

/// What tells one event of the log from all others: its time in nanoseconds, and its fingerprint.
pub(crate) type Key = [i64; 2];

pub(crate) fn key(event: &Event) -> Key {
    key_of(event, &mut Vec::with_capacity(128))
}

pub(crate) fn keys<'a>(events: impl Iterator<Item = &'a Event>) -> Vec<Key> {
    let mut bytes = Vec::new();
    events.map(|event| key_of(event, &mut bytes)).collect()
}

fn key_of(event: &Event, bytes: &mut Vec<u8>) -> Key {
    bytes.clear();
    for value in columns(event) {
        let (tag, number, text) = match value {
            ValueRef::Integer(integer) => (1, integer.to_le_bytes(), &[][..]),
            // SQLite does not keep the sign of a zero.
            ValueRef::Real(real) => (2, (real + 0.0).to_le_bytes(), &[][..]),
            ValueRef::Text(text) => (3, (text.len() as u64).to_le_bytes(), text),
            _ => {
                bytes.push(0);
                continue;
            }
        };
        bytes.push(tag);
        bytes.extend_from_slice(&number);
        bytes.extend_from_slice(text);
    }
    let hash = Sha256::digest(bytes);
    [event.mjd().unwrap_or(TIMELESS.start).ns(), i64::from_le_bytes(std::array::from_fn(|place| hash[place]))]
}

/// The columns from `kind` to `dec_deg`.
pub(super) fn columns(event: &Event) -> [ValueRef<'_>; 12] {
    fn text(name: Option<&Name>) -> ValueRef<'_> {
        name.map_or(ValueRef::Null, |name| ValueRef::Text(name.as_bytes()))
    }
    let mut values = [ValueRef::Null; 12];
    let [kind, pulsar, residual, error, frequency, backend, source, id, version, weight, ra, dec] =
        &mut values;
    let (code, position) = match event {
        Event::Toa(toa) => {
            (*residual, *error) = (ValueRef::Real(toa.residual_s), ValueRef::Real(toa.error_s));
            *frequency = toa.freq_mhz.map_or(ValueRef::Null, ValueRef::Real);
            [*backend, *source, *id] = [&toa.backend, &toa.source, &toa.id].map(|name| text(name.as_ref()));
            *version = ValueRef::Integer(toa.version.into());
            (0, toa.position)
        }
        Event::Join(join) => {
            *weight = ValueRef::Real(join.weight);
            (1, join.position)
        }
        Event::Leave(_) => (2, None),
        Event::Retract(retract) => {
            (*source, *id) = (text(retract.source.as_ref()), text(retract.id.as_ref()));
            *version = retract.version.map_or(ValueRef::Null, |version| ValueRef::Integer(version.into()));
            (3, None)
        }
        Event::Watermark(watermark) => {
            *source = text(watermark.source.as_ref());
            (4, None)
        }
    };
    (*kind, *pulsar) = (ValueRef::Integer(code), text(event.pulsar()));
    if let Some((ra_deg, dec_deg)) = position.map(Direction::equatorial_deg) {
        (*ra, *dec) = (ValueRef::Real(ra_deg), ValueRef::Real(dec_deg));
    }
    values
}

/// Turns rows into events, sharing the names that they repeat.
#[derive(Default)]
struct Decoder {
    names: HashSet<Name>,
}

impl Decoder {
    fn name(&mut self, row: &Row, column: usize) -> rusqlite::Result<Option<Name>> {
        Ok(row.get_ref(column)?.as_str_or_null()?.map(|text| {
            self.names.get(text).cloned().unwrap_or_else(|| {
                let name = Name::from(text);
                self.names.insert(name.clone());
                name
            })
        }))
    }

    fn logged(&mut self, row: &Row) -> Result<Logged> {
        let mjd = Mjd::from_ns(row.get(0)?);
        let (named, source) = (self.name(row, 2)?, self.name(row, 7)?);
        let pulsar = || named.clone().unwrap_or_default();
        let id = row.get::<_, Option<String>>(8)?.map(Name::from);
        let position = match row.get::<_, Option<f64>>(11)? {
            Some(ra_deg) => Some(Direction::from_equatorial_deg(ra_deg, row.get(12)?)?),
            None => None,
        };
        let event = match row.get::<_, i64>(1)? {
            0 => Event::Toa(Toa {
                pulsar: pulsar(),
                mjd,
                residual_s: row.get(3)?,
                error_s: row.get(4)?,
                freq_mhz: row.get(5)?,
                backend: self.name(row, 6)?,
                source,
                id,
                version: row.get(9)?,
                position,
                design: None,
                fit: None,
                dataset: None,
            }),
            1 => Event::Join(Join { pulsar: pulsar(), mjd, weight: row.get(10)?, position }),
            2 => Event::Leave(Leave { pulsar: pulsar(), mjd }),
            3 => Event::Retract(Retract { source, id, pulsar: named, version: row.get(9)? }),
            _ => Event::Watermark(Watermark { source, mjd }),
        };
        Ok((event, row.get(13)?))
    }
}

/// Which events to go through, and in what order.
#[derive(Clone, Copy)]
pub(crate) enum Scan {
    Forward,
    Backward,
    /// Forward, and only TOAs that state a position.
    Placed,
    /// Forward, and only joins.
    Joins,
    /// Forward, and only retractions of whole series.
    Series,
}

/// Shows `visit` the events in `span`, until it breaks with a value.
pub(crate) fn scan<T>(
    db: &Connection,
    how: Scan,
    span: Range<Mjd>,
    mut visit: impl FnMut(Logged) -> Result<ControlFlow<T>>,
) -> Result<Option<T>> {
    let rest = match how {
        Scan::Forward => "ORDER BY mjd_ns",
        Scan::Joins => "AND kind = 1 ORDER BY mjd_ns",
        Scan::Backward => "ORDER BY mjd_ns DESC",
        Scan::Placed => "AND kind = 0 AND ra_deg IS NOT NULL ORDER BY mjd_ns, ra_deg, dec_deg",
        Scan::Series => "AND kind = 3 AND id IS NULL",
    };
    let table = if matches!(how, Scan::Joins) { "events INDEXED BY joins" } else { "events" };
    let mut select =
        db.prepare_cached(&format!("SELECT {COLUMNS} FROM {table} WHERE mjd_ns >= ? AND mjd_ns < ? {rest}"))?;
    let (mut rows, mut decoder) = (select.query([span.start.ns(), span.end.ns()])?, Decoder::default());
    while let Some(row) = rows.next()? {
        if let ControlFlow::Break(found) = visit(decoder.logged(row)?)? {
            return Ok(Some(found));
        }
    }
    Ok(None)
}

/// Shows `visit` every event in `span`.
pub(crate) fn each(
    db: &Connection,
    how: Scan,
    span: Range<Mjd>,
    mut visit: impl FnMut(Logged) -> Result<()>,
) -> Result<()> {
    scan(db, how, span, |logged| visit(logged).map(ControlFlow::<()>::Continue)).map(drop)
}

/// Shows `visit` every event of the log in time order, or every one that was `removed`, with the id of any design row.
pub(crate) fn each_whole(
    db: &Connection,
    removed: bool,
    mut visit: impl FnMut(Logged, Option<i64>) -> Result<()>,
) -> Result<()> {
    let design = if super::file::version(db)? > 2 { "design" } else { "NULL" };
    let table = if removed { "removed" } else { "events" };
    let mut select = db.prepare(&format!("SELECT {COLUMNS}, {design} FROM {table} ORDER BY mjd_ns"))?;
    let (mut rows, mut decoder) = (select.query([])?, Decoder::default());
    while let Some(row) = rows.next()? {
        visit(decoder.logged(row)?, row.get(14)?)?;
    }
    Ok(())
}

/// The TOAs with design rows that may be copies of `toa`, which is in the log under `key`; and whether it is one.
pub(crate) fn copies_with_rows(db: &Connection, toa: &Toa, key: Key) -> Result<(Vec<(Event, i64)>, bool)> {
    // Any number of TOAs may share an instant. A copy that this misses is refused by the analysis.
    static SQL: LazyLock<String> = LazyLock::new(|| {
        format!(
            "SELECT {COLUMNS}, design, 1 FROM events WHERE mjd_ns = ?1 AND fingerprint = ?2 AND design IS NOT NULL
             UNION ALL SELECT {COLUMNS}, design, 0 FROM (SELECT * FROM events WHERE mjd_ns = ?1 LIMIT 256)
             WHERE fingerprint != ?2 AND design IS NOT NULL AND residual_s = ?3 AND version = ?4"
        )
    });
    let mut select = db.prepare_cached(&SQL)?;
    let mut rows = select.query(params![key[0], key[1], toa.residual_s, toa.version])?;
    let (mut copies, mut is_one) = (Vec::new(), false);
    while let Some(row) = rows.next()? {
        copies.push((Decoder::default().logged(row)?.0, row.get(14)?));
        is_one |= row.get::<_, bool>(15)?;
    }
    Ok((copies, is_one))
}

/// Moves an event out of the log, into the table `removed`, and gives it if it was there.
pub(crate) fn remove(db: &Connection, key: Key, time: &str) -> Result<Option<Event>> {
    let which = "FROM events WHERE mjd_ns = ?1 AND fingerprint = ?2";
    // An earlier removal of the same event gives way, and takes its design row with it.
    let earlier = "SELECT design FROM removed WHERE mjd_ns = ?1 AND fingerprint = ?2";
    db.prepare_cached(&format!(
        "DELETE FROM design_rows WHERE id = ({earlier}) AND EXISTS (SELECT 1 {which})"
    ))?
    .execute(key)?;
    let kept = format!("{COLUMNS}, fingerprint, design");
    db.prepare_cached(&format!("REPLACE INTO removed ({kept}, time) SELECT {kept}, ?3 {which}"))?
        .execute(params![key[0], key[1], time])?;
    let removed = rows(db, &format!("DELETE {which} RETURNING {COLUMNS}"), key)?;
    Ok(removed.into_iter().next())
}

fn rows(db: &Connection, sql: &str, parameters: impl rusqlite::Params) -> Result<Vec<Event>> {
    let mut decoder = Decoder::default();
    db.prepare_cached(sql)?.query_and_then(parameters, |row| Ok(decoder.logged(row)?.0))?.collect()
}

/// The versions and retractions of one TOA. No question about them reads them all.
#[derive(Clone, Copy)]
pub(crate) struct History<'a> {
    pub(crate) db: &'a Connection,
    pub(crate) source: Option<&'a str>,
    pub(crate) id: &'a str,
}

const OF_ID: &str = "id = ?1 AND source IS ?2";

impl History<'_> {
    /// The highest version, and the lowest that the retractions leave.
    pub(crate) fn bounds(self) -> Result<(Option<u32>, i64)> {
        static SQL: LazyLock<String> = LazyLock::new(|| {
            let from = format!("FROM events INDEXED BY events_by_id WHERE {OF_ID}");
            format!(
                "SELECT (SELECT max(version) {from} AND kind = 0), (SELECT max(version) {from} AND kind = 3),
                        EXISTS (SELECT 1 {from} AND kind = 3 AND version IS NULL) {from} LIMIT 1"
            )
        });
        let found = self.db.prepare_cached(&SQL)?.query_row(params![self.id, self.source], |row| {
            Ok((row.get(0)?, if row.get(2)? { i64::MAX } else { row.get::<_, Option<i64>>(1)?.unwrap_or(0) }))
        });
        Ok(found.optional()?.unwrap_or_default())
    }

    /// One copy of `version`. Any others differ only in their position, or in how they spell their pulsar.
    pub(crate) fn version(self, version: u32) -> Result<Option<Event>> {
        let sql = format!("SELECT {COLUMNS} FROM events WHERE {OF_ID} AND kind = 0 AND version = ?3 LIMIT 1");
        Ok(rows(self.db, &sql, params![self.id, self.source, version])?.pop())
    }

    /// Marks `version` as withdrawn or as standing, and gives the copies for which that is a change.
    pub(crate) fn mark(self, version: u32, withdrawn: bool) -> Result<Vec<Event>> {
        let sql = format!(
            "UPDATE events SET withdrawn = ?4 WHERE {OF_ID} AND kind = 0 AND version = ?3 AND withdrawn != ?4
             RETURNING {COLUMNS}"
        );
        rows(self.db, &sql, params![self.id, self.source, version, withdrawn])
    }
}
