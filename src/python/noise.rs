//! Fits of the noise. They cross as the bytes of their files.

use std::collections::HashMap;
use std::path::PathBuf;
use std::time::Duration;

use pyo3::prelude::*;
use pyo3::pybacked::PyBackedBytes;

use super::messages;
use super::posterior::Outcome;
use super::request::Request;
use super::threads::{across_cores, interruptibly};
use crate::error::some_of;
use crate::fitting::{Fitting, Job};
use crate::formats::files::atomic::Staging;
use crate::pipeline::noise::{NoiseFit, save};
use crate::pipeline::{Archive, Framing, Gathered};
use crate::{Error, Result, spectral, timing};

/// `ptamodes._statistics.Frame`.
#[derive(FromPyObject)]
pub(super) struct Frame {
    components: Option<usize>,
    span_s: Option<f64>,
    start_mjd: Option<f64>,
    fit_noise: String,
    ess: usize,
    chains: usize,
    seed: u64,
    noise_draws: usize,
    clip_sigma: Option<f64>,
    priors: Vec<String>,
    time_limit_s: Option<f64>,
}

impl Frame {
    pub(super) fn framing(self) -> Result<Framing> {
        let Self { components, span_s, start_mjd, ess, chains, seed, noise_draws, clip_sigma, .. } = self;
        let limit = |seconds| {
            Duration::try_from_secs_f64(seconds).map_err(|_| {
                Error::value("the time limit", seconds, "which is out of range", "give seconds, or None")
            })
        };
        let fitting = Fitting {
            fit_noise: self.fit_noise.parse()?,
            ess,
            chains,
            seed,
            noise_draws,
            clip_sigma,
            prior: self.priors.iter().map(|prior| prior.parse()).collect::<Result<_>>()?,
            time_limit: self.time_limit_s.map(limit).transpose()?,
        };
        Ok(Framing { components, span_s, start_mjd, fitting, ..Framing::default() })
    }
}

/// The request's statistics, with their warnings given.
pub(super) fn gathered(py: Python<'_>, request: Request, frame: Frame) -> PyResult<Gathered> {
    let (gathered, interruption) = interruptibly(py, move |interrupted| {
        let (inputs, in_memory, settings) = request.parts()?;
        Gathered::new(&inputs, in_memory, &settings, Framing { interrupted, ..frame.framing()? })
    })?;
    let gathered = interruption.map_or_else(|| Ok(gathered?), Err)?;
    messages::note(py, &gathered.notes)?;
    messages::warn(py, &gathered.statistics.warnings).map(|()| gathered)
}

#[pyfunction]
pub(super) fn fit_noise(py: Python<'_>, request: Request, frame: Frame) -> PyResult<Outcome> {
    let fit = NoiseFit::new(gathered(py, request, frame)?)?;
    across_cores(py, || Ok((fit.files()?, fit.lines())))
}

#[pyfunction]
pub(super) fn save_noise(
    py: Python<'_>,
    files: Vec<(String, PyBackedBytes)>,
    folder: PathBuf,
) -> PyResult<()> {
    Ok(py.detach(|| save(Staging::new(&folder)?, &files))?)
}

/// ln L of the request's one pulsar at each of `points`.
#[pyfunction]
pub(super) fn noise_log_likelihood(
    py: Python<'_>,
    request: Request,
    frame: Frame,
    points: Vec<HashMap<String, f64>>,
) -> PyResult<Vec<f64>> {
    across_cores(py, || {
        let ((inputs, in_memory, settings), framing) = (request.parts()?, frame.framing()?);
        let archive = Archive::with_noise(&inputs, in_memory, &settings)?;
        let ([series], [given]) = (&archive.series[..], &archive.noise[..]) else {
            return Err(Error::invalid(
                format!("the inputs hold {} pulsars", archive.series.len()),
                "choose one with `only`",
            ));
        };
        let span_s = framing.span_s.map_or_else(|| timing::span_s(&archive.series), Ok)?;
        let frame = spectral::Frame { span_s, pairs: framing.pairs()?, keep_red: true };
        let job =
            Job { series: spectral::check_span(series, span_s)?, given, frame, settings: &framing.fitting };
        let keys = job
            .keys()?
            .ok_or_else(|| Error::invalid("the timing model absorbs every TOA", "give more TOAs"))?;
        let point = |values: &HashMap<String, f64>| {
            let lacking: Vec<_> =
                keys.iter().filter(|key| !values.get(*key).is_some_and(|value| value.is_finite())).collect();
            match lacking.is_empty() {
                true => Ok(keys.iter().map(|key| values[key]).collect()),
                false => Err(Error::invalid(
                    format!("the point has no number for {}", some_of(lacking)),
                    "give every parameter of the fit by its key",
                )),
            }
        };
        job.log_likelihoods(&points.iter().map(point).collect::<Result<Vec<_>>>()?)
    })
}
