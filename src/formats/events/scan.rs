//! One cell of text into a draft: a word at a time where it is written as usual, and else as the parser reads it.

use super::batch::{Draft, Tree};
use super::words::{Window, date, number, piece};
use crate::formats::tables::columns::{FIELDS, Field};
use crate::formats::tables::layout::Layout;
use crate::formats::tables::row::{Cells, Row};
use crate::time::{DateOrder, Mjd};

/// What a column gives. A number is to be multiplied by its power of ten.
#[derive(Clone, Copy, PartialEq)]
pub(super) enum Role {
    /// With whether its decimal days need no conversion.
    Time(bool),
    Residual(i32),
    Error(i32),
    Frequency(i32),
    Id,
    /// Part of the template.
    Label,
    Unused,
}

/// How the cells under one header are read.
pub(super) struct Rules {
    pub(super) roles: Vec<Role>,
    layout: Layout,
    order: Option<DateOrder>,
}

impl Rules {
    pub(super) fn new(layout: &Layout, order: Option<DateOrder>) -> Self {
        let role = |field: Field| match (field, layout.forms[field as usize]) {
            (Field::Time, form) => Role::Time(form.is_plain_mjd()),
            (Field::Residual, form) => Role::Residual(form.shift()),
            (Field::Error, form) => Role::Error(form.shift()),
            (Field::Frequency, form) => Role::Frequency(form.shift()),
            (Field::Id, _) => Role::Id,
            _ => Role::Label,
        };
        let roles = layout.fields.iter().map(|field| field.map_or(Role::Unused, role)).collect();
        Self { roles, layout: layout.clone(), order }
    }

    /// Only a row's other cells can tell what a comma means.
    fn with_row<T>(&self, field: Field, cell: &[u8], read: impl FnOnce(Row) -> Option<T>) -> Option<T> {
        let mut cells: Cells = [&[]; FIELDS];
        cells[field as usize] = Some(cell.trim_ascii()).filter(|cell| !cell.contains(&b','))?;
        read(Row { cells: &cells, layout: &self.layout })
    }

    #[inline(never)]
    pub(super) fn time(&self, cell: &[u8]) -> Option<Mjd> {
        self.with_row(Field::Time, cell, |row| row.time(self.order).ok())
    }

    /// A frequency that is missing is NaN.
    #[inline(never)]
    pub(super) fn number(&self, field: Field, cell: &[u8]) -> Option<f64> {
        self.with_row(field, cell, |row| match field {
            Field::Frequency => row.frequency().ok().map(|freq_mhz| freq_mhz.unwrap_or(f64::NAN)),
            _ => row.number(field).ok(),
        })
    }

    /// Reads the cell that starts at `at` and ends at `stop`, a quote or a control character. Gives where it ends.
    #[inline(always)]
    pub(super) fn cell<'a>(
        &self,
        role: Role,
        (text, mut at, stop): (&'a [u8], usize, u8),
        draft: &mut Draft<'a>,
        tree: &mut Tree,
    ) -> Option<usize> {
        let (window, sample): (&Window, _) = (text.get(at..)?.first_chunk()?, &mut draft.sample);
        let ends = |length: usize| window.get(length).is_some_and(|&byte| byte == stop || byte < b' ');
        let (field, shift) = match role {
            Role::Residual(shift) => (Field::Residual, shift),
            Role::Error(shift) => (Field::Error, shift),
            Role::Frequency(shift) => (Field::Frequency, shift),
            Role::Time(is_plain) => {
                if is_plain
                    && let Some((days, fraction, places, length)) = date(window)
                    && ends(length)
                    && let Some(mjd) = Mjd::from_decimal(days, fraction, places)
                {
                    sample.mjd = mjd;
                    return Some(at + length);
                }
                let cell = extent(text, at, stop)?;
                sample.mjd = self.time(cell)?;
                return Some(at + cell.len());
            }
            Role::Label => loop {
                let (bytes, length) = piece(text.get(at..)?.first_chunk()?, stop);
                (sample.template, at) = (tree.follow(sample.template, bytes)?, at + length);
                if length < size_of::<u128>() {
                    return Some(at);
                }
            },
            Role::Id => {
                draft.id = extent(text, at, stop)?;
                return Some(at + draft.id.len());
            }
            Role::Unused => return Some(at + extent(text, at, stop)?.len()),
        };
        let (value, length) = match number(window, shift) {
            Some((value, length)) if ends(length) => (value, length),
            _ if field == Field::Frequency && ends(0) => (f64::NAN, 0),
            _ => extent(text, at, stop).and_then(|cell| Some((self.number(field, cell)?, cell.len())))?,
        };
        match field {
            Field::Residual => sample.residual_s = value,
            Field::Error => sample.error_s = value,
            _ => sample.freq_mhz = value,
        }
        Some(at + length)
    }
}

/// The cell that starts at `start`.
#[inline]
fn extent(text: &[u8], start: usize, stop: u8) -> Option<&[u8]> {
    let mut at = start;
    loop {
        let (_, length) = piece(text.get(at..)?.first_chunk()?, stop);
        at += length;
        if length < size_of::<u128>() {
            return Some(&text[start..at]);
        }
    }
}

/// Where the next line starts, if this one ends at `at`.
#[inline(always)]
pub(super) fn next_line(text: &[u8], at: usize) -> Option<usize> {
    match text.get(at..)? {
        [b'\n', ..] => Some(at + 1),
        [b'\r', b'\n', ..] => Some(at + 2),
        _ => None,
    }
}

/// One line, with its end and the room past it that a scan needs.
pub(super) fn padded(line: &[u8]) -> Vec<u8> {
    [line, &[b'\n'; size_of::<Window>() + 1]].concat()
}
