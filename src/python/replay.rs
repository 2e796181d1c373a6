//! `replay` and `Processor`.

use pyo3::prelude::*;
use pyo3::types::{PyBytes, PyDict};

use super::likelihood::PyAmplitudeLikelihood;
use super::messages;
use super::request::{Request, Source};
use super::table::Columns;
use super::threads::across_cores;
use crate::coupling::Harmonics;
use crate::formats::files::input;
use crate::formats::results::run_dir::write_json_line;
use crate::formats::{self, ReadOptions, Receiver};
use crate::noise::NoiseBook;
use crate::pipeline::{Archive, Files, Models, Sink, model_warnings, replay_into};
use crate::spectral::{EpochSignal, EpochTerms, Reduction};
use crate::steps::{Outlier, Step};
use crate::stream::{ArrayRecord, EpochRecord, Event, Pace, Processor, Record};
use crate::{Error, Result};

struct RecordColumns {
    harmonics: Harmonics,
    epochs: Columns,
    array: Columns,
    steps: Columns,
    outliers: Columns,
    terms: [EpochTerms; 2],
    /// The lines of `records.jsonl`, if they are wanted.
    lines: Option<Vec<u8>>,
}

impl RecordColumns {
    fn new(harmonics: Harmonics, records: bool) -> Self {
        Self {
            harmonics,
            epochs: Columns::like(&EpochRecord::blank(harmonics).cells()),
            array: Columns::like(&ArrayRecord::blank(harmonics).cells()),
            steps: Columns::like(&Step::columns()),
            outliers: Columns::like(&Outlier::columns()),
            terms: [EpochSignal::Paper, EpochSignal::HellingsDowns].map(EpochTerms::new),
            lines: records.then(Vec::new),
        }
    }
}

impl Sink for RecordColumns {
    fn record(&mut self, record: Record) -> Result<()> {
        self.lines.as_mut().map(|lines| write_json_line(lines, &record)).transpose()?;
        let Record::Epoch(epoch) = &record else {
            self.array.push(&record.cells());
            return Ok(());
        };
        self.epochs.push(&record.cells());
        epoch.steps.iter().for_each(|step| self.steps.push(&step.cells()));
        epoch.outliers.iter().for_each(|outlier| self.outliers.push(&outlier.cells()));
        self.terms.iter_mut().try_for_each(|terms| terms.push(epoch))
    }

    fn restart(&mut self) -> Result<()> {
        *self = Self::new(self.harmonics, self.lines.is_some());
        Ok(())
    }
}

/// The parts of a `ptamodes.Replay`. `refit` holds the nuisance's frequencies and scale.
#[pyfunction]
pub(super) fn replay<'py>(
    py: Python<'py>,
    request: Request,
    refit: Option<(usize, f64)>,
    records: bool,
) -> PyResult<Bound<'py, PyDict>> {
    let (gathered, run, fitted) = across_cores(py, || {
        let (inputs, in_memory, settings) = request.parts()?;
        let mut gathered = RecordColumns::new(settings.check()?.harmonics, records);
        let (run, fitted) = match refit {
            Some((null_frequencies, null_scale_us)) => {
                let mut archive = Archive::with_noise(&inputs, in_memory, &settings)?;
                let fitted = archive
                    .refit(&settings, &Reduction { null_frequencies, null_scale_us, ..Default::default() })?;
                archive.replay(&settings, &mut gathered)?;
                (archive.run, Some(fitted))
            }
            None if in_memory.events.is_empty() && in_memory.noise.is_empty() => {
                (replay_into(&inputs, &settings, &mut gathered, &|_, _| {})?, None)
            }
            None => {
                let mut archive = Archive::load_with(&inputs, in_memory, &settings)?;
                archive.replay(&settings, &mut gathered)?;
                archive.run.note_if_fitted();
                (archive.run, None)
            }
        };
        Ok((gathered, run, fitted))
    })?;
    let warnings = run.messages();
    messages::tell(py, &run)?;
    if gathered.epochs.is_empty() {
        return Err(run.nothing_left().into());
    }
    let fitted = fitted.filter(|rows| !rows.is_empty()).map(|rows| {
        let mut columns = Columns::like(&rows[0]);
        rows.iter().for_each(|row| columns.push(row));
        columns.into_dict(py)
    });
    let likelihoods = gathered.terms.map(|terms| terms.likelihood().ok().map(PyAmplitudeLikelihood));
    let parts = PyDict::new(py);
    parts.set_item("epochs", gathered.epochs.into_dict(py)?)?;
    parts.set_item("array", gathered.array.into_dict(py)?)?;
    for (name, table) in [("steps", gathered.steps), ("outliers", gathered.outliers)] {
        parts.set_item(name, (!run.registry.settings.no_steps).then(|| table.into_dict(py)).transpose()?)?;
    }
    parts.set_item("refit", fitted.transpose()?)?;
    parts.set_item("records", gathered.lines.map(|lines| PyBytes::new(py, &lines)))?;
    parts.set_item("likelihoods", likelihoods)?;
    parts.set_item("counts", json_lines(py, [run.counts])?)?;
    parts.set_item("warnings", warnings)?;
    Ok(parts)
}

