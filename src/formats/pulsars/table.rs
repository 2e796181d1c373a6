//! Pulsars as the rows of a table.

use super::Listed;
use crate::formats::files::input;
use crate::formats::files::lines::{Lines, decode};
use crate::formats::tables::ReadOptions;
use crate::formats::tables::columns::Field;
use crate::formats::tables::csv_out::unguard;
use crate::formats::tables::header::find_header;
use crate::formats::tables::layout::Layout;
use crate::formats::tables::row::Row;
use crate::formats::tables::split::Splitter;
use crate::{Error, Name, Result, limits};

fn require(layout: &Layout) -> Result<()> {
    if layout.has(Field::Pulsar) && !layout.has(Field::Residual) {
        return Ok(());
    }
    Err(Error::invalid(
        "this is not a list of pulsars",
        "give a table with the columns pulsar, ra_deg and dec_deg",
    ))
}

pub(super) fn read(text: &str) -> Result<Vec<Listed>> {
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
        name: Name::pulsar(unguard(&decode(row.cell(Field::Pulsar)))),
        other_name: None,
        position: row.position()?,
        weight: positive(Field::Weight)?.or(positive(Field::Error)?.map(|error_s| error_s.powi(-2))),
        period_s: positive(Field::Period)?,
        associations: None,
        line,
    })
}
