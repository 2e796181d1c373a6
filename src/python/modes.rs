//! `reduce`, `load`, and the statistics of single pulsars.

use std::io::Cursor;
use std::path::PathBuf;
use std::sync::Arc;

use ndarray::Array2;
use numpy::{IntoPyArray, PyArray1, PyArray2, PyArray3, ToPyArray};
use pyo3::prelude::*;

use super::likelihood::{PyAmplitudeLikelihood, PyLikelihood};
use super::messages;
use super::pickle::{self, Reduced};
use super::request::Request;
use super::threads::across_cores;
use crate::Result;
use crate::formats::results::npz;
use crate::noise::PowerLaw;
use crate::pipeline::{ASSUMED, Archive, InMemory, misfit_warning};
use crate::spectral::{
    AmplitudeLikelihood, BINARY_GAMMA, Modes, Reduction, Statistics, fast_misfits, misfits,
};

/// `null`, `lmax`, `frequencies`, `null_frequencies` and `null_scale_us`.
#[derive(FromPyObject)]
pub(super) struct Flags(String, String, usize, usize, f64);

impl Flags {
    fn reduction(&self) -> Result<Reduction> {
        let &Self(ref null, ref lmax, frequencies, null_frequencies, null_scale_us) = self;
        let reduction = Reduction {
            null: null.parse()?,
            lmax: lmax.parse()?,
            frequencies,
            null_frequencies,
            null_scale_us,
        };
        reduction.check().map(|_| reduction)
    }
}

/// What `work` makes of the request's archive. The warnings come first, even if it fails.
pub(super) fn with_archive<T: Send>(
    py: Python<'_>,
    request: &Request,
    partial: bool,
    work: impl FnOnce(&mut Archive) -> Result<T> + Send,
) -> PyResult<T> {
    let (outcome, run) = across_cores(py, || {
        let (inputs, in_memory, settings) = request.parts()?;
        let mut archive = Archive::with_noise(&inputs, InMemory { partial, ..in_memory }, &settings)?;
        Ok((work(&mut archive), archive.run))
    })?;
    messages::tell(py, &run)?;
    Ok(outcome?)
}

#[pyfunction]
pub(super) fn reduce(
    py: Python<'_>,
    request: Request,
    flags: Flags,
    span_s: Option<f64>,
) -> PyResult<PyModes> {
    let reduction = flags.reduction()?;
    let mut statistics =
        with_archive(py, &request, false, |archive| archive.tested_statistics(span_s, &reduction, ASSUMED))?;
    across_cores(py, || Modes::combine(&mut statistics, &reduction).map(PyModes::from))
}

#[pyfunction]
pub(super) fn statistics(
    py: Python<'_>,
    request: Request,
    span_s: f64,
    frequencies: usize,
) -> PyResult<Vec<PyStatistics>> {
    Reduction { frequencies, null_frequencies: frequencies, ..Reduction::default() }.check()?;
    with_archive(py, &request, true, |archive| {
        let (statistics, rests) = archive.statistics(Some(span_s), frequencies)?;
        archive.run.warnings.extend(misfit_warning(&fast_misfits(&statistics, &rests)));
        Ok(statistics.into_iter().map(PyStatistics).collect())
    })
}

#[pyfunction]
pub(super) fn combine(
    py: Python<'_>,
    pulsars: Vec<PyRef<'_, PyStatistics>>,
    flags: Flags,
) -> PyResult<PyModes> {
    let mut statistics: Vec<_> = pulsars.iter().map(|pulsar| pulsar.0.clone()).collect();
    let (modes, misfits) = across_cores(py, || {
        let reduction = flags.reduction()?;
        Ok((Modes::combine(&mut statistics, &reduction)?, misfits(&statistics, &[], &reduction, ASSUMED)?))
    })?;
    messages::warn(py, misfit_warning(&misfits).as_slice()).map(|()| modes.into())
}

#[pyfunction]
pub(super) fn span_s(py: Python<'_>, request: Request) -> PyResult<f64> {
    across_cores(py, || {
        let (inputs, in_memory, settings) = request.parts()?;
        crate::timing::span_s(&Archive::load_with(&inputs, in_memory, &settings)?.series)
    })
}

