//! The rows of Arrow's columns, into a batch. Each value is what its text would give.

use std::borrow::Cow;

use arrow_array::cast::AsArray;
use arrow_array::types::Float64Type;
use arrow_array::{Array, LargeStringArray, RecordBatch, StringArray, StringViewArray};
use arrow_schema::DataType;

use super::batch::{Batcher, Draft, Tree};
use super::decoding::text;
use super::scan::{Role, Rules};
use super::words::shifted;
use crate::formats::tables::columns::Field;
use crate::limits;
use crate::stream::Toa;
use crate::time::Mjd;

/// A column, with its type found once.
struct Column<'a> {
    array: &'a dyn Array,
    has_nulls: bool,
    values: Values<'a>,
}

enum Values<'a> {
    Floats(&'a [f64]),
    Texts(&'a StringArray),
    LargeTexts(&'a LargeStringArray),
    Views(&'a StringViewArray),
    /// Each row's place in a dictionary.
    Coded(Vec<usize>, Box<Column<'a>>),
    Other,
}

impl<'a> Column<'a> {
    fn new(array: &'a dyn Array) -> Self {
        let values = match (array.data_type(), array.as_any_dictionary_opt()) {
            (DataType::Float64, _) => Values::Floats(array.as_primitive::<Float64Type>().values()),
            (DataType::Utf8, _) => Values::Texts(array.as_string()),
            (DataType::LargeUtf8, _) => Values::LargeTexts(array.as_string()),
            (DataType::Utf8View, _) => Values::Views(array.as_string_view()),
            (_, Some(coded)) if !coded.values().is_empty() => {
                Values::Coded(coded.normalized_keys(), Box::new(Self::new(coded.values())))
            }
            _ => Values::Other,
        };
        Self { array, has_nulls: array.null_count() > 0, values }
    }

    #[inline(always)]
    fn is_null(&self, row: usize) -> bool {
        self.has_nulls && self.array.is_null(row)
    }

    /// The cell, if the column is of 64-bit floats. A null is NaN.
    #[inline(always)]
    fn float(&self, row: usize) -> Option<f64> {
        let Values::Floats(values) = self.values else { return None };
        Some(if self.is_null(row) { f64::NAN } else { values[row] })
    }

    /// Its floats in the unit of `role`, if it has any. An infinite one is to be read from its text.
    ///
    /// A whole column at a time, so that the conversions overlap.
    fn numbers(&self, role: Role) -> Cow<'a, [f64]> {
        match (&self.values, role) {
            (
                &Values::Floats(values),
                Role::Residual(shift) | Role::Error(shift) | Role::Frequency(shift),
            ) => {
                let scaled = |&value: &f64| match shifted(value, shift) {
                    Some(value) => value,
                    None if value == 0.0 => value,
                    None => f64::INFINITY,
                };
                if shift == 0 { values.into() } else { values.iter().map(scaled).collect() }
            }
            _ => Cow::default(),
        }
    }

    /// The cell as text, unless it is so long that the reader must account for it.
    #[inline]
    fn text(&self, row: usize, is_time: bool) -> Option<Cow<'a, str>> {
        let cell: Cow<str> = match &self.values {
            _ if self.is_null(row) => "".into(),
            Values::Texts(texts) => texts.value(row).into(),
            Values::LargeTexts(texts) => texts.value(row).into(),
            Values::Views(texts) => texts.value(row).into(),
            Values::Coded(places, dictionary) => dictionary.text(places[row], is_time)?,
            Values::Floats(_) | Values::Other => text(self.array, row, is_time)?.into(),
        };
        (cell.len() <= limits::NAME_BYTES).then_some(cell)
    }
}

pub(super) struct TypedRows<'a> {
    /// Each with its [numbers](Column::numbers).
    columns: Vec<(Role, Column<'a>, Cow<'a, [f64]>)>,
    count: usize,
    rules: &'a Rules,
    root: u32,
}

impl<'a> TypedRows<'a> {
    /// `batch` has only the columns that are used.
    pub(super) fn new(batch: &'a RecordBatch, rules: &'a Rules, root: u32) -> Self {
        let roles = rules.roles.iter().copied().filter(|role| *role != Role::Unused);
        let columns = roles.zip(batch.columns()).map(|(role, array)| {
            let column = Column::new(array);
            let numbers = column.numbers(role);
            (role, column, numbers)
        });
        Self { columns: columns.collect(), count: batch.num_rows(), rules, root }
    }

    /// Takes as many rows as it can from `row` on, and gives the place of the next.
    pub(super) fn read(&self, mut row: usize, batcher: &mut Batcher) -> usize {
        let mut id = Cow::default();
        while row < self.count
            && self.row(row, &mut id, &mut batcher.tree).is_some_and(|draft| batcher.take(draft))
        {
            row += 1;
        }
        row
    }

    /// Notes that the parser made `toa` of `row`.
    pub(super) fn learn(&self, row: usize, toa: &Toa, batcher: &mut Batcher) {
        let id = &mut Cow::default();
        batcher.learn(toa, move |tree| self.row(row, id, tree));
    }

    #[inline(never)]
    fn number_of_text(&self, column: &Column, row: usize, field: Field) -> Option<f64> {
        match column.float(row) {
            Some(value) if value.is_nan() => Some(value),
            _ => self.rules.number(field, column.text(row, false)?.as_bytes()),
        }
    }

    #[inline(always)]
    fn row<'i>(&self, row: usize, id: &'i mut Cow<'a, str>, tree: &mut Tree) -> Option<Draft<'i>> {
        let mut sample = Draft::new(self.root).sample;
        for (role, column, numbers) in &self.columns {
            let number = |field: Field| match numbers.get(row) {
                Some(&value) if !value.is_infinite() && !column.is_null(row) => Some(value),
                _ => self.number_of_text(column, row, field),
            };
            match *role {
                Role::Time(is_plain) => {
                    sample.mjd = match column.float(row).filter(|_| is_plain).and_then(Mjd::from_shortest) {
                        Some(mjd) => mjd,
                        None => self.rules.time(column.text(row, true)?.as_bytes())?,
                    }
                }
                Role::Residual(_) => sample.residual_s = number(Field::Residual)?,
                Role::Error(_) => sample.error_s = number(Field::Error)?,
                Role::Frequency(_) => sample.freq_mhz = number(Field::Frequency)?,
                Role::Id => *id = column.text(row, false)?,
                Role::Label => {
                    sample.template = match column.float(row) {
                        Some(value) => tree.follow(sample.template, value.to_bits().into())?,
                        None => follow_text(tree, sample.template, column.text(row, false)?.as_bytes())?,
                    }
                }
                Role::Unused => {}
            }
        }
        Some(Draft { sample, id: id.as_bytes() })
    }
}

/// Each piece is up to 15 bytes and their number, and the last has fewer.
#[inline(always)]
fn follow_text(tree: &mut Tree, mut node: u32, text: &[u8]) -> Option<u32> {
    let (whole, rest) = text.as_chunks::<15>();
    for piece in whole {
        node = tree.follow(node, packed(piece))?;
    }
    tree.follow(node, packed(rest))
}

#[inline(always)]
fn packed(piece: &[u8]) -> u128 {
    let (low, high) = match (piece.first_chunk(), piece.last_chunk()) {
        (Some(first), Some(last)) => (u64::from_le_bytes(*first), u64::from_le_bytes(*last) >> 8),
        _ => (piece.iter().fold(0, |word, byte| word << 8 | u64::from(*byte)), 0),
    };
    u128::from(high | (piece.len() as u64) << 56) << 64 | u128::from(low)
}
