//! One row's cells as values, whichever format held them.

use std::borrow::Cow;

use super::columns::{FIELDS, Field, Form};
use super::csv_out::unguard;
use super::layout::Layout;
use super::number::{finite, is_infinite, is_missing, is_sexagesimal, scaled, sexagesimal, tidy};
use crate::formats::files::lines::decode;
use crate::sky::Direction;
use crate::stream::Toa;
use crate::time::{DateOrder, Mjd};
use crate::{Error, Name, Result};

/// The text of each field; empty where there is none.
pub(crate) type Cells<'a> = [&'a [u8]; FIELDS];

/// Cells, with how they are written.
pub(crate) struct Row<'a> {
    pub(crate) cells: &'a Cells<'a>,
    pub(crate) layout: &'a Layout,
}

impl Row<'_> {
    #[inline]
    pub(crate) fn cell(&self, field: Field) -> &[u8] {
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
    pub(crate) fn missing(&self, field: Field) -> Error {
        let help = "give it a value, or leave the row out (--skip-bad does so, and lists it)";
        let label = self.label(field);
        Error::invalid(format!("{label} is missing"), help).with_field(&label)
    }

    /// Puts a refused residual or error back under the name and value that the file has.
    #[cold]
    pub(crate) fn as_written(&self, error: Error) -> Error {
        let field = match error.field() {
            Some("residual_s") => Field::Residual,
            Some("error_s") => Field::Error,
            _ => return error,
        };
        let fault = error.message().split_once(", ").map_or("", |(_, fault)| fault);
        Error::value(&self.label(field), decode(self.cell(field)), fault, error.help().unwrap_or_default())
    }

    #[inline]
    pub(crate) fn number(&self, field: Field) -> Result<f64> {
        let (cell, shift) = (self.cell(field), self.layout.forms[field as usize].shift());
        match scaled(cell, shift) {
            Some(value) if value.is_finite() => Ok(value),
            _ if cell.is_empty() => Err(self.missing(field)),
            _ => finite(&self.label(field), &tidy(cell), shift),
        }
    }

    #[inline]
    pub(crate) fn optional(&self, field: Field) -> Result<Option<f64>> {
        if is_missing(self.cell(field)) { Ok(None) } else { self.number(field).map(Some) }
    }

    #[inline]
    pub(crate) fn frequency(&self) -> Result<Option<f64>> {
        match self.optional(Field::Frequency) {
            Err(_) if is_infinite(self.cell(Field::Frequency)) => Ok(Some(Toa::INFINITE_MHZ)),
            frequency => frequency,
        }
    }

    #[inline]
    pub(crate) fn id(&self) -> Option<Name> {
        let cell = self.cell(Field::Id);
        (!cell.is_empty()).then(|| unguard(&decode(cell)).into())
    }

    #[inline]
    pub(crate) fn version(&self) -> Result<Option<u32>> {
        match self.optional(Field::Version)? {
            Some(version) if f64::from(version as u32) != version => {
                let help = "give a whole number from 0 to 4294967295";
                Err(Error::value("version", version, "which is not a version", help))
            }
            version => Ok(version.map(|version| version as u32)),
        }
    }

    #[inline]
    pub(crate) fn time(&self, order: Option<DateOrder>) -> Result<Mjd> {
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
    pub(crate) fn position(&self) -> Result<Option<Direction>> {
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
