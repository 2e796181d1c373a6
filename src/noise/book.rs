//! Noise values under enterprise's names, in layers that override one another.

use std::collections::BTreeMap;
use std::ops::{Bound, RangeInclusive};

use serde::{Deserialize, Serialize};

use super::model::{NoiseModel, PowerLaw, Process, WhiteNoise};
use crate::{Error, Name, Result, limits};

const DEFAULT_COMPONENTS: usize = 30;

/// Noise dictionaries such as `{"J1909-3744_GUPPI_efac": 1.02}`. Later ones override earlier ones.
#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
pub struct NoiseBook {
    layers: Vec<Layer>,
}

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
struct Layer {
    origin: String,
    values: BTreeMap<String, f64>,
}

impl Layer {
    /// The entries of `pulsar`, as (whole key, what follows the name, value).
    fn entries<'a>(&'a self, pulsar: &'a str) -> impl Iterator<Item = (&'a str, &'a str, f64)> {
        self.values
            .range::<str, _>((Bound::Included(pulsar), Bound::Unbounded))
            .map_while(move |(key, value)| Some((key.as_str(), key.strip_prefix(pulsar)?, *value)))
            .filter_map(|(key, rest, value)| match rest {
                "" => Some((key, rest, value)),
                _ => Some((key, rest.strip_prefix('_')?, value)),
            })
    }
}

#[derive(Clone, Copy, Default)]
struct WhiteValues {
    efac: Option<f64>,
    /// EQUAD, and whether EFAC scales it.
    equad: Option<(f64, bool)>,
    ecorr: Option<f64>,
}

#[derive(Clone, Copy, Default)]
struct ProcessValues {
    log10_amplitude: Option<f64>,
    gamma: Option<f64>,
    components: Option<f64>,
}

/// Each process's key prefixes, and the key of its count.
const PROCESSES: [(&[&str], &str); 3] = [
    (&["red_noise_", "rn_"], "red_components"),
    (&["dm_gp_"], "dm_gp_components"),
    (&["cn_4.0_gp_"], "chrom_components"),
];

impl NoiseBook {
    /// Adds a dictionary that overrides those before it. `origin` names it in messages.
    pub fn push(&mut self, origin: &str, values: impl IntoIterator<Item = (String, f64)>) {
        let values = values.into_iter().map(|(key, value)| (Name::pulsar(&key).to_string(), value));
        self.layers.push(Layer { origin: origin.to_owned(), values: values.collect() });
    }

    /// Adds the dictionaries of `other`, which override these.
    pub(crate) fn extend(&mut self, other: Self) {
        self.layers.extend(other.layers);
    }

    pub(crate) fn is_empty(&self) -> bool {
        self.layers.is_empty()
    }

    /// Whether the two hold the same values, wherever they came from.
    pub(crate) fn same_values(&self, other: &Self) -> bool {
        self.layers.iter().map(|layer| &layer.values).eq(other.layers.iter().map(|layer| &layer.values))
    }

    /// Where each dictionary came from.
    pub(crate) fn all_origins(&self) -> impl Iterator<Item = &str> {
        self.layers.iter().map(|layer| layer.origin.as_str())
    }

    /// The origins of the dictionaries that say something of the pulsar with these `names`.
    pub(crate) fn origins<'a>(&'a self, names: &'a [Name]) -> impl Iterator<Item = &'a str> {
        self.layers
            .iter()
            .filter(|layer| names.iter().any(|name| layer.entries(name).next().is_some()))
            .map(|layer| layer.origin.as_str())
    }

