//! Design matrices, kept by column without the zeros at either end.

use std::ops::Range;

use faer::Mat;
use foldhash::HashMap;

use super::{DesignRow, Toa, column_order};
use crate::linalg::{self, Qr};
use crate::{Name, Result};

/// A power of time is in a matrix if that leaves less than this share of it. A fitted F1 leaves under 10⁻⁵.
const SPANNED: f64 = 1e-3;

/// How one timing parameter moves the residuals. Most, such as DMX's, are zero outside a few weeks.
#[derive(Clone, Debug, Default, PartialEq)]
pub(crate) struct Column {
    pub(crate) name: Name,
    /// The row of the first of `values`.
    first: usize,
    values: Vec<f64>,
}

/// The design matrix of one timing model or of several.
#[derive(Clone, Debug, Default, PartialEq)]
pub(crate) struct Design {
    pub(crate) columns: Vec<Column>,
}

impl Column {
    /// From each row's value.
    pub(crate) fn dense(name: Name, values: &[f64]) -> Self {
        let first = values.iter().position(|value| *value != 0.0).unwrap_or(0);
        let end = values.iter().rposition(|value| *value != 0.0).map_or(0, |last| last + 1);
        Self { name, first, values: values[first..end].to_vec() }
    }

    /// From some rows and their values, in any order.
    pub(crate) fn sparse(name: Name, entries: impl Iterator<Item = (usize, f64)> + Clone) -> Self {
        let entries = entries.filter(|(_, value)| *value != 0.0);
        let ends = entries.clone().map(|(row, _)| (row, row + 1)).reduce(|a, b| (a.0.min(b.0), a.1.max(b.1)));
        let (first, end) = ends.unwrap_or_default();
        let mut values = vec![0.0; end - first];
        entries.for_each(|(row, value)| values[row - first] = value);
        Self { name, first, values }
    }

    /// The rows outside which it is zero.
    pub(crate) fn rows(&self) -> Range<usize> {
        self.first..self.first + self.values.len()
    }

    /// Each of those rows, with its value.
    pub(crate) fn entries(&self) -> impl Iterator<Item = (usize, f64)> + Clone {
        self.rows().zip(self.values.iter().copied())
    }

    #[inline]
    pub(crate) fn at(&self, row: usize) -> f64 {
        self.values.get(row.wrapping_sub(self.first)).copied().unwrap_or(0.0)
    }

    /// Whether it is other than zero on any of `rows`.
    pub(crate) fn reaches(&self, rows: Range<usize>) -> bool {
        (rows.start.max(self.first)..rows.end.min(self.rows().end)).any(|row| self.at(row) != 0.0)
    }
}

impl Design {
    /// The matrix of these rows, each with its place.
    pub(crate) fn of_rows<'a>(rows: impl Iterator<Item = (usize, &'a DesignRow)>) -> Self {
        let mut columns: HashMap<&Name, Vec<(usize, f64)>> = HashMap::default();
        for (place, row) in rows {
            row.iter().for_each(|(column, value)| columns.entry(column).or_default().push((place, value)));
        }
        let column = |(name, entries): (&Name, Vec<_>)| Column::sparse(name.clone(), entries.into_iter());
        Self { columns: columns.into_iter().map(column).collect() }.in_order()
    }

    /// With its columns in the order that they have in a row.
    pub(crate) fn in_order(mut self) -> Self {
        self.columns.sort_by(|a, b| column_order(&a.name, &b.name));
        self
    }

    /// Its first `count` rows. Its columns must be in order, and have sound names.
    pub(crate) fn rows(&self, count: usize) -> impl Iterator<Item = Result<DesignRow>> + use<> {
        let mut rows: Vec<(Vec<Name>, Vec<f64>)> = vec![Default::default(); count];
        for column in &self.columns {
            for (place, value) in column.entries().filter(|(_, value)| *value != 0.0) {
                rows[place].0.push(column.name.clone());
                rows[place].1.push(value);
            }
        }
        rows.into_iter().map(|(columns, values)| {
            DesignRow::check_width(columns.len()).map(|()| DesignRow::of_parts(columns.into(), values.into()))
        })
    }

    /// 1, t and t² on these `rows` of `toas`, which are in time order.
    pub(super) fn quadratic(toas: &[Toa], rows: &[usize]) -> Self {
        let middle = toas[rows[rows.len() / 2]].mjd;
        let power = |(power, name): (i32, &str)| {
            Column::sparse(
                name.into(),
                rows.iter().map(|&row| (row, toas[row].mjd.days_since(middle).powi(power))),
            )
        };
        Self { columns: (0..).zip(["Offset", "F0", "F1"]).map(power).collect() }
    }

    /// Adds those of 1, t and t² that it does not span on its `rows` of `toas`. Says whether there were any.
    pub(crate) fn complete_quadratic(&mut self, toas: &[Toa], rows: &[usize]) -> bool {
        let (known, length) = (self.columns.len(), rows[rows.len() - 1] + 1 - rows[0]);
        for column in Self::quadratic(toas, rows).columns {
            // Spin's own columns run the whole length, and so those alone nearly always settle it.
            if ![length * 9 / 10, 0].into_iter().any(|least| self.spans(&column, rows, least)) {
                self.columns.push(Column { name: format!("added_{}", column.name).into(), ..column });
            }
        }
        self.columns.len() > known
    }

    /// Whether its columns of at least this length span `wanted`, on an even sample of `rows`.
    fn spans(&self, wanted: &Column, rows: &[usize], least: usize) -> bool {
        let long: Vec<_> = self.columns.iter().filter(|column| column.values.len() >= least.max(1)).collect();
        let sample: Vec<_> = rows.iter().step_by((rows.len() / (64 + 4 * long.len())).max(1)).collect();
        let mut left: Vec<_> = sample.iter().map(|&&row| wanted.at(row)).collect();
        let whole = linalg::dot(&left, &left);
        let qr = Qr::new(Mat::from_fn(sample.len(), long.len(), |i, j| long[j].at(*sample[i])));
        qr.rotate(linalg::column_mut(&mut left));
        linalg::dot(&left[qr.rank..], &left[qr.rank..]) <= SPANNED * SPANNED * whole
    }
}
