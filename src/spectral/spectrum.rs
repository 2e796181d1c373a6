//! The common process: its spectrum φ(f), and its correlation between pulsars.

use std::f64::consts::LN_10;
use std::fmt;
use std::str::FromStr;

use crate::noise::PowerLaw;
use crate::time::YEAR_S;
use crate::{Error, Result};

/// The spectral index of a background of circular binaries.
pub(crate) const BINARY_GAMMA: f64 = 13.0 / 3.0;

/// How a point's parameters give φ(f), the variance of each sine's and cosine's coefficient.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
#[non_exhaustive]
pub enum Spectrum {
    /// log₁₀A and γ.
    #[default]
    PowerLaw,
    /// log₁₀ρ at each frequency, where φ = ρ² and ρ is in seconds.
    Free,
    /// φ at each frequency, in seconds squared.
    Phi,
}

/// How the common process is correlated between pulsars.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
#[non_exhaustive]
pub enum Correlation {
    /// As a gravitational-wave background is, with the pulsar term.
    #[default]
    HellingsDowns,
    /// Not at all.
    Uncorrelated,
}

impl Spectrum {
    /// The names of the parameters, for this many frequencies.
    pub fn parameters(self, frequencies: usize) -> Vec<String> {
        match self {
            Self::PowerLaw => vec!["log10_A".to_owned(), "gamma".to_owned()],
            Self::Free => (0..frequencies).map(|k| format!("log10_rho_{k}")).collect(),
            Self::Phi => (0..frequencies).map(|k| format!("phi_{k}")).collect(),
        }
    }

    pub(super) fn dimension(self, frequencies: usize) -> usize {
        if self == Self::PowerLaw { 2 } else { frequencies }
    }

    /// φ(f) at `point`.
    pub(super) fn phi_s2(self, point: &[f64], frequencies_hz: &[f64], span_s: f64) -> Result<Vec<f64>> {
        let names = || self.parameters(frequencies_hz.len());
        if point.len() != self.dimension(frequencies_hz.len()) {
            let message =
                format!("a point has {} values, where the spectrum takes {}", point.len(), names().len());
            return Err(Error::invalid(message, format!("give {}", names().join(", "))));
        }
        let (least, fault) = match self {
            Self::PowerLaw => (f64::MIN, "which is not finite"),
            Self::Free => (f64::NEG_INFINITY, "which is not finite"),
            Self::Phi => (0.0, "which is not a variance"),
        };
        if let Some(place) = point.iter().position(|value| !(least..=f64::MAX).contains(value)) {
            return Err(Error::value(
                &names()[place],
                point[place],
                fault,
                "keep the sampler within a prior",
            ));
        }
        Ok(match self {
            Self::PowerLaw => {
                let law = PowerLaw::new(point[0], point[1]);
                frequencies_hz.iter().map(|&frequency_hz| law.phi_s2(frequency_hz, span_s)).collect()
            }
            Self::Free => point.iter().map(|&log10_rho| 100f64.powf(log10_rho)).collect(),
            Self::Phi => point.to_vec(),
        })
    }

    /// The gradient in the parameters, from the gradient in φ.
    pub(super) fn chain(self, by_phi: Vec<f64>, phi_s2: &[f64], frequencies_hz: &[f64]) -> Vec<f64> {
        let by_ln_phi = || by_phi.iter().zip(phi_s2).map(|(slope, phi)| slope * phi);
        match self {
            Self::PowerLaw => {
                let by_gamma = by_ln_phi().zip(frequencies_hz).map(|(slope, f)| -slope * (f * YEAR_S).ln());
                vec![2.0 * LN_10 * by_ln_phi().sum::<f64>(), by_gamma.sum()]
            }
            Self::Free => by_ln_phi().map(|slope| 2.0 * LN_10 * slope).collect(),
            Self::Phi => by_phi,
        }
    }
}

impl fmt::Display for Spectrum {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(match self {
            Self::PowerLaw => "power_law",
            Self::Free => "free",
            Self::Phi => "phi",
        })
    }
}

impl FromStr for Spectrum {
    type Err = Error;

    fn from_str(text: &str) -> Result<Self> {
        let found = [Self::PowerLaw, Self::Free, Self::Phi]
            .into_iter()
            .find(|kind| kind.to_string() == text.replace('-', "_"));
        found.ok_or_else(|| {
            Error::value("spectrum", text, "which is unknown", "choose power_law, free or phi")
        })
    }
}

impl fmt::Display for Correlation {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(if *self == Self::HellingsDowns { "hd" } else { "uncorrelated" })
    }
}

impl FromStr for Correlation {
    type Err = Error;

    fn from_str(text: &str) -> Result<Self> {
        let found =
            [Self::HellingsDowns, Self::Uncorrelated].into_iter().find(|kind| kind.to_string() == text);
        found
            .ok_or_else(|| Error::value("correlation", text, "which is unknown", "choose hd or uncorrelated"))
    }
}

crate::word::serde_as_text!(Correlation);
