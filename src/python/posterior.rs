//! Statistics, models and analyses. Statistics cross as the bytes of their archive, and analyses as those of their files.

use std::io::{Cursor, Write};
use std::path::PathBuf;
use std::sync::Arc;
use std::time::Duration;

use ndarray::{Array2, Array3};
use numpy::{IntoPyArray, PyArray1, PyArray2, PyArray3, PyReadonlyArray1, PyReadonlyArray2};
use pyo3::prelude::*;
use pyo3::pybacked::PyBackedBytes;
use pyo3::types::PyDict;
use rayon::prelude::*;
use serde_json::Value;

use super::messages;
use super::noise::{Frame, gathered};
use super::request::Request;
use super::threads::{across_cores, interruptibly};
use crate::formats::files::atomic;
use crate::formats::noise::read_point;
use crate::formats::results::folders::SUMMARY;
use crate::formats::results::{Column, Table, npz};
use crate::pipeline::Gathered;
use crate::pipeline::sample::{Analysis, Checking, Pace, Posterior, Sampling};
use crate::posterior::{ArrayStatistics, CustomShape, Model, Options, Point, SpectralShape, TEMPLATES};
use crate::{Error, Result};

/// An analysis's files, and the lines of its summary.
pub(super) type Outcome = (Vec<(String, Vec<u8>)>, Vec<(String, String)>);

/// A spectrum of the user's own: the names of its parameters, and a function of the frequencies and of their values.
type Function = Option<(Vec<String>, Py<PyAny>)>;

/// The archive of the request's statistics, and where they came from as JSON.
#[pyfunction]
pub(super) fn gather(py: Python<'_>, request: Request, frame: Frame) -> PyResult<(Vec<u8>, String)> {
    let Gathered { statistics, origin, .. } = gathered(py, request, frame)?;
    let mut archive = Cursor::new(Vec::new());
    npz::statistics::write(&mut archive, &statistics)?;
    Ok((archive.into_inner(), origin.to_string()))
}

fn opened(archive: &[u8]) -> Result<ArrayStatistics> {
    ArrayStatistics::join(vec![("the statistics".to_owned(), npz::statistics::read(Cursor::new(archive))?)])
}

/// Writes an archive of statistics, if it is sound.
#[pyfunction]
pub(super) fn save_statistics(py: Python<'_>, archive: &[u8], path: PathBuf) -> PyResult<()> {
    across_cores(py, || {
        opened(archive).and_then(|_| atomic::write_file(&path, |file| Ok(file.write_all(archive)?)))
    })
}

fn of_files(files: Vec<(String, PyBackedBytes)>) -> Result<Posterior> {
    Posterior::of_files(files.into_iter().map(|(name, bytes)| (name, bytes.to_vec())).collect())
}

fn as_outcome(posterior: &Posterior) -> Outcome {
    let (summary, mut lines) = (posterior.summary(), posterior.summary().lines());
    lines.extend(summary.check_lines().into_iter().filter(|line| !summary.lines().contains(line)));
    (posterior.files().to_vec(), lines)
}

#[pyfunction]
pub(super) fn save_analysis(
    py: Python<'_>,
    files: Vec<(String, PyBackedBytes)>,
    folder: PathBuf,
) -> PyResult<()> {
    Ok(py.detach(|| of_files(files)?.save(folder))?)
}

#[pyfunction]
pub(super) fn load_analysis(py: Python<'_>, folder: PathBuf) -> PyResult<Outcome> {
    Ok(py.detach(|| Posterior::load(folder).map(|posterior| as_outcome(&posterior)))?)
}

/// An earlier release's summary does not say.
#[pyfunction]
pub(super) fn is_trusted(summary: &[u8]) -> PyResult<bool> {
    Ok(Posterior::of_files(vec![(SUMMARY.to_owned(), summary.to_vec())])?.summary().trusted)
}

