//! One par file and one tim file, for `ptamodes.from_tim`.

use std::io::{Cursor, Write};
use std::path::{Path, PathBuf};

use arrow_array::cast::AsArray;
use arrow_array::types::Float64Type;
use arrow_ipc::reader::FileReader;
use numpy::ToPyArray;
use pyo3::prelude::*;
use pyo3::types::{PyBytes, PyDict};

use super::{messages, request};
use crate::formats::files::atomic;
use crate::formats::partim::{Dialect, Par, Timed};
use crate::pipeline::convert::Converter;
use crate::stream::Event;
use crate::{Error, Result, formats};

/// Gives the warnings of a Feather file, and then its bytes.
fn told(py: Python<'_>, feather: Vec<u8>) -> PyResult<Bound<'_, PyBytes>> {
    let understood =
        formats::read(&mut &feather[..], "<pulsar>", &Default::default(), &mut Vec::<Event>::new())?;
    let pulsar = understood.pulsar.map(|(name, _)| name).unwrap_or_default();
    let warnings: Vec<_> = understood.warnings.iter().map(|warning| format!("{pulsar}: {warning}")).collect();
    messages::warn(py, &warnings).map(|()| PyBytes::new(py, &feather))
}

fn pint_version(py: Python<'_>) -> PyResult<String> {
    Ok(format!("PINT {}", py.import("importlib.metadata")?.call_method1("version", ("pint-pulsar",))?))
}

/// The Feather file of a pair. `pint` does the job in a folder, if this Python has PINT.
#[pyfunction]
pub(super) fn convert_pair<'py>(
    py: Python<'py>,
    par: PathBuf,
    tim: PathBuf,
    options: &str,
    fit: bool,
    pint: Option<Py<PyAny>>,
) -> PyResult<Bound<'py, PyBytes>> {
    let timing = request::options(options)?.1.timing;
    let version = pint.as_ref().and_then(|_| pint_version(py).ok());
    let raised = std::sync::OnceLock::new();
    let run = |folder: &Path| -> Result<()> {
        let outcome = Python::attach(|py| {
            pint.iter().try_for_each(|pint| pint.call1(py, (folder.as_os_str(),)).map(drop))
        });
        outcome.map_err(|cause| Error::invalid(raised.get_or_init(|| cause).to_string(), "run it again"))
    };
    let outcome = py.detach(|| {
        let mut converter = Converter::default();
        converter.hosted = version.map(|version| (version, &run as _));
        converter.pair(&par, &tim, &timing, fit)
    });
    // Only such as Ctrl-C get past the job.
    raised.into_inner().map_or(Ok(()), Err)?;
    told(py, outcome?)
}

/// The Feather file of what PINT left in `folder`, for a model whose par file is `par`.
#[pyfunction]
pub(super) fn from_engine<'py>(py: Python<'py>, par: &str, folder: PathBuf) -> PyResult<Bound<'py, PyBytes>> {
    told(py, Timed::read(&folder)?.feather((&Par::new(par), Dialect::Pint), None, &pint_version(py)?)?)
}

/// The columns of a Feather file that one of those made, and its metadata.
#[pyfunction]
pub(super) fn arrow_columns<'py>(py: Python<'py>, feather: &[u8]) -> PyResult<(Bound<'py, PyDict>, String)> {
    let unreadable =
        |cause| Error::invalid(format!("the Feather file cannot be read: {cause}"), "convert it again");
    let (reader, columns) =
        (FileReader::try_new(Cursor::new(feather), None).map_err(unreadable)?, PyDict::new(py));
    let schema = reader.schema();
    for batch in reader {
        for (field, column) in schema.fields().iter().zip(batch.map_err(unreadable)?.columns()) {
            if let Some(numbers) = column.as_primitive_opt::<Float64Type>() {
                columns.set_item(field.name(), numbers.values().to_pyarray(py))?;
            } else if let Some(texts) = column.as_string_opt::<i32>() {
                columns.set_item(field.name(), texts.iter().collect::<Vec<_>>())?;
            }
        }
    }
    Ok((columns, schema.metadata().get("json").cloned().unwrap_or_default()))
}

#[pyfunction]
pub(super) fn write_bytes(bytes: &[u8], path: PathBuf) -> PyResult<()> {
    Ok(atomic::write_file(&path, |file| Ok(file.write_all(bytes)?))?)
}
