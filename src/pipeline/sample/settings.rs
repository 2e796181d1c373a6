//! What an analysis can be told.

use std::time::Duration;

use serde::{Deserialize, Deserializer, Serialize, Serializer};

use crate::posterior::Options;
use crate::{Error, Result};

/// All the settings of `sample` but those of its inputs. Each has a flag of the same name.
#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
#[non_exhaustive]
pub struct Settings {
    /// Those of the model.
    #[serde(flatten)]
    pub model: Options,
    /// On how many frequencies red noise and errors are fitted. `None` is 30, or as many as the statistics hold.
    #[serde(default)]
    pub components: Option<usize>,
    /// Those of the run.
    #[serde(flatten)]
    pub sampling: Sampling,
}

/// The settings of a run. Each has a flag of the same name.
#[derive(Clone, Copy, Debug, PartialEq, Serialize, Deserialize)]
#[serde(default)]
#[non_exhaustive]
pub struct Sampling {
    /// The effective draws wanted of each of the background's parameters.
    pub ess: usize,
    /// How many chains to run.
    pub chains: usize,
    /// The seed of the random numbers.
    pub seed: u64,
    /// Whether to compare the correlation with none.
    pub bayes_factor: bool,
    /// When to stop and keep what there is.
    #[serde(serialize_with = "in_seconds", deserialize_with = "of_seconds")]
    pub time_limit: Duration,
}

impl Default for Sampling {
    fn default() -> Self {
        Self { ess: 1000, chains: 4, seed: 0, bayes_factor: false, time_limit: Duration::from_secs(3600) }
    }
}

impl Sampling {
    /// Refuses settings, its own or the model's, that cannot be meant.
    pub(crate) fn check(&self, model: &Options) -> Result<()> {
        model.check()?;
        if !(1..=1_000_000).contains(&self.ess) {
            return Err(Error::value("--ess", self.ess, "which is out of range", "give from 1 to 1000000"));
        }
        if !(2..=256).contains(&self.chains) {
            let help = "give from 2 to 256: R̂ compares them";
            return Err(Error::value("--chains", self.chains, "which is out of range", help));
        }
        if self.bayes_factor && !model.is_correlated() {
            let message = "--bayes-factor compares a correlated model with the uncorrelated one, which is the one chosen";
            return Err(Error::invalid(message, "leave out --correlation uncorrelated"));
        }
        Ok(())
    }
}

fn in_seconds<S: Serializer>(time: &Duration, serializer: S) -> Result<S::Ok, S::Error> {
    serializer.collect_str(&format_args!("{}s", time.as_secs_f64()))
}

fn of_seconds<'de, D: Deserializer<'de>>(deserializer: D) -> Result<Duration, D::Error> {
    let text = String::deserialize(deserializer)?;
    let time =
        text.strip_suffix('s').and_then(|seconds| Duration::try_from_secs_f64(seconds.parse().ok()?).ok());
    time.ok_or_else(|| {
        serde::de::Error::custom(format!("the time limit is {text}, which is no number of seconds"))
    })
}