    /// The model of the pulsar that goes by `names`.
    pub(crate) fn model(&self, names: &[Name]) -> Result<NoiseModel> {
        let mut model =
            NoiseModel { pulsar: names.first().cloned().unwrap_or_default(), ..Default::default() };
        let mut white = BTreeMap::new();
        let mut processes = [ProcessValues::default(); 3];
        for layer in &self.layers {
            for name in names {
                for (key, rest, value) in layer.entries(name) {
                    model.pulsar = name.clone();
                    let used = assign(key, rest, value, &mut white, &mut processes)
                        .map_err(|error| error.in_file(&layer.origin))?;
                    if !used {
                        model.unused.push(key.to_owned());
                    }
                }
            }
        }
        for (backend, values) in white {
            let efac = values.efac.unwrap_or(1.0);
            let equad_s = values
                .equad
                .map_or(0.0, |(log10, scaled)| 10f64.powf(log10) * if scaled { efac } else { 1.0 });
            let ecorr_s2 = values.ecorr.map_or(0.0, |log10| 100f64.powf(log10));
            model.white.insert(backend, WhiteNoise { efac, equad_s2: equad_s * equad_s, ecorr_s2 });
        }
        let mut built = [None; 3];
        for ((values, (prefixes, _)), process) in processes.iter().zip(PROCESSES).zip(&mut built) {
            let stem = format!("{}_{}", model.pulsar, prefixes[0]);
            match (values.log10_amplitude, values.gamma) {
                (Some(log10_amplitude), Some(gamma)) => {
                    if gamma < 0.0 {
                        model.negative_gammas.push(format!("{stem}gamma"));
                    }
                    let components = values.components.map_or(DEFAULT_COMPONENTS, |count| count as usize);
                    *process = Some(Process { law: PowerLaw::new(log10_amplitude, gamma.abs()), components });
                }
                (None, None) => {}
                _ => {
                    let message = format!("the noise gives only one of `{stem}log10_A` and `{stem}gamma`");
                    return Err(Error::invalid(message, "give both in a --noise file, or neither"));
                }
            }
        }
        [model.red, model.dispersion, model.scattering] = built;
        Ok(model)
    }
}

/// Files one value under its meaning, and says whether it has one.
fn assign(
    key: &str,
    rest: &str,
    value: f64,
    white: &mut BTreeMap<Name, WhiteValues>,
    processes: &mut [ProcessValues; 3],
) -> Result<bool> {
    let within = |range: RangeInclusive<f64>| {
        if range.contains(&value) {
            return Ok(value);
        }
        let help = format!("give a value from {} to {}", range.start(), range.end());
        Err(Error::value(key, value, "which is not possible", &help))
    };
    for ((prefixes, count), process) in PROCESSES.iter().zip(processes) {
        match prefixes.iter().find_map(|prefix| rest.strip_prefix(prefix)) {
            Some("log10_A") => process.log10_amplitude = Some(within(-100.0..=-5.0)?),
            Some("gamma") => process.gamma = Some(within(-15.0..=15.0)?),
            _ if rest == *count => process.components = Some(within(0.0..=limits::COMPONENTS as f64)?),
            _ => continue,
        }
        return Ok(true);
    }
    let parameters = ["efac", "log10_t2equad", "log10_tnequad", "log10_ecorr", "log10_equad"];
    let Some((parameter, backend)) = parameters.into_iter().find_map(|parameter| {
        let backend = rest.strip_suffix(parameter)?;
        Some((parameter, if backend.is_empty() { backend } else { backend.strip_suffix('_')? }))
    }) else {
        return Ok(false);
    };
    let values = white.entry(backend.into()).or_default();
    match parameter {
        "efac" => values.efac = Some(within(1e-3..=1e3)?),
        "log10_ecorr" => values.ecorr = Some(within(-100.0..=-1.0)?),
        "log10_equad" => {
            return Err(Error::invalid(
                format!("`{key}` does not say whether EFAC scales this EQUAD"),
                "end the key in `log10_t2equad` if it does, or in `log10_tnequad` if it does not",
            ));
        }
        _ => values.equad = Some((within(-100.0..=-1.0)?, parameter == "log10_t2equad")),
    }
    Ok(true)
}
