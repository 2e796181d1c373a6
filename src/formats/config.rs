//! Settings in TOML.

use std::path::{Path, PathBuf};

use serde::Deserialize;
use serde::de::DeserializeOwned;
use toml::{Table, Value};

use super::files::{input, lines};
use super::results::run_dir::TableFormat;
use super::tables::ReadOptions;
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
}

/// A `--config` file. Its keys are the flags' names, with `_` or `-`.
#[derive(Clone, Debug, Default)]
pub(crate) struct Config {
    pub(crate) settings: Settings,
    pub(crate) reading: ReadOptions,
    pub(crate) extras: Extras,
}

pub(crate) fn read(path: &Path) -> Result<Config> {
    let mut config = input::with_file(path, |file| parse(&lines::text(file)?))?;
    for listed in config.extras.pulsars.iter_mut().chain(&mut config.extras.noise) {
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
    let groups = [keys(&defaults.settings), keys(&defaults.reading), keys(&defaults.extras)];
    let mut tables: [Table; 3] = Default::default();
    for (written, value) in table {
        let starts_line = |line: &str| line.trim_start_matches([' ', '\t', '[', '"']).starts_with(&written);
        let line = text.lines().position(starts_line).unwrap_or(0) as u64 + 1;
        let key = written.replace('-', "_");
        let Some(group) = groups.iter().position(|keys| keys.contains(&key)) else {
            let help = format!("the keys are {}", groups.concat().join(", "));
            return Err(Error::invalid(format!("`{written}` is not a setting"), help).at_line(line));
        };
        let is_list = ["pulsars", "noise", "only", "exclude", "backend_source"].contains(&&*key);
        let value = if is_list && value.is_str() { Value::Array(vec![value]) } else { value };
        tables[group].insert(key, value.clone());
        build(&tables).map_err(|cause| {
            let fault = format!("which does not fit: {}", cause.message());
            Error::value(&written, shown(&value), &fault, "see `ptamodes replay --help`").at_line(line)
        })?;
    }
    build(&tables).map_err(|cause| Error::invalid(cause.message(), "see `ptamodes replay --help`"))
}

fn build([settings, reading, extras]: &[Table; 3]) -> Result<Config, toml::de::Error> {
    fn part<T: DeserializeOwned>(table: &Table) -> Result<T, toml::de::Error> {
        table.clone().try_into()
    }
    Ok(Config { settings: part(settings)?, reading: part(reading)?, extras: part(extras)? })
}

/// The names of the fields of `defaults`.
pub(crate) fn keys(defaults: &impl serde::Serialize) -> Vec<String> {
    let value = serde_json::to_value(defaults).unwrap_or_default();
    value.as_object().into_iter().flat_map(|object| object.keys().cloned()).collect()
}

fn shown(value: &Value) -> String {
    serde_json::to_string(value).unwrap_or_default()
}
