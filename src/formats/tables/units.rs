//! Units that stand apart from the columns' names: in a row below them, or in ECSV's header.

use super::astropy::Description;
use super::columns::Column;
use super::separator::{Separator, is_comment, uncommented};
use crate::formats::files::lines::{Lines, decode};
use crate::{Error, Result, limits};

pub(crate) const ECSV_START: &[u8] = b"# %ECSV";

/// Reads the lines of units, and of dashes, that come right below a header. Gives each column's unit, or none.
pub(crate) fn below(names: &[String], separator: Separator, lines: &mut Lines) -> Result<Vec<String>> {
    let columns: Vec<_> =
        names.iter().map(|name| Column::named(name).filter(|column| column.field.has_unit())).collect();
    let mut units = Vec::new();
    while let Some(line) = lines.next()? {
        let text = uncommented(line.bytes);
        if text.iter().all(|byte| b"-=+:,;\t |\"".contains(byte)) {
            continue;
        }
        match as_units(&columns, separator, text, is_comment(line.bytes)).filter(|_| units.is_empty()) {
            Some(found) => units = found,
            None => {
                lines.back();
                break;
            }
        }
    }
    Ok(units)
}

fn as_units(
    columns: &[Option<Column>],
    separator: Separator,
    text: &[u8],
    is_comment: bool,
) -> Option<Vec<String>> {
    let mut cells: Vec<_> = separator.split(text).iter().map(|cell| decode(cell).into_owned()).collect();
    if separator == Separator::Spaces && cells.len() != columns.len() {
        // Spaces cannot show an empty cell, so there must be one unit for each column that takes one.
        let mut given = cells.into_iter();
        let spread =
            columns.iter().map(|column| if column.is_some() { given.next() } else { Some(String::new()) });
        cells = spread.collect::<Option<_>>().filter(|_| given.next().is_none())?;
    }
    let stated = || {
        let pairs = columns
            .iter()
            .zip(&cells)
            .filter(|(_, cell)| cell.contains(|letter: char| letter.is_alphanumeric() || letter == '°'));
        pairs.filter_map(|(column, cell)| Some((column.as_ref()?, cell)))
    };
    let known = stated().filter(|(column, cell)| column.field.form_in(cell).is_some()).count();
    // A second header has such names as `mjd`, which is also a unit.
    let is_header =
        stated().any(|(column, cell)| column.field.form_in(cell).is_none() && Column::named(cell).is_some());
    let has_number =
        stated().any(|(_, cell)| cell.trim_start_matches(['+', '-', '.']).starts_with(char::is_numeric));
    let is_units = if is_comment { known == stated().count() } else { !is_header && !has_number };
    (known > 0 && is_units).then_some(cells)
}

/// Reads ECSV from its second line to its header. Gives the separator, and the columns' names and units.
pub(crate) fn ecsv(lines: &mut Lines) -> Result<(Separator, Vec<String>, Vec<String>)> {
    let mut yaml = String::new();
    let header = loop {
        match lines.next()?.map(|line| line.bytes) {
            Some([b'#', b'#', ..]) => {}
            Some([b'#', b' ', text @ ..] | [b'#', text @ ..]) if yaml.len() <= limits::LINE_BYTES => {
                yaml.extend([&*decode(text), "\n"])
            }
            Some(text) if text.trim_ascii().is_empty() => {}
            line => break line.unwrap_or_default().to_vec(),
        }
    };
    let description = Description::parse(&yaml).map_err(|error| error.at_line(1))?;
    let fits = |separator: &Separator| {
        separator
            .split(&header)
            .iter()
            .map(|cell| decode(cell))
            .eq(description.names.iter().map(|name| name.trim()))
    };
    let separator = Separator::ALL.into_iter().find(fits).ok_or_else(|| {
        let fault = format!("but the ECSV header lists {}", description.names.join(", "));
        let help = "make the two agree; if the file is cut off, copy it again";
        Error::value("the line of names", format!("`{}`", decode(&header)), &fault, help)
            .at_line(lines.number())
    })?;
    let (names, units) =
        description.columns(&description.names).map_err(|error| error.at_line(lines.number()))?;
    Ok((separator, names, units))
}