/// The columns of a CSV file that a command wrote, which has this `name`.
#[pyfunction]
pub(super) fn columns<'py>(py: Python<'py>, name: &str, bytes: &[u8]) -> PyResult<Bound<'py, PyDict>> {
    let out = PyDict::new(py);
    for (name, column) in py.detach(|| Table::read(bytes).map_err(|error| error.in_file(name)))?.0 {
        match column {
            Column::Numbers(numbers) => out.set_item(name, numbers.into_pyarray(py))?,
            Column::Texts(texts) => out.set_item(name, texts)?,
        }
    }
    Ok(out)
}

/// `ptamodes._check.Checking`.
#[derive(FromPyObject)]
pub(super) struct CheckRequest {
    checks: Vec<String>,
    trials: Option<usize>,
    ess: Option<usize>,
    time_limit: Duration,
    spectrum: Function,
    residuals: Option<(Request, Frame)>,
    progress: bool,
}

#[pyfunction]
pub(super) fn check(
    py: Python<'_>,
    files: Vec<(String, PyBackedBytes)>,
    asked: CheckRequest,
) -> PyResult<Outcome> {
    let CheckRequest { checks, trials, ess, time_limit, spectrum, residuals, progress } = asked;
    let work = move |interrupted| {
        let checks = checks.iter().map(|check| check.parse()).collect::<Result<_>>()?;
        let checking = Checking { checks, trials, ess, time_limit, spectrum: shape(spectrum) };
        let (request, frame) = residuals.unzip();
        let parts = request.as_ref().zip(frame).map(|(request, frame)| {
            let (inputs, in_memory, selection) = request.parts()?;
            frame.framing().map(|framing| (inputs, in_memory, selection, framing))
        });
        of_files(files)?.checked(&checking, parts.transpose()?, &mut Pace::new(interrupted, progress))
    };
    let (checked, warnings) = interruptibly(py, work)?.0?;
    messages::warn(py, &warnings).map(|()| as_outcome(&checked))
}

fn shape(function: Function) -> Option<SpectralShape> {
    let (names, function) = function?;
    let phi_s2 = move |frequencies_hz: &[f64], values: &[f64]| {
        let call = |py: Python<'_>| -> PyResult<_> {
            let given = function.call1(py, (PyArray1::from_slice(py, frequencies_hz), values.to_vec()))?;
            Ok(given.extract::<PyReadonlyArray1<f64>>(py)?.as_array().to_vec())
        };
        Python::try_attach(|py| call(py).map_err(|cause| cause.to_string()))
            .unwrap_or(Err("Python has ended".to_owned()))
    };
    Some(SpectralShape::Custom(CustomShape::new(names, phi_s2)))
}

/// Settings from their JSON, as `summary.json` has them.
fn settings<T: serde::de::DeserializeOwned>(json: &str) -> Result<T> {
    let value = serde_json::from_str(json)
        .map_err(|_| Error::invalid("a setting is not finite", "give a finite number, or None"))?;
    super::request::fields(value, "sample")
}

/// What `ptamodes.Model` wraps. Its points are rows that hold only the parameters which are not fixed.
#[pyclass(name = "Joint", module = "ptamodes._native", frozen)]
pub(super) struct PyJoint {
    model: Model,
    origin: Value,
    free: Vec<usize>,
}

impl PyJoint {
    fn whole(&self, free: impl IntoIterator<Item = f64>) -> Vec<f64> {
        let mut point: Vec<_> =
            self.model.parameters.all.iter().map(|parameter| parameter.prior.low).collect();
        self.free.iter().zip(free).for_each(|(place, value)| point[*place] = value);
        point
    }

    fn points(&self, rows: &PyReadonlyArray2<f64>) -> Vec<Vec<f64>> {
        rows.as_array().rows().into_iter().map(|row| self.whole(row.iter().copied())).collect()
    }

    fn each<T: Send>(
        &self,
        py: Python<'_>,
        rows: &PyReadonlyArray2<f64>,
        of: fn(&Model, &Point) -> Result<T>,
    ) -> PyResult<Vec<T>> {
        let (points, model) = (self.points(rows), &self.model);
        let one = |point: &Vec<f64>| {
            model.parameters.check(point).and_then(|()| of(model, &model.point(point.clone())?))
        };
        match &points[..] {
            [point] => Ok(vec![py.detach(|| one(point))?]),
            _ => across_cores(py, || points.par_iter().map(one).collect::<Vec<_>>().into_iter().collect()),
        }
    }
}

