//! Lists of pulsars: a table, a par file or `psrcat.db`.

use std::io::Read;

use super::columns::Field;
use super::fields::Row;
use super::layout::Layout;
use super::lines::{Lines, decode};
use super::table::{Splitter, TITLE_LINES, find_header};
use super::{ReadOptions, input, par};
use crate::sky::Direction;
use crate::{Error, Name, Result, limits};

/// One pulsar of a list.
#[derive(Clone, Debug, PartialEq)]
#[non_exhaustive]
pub struct Listed {
    /// Its name; the J name, where two are given.
    pub name: Name,
    /// Its B name, where two are given.
    pub other_name: Option<Name>,
    /// Where it is. A table may leave that to a full J name.
    pub position: Option<Direction>,
    /// The table's `weight`, or 1/error² in s⁻² where it gives an error.
    pub weight: Option<f64>,
    /// Its spin period.
    pub period_s: Option<f64>,
    /// The catalogue's `ASSOC`, which names a globular cluster as `GC:`.
    pub associations: Option<String>,
    /// The line on which it starts.
    pub line: u64,
}

/// Reads a table of pulsars, a par file or `psrcat.db`. `name` is the file's, for messages.
pub fn read_pulsars(bytes: impl Read, name: &str) -> Result<Vec<Listed>> {
    let read = || {
        let text = input::text(bytes)?.replace("\r\n", "\n").replace('\r', "\n");
        let is_par = name.to_lowercase().ends_with(".par") || par::is_par(&text) && !has_header(&text);
        let pulsars = if is_par { par::read(&text) } else { table(&text) }?;
        if pulsars.is_empty() {
            return Err(Error::invalid("the file names no pulsar", "check that it was written whole"));
        }
        Ok(pulsars)
    };
    read().map_err(|error| error.in_file(name))
}

fn require(layout: &Layout) -> Result<()> {
    if layout.has(Field::Pulsar) && !layout.has(Field::Residual) {
        return Ok(());
    }
    Err(Error::invalid(
        "this is not a list of pulsars",
        "give a table with the columns pulsar, ra_deg and dec_deg",
    ))
}

/// Whether a table's header comes above the first row that starts with `PSR `.
fn has_header(text: &str) -> bool {
    let above = text.lines().take_while(|line| !par::is_par(line));
    above.filter(|line| !line.starts_with('#')).take(TITLE_LINES).any(|line| table(line).is_ok())
}

fn table(text: &str) -> Result<Vec<Listed>> {
    let mut lines = Lines::new(input::open(text.as_bytes())?);
    let header =
        find_header(&mut lines, &ReadOptions::default(), &require).map_err(|error| match error.field() {
            None => error.with_help(
                "give a par file, psrcat.db, or a table with the columns pulsar, ra_deg and dec_deg",
            ),
            Some(_) => error,
        })?;
    let mut splitter = Splitter::new(&header);
    let mut pulsars = Vec::new();
    while let Some(line) = lines.next()? {
        let (first, number) = (line.bytes.to_vec(), line.number);
        let listed = splitter.general(first, &mut lines).and_then(|row| {
            row.map(|row| {
                listed(&Row { cells: &splitter.cells(&row, true)?, layout: &header.layout }, number)
            })
            .transpose()
        });
        pulsars.extend(listed.map_err(|error| error.at_line(number))?);
        if pulsars.len() > limits::LISTED_PULSARS {
            let message = format!("the list is past the limit of {} pulsars", limits::LISTED_PULSARS);
            return Err(Error::limit(message, "give one row to a pulsar").at_line(number));
        }
    }
    Ok(pulsars)
}

fn listed(row: &Row, line: u64) -> Result<Listed> {
    let positive = |field: Field| match row.optional(field)? {
        Some(value) if value <= 0.0 => Err(Error::value(
            &field.to_string(),
            value,
            "which is not positive",
            "correct it, or leave it empty",
        )),
        value => Ok(value),
    };
    if row.cell(Field::Pulsar).is_empty() {
        return Err(row.missing(Field::Pulsar));
    }
    Ok(Listed {
        name: Name::pulsar(super::fields::unguard(&decode(row.cell(Field::Pulsar)))),
        other_name: None,
        position: row.position()?,
        weight: positive(Field::Weight)?.or(positive(Field::Error)?.map(|error_s| error_s.powi(-2))),
        period_s: positive(Field::Period)?,
        associations: None,
        line,
    })
}
