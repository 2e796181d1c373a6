//! The inputs and settings of one call.

use std::path::PathBuf;

use pyo3::prelude::*;
use pyo3::pybacked::PyBackedBytes;
use serde::de::DeserializeOwned;
use serde_json::{Map, Value};

use crate::coupling::Null;
use crate::formats::config::Dataset;
use crate::formats::{ReadOptions, TimingOptions, Unit, config, read_noise};
use crate::noise::NoiseBook;
use crate::pipeline::{InMemory, Inputs, Models};
use crate::stream::{Settings, Weights};
use crate::{Error, Result};

/// A file, or the name and bytes of something that stands for one.
#[derive(FromPyObject)]
pub(super) enum Source {
    Bytes(String, PyBackedBytes),
    Path(PathBuf),
}

/// `ptamodes._inputs.Request`.
#[derive(FromPyObject)]
pub(super) struct Request {
    events: Vec<Source>,
    pulsars: Vec<PathBuf>,
    noise: Vec<Source>,
    /// Settings and reading options, as one JSON object.
    options: String,
}

impl Request {
    pub(super) fn parts(&self) -> Result<(Inputs, InMemory<'_>, Settings)> {
        let (settings, inputs) = options(&self.options)?;
        let mut inputs = Inputs { pulsars: self.pulsars.clone(), ..inputs };
        let mut in_memory = InMemory::default();
        for source in &self.events {
            match source {
                Source::Bytes(name, bytes) => in_memory.events.push((name, bytes)),
                Source::Path(path) => inputs.paths.push(path.clone()),
            }
        }
        for source in &self.noise {
            match source {
                Source::Path(path) if in_memory.noise.is_empty() => inputs.noise.push(path.clone()),
                // Later ones override earlier ones, and what is held comes after the files.
                source => in_memory.noise.extend(noise(source)?),
            }
        }
        Ok((inputs, in_memory, settings))
    }
}

fn noise(source: &Source) -> Result<NoiseBook> {
    match source {
        Source::Bytes(name, bytes) => read_noise(&bytes[..], name),
        Source::Path(path) => {
            let mut models = Models::default();
            models.read_noise(path).map(|()| models.noise)
        }
    }
}

/// The settings, and inputs that have only what is said of them.
pub(super) fn options(json: &str) -> Result<(Settings, Inputs)> {
    let mut all: Map<String, Value> = serde_json::from_str(json)
        .map_err(|_| Error::invalid("a setting is not finite", "give a finite number, or None"))?;
    let mut word =
        |key: &str| all.remove(key).map(|value| value.as_str().map_or(value.to_string(), str::to_owned));
    let null: Option<Null> = word("null").map(|text| text.parse()).transpose()?;
    let weights: Option<Weights> = word("weights").map(|text| text.parse()).transpose()?;
    let unit: Option<Unit> = word("unit").map(|text| text.parse()).transpose()?;
    let of_reading = config::keys(&ReadOptions::default());
    let datasets: Vec<Dataset> = serde_json::from_value(
        all.remove("datasets").unwrap_or(Value::Array(Vec::new())),
    )
    .map_err(|cause| {
        Error::invalid(
            format!("`datasets` does not fit: {cause}"),
            "give a list of dictionaries, each with a `name` and `inputs`",
        )
    })?;
    Dataset::check(&datasets)?;
    let of_timing = config::keys(&TimingOptions::default());
    let (timing, all): (Map<_, _>, Map<_, _>) = all.into_iter().partition(|(key, _)| of_timing.contains(key));
    let (reading, settings) = all.into_iter().partition(|(key, _)| of_reading.contains(key));
    let settings = Settings {
        null: null.unwrap_or_default(),
        weights: weights.unwrap_or_default(),
        ..fields(settings, "replay")?
    };
    let reading = ReadOptions { unit, ..fields(reading, "replay")? };
    Ok((settings, Inputs { reading, timing: fields(timing, "replay")?, datasets, ..Inputs::default() }))
}

/// The settings that have these `values`, which are flags of `command`.
pub(super) fn fields<T: DeserializeOwned>(values: Map<String, Value>, command: &str) -> Result<T> {
    let (parse, help) = (
        |values| serde_json::from_value::<T>(Value::Object(values)),
        format!("see `ptamodes {command} --help`"),
    );
    let refuse =
        |key: &str, value: &Value, cause: serde_json::Error| match cause.to_string().split_once("\n  help: ")
        {
            // One of our own errors, which serde has passed on as text.
            Some((message, help)) => Error::invalid(message, help).with_field(key),
            None => Error::value(key, value, &format!("which does not fit: {cause}"), &help),
        };
    for (key, value) in &values {
        parse(Map::from_iter([(key.clone(), value.clone())])).map_err(|cause| refuse(key, value, cause))?;
    }
    parse(values).map_err(|cause| Error::invalid(cause.to_string(), &help))
}
