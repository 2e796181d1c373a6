//! What an array's statistics were made from, kept so that they can be made again.

use std::path::{Path, PathBuf};

use serde::de::DeserializeOwned;
use serde::{Deserialize, Serialize};
use serde_json::{Map, Value};

use super::files::is_stdin;
use super::{Framing, Inputs};
use crate::fitting::{FitNoise, Fitting};
use crate::formats::config::Dataset;
use crate::posterior::PriorChoice;
use crate::stream::Settings;
use crate::{Error, Result};

#[derive(Clone, Debug, Default, Serialize, Deserialize)]
#[serde(default)]
pub(crate) struct Request {
    /// Where relative paths start.
    working_folder: PathBuf,
    inputs: Vec<PathBuf>,
    /// Those that differ from their defaults, by the names that `sample` gives them.
    flags: Map<String, Value>,
    datasets: Vec<Dataset>,
    /// That of any fit of the noise.
    seed: u64,
}

/// The flags that belong to no other set of settings.
#[derive(Serialize, Deserialize)]
struct Others {
    config: Option<PathBuf>,
    noise: Vec<PathBuf>,
    pulsars: Vec<PathBuf>,
    components: Option<usize>,
    span_s: Option<f64>,
    start_mjd: Option<f64>,
    fit_noise: FitNoise,
    noise_ess: usize,
    noise_prior: Vec<PriorChoice>,
    noise_draws: usize,
    clip_sigma: Option<f64>,
}

impl Others {
    fn new(inputs: &Inputs, framing: &Framing) -> Self {
        let (Inputs { config, noise, pulsars, .. }, Framing { components, span_s, start_mjd, fitting, .. }) =
            (inputs.clone(), framing.clone());
        let Fitting { fit_noise, ess: noise_ess, prior: noise_prior, noise_draws, clip_sigma, .. } = fitting;
        Self {
            config,
            noise,
            pulsars,
            components,
            span_s,
            start_mjd,
            fit_noise,
            noise_ess,
            noise_prior,
            noise_draws,
            clip_sigma,
        }
    }
}

impl Default for Others {
    fn default() -> Self {
        Self::new(&Inputs::default(), &Framing::default())
    }
}

fn fields(settings: &impl Serialize) -> Option<Map<String, Value>> {
    if let Ok(Value::Object(all)) = serde_json::to_value(settings) { Some(all) } else { None }
}

/// The fields of `settings` that differ from their defaults.
pub(crate) fn flags_of<T: Default + Serialize>(settings: &T) -> Map<String, Value> {
    let usual = fields(&T::default()).unwrap_or_default();
    fields(settings).into_iter().flatten().filter(|(key, value)| usual.get(key) != Some(value)).collect()
}

impl Request {
    /// `None` for inputs that cannot be read again, or whose names JSON cannot hold.
    pub(crate) fn new(inputs: &Inputs, selection: &Settings, framing: &Framing) -> Option<Self> {
        let others = Others::new(inputs, framing);
        fields(&others)
            .and(fields(&inputs.timing))
            .filter(|_| !inputs.paths.iter().any(|path| is_stdin(path)))?;
        let sets = [
            flags_of(&others),
            flags_of(&inputs.reading),
            flags_of(&inputs.timing),
            flags_of(&selection.of_archive()),
        ];
        let this = Self {
            working_folder: std::env::current_dir().unwrap_or_default(),
            inputs: inputs.paths.clone(),
            flags: sets.into_iter().flatten().collect(),
            datasets: inputs.datasets.clone(),
            seed: framing.fitting.seed,
        };
        fields(&this).map(|_| this)
    }

    pub(crate) fn of_file(path: &str) -> Self {
        Self { inputs: vec![path.into()], ..Self::default() }
    }

    /// Whether anything was said of the inputs.
    pub(crate) fn has_flags(&self) -> bool {
        !self.flags.is_empty()
    }

    fn settings<T: Default + Serialize + DeserializeOwned>(&self, but: &str) -> Result<T> {
        let mut all = fields(&T::default()).unwrap_or_default();
        for (key, value) in all.iter_mut().filter(|(key, _)| *key != but) {
            self.flags.get(key).into_iter().for_each(|given| value.clone_from(given));
        }
        serde_json::from_value(Value::Object(all)).map_err(|cause| {
            Error::invalid(format!("the summary's `request` does not fit: {cause}"), "sample again")
        })
    }

    /// With paths that hold from any folder, if the working folder is still there.
    pub(crate) fn parts(&self) -> Result<(Inputs, Settings, Framing)> {
        let Others {
            noise,
            pulsars,
            components,
            span_s,
            start_mjd,
            fit_noise,
            noise_ess: ess,
            noise_prior: prior,
            noise_draws,
            clip_sigma,
            ..
        } = self.settings("")?;
        let (paths, datasets) = (self.inputs.clone(), self.datasets.clone());
        let (reading, timing) = (self.settings("")?, self.settings("")?);
        let mut inputs = Inputs { paths, pulsars, noise, reading, timing, datasets, ..Inputs::default() };
        let home = if self.working_folder.is_dir() { &self.working_folder } else { Path::new("") };
        let of_datasets = inputs
            .datasets
            .iter_mut()
            .flat_map(|one| one.inputs.iter_mut().chain(&mut one.noise).chain(&mut one.clock_files));
        let of_timing = inputs.timing.clock_files.iter_mut().chain(&mut inputs.timing.cache_dir);
        let own = inputs.paths.iter_mut().chain(&mut inputs.noise).chain(&mut inputs.pulsars);
        own.chain(of_timing).chain(of_datasets).for_each(|path| *path = home.join(&path));
        let fitting =
            Fitting { fit_noise, ess, prior, noise_draws, clip_sigma, seed: self.seed, ..Fitting::default() };
        // The stream's --start-mjd is another setting of the same name.
        Ok((
            inputs,
            self.settings("start_mjd")?,
            Framing { components, span_s, start_mjd, fitting, ..Framing::default() },
        ))
    }

    /// The line for a POSIX shell that gives these inputs and `more` flags to `command`.
    pub(crate) fn command(&self, command: &str, more: Map<String, Value>) -> String {
        let mut words = vec!["ptamodes".to_owned(), command.to_owned()];
        for path in self.inputs.iter().map(|path| path.display().to_string()) {
            words.push(if path.starts_with('-') { format!("./{path}") } else { path });
        }
        for (key, value) in self.flags.iter().chain(&more) {
            let flag = format!("--{}", key.replace('_', "-"));
            for one in value.as_array().map_or(std::slice::from_ref(value), Vec::as_slice) {
                match one.as_str().map_or_else(|| one.to_string(), str::to_owned) {
                    _ if *one == Value::Bool(true) => words.push(flag.clone()),
                    text if text.starts_with('-') => words.push(format!("{flag}={text}")),
                    text => words.extend([flag.clone(), text]),
                }
            }
        }
        let is_plain = |word: &str| {
            !word.is_empty()
                && word.chars().all(|letter| letter.is_alphanumeric() || "-_+=.,/:@%".contains(letter))
        };
        let quoted = words.iter().map(|word| {
            if is_plain(word) { word.clone() } else { format!("'{}'", word.replace('\'', r"'\''")) }
        });
        quoted.collect::<Vec<_>>().join(" ")
    }
}
