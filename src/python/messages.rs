//! Errors and warnings, in Python's forms and with the command's words.

use pyo3::prelude::*;

use crate::pipeline::Run;
use crate::{Error, ErrorKind};

const MODULE: &str = "ptamodes._errors";

impl From<Error> for PyErr {
    fn from(error: Error) -> Self {
        Python::attach(|py| {
            let class = if matches!(error.kind(), ErrorKind::Io | ErrorKind::BrokenPipe) {
                "FileError"
            } else {
                "Error"
            };
            let arguments = (error.to_string(), error.file(), error.line(), error.field(), error.help());
            let exception = py.import(MODULE).and_then(|module| module.call_method1(class, arguments));
            exception.map_or_else(|failure| failure, PyErr::from_value)
        })
    }
}

/// Gives a run's warnings, and logs its notes.
pub(super) fn tell(py: Python<'_>, run: &Run) -> PyResult<()> {
    note(py, &run.notes).and_then(|()| warn(py, &run.messages()))
}

pub(super) fn note(py: Python<'_>, notes: &[String]) -> PyResult<()> {
    for note in notes {
        py.import("logging")?.call_method1("getLogger", ("ptamodes",))?.call_method1("info", (note,))?;
    }
    Ok(())
}

pub(super) fn warn(py: Python<'_>, warnings: &[String]) -> PyResult<()> {
    for warning in warnings {
        py.import(MODULE)?.call_method1("warn", (warning,))?;
    }
    Ok(())
}
