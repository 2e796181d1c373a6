//! How par and tim files become residuals, and what stands for a timing model that is not given.

use std::path::PathBuf;

use serde::{Deserialize, Serialize};

use crate::timing::TimingModel;
use crate::{Error, Result};

crate::word_enum! {
    /// The program that times a pulsar.
    pub enum Engine as "timing_engine" {
        /// tempo2 for its own par files, and PINT for PINT's and TEMPO's.
        #[default]
        Auto = "auto",
        /// tempo2, through libstempo.
        Tempo2 = "tempo2",
        /// PINT.
        Pint = "pint",
    }
}

/// The settings of timing. Each has a flag of the same name.
#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
#[serde(default, deny_unknown_fields)]
#[non_exhaustive]
pub struct TimingOptions {
    /// The program that reads par and tim files.
    pub timing_engine: Engine,
    /// An ephemeris in place of the par files', such as `DE440`.
    pub ephem: Option<String>,
    /// A folder of clock files, which take the place of the engine's own.
    pub clock_files: Option<PathBuf>,
    /// Where conversions and fits are kept. By default it is `ptamodes` in the user's cache folder.
    pub cache_dir: Option<PathBuf>,
    /// How many seconds the engine may take over one pulsar. By default that grows with its TOAs.
    pub timing_limit_s: Option<f64>,
    /// Where a pulsar's timing model comes from.
    pub timing_model: TimingModel,
    /// The length of the DM windows of an inferred timing model, in place of the par file's.
    pub dmx_days: Option<f64>,
}

impl TimingOptions {
    pub(crate) fn check(&self) -> Result<()> {
        for (flag, value) in [("--dmx-days", self.dmx_days), ("--timing-limit-s", self.timing_limit_s)] {
            if let Some(value) = value.filter(|value| !(1e-3..=1e9).contains(value)) {
                return Err(Error::value(flag, value, "which is out of range", "give a positive length"));
            }
        }
        if self.dmx_days.is_some() && matches!(self.timing_model, TimingModel::Given | TimingModel::Quadratic)
        {
            let message = format!("--dmx-days has no effect under --timing-model {}", self.timing_model);
            return Err(Error::invalid(message, "leave it out, or choose --timing-model inferred"));
        }
        let is_name = |name: &str| !name.is_empty() && name.bytes().all(|byte| byte.is_ascii_alphanumeric());
        match self.ephem.as_ref().filter(|name| !is_name(name)) {
            Some(name) => {
                Err(Error::value("--ephem", name, "which is no ephemeris's name", "give one such as DE440"))
            }
            None => Ok(()),
        }
    }
}
