//! An analysis in brief: what `summary.json` holds.
//!
//! A figure that does not exist is NaN here, and `null` there.

use serde::{Deserialize, Serialize};
use serde_json::{Map, Value};

use super::{Checks, Settings, Stop};
use crate::posterior::{Diagnosis, Finding, JointSnr, Prior, nullable};

/// The version of the folder's layout.
pub(super) const FORMAT_VERSION: u32 = 1;

/// The settings of a run, which one point does not have.
const OF_RUN: [&str; 4] = ["ess", "chains", "seed", "time_limit"];

/// An analysis in brief: what `summary.json` holds. A figure that does not exist is NaN here, and `null` there.
#[derive(Clone, Debug, Serialize, Deserialize)]
#[non_exhaustive]
pub struct Summary {
    /// The version of the folder's layout.
    pub format_version: u32,
    /// That of the program.
    pub version: String,
    /// Whether the result may be used: the run has converged, and no warning forbids it.
    #[serde(default)]
    pub trusted: bool,
    /// What it comes to, in words.
    #[serde(default)]
    pub verdict: Verdict,
    /// With the gravest last.
    pub warnings: Vec<String>,
    /// How the defended and the standard figures differ, in words.
    pub comparison: String,
    /// Over the run's own draws.
    pub optimal_statistic: OptimalStatistic,
    /// The standard analysis, unless Ctrl-C came first.
    pub undefended: Option<StandardAnalysis>,
    /// Of the correlation over none, under the same errors, if it was asked for.
    pub bayes_factor: Option<BayesFactor>,
    /// Which processes are found, where the run has converged.
    #[serde(default)]
    pub findings: Option<Findings>,
    /// How large the errors are.
    #[serde(default)]
    pub error_sizes: ErrorSizes,
    /// What `check` has added.
    #[serde(default)]
    pub checks: Checks,
    /// What was asked for.
    pub settings: Settings,
    /// A command that repeats the run, where one can.
    #[serde(default)]
    pub command: Option<String>,
    /// In the order of their names.
    pub pulsars: Vec<String>,
    /// The pulsars by what was done about their noise, other than the red.
    #[serde(default, with = "in_order")]
    pub noise: Vec<(String, Vec<String>)>,
    /// The same as a sentence.
    #[serde(default)]
    pub noise_in_words: String,
    /// Where the span starts.
    pub start_mjd: f64,
    /// The last TOA, where it is known.
    #[serde(default)]
    pub end_mjd: Option<f64>,
    /// T, where the frequencies are k/T.
    pub span_s: f64,
    /// Whether the run has. One point has no such key.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub converged: Option<bool>,
    /// Why the work ended early.
    #[serde(default)]
    pub stopped: Option<Stop>,
    /// The counts of a run.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub sampler: Option<SamplerCounts>,
    /// Those that were sampled.
    #[serde(default, with = "in_order")]
    pub parameters: Vec<(String, Diagnosis)>,
    /// At the one point that was asked for.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub log_likelihood: Option<f64>,
    /// That point.
    #[serde(default, with = "in_order", skip_serializing_if = "Vec::is_empty")]
    pub point: Vec<(String, f64)>,
    /// Of every parameter, fixed ones included.
    #[serde(with = "in_order")]
    pub priors: Vec<(String, Prior)>,
    /// The file of the folder that keeps the statistics, and its digest.
    #[serde(default)]
    pub(super) statistics: Option<KeptFile>,
    /// The inputs and how they were read.
    #[serde(flatten)]
    pub(super) origin: Map<String, Value>,
}

#[derive(Clone, Debug, Serialize, Deserialize)]
pub(super) struct KeptFile {
    pub(super) file: String,
    pub(super) sha256: String,
}

/// The conclusions, in sentences. A result that cannot be trusted has only the first.
#[derive(Clone, Debug, Default, Serialize, Deserialize)]
#[non_exhaustive]
pub struct Verdict {
    /// Whether the result can be trusted.
    pub trust: String,
    /// Whether a common process is found, or the limit on it.
    pub common_process: Option<String>,
    /// Whether it is correlated, and under what errors.
    pub correlation: Option<String>,
    /// Up to what size of error that holds, once `check` has climbed its ladder.
    pub holds_to: Option<String>,
}

/// The test for Hellings-Downs correlations, averaged over draws.
#[derive(Clone, Debug, Serialize, Deserialize)]
#[non_exhaustive]
pub struct OptimalStatistic {
    /// The mean S/N.
    #[serde(deserialize_with = "nullable")]
    pub snr: f64,
    /// Its deviation from draw to draw.
    #[serde(deserialize_with = "nullable")]
    pub snr_sd: f64,
    /// What a background would give.
    #[serde(deserialize_with = "nullable")]
    pub expected_snr: f64,
    /// The mean of the draws' p-values.
    #[serde(deserialize_with = "nullable")]
    pub p_value: f64,
    /// The p-value of the mean S/N, which is the kind that is usually published.
    #[serde(default = "unknown", deserialize_with = "nullable")]
    pub p_value_of_mean_snr: f64,
    /// A², from the correlations alone.
    #[serde(deserialize_with = "nullable")]
    pub amplitude_squared: f64,
    /// Hellings-Downs, a monopole and a dipole, fitted together.
    pub joint_snr: JointSnr,
    /// The S/N at the same draws, with only the clock's error in the null covariance.
    #[serde(deserialize_with = "nullable")]
    pub snr_clock_only: f64,
    /// The same with only the ephemeris's.
    #[serde(deserialize_with = "nullable")]
    pub snr_ephemeris_only: f64,
    /// Over how many draws it is averaged.
    pub draws: usize,
    /// Each pulsar's part of the S/N, in their order: half that of each of its pairs.
    #[serde(default)]
    pub snr_parts: Vec<Option<f64>>,
}

