//! Statistics, models and analyses. Statistics cross as the bytes of their archive, and analyses as those of their files.

use std::io::{Cursor, Write};
use std::path::PathBuf;
use std::sync::Arc;
use std::time::Duration;

use clap::ValueEnum;
use ndarray::{Array2, Array3};
use numpy::{IntoPyArray, PyArray1, PyArray2, PyArray3, PyReadonlyArray2};
use pyo3::prelude::*;
use pyo3::pybacked::PyBackedBytes;
use rayon::prelude::*;
use serde_json::Value;

use super::messages;
use super::noise::{Frame, gathered};
use super::request::Request;
use super::threads::{across_cores, interruptibly};
use crate::formats::files::atomic::{self, Staging};
use crate::formats::noise::read_point;
use crate::formats::results::npz;
use crate::pipeline::Gathered;
use crate::pipeline::sample::{self, Analysis, Pace, Sampling};
use crate::posterior::{ArrayStatistics, Model, Options, TEMPLATES};
use crate::{Error, Result};

/// An analysis's files, and the lines of its summary.
pub(super) type Outcome = (Vec<(String, Vec<u8>)>, Vec<(String, String)>);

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

#[pyfunction]
pub(super) fn save_analysis(
    py: Python<'_>,
    files: Vec<(String, PyBackedBytes)>,
    folder: PathBuf,
) -> PyResult<()> {
    Ok(py.detach(|| sample::save(Staging::new(&folder)?, &files))?)
}

/// `ptamodes._model.Choices`.
#[derive(FromPyObject)]
pub(super) struct Choices {
    spectrum: String,
    frequencies: Option<usize>,
    gamma: Option<f64>,
    correlation: String,
    lmax: String,
    clock: String,
    ephemeris: String,
    priors: Vec<String>,
}

impl Choices {
    fn options(&self) -> Result<Options> {
        fn choice<T: ValueEnum>(name: &str, text: &str) -> Result<T> {
            let known = T::value_variants().iter().filter_map(T::to_possible_value);
            let help = format!(
                "choose {}",
                known.map(|one| one.get_name().to_owned()).collect::<Vec<_>>().join(", ")
            );
            T::from_str(text, true).map_err(|_| Error::value(name, text, "which is unknown", &help))
        }
        Ok(Options {
            spectrum: Options::spectrum(&self.spectrum)?,
            frequencies: self.frequencies,
            gamma: self.gamma,
            correlation: self.correlation.parse()?,
            lmax: self.lmax.parse()?,
            clock: choice("clock", &self.clock)?,
            ephemeris: choice("ephemeris", &self.ephemeris)?,
            priors: self.priors.iter().map(|prior| prior.parse()).collect::<Result<_>>()?,
        })
    }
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
        of: fn(&Model, &[f64]) -> Result<T>,
    ) -> PyResult<Vec<T>> {
        let (points, model) = (self.points(rows), &self.model);
        let one = |point: &Vec<f64>| model.parameters.check(point).and_then(|()| of(model, point));
        match &points[..] {
            [point] => Ok(vec![py.detach(|| one(point))?]),
            _ => across_cores(py, || points.par_iter().map(one).collect::<Vec<_>>().into_iter().collect()),
        }
    }
}

fn outcome(py: Python<'_>, analysis: &Analysis) -> PyResult<Outcome> {
    let files = across_cores(py, || analysis.files())?;
    messages::warn(py, &analysis.warnings).map(|()| (files, analysis.lines()))
}

#[pymethods]
impl PyJoint {
    #[new]
    fn new(py: Python<'_>, archive: &[u8], origin: &str, choices: Choices) -> PyResult<Self> {
        let model = across_cores(py, || Model::new(Arc::new(opened(archive)?), choices.options()?))?;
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
            read_point(json, |values| self.model.parameters.point(values)).map_err(Error::unplaced)?;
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

    /// `goal` is the effective size, the chains and the seed.
    fn sample(
        &self,
        py: Python<'_>,
        goal: (usize, usize, u64),
        bayes_factor: bool,
        limit: Duration,
        progress: bool,
    ) -> PyResult<Outcome> {
        let sampling =
            Sampling { ess: goal.0, chains: goal.1, seed: goal.2, bayes_factor, time_limit: limit };
        let (model, origin) = (self.model.clone(), self.origin.clone());
        let work = move |interrupted| {
            Analysis::sample(model, origin, sampling, &mut Pace::new(interrupted, progress))
        };
        outcome(py, &interruptibly(py, work)?.0?)
    }
}
