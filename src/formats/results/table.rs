//! The CSV files that the commands write, read back.

use serde_json::{Map, Value};

use crate::formats::tables::csv_out::unguard;
use crate::{Error, Result};

/// The columns that hold words. A pulsar's name may look like a number.
const WORDS: [&str; 11] = [
    "pulsar",
    "pulsar_a",
    "pulsar_b",
    "parameter",
    "term",
    "bound",
    "backend",
    "clipped",
    "kind",
    "common_process",
    "trusted",
];

#[derive(Clone, Debug, PartialEq)]
pub(crate) enum Column {
    Numbers(Vec<f64>),
    Texts(Vec<String>),
}

/// The columns of one of a result's CSV files.
#[derive(Clone, Debug, PartialEq)]
pub struct Table(pub(crate) Vec<(String, Column)>);

impl Table {
    pub(crate) fn read(bytes: &[u8]) -> Result<Self> {
        let help = "make the file again, by the command that wrote it";
        let damaged = |cause: csv::Error| Error::invalid(cause.to_string(), help);
        let mut reader = csv::Reader::from_reader(bytes);
        let empty = |name: &str| {
            if WORDS.contains(&name) { Column::Texts(Vec::new()) } else { Column::Numbers(Vec::new()) }
        };
        let mut columns: Vec<_> = reader
            .headers()
            .map_err(damaged)?
            .iter()
            .map(|name| (unguard(name).to_owned(), empty(name)))
            .collect();
        for (row, line) in reader.records().zip(2..) {
            for ((name, column), cell) in columns.iter_mut().zip(&row.map_err(damaged)?) {
                match column {
                    Column::Texts(texts) => texts.push(unguard(cell).to_owned()),
                    Column::Numbers(numbers) if cell.is_empty() => numbers.push(f64::NAN),
                    Column::Numbers(numbers) => {
                        let refusal =
                            |_| Error::value(name, cell, "which is not a number", help).at_line(line);
                        numbers.push(cell.parse().map_err(refusal)?);
                    }
                }
            }
        }
        Ok(Self(columns))
    }

    /// The names of its columns, in order.
    pub fn names(&self) -> impl Iterator<Item = &str> {
        self.0.iter().map(|(name, _)| &**name)
    }

    fn column(&self, name: &str) -> Option<&Column> {
        self.0.iter().find(|(known, _)| known == name).map(|(_, column)| column)
    }

    /// A column of numbers, with NaN for an empty cell.
    pub fn numbers(&self, name: &str) -> Option<&[f64]> {
        if let Column::Numbers(numbers) = self.column(name)? { Some(numbers) } else { None }
    }

    /// A column of words, such as pulsars' names.
    pub fn texts(&self, name: &str) -> Option<&[String]> {
        if let Column::Texts(texts) = self.column(name)? { Some(texts) } else { None }
    }

    /// An object with an array for each column.
    pub(crate) fn to_json(&self) -> Value {
        let each = self.0.iter().map(|(name, column)| match column {
            Column::Numbers(numbers) => (name.clone(), numbers.clone().into()),
            Column::Texts(texts) => (name.clone(), texts.clone().into()),
        });
        each.collect::<Map<_, _>>().into()
    }
}