fn unknown() -> f64 {
    f64::NAN
}

/// The results with no error of the clock or the ephemeris.
#[derive(Clone, Debug, Serialize, Deserialize)]
#[non_exhaustive]
pub struct StandardAnalysis {
    /// Over an uncorrelated model's draws, as published ones are.
    #[serde(flatten)]
    pub optimal_statistic: OptimalStatistic,
    /// The background's.
    #[serde(with = "in_order")]
    pub parameters: Vec<(String, Diagnosis)>,
    /// Whether its runs have. If not, none of its figures may be used.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub converged: Option<bool>,
    /// At the one point that was asked for.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub log_likelihood: Option<f64>,
    /// Whether it finds a common process.
    #[serde(default)]
    pub common_process: Option<Finding>,
    /// Of the correlation over none, if that was asked for.
    #[serde(default)]
    pub bayes_factor: Option<BayesFactor>,
}

/// The evidence for a correlated model over that for an uncorrelated one.
#[derive(Clone, Copy, Debug, Serialize, Deserialize)]
#[non_exhaustive]
pub struct BayesFactor {
    /// The factor.
    #[serde(deserialize_with = "nullable")]
    pub value: f64,
    /// Its standard error.
    #[serde(deserialize_with = "nullable")]
    pub error: f64,
    /// Its logarithm, which cannot overflow.
    #[serde(deserialize_with = "nullable")]
    pub log10_value: f64,
    /// A bound below that, which holds even where it has collapsed.
    #[serde(default = "unknown", deserialize_with = "nullable")]
    pub log10_at_least: f64,
    /// How many effective draws the two posteriors share.
    #[serde(deserialize_with = "nullable")]
    pub overlap: f64,
    /// Whether those are too few for the value and its error to be used.
    pub collapsed: bool,
    /// Whether both models' runs have.
    #[serde(default)]
    pub converged: bool,
}

/// Which processes the data show.
#[derive(Clone, Debug, Serialize, Deserialize)]
#[non_exhaustive]
pub struct Findings {
    /// The background.
    pub common_process: Finding,
    /// For a free spectrum, each of its frequencies.
    pub frequencies: Vec<Finding>,
    /// Each pulsar's red noise, in their order.
    pub red_noise: Vec<Finding>,
}

/// The fitted errors, in the units that people think in. Each range is the 5, 50 and 95 % points.
#[derive(Clone, Debug, Default, Serialize, Deserialize)]
#[non_exhaustive]
pub struct ErrorSizes {
    /// How far Jupiter and Saturn are misplaced, through each element of their orbits.
    pub planets_km: Option<[f64; 3]>,
    /// The largest of the clock's modes.
    pub clock_ns: Option<[f64; 3]>,
    /// The largest of a free ephemeris error's modes.
    pub ephemeris_ns: Option<[f64; 3]>,
    /// In words, the errors whose fitted series are somewhere over 5σ from zero.
    pub found: Option<String>,
}

/// The counts of a run.
#[derive(Clone, Copy, Debug, Serialize, Deserialize)]
#[non_exhaustive]
pub struct SamplerCounts {
    /// How many chains.
    pub chains: usize,
    /// The draws in each.
    pub draws: usize,
    /// The sweeps of each, warm-up included.
    pub sweeps: usize,
    /// The sweeps to a draw.
    pub thinning: usize,
    /// Whether warm-up ended.
    pub warmed_up: bool,
    /// Whether warm-up found modes that lie apart, so that the chains tried jumps between them.
    #[serde(default)]
    pub jumps: bool,
}

impl Summary {
    /// One that was sampled, by its name.
    pub fn parameter(&self, name: &str) -> Option<&Diagnosis> {
        named(&self.parameters, name)
    }

    /// The standard analysis, where its figures may be used.
    pub(super) fn standard(&self) -> Option<&StandardAnalysis> {
        self.undefended.as_ref().filter(|standard| standard.converged != Some(false))
    }

    pub(crate) fn to_json(&self) -> Value {
        let mut json = serde_json::json!(self);
        if self.sampler.is_none() {
            OF_RUN.iter().for_each(|key| json["settings"][key] = Value::Null);
            json.as_object_mut().map(|all| all.shift_remove("parameters"));
        }
        json
    }

    pub(super) fn from_json(mut json: Value) -> serde_json::Result<Self> {
        if let Some(settings) = json.get_mut("settings").and_then(Value::as_object_mut) {
            settings.retain(|_, value| !value.is_null());
        }
        serde_json::from_value(json)
    }
}

pub(super) fn named<'a, T>(all: &'a [(String, T)], name: &str) -> Option<&'a T> {
    all.iter().find(|(known, _)| known == name).map(|(_, value)| value)
}

/// A list of names and values, as an object that keeps their order.
mod in_order {
    use serde::de::{DeserializeOwned, Error};
    use serde::{Deserialize, Deserializer, Serialize, Serializer};

    pub(super) fn serialize<S: Serializer>(
        all: &[(String, impl Serialize)],
        out: S,
    ) -> Result<S::Ok, S::Error> {
        out.collect_map(all.iter().map(|(name, value)| (name, value)))
    }

    pub(super) fn deserialize<'de, D: Deserializer<'de>, T: DeserializeOwned>(
        given: D,
    ) -> Result<Vec<(String, T)>, D::Error> {
        let each = serde_json::Map::deserialize(given)?.into_iter();
        each.map(|(name, value)| Ok((name, serde_json::from_value(value).map_err(Error::custom)?))).collect()
    }
}