fn outcome(py: Python<'_>, analysis: &Analysis) -> PyResult<Outcome> {
    let posterior = across_cores(py, || analysis.posterior())?;
    messages::warn(py, &analysis.warnings).map(|()| as_outcome(&posterior))
}

#[pymethods]
impl PyJoint {
    #[new]
    fn new(
        py: Python<'_>,
        archive: &[u8],
        origin: &str,
        options: &str,
        spectrum: Function,
    ) -> PyResult<Self> {
        let options: Options = settings(options)?;
        let options = Options { spectrum: shape(spectrum).unwrap_or(options.spectrum), ..options };
        let model = across_cores(py, || Model::new(Arc::new(opened(archive)?), options))?;
        let origin =
            serde_json::from_str(origin).map_err(|cause| Error::from(std::io::Error::from(cause)))?;
        Ok(Self { free: model.parameters.free(), model, origin })
    }

    /// Each one's name, the ends of its prior, and the slope of that prior's logarithm.
    fn parameters(&self) -> Vec<(&str, f64, f64, f64)> {
        let free = self.free.iter().map(|&place| &self.model.parameters.all[place]);
        free.map(|one| (&*one.name, one.prior.low, one.prior.high, one.prior.slope())).collect()
    }

    /// The point that a JSON dictionary gives, and the names that it has no use for.
    fn point(&self, json: &[u8]) -> PyResult<(Vec<f64>, Vec<String>)> {
        let (point, unused) =
            read_point(json, |values| self.model.parameters.values(values)).map_err(Error::unplaced)?;
        Ok((self.free.iter().map(|&place| point[place]).collect(), unused))
    }

    fn log_priors<'py>(&self, py: Python<'py>, rows: PyReadonlyArray2<f64>) -> Bound<'py, PyArray1<f64>> {
        PyArray1::from_iter(py, self.points(&rows).iter().map(|point| self.model.parameters.log_prior(point)))
    }

    fn values<'py>(
        &self,
        py: Python<'py>,
        rows: PyReadonlyArray2<f64>,
    ) -> PyResult<Bound<'py, PyArray1<f64>>> {
        Ok(self.each(py, &rows, Model::log_likelihood)?.into_pyarray(py))
    }

    /// In each row, ln L and then its gradient.
    fn gradients<'py>(
        &self,
        py: Python<'py>,
        rows: PyReadonlyArray2<f64>,
    ) -> PyResult<Bound<'py, PyArray2<f64>>> {
        let found = self.each(py, &rows, Model::gradient)?;
        let entry = |(row, column): (usize, usize)| {
            column.checked_sub(1).map_or(found[row].0, |k| found[row].1[self.free[k]])
        };
        Ok(Array2::from_shape_fn((found.len(), 1 + self.free.len()), entry).into_pyarray(py))
    }

    fn templates<'py>(&self, py: Python<'py>) -> Bound<'py, PyArray3<f64>> {
        let axes = self.model.templates_s();
        Array3::from_shape_fn((TEMPLATES, axes[0].nrows(), 3), |(which, j, axis)| axes[axis][(j, which)])
            .into_pyarray(py)
    }

    fn at(&self, py: Python<'_>, free: Vec<f64>, unused: Vec<String>) -> PyResult<Outcome> {
        let (point, model) = (self.whole(free), self.model.clone());
        model.parameters.check(&point)?;
        outcome(py, &across_cores(py, || Analysis::at(model, self.origin.clone(), point, &unused))?)
    }

    fn sample(&self, py: Python<'_>, sampling: &str, progress: bool) -> PyResult<Outcome> {
        let sampling: Sampling = settings(sampling)?;
        let (model, origin) = (self.model.clone(), self.origin.clone());
        let work = move |interrupted| {
            Analysis::sample(model, origin, sampling, &mut Pace::new(interrupted, progress))
        };
        outcome(py, &interruptibly(py, work)?.0?)
    }
}
