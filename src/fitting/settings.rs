//! What a fit can be told.

use std::time::Duration;

use serde::Serialize;

use crate::posterior::PriorChoice;
use crate::{Error, Result, word_enum};

/// The most draws that are carried into an array's statistics: each takes as much room as a pulsar's.
const MOST_DRAWS: usize = 1024;

word_enum! {
    /// Whose noise is fitted.
    pub(crate) enum FitNoise as "fit_noise" {
        /// That of all the pulsars that were given none, if χ² rejects any of them as it stands.
        #[default]
        Auto = "auto",
        Always = "always",
        Never = "never",
    }
}

/// The settings of a fit.
#[derive(Clone, Debug, PartialEq, Serialize)]
pub(crate) struct Fitting {
    pub(crate) fit_noise: FitNoise,
    /// The effective draws wanted of every parameter.
    pub(crate) ess: usize,
    pub(crate) chains: usize,
    pub(crate) seed: u64,
    /// How many draws are carried into the array.
    pub(crate) noise_draws: usize,
    pub(crate) clip_sigma: Option<f64>,
    pub(crate) prior: Vec<PriorChoice>,
    /// For all the pulsars together.
    #[serde(skip)]
    pub(crate) time_limit: Option<Duration>,
}

impl Default for Fitting {
    fn default() -> Self {
        Self {
            fit_noise: FitNoise::Auto,
            ess: 100,
            chains: 2,
            seed: 0,
            noise_draws: 64,
            clip_sigma: None,
            prior: Vec::new(),
            time_limit: None,
        }
    }
}

impl Fitting {
    /// Refuses settings that cannot be meant, whatever the data.
    pub(crate) fn check(&self) -> Result<()> {
        let counts = [
            ("the fit's --ess", self.ess, 1..=100_000),
            ("the fit's --chains", self.chains, 2..=64),
            ("--noise-draws", self.noise_draws, 0..=MOST_DRAWS),
        ];
        if let Some((flag, count, range)) =
            counts.into_iter().find(|(_, count, range)| !range.contains(count))
        {
            let help = format!("give from {} to {}", range.start(), range.end());
            return Err(Error::value(flag, count, "which is out of range", &help));
        }
        match self.clip_sigma.filter(|sigma| !(3.0..f64::INFINITY).contains(sigma)) {
            Some(sigma) => Err(Error::value(
                "--clip-sigma",
                sigma,
                "which would cut into the noise itself",
                "give 3 or more",
            )),
            None => Ok(()),
        }
    }

    /// Whether anything but `fit_noise` and the seed differs from the defaults.
    pub(crate) fn is_tuned(&self) -> bool {
        *self != Self { fit_noise: self.fit_noise, seed: self.seed, ..Self::default() }
    }
}
