//! Likelihoods as Python callables.

use std::io::Cursor;
use std::sync::Arc;

use ndarray::{Array, IxDyn};
use numpy::{AllowTypeChange, IntoPyArray, PyArray1, PyArrayLikeDyn};
use pyo3::IntoPyObjectExt;
use pyo3::prelude::*;
use pyo3::types::PyFloat;

use super::pickle::{self, Reduced};
use super::threads::across_cores;
use crate::formats::results::npz;
use crate::spectral::{AmplitudeLikelihood, Likelihood, Modes};
use crate::{Error, Result};

/// Modes that take about as long to sum as the GIL takes to release and get back.
const BRIEF_MODES: usize = 2000;

/// The values of anything that NumPy takes as an array, in row order, and its shape.
fn numbers(values: &Bound<'_, PyAny>) -> PyResult<(Vec<f64>, Vec<usize>)> {
    let array = values.extract::<PyArrayLikeDyn<f64, AllowTypeChange>>()?;
    let view = array.as_array();
    Ok((view.iter().copied().collect(), view.shape().to_vec()))
}

/// An array of this shape, or a float if the shape is empty.
fn shaped<'py>(py: Python<'py>, values: Vec<f64>, shape: &[usize]) -> PyResult<Bound<'py, PyAny>> {
    if let ([value], []) = (&values[..], shape) {
        return value.into_bound_py_any(py);
    }
    let array = Array::from_shape_vec(IxDyn(shape), values);
    Ok(array
        .map_err(|cause| Error::invalid(cause.to_string(), "give one point in each row"))?
        .into_pyarray(py)
        .into_any())
}

/// ln L of a common process. Call it with one point for a float, or with a point in each row for an array.
#[pyclass(name = "Likelihood", module = "ptamodes", frozen)]
pub(super) struct PyLikelihood {
    likelihood: Likelihood,
    /// What it was made from, which is far smaller to pickle.
    recipe: (Arc<Modes>, String, String),
}

impl PyLikelihood {
    pub(super) fn new(modes: Arc<Modes>, spectrum: &str, correlation: &str) -> Result<Self> {
        let likelihood = Likelihood::new(&modes, spectrum.parse()?, correlation.parse()?)?;
        Ok(Self { likelihood, recipe: (modes, spectrum.to_owned(), correlation.to_owned()) })
    }
}

/// Splits `values` along the last axis of `shape`, and gives the other axes too.
fn rows<'a>(values: &'a [f64], shape: &'a [usize]) -> (Vec<&'a [f64]>, &'a [usize]) {
    let (width, axes) = shape.split_last().unwrap_or((&1, &[]));
    ((0..axes.iter().product()).map(|row| &values[row * width..(row + 1) * width]).collect(), axes)
}

#[pymethods]
impl PyLikelihood {
    /// The names of a point's values.
    #[getter]
    fn parameters(&self) -> Vec<String> {
        self.likelihood.parameters()
    }

    fn __call__<'py>(&self, py: Python<'py>, points: &Bound<'py, PyAny>) -> PyResult<Bound<'py, PyAny>> {
        let (values, shape) = numbers(points)?;
        let (points, axes) = rows(&values, &shape);
        let found = match points[..] {
            [point] => vec![py.detach(|| self.likelihood.value(point))?],
            _ => across_cores(py, || self.likelihood.values(&points))?,
        };
        shaped(py, found, axes)
    }

