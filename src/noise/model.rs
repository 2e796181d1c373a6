//! The noise of one pulsar.

use std::collections::BTreeMap;
use std::f64::consts::PI;

use serde::{Deserialize, Serialize};

use crate::time::YEAR_S;
use crate::{Error, Name, Result};

/// TOAs of one backend share their ECORR while they are within this of the group's first.
pub(crate) const ECORR_WINDOW_S: f64 = 1.0;

/// A spectrum A²/(12π²) · f_yr^(γ−3) · f^(−γ).
#[derive(Clone, Copy, Debug, PartialEq, Serialize, Deserialize)]
#[non_exhaustive]
pub struct PowerLaw {
    /// log₁₀ of the strain amplitude at one cycle a year.
    pub log10_amplitude: f64,
    /// The spectral index γ: 13/3 for a background of binaries.
    pub gamma: f64,
}

impl PowerLaw {
    /// The power law with this amplitude and index.
    pub const fn new(log10_amplitude: f64, gamma: f64) -> Self {
        Self { log10_amplitude, gamma }
    }

    /// φ(f): the variance of the sine's coefficient, and of the cosine's, in bins 1/`span_s` wide.
    pub fn phi_s2(&self, frequency_hz: f64, span_s: f64) -> f64 {
        let at_one_year = 100f64.powf(self.log10_amplitude) * YEAR_S.powi(3) / (12.0 * PI * PI);
        at_one_year * (frequency_hz * YEAR_S).powf(-self.gamma) / span_s
    }
}

/// A power law on the sine-cosine pairs at k/T, for k up to `components`.
#[derive(Clone, Copy, Debug, PartialEq, Serialize, Deserialize)]
pub(crate) struct Process {
    pub(crate) law: PowerLaw,
    pub(crate) components: usize,
}

impl Process {
    /// Σ φ(k/T).
    pub(crate) fn variance_s2(&self, span_s: f64) -> f64 {
        (1..=self.components).map(|k| self.law.phi_s2(k as f64 / span_s, span_s)).sum()
    }
}

/// The white noise of one backend.
#[derive(Clone, Copy, Debug, PartialEq, Serialize, Deserialize)]
pub(crate) struct WhiteNoise {
    pub(crate) efac: f64,
    /// EQUAD squared, as it adds after the scaling.
    pub(crate) equad_s2: f64,
    /// ECORR squared; 0 where there is none.
    pub(crate) ecorr_s2: f64,
}

impl WhiteNoise {
    pub(crate) const AS_STATED: Self = Self { efac: 1.0, equad_s2: 0.0, ecorr_s2: 0.0 };

    /// The variance of one TOA, without ECORR.
    pub(crate) fn variance_s2(&self, error_s: f64) -> f64 {
        (self.efac * error_s).powi(2) + self.equad_s2
    }
}

/// Everything that the noise files say of one pulsar.
#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
pub(crate) struct NoiseModel {
    pub(crate) pulsar: Name,
    /// By backend. The empty name, from keys such as `PSR_efac`, serves every other backend.
    pub(crate) white: BTreeMap<Name, WhiteNoise>,
    pub(crate) red: Option<Process>,
    /// Scaled by (1400 MHz/ν)².
    pub(crate) dispersion: Option<Process>,
    /// Scaled by (1400 MHz/ν)⁴.
    pub(crate) scattering: Option<Process>,
    /// Keys of this pulsar that no model here uses.
    pub(crate) unused: Vec<String>,
    /// The processes whose negative γ was taken by its size.
    pub(crate) negative_gammas: Vec<String>,
}

impl NoiseModel {
    pub(crate) fn is_empty(&self) -> bool {
        self.white.is_empty() && [self.red, self.dispersion, self.scattering].iter().all(Option::is_none)
    }

    /// The white noise of `backend`. A model that covers some backends must cover them all.
    pub(crate) fn white_noise(&self, backend: Option<&str>) -> Result<WhiteNoise> {
        if self.white.is_empty() {
            return Ok(WhiteNoise::AS_STATED);
        }
        let found = self.white.get(backend.unwrap_or("")).or_else(|| self.white.get(""));
        found.copied().ok_or_else(|| {
            let pulsar = &self.pulsar;
            let known = self.white.keys().map(Name::as_str).collect::<Vec<_>>().join(", ");
            let (value, key) = match backend {
                Some(backend) => (backend, format!("{pulsar}_{backend}_efac")),
                None => ("missing", format!("{pulsar}_efac")),
            };
            let fault = format!("but the noise of {pulsar} covers only {known}");
            Error::value("backend", value, &fault, &format!("add `{key}` to a --noise file"))
        })
    }
}
