//! The noise of one pulsar.

use std::collections::BTreeMap;
use std::f64::consts::PI;

use serde::{Deserialize, Serialize};

use super::book::Entry;
use super::{TEMPONEST_DM_OFFSET, family};
use crate::time::YEAR_S;
use crate::{Error, Name, Result};

/// TOAs share their ECORR while they are within this of the group's first.
pub(crate) const ECORR_WINDOW_NS: i64 = 1_000_000_000;

/// The radio frequency at which DM and scattering noise have their amplitudes.
pub(crate) const REFERENCE_MHZ: f64 = 1400.0;

/// The common process Φ that the reduction is tuned for, and that the step watch allows for.
pub(crate) const FIDUCIAL: PowerLaw = PowerLaw::new(-14.6, 13.0 / 3.0);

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
#[derive(Clone, Copy, Debug, PartialEq)]
pub(crate) struct Process {
    pub(crate) law: PowerLaw,
    pub(crate) components: usize,
    /// The power of 1400 MHz/ν that scales it.
    pub(crate) index: f64,
}

impl Process {
    /// Σ φ(k/T).
    pub(crate) fn variance_s2(&self, span_s: f64) -> f64 {
        (1..=self.components).map(|k| self.law.phi_s2(k as f64 / span_s, span_s)).sum()
    }
}

/// The white noise of one backend.
#[derive(Clone, Copy, Debug, Default, PartialEq)]
pub(crate) struct WhiteNoise {
    pub(crate) efac: Option<f64>,
    /// EQUAD squared, as it adds after the scaling.
    pub(crate) equad_s2: f64,
    /// Its own ECORR squared, which only its TOAs share; 0 where there is none.
    pub(crate) ecorr_s2: f64,
    /// Whether it takes part in the whole pulsar's ECORR.
    pub(crate) shares_ecorr: bool,
}

impl WhiteNoise {
    /// The variance of one TOA, without ECORR.
    #[inline]
    pub(crate) fn variance_s2(&self, error_s: f64) -> f64 {
        (self.efac.unwrap_or(1.0) * error_s).powi(2) + self.equad_s2
    }
}

/// Everything that the noise files say of one pulsar.
#[derive(Clone, Debug, Default, PartialEq)]
pub(crate) struct NoiseModel {
    pub(crate) pulsar: Name,
    /// By backend. The empty name, from keys such as `PSR_efac`, serves every other backend.
    pub(crate) white: BTreeMap<Name, WhiteNoise>,
    /// Whether EFACs or EQUADs are given by backend alone, so that a backend without them is a mistake.
    pub(super) lists_backends: bool,
    /// The whole pulsar's ECORR squared, which TOAs share whatever their backends.
    pub(crate) shared_ecorr_s2: f64,
    pub(crate) red: Option<Process>,
    pub(crate) dispersion: Option<Process>,
    pub(crate) scattering: Vec<Process>,
    pub(crate) remarks: Remarks,
}

/// What a user should be told of a pulsar's keys.
#[derive(Clone, Debug, Default, PartialEq)]
pub(crate) struct Remarks {
    /// The family and the key of those that no model here uses.
    pub(crate) unused: Vec<(String, String)>,
    /// The backend and the key of those that serve one backend.
    pub(crate) of_backends: Vec<(Name, String)>,
    /// Whether the TOA errors already hold the white noise, and the keys left out for that.
    pub(crate) averaged: bool,
    pub(crate) in_errors: Vec<String>,
    /// EQUADs that one of another convention overrode.
    pub(crate) replaced: Vec<String>,
    /// Keys of the whole pulsar that some backend has its own value for.
    pub(crate) shadowed: Vec<String>,
    /// Those whose negative γ was taken by its size.
    pub(crate) negative_gammas: Vec<String>,
    /// Power laws that two files of events give differently, in words.
    pub(crate) rivals: Vec<String>,
}

impl Remarks {
    pub(super) fn leave_out(&mut self, entry: &Entry) {
        let family =
            if entry.rest.is_empty() { "keys that are just a pulsar's name" } else { family(entry.rest) };
        self.unused.push((family.to_owned(), entry.key.to_owned()));
    }
}

impl NoiseModel {
    pub(crate) fn is_empty(&self) -> bool {
        self.white.is_empty() && self.red.is_none() && self.chromatic().next().is_none()
    }

    /// The DM noise, if there is any, and then the scattering noise.
    pub(crate) fn chromatic(&self) -> impl Iterator<Item = &Process> {
        self.dispersion.iter().chain(&self.scattering)
    }

    /// Reads the DM amplitude, which was taken to be in enterprise's units, as TempoNest's.
    pub(crate) fn take_dm_as_temponest(&mut self) {
        if let Some(process) = &mut self.dispersion {
            process.law.log10_amplitude += TEMPONEST_DM_OFFSET;
        }
    }

    /// The name under which the keys give the white noise of `backend` alone.
    pub(crate) fn listed(&self, backend: &str) -> Option<&Name> {
        let exact = self.white.get_key_value(backend).map(|(name, _)| name);
        exact.or_else(|| self.white.keys().find(|name| name.eq_ignore_ascii_case(backend)))
    }

    /// The white noise of `backend`. A model that lists some backends must list them all.
    pub(crate) fn white_noise(&self, backend: Option<&str>) -> Result<WhiteNoise> {
        if self.white.is_empty() {
            return Ok(WhiteNoise::default());
        }
        if let Some(name) =
            backend.filter(|backend| !backend.is_empty()).and_then(|backend| self.listed(backend))
        {
            return Ok(self.white[name]);
        }
        if !self.lists_backends {
            return Ok(self.white.get("").copied().unwrap_or_default());
        }
        let pulsar = &self.pulsar;
        let known: Vec<_> = self.white.keys().map(Name::as_str).filter(|name| !name.is_empty()).collect();
        let (value, key) = match backend {
            Some(backend) => (backend, format!("{pulsar}_{backend}_efac")),
            None => ("missing", format!("{pulsar}_efac")),
        };
        let fault = format!("but the noise of {pulsar} covers only {}", known.join(", "));
        Err(Error::value("backend", value, &fault, &format!("add `{key}` to a --noise file")))
    }
}