fn json_lines<'py>(
    py: Python<'py>,
    values: impl IntoIterator<Item = impl serde::Serialize>,
) -> PyResult<Bound<'py, PyBytes>> {
    let mut lines = Vec::new();
    values.into_iter().try_for_each(|value| write_json_line(&mut lines, &value))?;
    Ok(PyBytes::new(py, &lines))
}

/// The state behind a `ptamodes.Processor`. Records leave it as JSON Lines.
#[pyclass(name = "Processor", module = "ptamodes._native")]
pub(super) struct PyProcessor {
    processor: Processor,
    models: Models,
    reading: ReadOptions,
    warnings: Vec<String>,
}

impl Receiver for PyProcessor {
    fn event(&mut self, event: Event, _line: u64) -> Result<()> {
        self.processor.push(event)
    }

    fn skipped(&mut self, error: Error) -> Result<()> {
        self.warnings.push(error.left_out());
        Ok(())
    }

    fn noise(&mut self, book: NoiseBook) -> Result<()> {
        self.processor.embed_noise(book)
    }
}

#[pymethods]
impl PyProcessor {
    #[new]
    fn new(py: Python<'_>, request: Request, gather: bool) -> PyResult<Self> {
        let (inputs, in_memory, settings) = request.parts()?;
        let mut models = Models::load(&inputs, &Files::default())?;
        models.noise.extend(in_memory.noise);
        messages::warn(py, &models.warnings)?;
        let processor =
            models.processor(&settings, if gather { Pace::Gathered } else { Pace::Watermarks })?;
        Ok(Self { processor, models, reading: inputs.reading, warnings: Vec::new() })
    }

    fn push(&mut self, py: Python<'_>, source: Source) -> PyResult<()> {
        let reading = self.reading.clone();
        let understood = py.detach(|| match &source {
            Source::Bytes(name, bytes) => formats::read(&mut &bytes[..], name, &reading, self),
            Source::Path(path) => input::with_file(path, |mut file| {
                formats::read(&mut file, &path.display().to_string(), &reading, self)
            }),
        });
        messages::warn(py, &std::mem::take(&mut self.warnings))?;
        messages::warn(py, &understood?.warnings)
    }

    fn drain<'py>(&mut self, py: Python<'py>) -> PyResult<Bound<'py, PyBytes>> {
        json_lines(py, self.processor.drain())
    }

    fn finish<'py>(&mut self, py: Python<'py>) -> PyResult<Bound<'py, PyBytes>> {
        let records = py.detach(|| self.processor.finish())?;
        let placed: Vec<_> = self.processor.roster.placed().cloned().collect();
        messages::warn(py, &model_warnings(&self.processor.registry, &placed, &self.models)?.0)?;
        json_lines(py, records)
    }

    fn counts<'py>(&self, py: Python<'py>) -> PyResult<Bound<'py, PyBytes>> {
        json_lines(py, [self.processor.counts()])
    }
}
