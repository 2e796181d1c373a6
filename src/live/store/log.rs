//! The table of events.

use std::ops::{ControlFlow, Range};

use foldhash::HashSet;
use rusqlite::types::ValueRef;
use rusqlite::{CachedStatement, Connection, Row, params};
use sha2::{Digest, Sha256};

use crate::sky::Direction;
use crate::stream::{Event, Join, Leave, Retract, Toa, Watermark};
use crate::time::Mjd;
use crate::{Name, Result};

const SELECT: &str = "SELECT mjd_ns, kind, pulsar, residual_s, error_s, freq_mhz, backend, source, id, version, \
                      weight, ra_deg, dec_deg, withdrawn FROM events";

/// Where retractions, which have no time, are filed.
pub(in crate::live) const TIMELESS: Range<Mjd> = Mjd::from_ns(0)..Mjd::from_ns(1);
pub(in crate::live) const ALL_TIME: Range<Mjd> = Mjd::from_ns(0)..Mjd::from_ns(i64::MAX);

/// An event, and whether a correction or a retraction of its id has replaced it.
pub(in crate::live) type Logged = (Event, bool);

/// Adds events to the log.
pub(in crate::live) struct Appender<'a> {
    insert: CachedStatement<'a>,
    bytes: Vec<u8>,
    /// Which columns are bound to null, as most stay from one event to the next.
    nulls: [bool; 12],
}

impl<'a> Appender<'a> {
    pub(in crate::live) fn new(db: &'a Connection) -> Result<Self> {
        let insert = db.prepare_cached(
            "INSERT OR IGNORE INTO events VALUES (?, ?, ?, ?, ?, ?, ?, ?, ?, ?, ?, ?, ?, ?, ?)",
        )?;
        Ok(Self { insert, bytes: Vec::new(), nulls: [false; 12] })
    }

    /// Adds `event`, and says whether it was new.
    pub(in crate::live) fn append(&mut self, event: &Event, withdrawn: bool) -> Result<bool> {
        let values = columns(event);
        self.bytes.clear();
        for value in values {
            let (tag, number, text) = match value {
                ValueRef::Integer(integer) => (1, integer.to_le_bytes(), &[][..]),
                // SQLite does not keep the sign of a zero.
                ValueRef::Real(real) => (2, (real + 0.0).to_le_bytes(), &[][..]),
                ValueRef::Text(text) => (3, (text.len() as u64).to_le_bytes(), text),
                _ => {
                    self.bytes.push(0);
                    continue;
                }
            };
            self.bytes.push(tag);
            self.bytes.extend_from_slice(&number);
            self.bytes.extend_from_slice(text);
        }
        let hash = Sha256::digest(&self.bytes);
        self.insert.raw_bind_parameter(1, event.mjd().unwrap_or(TIMELESS.start).ns())?;
        self.insert.raw_bind_parameter(2, i64::from_le_bytes(std::array::from_fn(|place| hash[place])))?;
        for ((place, value), was_null) in (3..).zip(values).zip(&mut self.nulls) {
            let is_null = matches!(value, ValueRef::Null);
            if !(std::mem::replace(was_null, is_null) && is_null) {
                self.insert.raw_bind_parameter(place, value)?;
            }
        }
        self.insert.raw_bind_parameter(15, withdrawn)?;
        Ok(self.insert.raw_execute()? > 0)
    }
}

/// The columns from `kind` to `dec_deg`.
fn columns(event: &Event) -> [ValueRef<'_>; 12] {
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
pub(in crate::live) enum Scan {
    Forward,
    Backward,
    /// Forward, and only TOAs that state a position.
    Placed,
    /// Forward, and only retractions of whole series.
    Series,
}

/// Shows `visit` the events in `span`, until it breaks with a value.
pub(in crate::live) fn scan<T>(
    db: &Connection,
    how: Scan,
    span: Range<Mjd>,
    mut visit: impl FnMut(Logged) -> Result<ControlFlow<T>>,
) -> Result<Option<T>> {
    let rest = match how {
        Scan::Forward => "ORDER BY mjd_ns",
        Scan::Backward => "ORDER BY mjd_ns DESC",
        Scan::Placed => "AND kind = 0 AND ra_deg IS NOT NULL ORDER BY mjd_ns, ra_deg, dec_deg",
        Scan::Series => "AND kind = 3 AND id IS NULL",
    };
    let mut select = db.prepare_cached(&format!("{SELECT} WHERE mjd_ns >= ? AND mjd_ns < ? {rest}"))?;
    let (mut rows, mut decoder) = (select.query([span.start.ns(), span.end.ns()])?, Decoder::default());
    while let Some(row) = rows.next()? {
        if let ControlFlow::Break(found) = visit(decoder.logged(row)?)? {
            return Ok(Some(found));
        }
    }
    Ok(None)
}

/// Shows `visit` every event in `span`.
pub(in crate::live) fn each(
    db: &Connection,
    how: Scan,
    span: Range<Mjd>,
    mut visit: impl FnMut(Logged) -> Result<()>,
) -> Result<()> {
    scan(db, how, span, |logged| visit(logged).map(ControlFlow::<()>::Continue)).map(drop)
}

/// Every version and retraction of one TOA.
pub(in crate::live) fn history(db: &Connection, source: &Option<Name>, id: &Name) -> Result<Vec<Logged>> {
    let mut select = db.prepare_cached(&format!("{SELECT} WHERE id = ? AND source IS ?"))?;
    let mut decoder = Decoder::default();
    select.query_and_then(params![id.as_str(), source.as_deref()], |row| decoder.logged(row))?.collect()
}

/// Marks one version of a TOA that has an id.
pub(in crate::live) fn withdraw(db: &Connection, toa: &Toa) -> Result<()> {
    let sql = "UPDATE events SET withdrawn = 1 WHERE id = ? AND source IS ? AND version = ? AND kind = 0";
    db.prepare_cached(sql)?.execute(params![toa.id.as_deref(), toa.source.as_deref(), toa.version])?;
    Ok(())
}
