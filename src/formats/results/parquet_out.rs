//! Tables as Parquet.

use std::fs::File;
use std::io::{BufWriter, Write};
use std::sync::Arc;

use arrow_array::{ArrayRef, Float64Array, Int64Array, RecordBatch, StringArray};
use parquet::arrow::ArrowWriter;
use parquet::basic::Compression;
use parquet::file::properties::WriterProperties;

use crate::stream::{Cell, Cells};
use crate::{Error, ErrorKind, Result};

const GROUP_ROWS: usize = 4096;

/// A table whose columns and types are those of a sample row.
pub(super) struct ParquetTable {
    writer: ArrowWriter<BufWriter<File>>,
    sample: Cells,
    rows: Vec<Vec<Cell>>,
}

impl ParquetTable {
    pub(super) fn new(file: BufWriter<File>, sample: Cells) -> Result<Self> {
        let properties = WriterProperties::builder().set_compression(Compression::SNAPPY).build();
        let writer =
            ArrowWriter::try_new(file, batch(&sample, &[])?.schema(), Some(properties)).map_err(failed)?;
        Ok(Self { writer, sample, rows: Vec::new() })
    }

    pub(super) fn push(&mut self, row: Cells) -> Result<()> {
        self.rows.push(row.0.into_iter().map(|(_, cell)| cell).collect());
        if self.rows.len() == GROUP_ROWS { self.flush() } else { Ok(()) }
    }

    pub(super) fn finish(mut self) -> Result<()> {
        self.flush()?;
        Ok(self.writer.into_inner().map_err(failed)?.flush()?)
    }

    fn flush(&mut self) -> Result<()> {
        let batch = batch(&self.sample, &std::mem::take(&mut self.rows))?;
        self.writer.write(&batch).and_then(|()| self.writer.flush()).map_err(failed)
    }
}

fn batch(sample: &Cells, rows: &[Vec<Cell>]) -> Result<RecordBatch> {
    let columns = sample.0.iter().enumerate().map(|(place, (name, kind))| {
        let cells = rows.iter().map(|row| &row[place]);
        let column: ArrayRef = match kind {
            Cell::Integer(_) => Arc::new(cells.map(Cell::integer).collect::<Int64Array>()),
            Cell::Number(_) => Arc::new(cells.map(Cell::number).collect::<Float64Array>()),
            Cell::Text(_) => Arc::new(cells.map(Cell::text).collect::<StringArray>()),
        };
        (name, column, true)
    });
    RecordBatch::try_from_iter_with_nullable(columns).map_err(failed)
}

fn failed(cause: impl std::fmt::Display) -> Error {
    Error::new(ErrorKind::Io, format!("Parquet could not be written: {cause}"))
}
