//! Columns in and out. Those coming in become an Arrow file, so that the readers of files judge them too.

use std::io::Write;
use std::path::PathBuf;
use std::sync::Arc;

use arrow_array::{ArrayRef, Float32Array, Float64Array, RecordBatch, StringArray};
use arrow_ipc::writer::FileWriter;
use arrow_schema::ArrowError;
use numpy::{IntoPyArray, PyReadonlyArray1};
use pyo3::prelude::*;
use pyo3::types::{PyBytes, PyDict};

use super::messages;
use crate::Error;
use crate::formats::files::atomic;
use crate::formats::{self};
use crate::stream::{Cell, Cells, Event};

#[derive(FromPyObject)]
pub(super) enum Values<'py> {
    Doubles(PyReadonlyArray1<'py, f64>),
    Singles(PyReadonlyArray1<'py, f32>),
    Texts(Vec<Option<String>>),
}

impl Values<'_> {
    /// NaN is how NumPy and pandas write an empty cell.
    fn array(self) -> ArrayRef {
        match self {
            Self::Doubles(values) => Arc::new(Float64Array::from_iter(
                values.as_array().iter().map(|&v| (!v.is_nan()).then_some(v)),
            )),
            Self::Singles(values) => Arc::new(Float32Array::from_iter(
                values.as_array().iter().map(|&v| (!v.is_nan()).then_some(v)),
            )),
            Self::Texts(texts) => Arc::new(StringArray::from(texts)),
        }
    }
}

/// The named columns as a Feather file, with `metadata` under its key `json`.
#[pyfunction]
pub(super) fn arrow_bytes<'py>(
    py: Python<'py>,
    columns: Vec<(String, Values<'py>)>,
    metadata: Option<String>,
) -> PyResult<Bound<'py, PyBytes>> {
    let encode = || -> Result<Vec<u8>, ArrowError> {
        let batch =
            RecordBatch::try_from_iter(columns.into_iter().map(|(name, values)| (name, values.array())))?;
        let schema = batch.schema().as_ref().clone().with_metadata(
            std::collections::HashMap::<_, _>::from_iter(metadata.map(|json| ("json".to_owned(), json))),
        );
        let mut writer = FileWriter::try_new(Vec::new(), &schema)?;
        writer.write(&batch)?;
        writer.into_inner()
    };
    let bytes = encode().map_err(|cause| Error::invalid(cause.to_string(), "give columns of one length"))?;
    Ok(PyBytes::new(py, &bytes))
}

/// Writes a file of events, once the readers have accepted it.
#[pyfunction]
pub(super) fn write_events(py: Python<'_>, name: &str, bytes: &[u8], path: PathBuf) -> PyResult<()> {
    let understood = formats::read(&mut &bytes[..], name, &Default::default(), &mut Vec::<Event>::new())?;
    messages::warn(py, &understood.warnings)?;
    Ok(atomic::write_file(&path, |file| Ok(file.write_all(bytes)?))?)
}

enum Column {
    Integers(Vec<i64>),
    Numbers(Vec<f64>),
    Texts(Vec<Option<String>>),
}

/// Rows, gathered by column.
pub(super) struct Columns {
    columns: Vec<(String, Column)>,
    rows: usize,
}

impl Columns {
    /// No rows, under the names of `sample`.
    pub(super) fn like(sample: &Cells) -> Self {
        let empty = |cell: &Cell| match cell {
            Cell::Integer(_) => Column::Integers(Vec::new()),
            Cell::Number(_) => Column::Numbers(Vec::new()),
            Cell::Text(_) => Column::Texts(Vec::new()),
        };
        Self {
            columns: sample.0.iter().map(|(name, cell)| (name.to_string(), empty(cell))).collect(),
            rows: 0,
        }
    }

    pub(super) fn is_empty(&self) -> bool {
        self.rows == 0
    }

    pub(super) fn push(&mut self, row: &Cells) {
        self.rows += 1;
        for ((_, column), (_, cell)) in self.columns.iter_mut().zip(&row.0) {
            match column {
                Column::Integers(values) => values.extend(cell.integer()),
                Column::Numbers(values) => values.push(cell.number().unwrap_or(f64::NAN)),
                Column::Texts(values) => values.push(cell.text().map(str::to_owned)),
            }
        }
    }

    /// NumPy arrays by name. A number that does not exist is NaN, and such a text is `None`.
    pub(super) fn into_dict(self, py: Python<'_>) -> PyResult<Bound<'_, PyDict>> {
        let dict = PyDict::new(py);
        for (name, column) in self.columns {
            match column {
                Column::Integers(values) => dict.set_item(name, values.into_pyarray(py)),
                Column::Numbers(values) => dict.set_item(name, values.into_pyarray(py)),
                Column::Texts(values) => {
                    dict.set_item(name, py.import("numpy")?.call_method1("array", (values, "O"))?)
                }
            }?;
        }
        Ok(dict)
    }
}
