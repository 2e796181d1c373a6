//! Settings in TOML.

use std::path::{Path, PathBuf};

use serde::Deserialize;
use serde::de::DeserializeOwned;
use toml::{Table, Value};

use super::files::{input, lines};
use super::partim::TimingOptions;
use super::results::run_dir::TableFormat;
use super::tables::ReadOptions;
use crate::noise::{Conventions, DmUnits, Equad, Interpretation};
use crate::stream::Settings;
use crate::{Error, Result};

/// The keys that are neither the processor's nor the readers'.
#[derive(Clone, Debug, Default, Deserialize, serde::Serialize)]
#[serde(default)]
pub(crate) struct Extras {
    pub(crate) pulsars: Vec<PathBuf>,
    pub(crate) noise: Vec<PathBuf>,
    pub(crate) format: TableFormat,
    pub(crate) refit: bool,
    pub(crate) report: bool,
    pub(crate) dataset: Vec<Dataset>,
}

/// One array's inputs, with the noise that is theirs alone.
#[derive(Clone, Debug, Default, PartialEq, Deserialize, serde::Serialize)]
#[serde(default, deny_unknown_fields)]
pub(crate) struct Dataset {
    pub(crate) name: String,
    #[serde(deserialize_with = "paths")]
    pub(crate) inputs: Vec<PathBuf>,
    #[serde(deserialize_with = "paths")]
    pub(crate) noise: Vec<PathBuf>,
    #[serde(alias = "dm-units")]
    pub(crate) dm_units: DmUnits,
    pub(crate) equad: Option<Equad>,
    pub(crate) conventions: Conventions,
    pub(crate) ephem: Option<String>,
    #[serde(alias = "clock-files")]
    pub(crate) clock_files: Option<PathBuf>,
}

/// One path, or a list of them.
fn paths<'de, D: serde::Deserializer<'de>>(deserializer: D) -> Result<Vec<PathBuf>, D::Error> {
    #[derive(Deserialize)]
    #[serde(untagged, expecting = "a path, or a list of paths")]
    enum Paths {
        One(PathBuf),
        Several(Vec<PathBuf>),
    }

    Paths::deserialize(deserializer).map(|paths| match paths {
        Paths::One(path) => vec![path],
        Paths::Several(paths) => paths,
    })
}

impl Dataset {
    pub(crate) fn interpretation(&self) -> Interpretation {
        Interpretation { equad: self.equad, dm_units: self.dm_units, conventions: self.conventions }
    }

    /// Refuses data sets that lack a name of their own, or inputs.
    pub(crate) fn check(all: &[Self]) -> Result<()> {
        for (place, Self { name, inputs, ephem, .. }) in all.iter().enumerate() {
            let fault = if name.trim().is_empty() || name == "inputs" {
                Some(("has no `name` of its own", "give it one, such as name = \"EPTA\""))
            } else if all[..place].iter().any(|other| other.name == *name) {
                Some(("has the `name` of an earlier one", "give each its own"))
            } else {
                inputs.is_empty().then_some(("has no `inputs`", "list its files or folders"))
            };
            if let Some((fault, help)) = fault {
                return Err(Error::invalid(format!("data set {} {fault}", place + 1), help));
            }
            TimingOptions { ephem: ephem.clone(), ..TimingOptions::default() }.check()?;
        }
        Ok(())
    }
}

/// A `--config` file. Its keys are the flags' names, with `_` or `-`.
#[derive(Clone, Debug, Default)]
pub(crate) struct Config {
    pub(crate) settings: Settings,
    pub(crate) reading: ReadOptions,
    pub(crate) extras: Extras,
    pub(crate) timing: TimingOptions,
    /// The keys that the file has.
    pub(crate) keys: Vec<String>,
}

pub(crate) fn read(path: &Path) -> Result<Config> {
    let mut config = input::with_file(path, |file| parse(&lines::text(file)?))?;
    Dataset::check(&config.extras.dataset).map_err(|error| error.in_file(path.display()))?;
    let (Extras { pulsars, noise, dataset, .. }, timing) = (&mut config.extras, &mut config.timing);
    let of_datasets = dataset
        .iter_mut()
        .flat_map(|set| set.inputs.iter_mut().chain(&mut set.noise).chain(&mut set.clock_files));
    for listed in pulsars
        .iter_mut()
        .chain(noise)
        .chain(&mut timing.clock_files)
        .chain(&mut timing.cache_dir)
        .chain(of_datasets)
    {
        *listed = path.parent().unwrap_or(Path::new("")).join(&listed);
    }
    Ok(config)
}

fn parse(text: &str) -> Result<Config> {
    let table: Table = text.parse().map_err(|error: toml::de::Error| {
        let before = error.span().and_then(|span| text.get(..span.start)).unwrap_or_default();
        Error::invalid(
            format!("the TOML cannot be read: {}", error.message()),
            "write `key = value`, with text in quotes",
        )
        .at_line(before.matches('\n').count() as u64 + 1)
    })?;
    let defaults = Config::default();
    let groups =
        [keys(&defaults.settings), keys(&defaults.reading), keys(&defaults.extras), keys(&defaults.timing)];
    let mut tables: [Table; 4] = Default::default();
    for (written, value) in table {
        let starts_line = |line: &str| line.trim_start_matches([' ', '\t', '[', '"']).starts_with(&written);
        let line = text.lines().position(starts_line).unwrap_or(0) as u64 + 1;
        let key = written.replace('-', "_");
        let Some(group) = groups.iter().position(|keys| keys.contains(&key)) else {
            let help = format!("the keys are {}", groups.concat().join(", "));
            return Err(Error::invalid(format!("`{written}` is not a setting"), help).at_line(line));
        };
        let is_list =
            ["pulsars", "noise", "only", "exclude", "backends", "sources", "backend_source"].contains(&&*key);
        let value = if is_list && value.is_str() { Value::Array(vec![value]) } else { value };
        tables[group].insert(key, value.clone());
        build(&tables).map_err(|cause| {
            let fault = format!("which does not fit: {}", cause.message());
            Error::value(&written, shown(&value), &fault, "see `ptamodes replay --help`").at_line(line)
        })?;
    }
    build(&tables).map_err(|cause| Error::invalid(cause.message(), "see `ptamodes replay --help`"))
}

fn build(tables: &[Table; 4]) -> Result<Config, toml::de::Error> {
    fn part<T: DeserializeOwned>(table: &Table) -> Result<T, toml::de::Error> {
        table.clone().try_into()
    }
    let ([settings, reading, extras, timing], keys) =
        (tables, tables.iter().flat_map(Table::keys).cloned().collect());
    Ok(Config {
        settings: part(settings)?,
        reading: part(reading)?,
        extras: part(extras)?,
        timing: part(timing)?,
        keys,
    })
}

/// The names of the fields of `defaults`.
pub(crate) fn keys(defaults: &impl serde::Serialize) -> Vec<String> {
    let value = serde_json::to_value(defaults).unwrap_or_default();
    value.as_object().into_iter().flat_map(|object| object.keys().cloned()).collect()
}

fn shown(value: &Value) -> String {
    serde_json::to_string(value).unwrap_or_default()
}
