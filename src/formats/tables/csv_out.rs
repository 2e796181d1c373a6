//! Tables as CSV.

use std::io::Write;

use crate::Result;
use crate::stream::{Cell, Cells};

/// Whether a spreadsheet would run this text.
fn is_formula(text: &str) -> bool {
    text.starts_with(['=', '+', '-', '@', '\t', '\r'])
}

/// Undoes the apostrophe that keeps a name from running as a formula in a spreadsheet.
pub(crate) fn unguard(text: &str) -> &str {
    text.strip_prefix('\'').filter(|rest| is_formula(rest)).unwrap_or(text)
}

/// Writes text as one cell, which stays text in a spreadsheet.
pub(crate) fn write_text(out: &mut impl Write, text: &str) -> Result<()> {
    let guard = if is_formula(text) { "'" } else { "" };
    if text.contains([',', '"', '\n', '\r', ';', '\t']) || text.starts_with('#') {
        Ok(write!(out, "\"{guard}{}\"", text.replace('"', "\"\""))?)
    } else {
        Ok(write!(out, "{guard}{text}")?)
    }
}

/// Writes the shortest text that reads back as `value`.
pub(crate) fn write_number(out: &mut impl Write, value: f64) -> Result<()> {
    let mut buffer = zmij::Buffer::new();
    let text = buffer.format(value);
    Ok(out.write_all(text.strip_suffix(".0").unwrap_or(text).as_bytes())?)
}

/// Writes the names of a row's columns.
pub(crate) fn write_header(out: &mut impl Write, row: &Cells) -> Result<()> {
    for (place, (name, _)) in row.0.iter().enumerate() {
        out.write_all(if place > 0 { b"," } else { b"" })?;
        write_text(out, name)?;
    }
    Ok(out.write_all(b"\n")?)
}

pub(crate) fn write_row(out: &mut impl Write, row: &Cells) -> Result<()> {
    for (place, (_, cell)) in row.0.iter().enumerate() {
        if place > 0 {
            out.write_all(b",")?;
        }
        match cell {
            Cell::Integer(value) => write!(out, "{value}")?,
            Cell::Number(Some(value)) => write_number(out, *value)?,
            Cell::Text(Some(text)) => write_text(out, text)?,
            Cell::Number(None) | Cell::Text(None) => {}
        }
    }
    Ok(out.write_all(b"\n")?)
}

/// Writes rows under the header of the first.
pub(crate) fn write_table(out: &mut impl Write, rows: impl IntoIterator<Item = Cells>) -> Result<()> {
    for (place, row) in rows.into_iter().enumerate() {
        if place == 0 {
            write_header(out, &row)?;
        }
        write_row(out, &row)?;
    }
    Ok(())
}
