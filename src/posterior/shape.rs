//! How the background's parameters give its spectrum.

use std::f64::consts::LN_10;
use std::fmt;
use std::str::FromStr;
use std::sync::Arc;

use crate::noise::PowerLaw;
use crate::time::YEAR_S;
use crate::{Error, Result};

/// The variance that stands for none, whose reciprocal can still be computed with.
const LEAST_S2: f64 = 1e-120;

/// The shape of the background's spectrum. Parameters have enterprise's names, after `gw_`.
#[derive(Clone, Debug, Default, PartialEq)]
#[non_exhaustive]
pub enum SpectralShape {
    /// `log10_A` and `gamma`.
    #[default]
    PowerLaw,
    /// `log10_rho_0`…: each coefficient's deviation, in seconds.
    Free,
    /// A power law whose index goes from `gamma` to `delta` about the frequency `log10_fb`, over the width `kappa`.
    BrokenPowerLaw,
    /// A power law that is divided by 1 + (f_bend/f)^`kappa`, below the frequency `log10_fbend`.
    Turnover,
    /// Any function.
    Custom(CustomShape),
}

type Function = dyn Fn(&[f64], &[f64]) -> Result<Vec<f64>, String> + Send + Sync;

/// A spectrum of the caller's own. Stored settings have only the word `custom`, and so cannot give it back.
#[derive(Clone, Default)]
pub struct CustomShape {
    parameters: Vec<String>,
    function: Option<Arc<Function>>,
}

impl CustomShape {
    /// `phi_s2` is given the frequencies in hertz, and a value for each of `parameters`. It gives the variance of the
    /// sine's and of the cosine's coefficient at each frequency, in seconds squared; or why it cannot.
    pub fn new(
        parameters: impl IntoIterator<Item = impl Into<String>>,
        phi_s2: impl Fn(&[f64], &[f64]) -> Result<Vec<f64>, String> + Send + Sync + 'static,
    ) -> Self {
        Self {
            parameters: parameters.into_iter().map(Into::into).collect(),
            function: Some(Arc::new(phi_s2)),
        }
    }

    fn phi_s2(&self, frequencies_hz: &[f64], values: &[f64]) -> Result<Vec<f64>> {
        let refuse = |fault: String| {
            let each = self.parameters.iter().zip(values).map(|(name, value)| format!("{name} = {value}"));
            Error::invalid(
                format!("the spectrum {fault}, at {}", each.collect::<Vec<_>>().join(", ")),
                "make it give a variance in s² for each frequency, everywhere within the priors",
            )
        };
        let function = self.function.as_ref().ok_or_else(not_at_hand)?;
        let phi_s2 = function(frequencies_hz, values).map_err(|cause| refuse(format!("failed ({cause})")))?;
        if phi_s2.len() != frequencies_hz.len() {
            return Err(refuse(format!(
                "gave {} values for {} frequencies",
                phi_s2.len(),
                frequencies_hz.len()
            )));
        }
        match phi_s2.iter().zip(frequencies_hz).find(|(phi, _)| !(0.0..f64::INFINITY).contains(*phi)) {
            Some((phi, hz)) => Err(refuse(format!("gave {phi:e} for {:.3} nHz", 1e9 * hz))),
            None => Ok(phi_s2),
        }
    }
}

fn not_at_hand() -> Error {
    Error::invalid(
        "the spectrum is a function of the user's own, which files do not hold",
        "in Python, give that function as `spectrum`",
    )
}

impl fmt::Debug for CustomShape {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_tuple("CustomShape").field(&self.parameters).finish()
    }
}

impl PartialEq for CustomShape {
    fn eq(&self, other: &Self) -> bool {
        let address = |shape: &Self| shape.function.as_ref().map(|function| Arc::as_ptr(function).addr());
        self.parameters == other.parameters && address(self) == address(other)
    }
}

/// The frequencies k/T.
#[derive(Debug)]
pub(super) struct Frequencies {
    pub(super) hz: Vec<f64>,
    /// ln(f × 1 year).
    pub(super) logs: Vec<f64>,
    /// ln φ of a power law with A = 1, at one cycle a year.
    log_unit: f64,
}

impl Frequencies {
    pub(super) fn new(hz: Vec<f64>, span_s: f64) -> Self {
        let log_unit = PowerLaw::new(0.0, 0.0).phi_s2(YEAR_S.recip(), span_s).ln();
        Self { logs: hz.iter().map(|hz| (hz * YEAR_S).ln()).collect(), hz, log_unit }
    }