    /// ln L and its gradient, which has the shape of `points`.
    fn value_and_gradient<'py>(
        &self,
        py: Python<'py>,
        points: &Bound<'py, PyAny>,
    ) -> PyResult<(Bound<'py, PyAny>, Bound<'py, PyAny>)> {
        let (values, shape) = numbers(points)?;
        let (points, axes) = rows(&values, &shape);
        let (found, gradients): (Vec<_>, Vec<_>) = match points[..] {
            [point] => vec![py.detach(|| self.likelihood.gradient(point))?],
            _ => across_cores(py, || self.likelihood.gradients(&points))?,
        }
        .into_iter()
        .unzip();
        Ok((shaped(py, found, axes)?, shaped(py, gradients.concat(), &shape)?))
    }

    fn __repr__(&self) -> String {
        let (modes, spectrum, correlation) = &self.recipe;
        format!("<Likelihood of {} modes: {spectrum}, {correlation}>", modes.data.len())
    }

    fn __reduce__<'py>(this: &Bound<'py, Self>) -> PyResult<Reduced<'py>> {
        let (modes, spectrum, correlation) = &this.get().recipe;
        let head = pickle::encode(&(spectrum, correlation))?;
        pickle::reduced(
            this.as_any(),
            &[&[head.len() as u8][..], &head, &pickle::modes_state(modes)?].concat(),
        )
    }

    #[staticmethod]
    fn _restore(py: Python<'_>, state: &[u8]) -> PyResult<Self> {
        let parts =
            state.split_first().and_then(|(length, rest)| rest.split_at_checked(usize::from(*length)));
        let (head, archive) = parts.unwrap_or_default();
        let (spectrum, correlation): (String, String) = pickle::decode(head)?;
        Ok(py.detach(|| Self::new(npz::read(Cursor::new(archive))?.into(), &spectrum, &correlation))?)
    }
}

/// ln L of one log10 amplitude.
///
/// A number, or a sampler's point of one value, gives a float. A longer array, or a column, gives one for each.
#[pyclass(name = "AmplitudeLikelihood", module = "ptamodes", frozen)]
pub(super) struct PyAmplitudeLikelihood(pub(super) AmplitudeLikelihood);

/// The shape of the answer, which lacks a last axis that holds just the one parameter.
fn answer_shape(shape: &[usize]) -> &[usize] {
    shape.strip_suffix(&[1]).unwrap_or(shape)
}

impl PyAmplitudeLikelihood {
    fn one(&self, py: Python<'_>, amplitude: f64) -> Result<f64> {
        let value = || self.0.value(amplitude);
        if self.0.modes() <= BRIEF_MODES { value() } else { py.detach(value) }
    }
}

#[pymethods]
impl PyAmplitudeLikelihood {
    fn __call__<'py>(&self, py: Python<'py>, points: &Bound<'py, PyAny>) -> PyResult<Bound<'py, PyAny>> {
        if let Ok(number) = points.cast::<PyFloat>() {
            return self.one(py, number.value())?.into_bound_py_any(py);
        }
        let (amplitudes, shape) = numbers(points)?;
        let found = match amplitudes[..] {
            [amplitude] => vec![self.one(py, amplitude)?],
            _ => across_cores(py, || self.0.values(&amplitudes))?,
        };
        shaped(py, found, answer_shape(&shape))
    }

    /// ln L and its derivative, which has the shape of `points`.
    fn value_and_gradient<'py>(
        &self,
        py: Python<'py>,
        points: &Bound<'py, PyAny>,
    ) -> PyResult<(Bound<'py, PyAny>, Bound<'py, PyAny>)> {
        let (amplitudes, shape) = numbers(points)?;
        let (found, slopes) = py.detach(|| {
            amplitudes
                .iter()
                .map(|&amplitude| self.0.gradient(amplitude))
                .collect::<Result<(Vec<_>, Vec<_>)>>()
        })?;
        Ok((shaped(py, found, answer_shape(&shape))?, shaped(py, slopes, &shape)?))
    }

    /// The log10 amplitudes below which the posterior holds `shares`, under a prior uniform over `prior`.
    fn quantiles<'py>(
        &self,
        py: Python<'py>,
        shares: Vec<f64>,
        prior: (f64, f64),
    ) -> PyResult<Bound<'py, PyArray1<f64>>> {
        Ok(across_cores(py, || self.0.quantiles(&shares, prior))?.into_pyarray(py))
    }

    fn __repr__(&self) -> String {
        format!("<AmplitudeLikelihood of {} modes>", self.0.modes())
    }

    fn __reduce__<'py>(this: &Bound<'py, Self>) -> PyResult<Reduced<'py>> {
        pickle::reduced(this.as_any(), &pickle::encode(&this.get().0)?)
    }

    #[staticmethod]
    fn _restore(state: &[u8]) -> PyResult<Self> {
        Ok(Self(pickle::decode(state)?))
    }
}