/// Reads the `.npz` that `ptamodes reduce` or `Modes.save` wrote.
#[pyfunction]
pub(super) fn load(py: Python<'_>, path: PathBuf) -> PyResult<PyModes> {
    Ok(py.detach(|| Modes::load(path))?.into())
}

/// All that `reduce` needs of one pulsar: some 30 kB, which can be pickled.
#[pyclass(name = "PulsarStatistics", module = "ptamodes", frozen)]
pub(super) struct PyStatistics(pub(super) Statistics);

#[pymethods]
impl PyStatistics {
    /// The pulsar.
    #[getter]
    fn name(&self) -> &str {
        &self.0.name
    }

    /// How many TOAs it has.
    #[getter]
    fn toas(&self) -> usize {
        self.0.toas
    }

    /// T, the span that it was computed for.
    #[getter]
    fn span_s(&self) -> f64 {
        self.0.span_s
    }

    /// How many frequencies k/T it holds.
    #[getter]
    fn frequencies(&self) -> usize {
        self.0.pairs
    }

    /// Its equatorial unit vector.
    #[getter]
    fn position<'py>(&self, py: Python<'py>) -> Bound<'py, PyArray1<f64>> {
        let (ra_deg, dec_deg) = self.0.position.equatorial_deg();
        let [(sin_ra, cos_ra), (sin_dec, cos_dec)] =
            [ra_deg, dec_deg].map(|angle| angle.to_radians().sin_cos());
        [cos_dec * cos_ra, cos_dec * sin_ra, sin_dec].to_pyarray(py)
    }

    /// S = FᵀP⁻¹F, with each frequency's sine before its cosine. A phase is 2πk·t/T, with t = MJD × 86400.
    #[getter]
    fn information<'py>(&self, py: Python<'py>) -> Bound<'py, PyArray2<f64>> {
        let (rows, width) = (self.0.rows(), 2 * self.0.pairs);
        Array2::from_shape_fn((width, width), |(i, j)| rows.col(i).transpose() * rows.col(j)).into_pyarray(py)
    }

    /// z = FᵀP⁻¹r.
    #[getter]
    fn projection<'py>(&self, py: Python<'py>) -> Bound<'py, PyArray1<f64>> {
        let (rows, width) = (self.0.rows(), 2 * self.0.pairs);
        PyArray1::from_iter(py, (0..width).map(|i| rows.col(i).transpose() * rows.col(width)))
    }

    fn __repr__(&self) -> String {
        format!("<PulsarStatistics of {}: {} TOAs, {} frequencies>", self.0.name, self.0.toas, self.0.pairs)
    }

    fn __reduce__<'py>(this: &Bound<'py, Self>) -> PyResult<Reduced<'py>> {
        pickle::reduced(this.as_any(), &pickle::encode(&this.get().0)?)
    }

    #[staticmethod]
    fn _restore(state: &[u8]) -> PyResult<Self> {
        Ok(Self(pickle::decode(state)?))
    }
}

/// The clean modes `data`, whose covariance is `noise + sum(phi[f] * signal[f])`.
#[pyclass(name = "Modes", module = "ptamodes", frozen)]
pub(super) struct PyModes(Arc<Modes>);

impl From<Modes> for PyModes {
    fn from(modes: Modes) -> Self {
        Self(Arc::new(modes))
    }
}

