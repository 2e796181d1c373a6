//! A TOA's row of its design matrix, from the cells of any format.

use foldhash::HashSet;

use crate::formats::files::lines::decode;
use crate::formats::tables::csv_out::unguard;
use crate::formats::tables::layout::{DESIGN_PREFIX, Layout};
use crate::formats::tables::number::{finite, is_missing, scaled, tidy};
use crate::stream::{DesignRow, Event};
use crate::{Error, Name, Result, limits};

/// The cells of one event that tell of its timing model.
#[derive(Default)]
pub(super) struct DesignCells<'a> {
    /// Each parameter's name and cell. `None` if the event has no row.
    entries: Option<Vec<(&'a str, &'a [u8])>>,
    fit: &'a [u8],
}

impl<'a> DesignCells<'a> {
    /// Those of a table's row. With no number in any of them, the TOA has no row.
    pub(super) fn new(layout: &'a Layout, cell: impl Fn(usize) -> &'a [u8]) -> Self {
        let all =
            layout.design.numbers.iter().map(|&place| (layout.parameter(place), cell(place).trim_ascii()));
        let entries: Vec<_> = all.filter(|(_, cell)| !is_missing(cell)).collect();
        Self {
            entries: (!entries.is_empty()).then_some(entries),
            fit: layout.design.fit.map(cell).unwrap_or_default().trim_ascii(),
        }
    }

    /// Adds a row that is given whole, and so is a row even if it is empty.
    pub(super) fn add_whole(&mut self, entries: impl Iterator<Item = (&'a str, &'a [u8])>) {
        self.entries.get_or_insert_default().extend(entries);
    }
}

/// Makes rows, sharing the names that they repeat.
#[derive(Default)]
pub(super) struct DesignParser {
    columns: HashSet<Name>,
    fit: Option<Name>,
    has_rows: bool,
}

impl DesignParser {
    /// `event`, with the row in `cells` if it is a TOA.
    pub(super) fn complete(&mut self, mut event: Event, cells: DesignCells) -> Result<Event> {
        let (Event::Toa(toa), Some(entries)) = (&mut event, cells.entries) else { return Ok(event) };
        let mut row = Vec::with_capacity(entries.len().min(64));
        for (column, cell) in entries {
            let value = match scaled(cell, 0).filter(|value| value.is_finite()) {
                Some(value) => value,
                None => finite(&format!("{DESIGN_PREFIX}{column}"), &tidy(cell), 0)?,
            };
            if value != 0.0 {
                DesignRow::check_width(row.len() + 1)?;
                row.push((self.column(column), value));
            }
        }
        let fit = decode(cells.fit);
        if self.fit.as_deref().unwrap_or_default() != unguard(&fit) {
            self.fit = (!fit.is_empty()).then(|| unguard(&fit).into());
        }
        (toa.design, toa.fit, self.has_rows) = (Some(DesignRow::new(row)?), self.fit.clone(), true);
        event.check().map(|()| event)
    }

    fn column(&mut self, text: &str) -> Name {
        self.columns.get(text).cloned().unwrap_or_else(|| {
            let name = Name::from(text);
            if self.columns.len() < 2 * limits::DESIGN_COLUMNS {
                self.columns.insert(name.clone());
            }
            name
        })
    }

    /// How many names of columns it has met, and at least one if it has made a row.
    pub(super) fn columns(&self) -> usize {
        self.columns.len().max(self.has_rows.into())
    }
}

/// The error for a column `design` that cannot hold a row.
pub(super) fn not_a_row(value: impl std::fmt::Display) -> Error {
    let help =
        "give an object from names to numbers, or in a table a column `design_NAME` for each; else rename it";
    Error::value("design", value, "which is not a row of a design matrix", help)
}
