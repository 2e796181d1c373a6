//! The state of the objects that can be pickled.

use std::io::Cursor;

use pyo3::prelude::*;
use pyo3::types::PyBytes;
use serde::Serialize;
use serde::de::DeserializeOwned;

use crate::formats::results::npz;
use crate::spectral::Modes;
use crate::{Error, Result};

const FORMAT_VERSION: u8 = 1;

/// What `__reduce__` gives: a function, and its arguments.
pub(super) type Reduced<'py> = (Bound<'py, PyAny>, (Bound<'py, PyBytes>,));

/// Has `state` given to the `_restore` of the object's class.
pub(super) fn reduced<'py>(object: &Bound<'py, PyAny>, state: &[u8]) -> PyResult<Reduced<'py>> {
    Ok((object.get_type().getattr("_restore")?, (PyBytes::new(object.py(), state),)))
}

pub(super) fn encode(value: &impl Serialize) -> Result<Vec<u8>> {
    postcard::to_extend(value, vec![FORMAT_VERSION]).map_err(damaged)
}

pub(super) fn decode<T: DeserializeOwned>(state: &[u8]) -> Result<T> {
    match state {
        [FORMAT_VERSION, rest @ ..] => postcard::from_bytes(rest).map_err(damaged),
        _ => Err(Error::invalid(
            "the pickle is from another version of ptamodes",
            "use one version throughout",
        )),
    }
}

/// The `.npz` without `signal`.
pub(super) fn modes_state(modes: &Modes) -> Result<Vec<u8>> {
    let mut bytes = Cursor::new(Vec::new());
    npz::write(&mut bytes, modes, false).map(|()| bytes.into_inner())
}

fn damaged(cause: postcard::Error) -> Error {
    Error::invalid(format!("the pickle is damaged: {cause}"), "compute it again")
}