#[pymethods]
impl PyModes {
    /// The modes d.
    #[getter]
    fn data<'py>(&self, py: Python<'py>) -> Bound<'py, PyArray1<f64>> {
        self.0.data.to_pyarray(py)
    }

    /// Their covariance with no common process.
    #[getter]
    fn noise<'py>(&self, py: Python<'py>) -> Bound<'py, PyArray2<f64>> {
        self.0.noise.to_pyarray(py)
    }

    /// Pulsars × modes × coefficients, with each frequency's sine before its cosine.
    #[getter]
    fn response<'py>(&self, py: Python<'py>) -> Bound<'py, PyArray3<f64>> {
        self.0.response.to_pyarray(py)
    }

    /// Frequencies × modes × modes, for a Hellings-Downs process. It is built anew at each use.
    #[getter]
    fn signal<'py>(&self, py: Python<'py>) -> PyResult<Bound<'py, PyArray3<f64>>> {
        Ok(py.detach(|| self.0.signal(Default::default()))?.into_pyarray(py))
    }

    /// The Hellings-Downs matrix, with ones on its diagonal.
    #[getter]
    fn correlation<'py>(&self, py: Python<'py>) -> Bound<'py, PyArray2<f64>> {
        self.0.correlation.to_pyarray(py)
    }

    /// The kept frequencies k/T.
    #[getter]
    fn frequencies_hz<'py>(&self, py: Python<'py>) -> Bound<'py, PyArray1<f64>> {
        self.0.frequencies_hz.to_pyarray(py)
    }

    /// T, the array's span.
    #[getter]
    fn span_s(&self) -> f64 {
        self.0.span_s
    }

    /// The pulsars' names, in the order of `response` and `correlation`.
    #[getter]
    fn pulsars(&self) -> Vec<&str> {
        self.0.pulsars.iter().map(|name| name.as_str()).collect()
    }

    /// What `chi_squared` should come to.
    #[getter]
    fn degrees_of_freedom(&self) -> f64 {
        self.0.degrees_of_freedom
    }

    /// The likelihood of a common process.
    ///
    /// `spectrum` is "power_law" (log10_A, gamma), "free" (log10 rho at each frequency) or "phi" (the variance
    /// at each frequency, in seconds squared). `correlation` is "hd" or "uncorrelated".
    #[pyo3(signature = (spectrum = "power_law", correlation = "hd"))]
    fn likelihood(&self, py: Python<'_>, spectrum: &str, correlation: &str) -> PyResult<PyLikelihood> {
        Ok(py.detach(|| PyLikelihood::new(self.0.clone(), spectrum, correlation))?)
    }

    /// The likelihood of log10_A alone, which is far faster.
    #[pyo3(signature = (gamma = BINARY_GAMMA, correlation = "hd"))]
    fn fixed_gamma(&self, py: Python<'_>, gamma: f64, correlation: &str) -> PyResult<PyAmplitudeLikelihood> {
        Ok(PyAmplitudeLikelihood(
            py.detach(|| AmplitudeLikelihood::fixed_gamma(&self.0, gamma, correlation.parse()?))?,
        ))
    }

    /// The optimal statistic's signal-to-noise ratio, and the ratio to expect from such a background.
    #[pyo3(signature = (log10_a, gamma = BINARY_GAMMA))]
    fn optimal_statistic(&self, py: Python<'_>, log10_a: f64, gamma: f64) -> PyResult<(f64, f64)> {
        let statistic = across_cores(py, || self.0.optimal_statistic(PowerLaw::new(log10_a, gamma)))?;
        Ok((statistic.snr, statistic.expected_snr))
    }

    /// The modes' chi-squared, given a background with this spectrum.
    #[pyo3(signature = (log10_a, gamma = BINARY_GAMMA))]
    fn chi_squared(&self, py: Python<'_>, log10_a: f64, gamma: f64) -> PyResult<f64> {
        Ok(py.detach(|| self.0.chi_squared(PowerLaw::new(log10_a, gamma)))?)
    }

    /// Writes the `.npz`, as `ptamodes reduce` does.
    fn save(&self, py: Python<'_>, path: PathBuf) -> PyResult<()> {
        Ok(py.detach(|| self.0.save(path))?)
    }

    fn __repr__(&self) -> String {
        let Modes { data, pulsars, reduction: Reduction { null, lmax, frequencies, .. }, .. } = &*self.0;
        format!(
            "<Modes: {} from {} pulsars at {frequencies} frequencies, null {null}, lmax {lmax}>",
            data.len(),
            pulsars.len()
        )
    }

    fn __reduce__<'py>(this: &Bound<'py, Self>) -> PyResult<Reduced<'py>> {
        pickle::reduced(this.as_any(), &pickle::modes_state(&this.get().0)?)
    }

    #[staticmethod]
    fn _restore(state: &[u8]) -> PyResult<Self> {
        Ok(npz::read(Cursor::new(state))?.into())
    }
}
