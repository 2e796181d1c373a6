//! One row's cells as an event. Every refusal of a row is made here.

use std::borrow::Cow;

use foldhash::HashMap;

use crate::formats::files::lines::decode;
use crate::formats::tables::columns::Field;
use crate::formats::tables::csv_out::unguard;
use crate::formats::tables::layout::Layout;
use crate::formats::tables::row::{Cells, Row};
use crate::stream::{Event, Join, Leave, Retract, Toa, Watermark};
use crate::time::DateOrder;
use crate::{Error, Name, Result, limits};

/// Turns cells into events, sharing the names that they repeat.
#[derive(Default)]
pub(super) struct RowParser {
    /// For rows that name none.
    pub(super) pulsar: Option<Name>,
    /// For dates such as 01/02/2024.
    pub(super) date_order: Option<DateOrder>,
    pulsars: HashMap<Box<[u8]>, Name>,
    labels: HashMap<Box<[u8]>, Name>,
    /// Whether a name was not UTF-8.
    pub(super) guessed_encoding: bool,
    /// Whether a TOA had a weight, which only a join can have.
    pub(super) ignored_weight: bool,
    /// Whether a row named no pulsar.
    pub(super) took_pulsar: bool,
}

impl RowParser {
    pub(super) fn new(pulsar: Option<Name>) -> Self {
        Self { pulsar, ..Self::default() }
    }

    #[inline]
    pub(super) fn event(&mut self, cells: &Cells, layout: &Layout) -> Result<Event> {
        let row = Row { cells, layout };
        let kind = row.cell(Field::Type);
        let is = |name: &str| kind.eq_ignore_ascii_case(name.as_bytes());
        let event = if kind.is_empty() || is("toa") {
            self.ignored_weight |= !row.cell(Field::Weight).is_empty();
            Event::Toa(Toa {
                pulsar: self.pulsar(&row)?,
                mjd: row.time(self.date_order)?,
                residual_s: row.number(Field::Residual)?,
                error_s: row.number(Field::Error)?,
                freq_mhz: row.frequency()?,
                backend: self.name(&row, Field::Backend),
                source: self.name(&row, Field::Source),
                id: row.id(),
                version: row.version()?.unwrap_or(0),
                position: row.position()?,
                design: None,
                fit: None,
                dataset: None,
            })
        } else if is("join") {
            let weight = if row.cell(Field::Weight).is_empty() { 1.0 } else { row.number(Field::Weight)? };
            Event::Join(Join {
                pulsar: self.pulsar(&row)?,
                mjd: row.time(self.date_order)?,
                weight,
                position: row.position()?,
            })
        } else if is("leave") {
            Event::Leave(Leave { pulsar: self.pulsar(&row)?, mjd: row.time(self.date_order)? })
        } else if is("retract") {
            let (source, pulsar) = (self.name(&row, Field::Source), self.name(&row, Field::Pulsar));
            Event::Retract(Retract { source, id: row.id(), pulsar, version: row.version()? })
        } else if is("watermark") {
            Event::Watermark(Watermark {
                source: self.name(&row, Field::Source),
                mjd: row.time(self.date_order)?,
            })
        } else {
            let help = "write toa, join, leave, retract or watermark, or rename the column";
            return Err(Error::value("type", decode(kind), "which is not a kind of event", help));
        };
        match event.check() {
            Ok(()) => Ok(event),
            Err(error) => Err(row.as_written(error)),
        }
    }

    #[inline]
    fn pulsar(&mut self, row: &Row) -> Result<Name> {
        self.name(row, Field::Pulsar)
            .or_else(|| self.pulsar.clone().inspect(|_| self.took_pulsar = true))
            .ok_or_else(|| row.missing(Field::Pulsar))
    }

    #[inline]
    fn name(&mut self, row: &Row, field: Field) -> Option<Name> {
        let cell = row.cell(field);
        if cell.is_empty() {
            return None;
        }
        let known = if field == Field::Pulsar { &mut self.pulsars } else { &mut self.labels };
        if let Some(name) = known.get(cell) {
            return Some(name.clone());
        }
        let text = decode(cell);
        self.guessed_encoding |= matches!(text, Cow::Owned(_));
        let name = if field == Field::Pulsar { Name::pulsar(unguard(&text)) } else { unguard(&text).into() };
        if known.len() < limits::PULSARS && cell.len() <= limits::NAME_BYTES {
            known.insert(cell.into(), name.clone());
        }
        Some(name)
    }
}
