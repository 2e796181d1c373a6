//! One row's cells as an event, whichever format held them.

use std::borrow::Cow;

use foldhash::HashMap;

use super::columns::{FIELDS, Field, Form};
use super::layout::Layout;
use super::lines::decode;
use super::number::{finite, is_infinite, is_missing, is_sexagesimal, scaled, sexagesimal, tidy};
use crate::sky::Direction;
use crate::stream::{Event, Join, Leave, Retract, Toa, Watermark};
use crate::time::{DateOrder, Mjd};
use crate::{Error, Name, Result, limits};

/// The text of each field; empty where there is none.
pub(super) type Cells<'a> = [&'a [u8]; FIELDS];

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
            .or_else(|| self.pulsar.clone())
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

/// Undoes the apostrophe that keeps a name from running as a formula in a spreadsheet.
pub(crate) fn unguard(text: &str) -> &str {
    text.strip_prefix('\'').filter(|rest| super::csv_out::is_formula(rest)).unwrap_or(text)
}

/// Cells, with how they are written.
pub(super) struct Row<'a> {
    pub(super) cells: &'a Cells<'a>,
    pub(super) layout: &'a Layout,
}

impl Row<'_> {
    #[inline]
    pub(super) fn cell(&self, field: Field) -> &[u8] {
        self.cells[field as usize]
    }

    fn label(&self, field: Field) -> String {
        match (self.layout.name(field), field) {
            (Some(name), _) => name.to_owned(),
            (None, Field::Residual | Field::Error) => format!("{field}_s"),
            (None, _) => field.to_string(),
        }
    }

    #[cold]
    pub(super) fn missing(&self, field: Field) -> Error {
        let help = "give it a value, or leave the row out (--skip-bad does so, and lists it)";
        let label = self.label(field);
        Error::invalid(format!("{label} is missing"), help).with_field(&label)
    }

    /// Puts a refused residual or error back under the name and value that the file has.
    #[cold]
    fn as_written(&self, error: Error) -> Error {
        let field = match error.field() {
            Some("residual_s") => Field::Residual,
            Some("error_s") => Field::Error,
            _ => return error,
        };
        let fault = error.message().split_once(", ").map_or("", |(_, fault)| fault);
        Error::value(&self.label(field), decode(self.cell(field)), fault, error.help().unwrap_or_default())
    }

    #[inline]
    fn number(&self, field: Field) -> Result<f64> {
        let (cell, shift) = (self.cell(field), self.layout.forms[field as usize].shift());
        match scaled(cell, shift) {
            Some(value) if value.is_finite() => Ok(value),
            _ if cell.is_empty() => Err(self.missing(field)),
            _ => finite(&self.label(field), &tidy(cell), shift),
        }
    }

    #[inline]
    pub(super) fn optional(&self, field: Field) -> Result<Option<f64>> {
        if is_missing(self.cell(field)) { Ok(None) } else { self.number(field).map(Some) }
    }

    #[inline]
    fn frequency(&self) -> Result<Option<f64>> {
        match self.optional(Field::Frequency) {
            Err(_) if is_infinite(self.cell(Field::Frequency)) => Ok(Some(Toa::INFINITE_MHZ)),
            frequency => frequency,
        }
    }

    #[inline]
    fn id(&self) -> Option<Name> {
        let cell = self.cell(Field::Id);
        (!cell.is_empty()).then(|| unguard(&decode(cell)).into())
    }

    #[inline]
    fn version(&self) -> Result<Option<u32>> {
        match self.optional(Field::Version)? {
            Some(version) if f64::from(version as u32) != version => {
                let help = "give a whole number from 0 to 4294967295";
                Err(Error::value("version", version, "which is not a version", help))
            }
            version => Ok(version.map(|version| version as u32)),
        }
    }

    #[inline]
    fn time(&self, order: Option<DateOrder>) -> Result<Mjd> {
        let (cell, form) = (self.cell(Field::Time), self.layout.forms[Field::Time as usize]);
        if form.is_plain_mjd()
            && let Some(mjd) = Mjd::parse_plain(cell)
        {
            return Ok(mjd);
        }
        let text = tidy(cell);
        let text = match order.filter(|_| DateOrder::applies_to(&text)) {
            Some(order) => order.respell(&text).map(Cow::from).ok_or_else(|| {
                let fault = "whose day and month are not in the order of the dates above it";
                Error::value(&self.label(Field::Time), &text, fault, "write the year first, as in 2020-05-31")
            })?,
            None => text,
        };
        match form {
            _ if cell.is_empty() => Err(self.missing(Field::Time)),
            Form::Time { julian: true, scale: None } => Mjd::parse_jd(&text),
            Form::Time { julian: true, scale: Some(scale) } => Mjd::parse_jd(&text)?.converted_from(scale),
            Form::Time { scale: Some(scale), .. } => Mjd::parse_in_scale(&text, scale),
            _ => text.parse(),
        }
    }

    #[inline]
    pub(super) fn position(&self) -> Result<Option<Direction>> {
        if self.cells[Field::Ra as usize..=Field::Latitude as usize].iter().all(|cell| cell.is_empty()) {
            return Ok(None);
        }
        match self.angles(Field::Ra, Field::Dec)? {
            Some((ra, dec)) => Direction::from_equatorial_deg(ra, dec).map(Some),
            None => (self.angles(Field::Longitude, Field::Latitude)?)
                .map(|(longitude, latitude)| Direction::from_ecliptic_deg(longitude, latitude))
                .transpose(),
        }
    }

    fn angles(&self, around: Field, up: Field) -> Result<Option<(f64, f64)>> {
        if is_missing(self.cell(around)) && is_missing(self.cell(up)) {
            return Ok(None);
        }
        Ok(Some((self.degrees(around)?, self.degrees(up)?)))
    }

    fn degrees(&self, field: Field) -> Result<f64> {
        let (cell, form) = (self.cell(field), self.layout.forms[field as usize]);
        let in_degrees = |angle: f64| match form {
            Form::Radians => angle.to_degrees(),
            Form::Hours => 15.0 * angle,
            _ => angle,
        };
        if let Some(angle) = scaled(cell, 0).filter(|_| form != Form::Sexagesimal) {
            return Ok(in_degrees(angle));
        }
        let (text, label) = (tidy(cell), self.label(field));
        if text.is_empty() {
            Err(self.missing(field))
        } else if is_sexagesimal(&text) {
            let in_hours = field == Field::Ra && !text.contains(['d', '°']);
            Ok(sexagesimal(&label, &text)? * if in_hours { 15.0 } else { 1.0 })
        } else if form == Form::Sexagesimal {
            let help = format!("write it in sixtieths, as 19:09:47.4, or name the column `{field}`");
            Err(Error::value(&label, text, "which could be hours, degrees or radians", &help))
        } else {
            finite(&label, text.trim_end_matches('°'), 0).map(in_degrees)
        }
    }
}