    pub(super) fn power_law_s2(&self, [log10_a, gamma]: [f64; 2]) -> impl Iterator<Item = f64> {
        let level = self.log_unit + 2.0 * LN_10 * log10_a;
        self.logs.iter().map(move |log| (level - gamma * log).exp())
    }
}

/// The variance whose deviation has this logarithm.
pub(super) fn squared(log10_deviation: f64) -> f64 {
    (2.0 * LN_10 * log10_deviation).exp()
}

/// ln(1 + eˣ).
fn soft_plus(x: f64) -> f64 {
    x.max(0.0) + (-x.abs()).exp().ln_1p()
}

impl SpectralShape {
    const NAMED: [Self; 4] = [Self::PowerLaw, Self::Free, Self::BrokenPowerLaw, Self::Turnover];

    /// Each parameter's name, after `gw_`.
    pub(super) fn parameters(&self, frequencies: usize) -> Result<Vec<String>> {
        let named = |names: &[&str]| names.iter().copied().map(str::to_owned).collect();
        Ok(match self {
            Self::PowerLaw => named(&["log10_A", "gamma"]),
            Self::Free => (0..frequencies).map(|k| format!("log10_rho_{k}")).collect(),
            Self::BrokenPowerLaw => named(&["log10_A", "gamma", "delta", "log10_fb", "kappa"]),
            Self::Turnover => named(&["log10_A", "gamma", "log10_fbend", "kappa"]),
            Self::Custom(CustomShape { function: None, .. }) => return Err(not_at_hand()),
            Self::Custom(custom) => custom.parameters.clone(),
        })
    }

    /// φ on the first `count` of `frequencies`.
    pub(super) fn phi_s2(&self, values: &[f64], frequencies: &Frequencies, count: usize) -> Result<Vec<f64>> {
        let bent = |log_factor: &dyn Fn(f64) -> f64| {
            let each = frequencies.power_law_s2([values[0], values[1]]).zip(&frequencies.hz[..count]);
            each.map(|(phi, hz)| phi * log_factor(hz.ln()).exp()).collect()
        };
        let mut phi_s2: Vec<_> = match (self, values) {
            (Self::Free, _) => values.iter().copied().map(squared).collect(),
            (Self::BrokenPowerLaw, &[_, gamma, delta, log10_fb, kappa]) => {
                bent(&|log_hz| kappa * (gamma - delta) * soft_plus((log_hz - LN_10 * log10_fb) / kappa))
            }
            (Self::Turnover, &[_, _, log10_fbend, kappa]) => {
                bent(&|log_hz| -soft_plus(kappa * (LN_10 * log10_fbend - log_hz)))
            }
            (Self::Custom(custom), _) => custom.phi_s2(&frequencies.hz[..count], values)?,
            _ => frequencies.power_law_s2([values[0], values[1]]).take(count).collect(),
        };
        phi_s2.iter_mut().for_each(|phi| *phi = phi.max(LEAST_S2));
        Ok(phi_s2)
    }
}

impl fmt::Display for SpectralShape {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(match self {
            Self::PowerLaw => "power-law",
            Self::Free => "free",
            Self::BrokenPowerLaw => "broken-power-law",
            Self::Turnover => "turnover",
            Self::Custom(_) => "custom",
        })
    }
}

impl FromStr for SpectralShape {
    type Err = Error;

    fn from_str(text: &str) -> Result<Self> {
        let bare = |word: &str| word.to_ascii_lowercase().replace(['-', '_'], "");
        Self::NAMED.into_iter().find(|shape| bare(&shape.to_string()) == bare(text)).ok_or_else(|| {
            let words = Self::NAMED.map(|shape| shape.to_string());
            crate::word::unknown("--spectrum", text, &words.each_ref().map(String::as_str))
        })
    }
}

impl serde::Serialize for SpectralShape {
    fn serialize<S: serde::Serializer>(&self, serializer: S) -> Result<S::Ok, S::Error> {
        serializer.collect_str(self)
    }
}

impl<'de> serde::Deserialize<'de> for SpectralShape {
    fn deserialize<D: serde::Deserializer<'de>>(deserializer: D) -> Result<Self, D::Error> {
        match &*String::deserialize(deserializer)? {
            "custom" => Ok(Self::Custom(CustomShape::default())),
            word => word.parse().map_err(serde::de::Error::custom),
        }
    }
}
