//! One term of a pulsar's noise, and the keys that state it.

use super::delay::{Delay, Shape};
use super::process::{Count, Span};
use super::selection::Selection;
use super::{Process, Role, Weight};
use crate::Name;

/// The scatter of single TOAs: efac²·(error² + t2equad²) + tnequad².
#[derive(Clone, Copy, Debug, Default, PartialEq)]
pub(crate) struct White {
    pub(crate) efac: Option<f64>,
    pub(crate) log10_t2equad: Option<f64>,
    pub(crate) log10_tnequad: Option<f64>,
}

impl White {
    /// What multiplies a TOA's error, and what is added to the square of that.
    pub(crate) fn coefficients(&self) -> (f64, f64) {
        let [scaled, added] = [self.log10_t2equad, self.log10_tnequad]
            .map(|log10| log10.map_or(0.0, |log10| 100f64.powf(log10)));
        let efac = self.efac.unwrap_or(1.0);
        (efac, efac * efac * scaled + added)
    }
}

#[derive(Clone, Copy, Debug, PartialEq)]
pub(crate) enum Effect {
    White(White),
    /// A delay that the TOAs of one observation share, where there are at least this many.
    Ecorr {
        log10_s: f64,
        least_toas: usize,
    },
    Process(Process),
    Delay(Delay),
}

#[derive(Clone, Debug, PartialEq)]
pub(crate) struct Term {
    /// What its keys have between the pulsar's name and the parameter's: `GUPPI`, `dm_gp`, `dmexp_1`, or nothing.
    pub(crate) name: Name,
    pub(crate) selection: Selection,
    pub(crate) effect: Effect,
    /// The file that gave it.
    pub(crate) origin: Name,
}

impl Term {
    /// The key of one of its parameters.
    pub(crate) fn key(&self, pulsar: &str, parameter: &str) -> String {
        if self.name.is_empty() {
            format!("{pulsar}_{parameter}")
        } else {
            format!("{pulsar}_{}_{parameter}", self.name)
        }
    }

    /// What a person calls it.
    pub(crate) fn label(&self) -> String {
        match self.effect {
            Effect::White(_) => format!("white {}", self.name).trim_end().to_owned(),
            Effect::Ecorr { .. } if !self.name.contains("ecorr") => {
                format!("ecorr {}", self.name).trim_end().to_owned()
            }
            Effect::Delay(Delay::SolarWind { .. }) => "n_earth".to_owned(),
            _ => self.name.to_string(),
        }
    }

    /// Whether it cannot be computed for a TOA that has no radio frequency.
    pub(crate) fn needs_frequency(&self) -> bool {
        self.selection.band_mhz.is_some()
            || match self.effect {
                Effect::Process(process) => process.weight != Weight::ACHROMATIC,
                Effect::Delay(delay) => !matches!(delay, Delay::Shaped { index: 0.0, .. }),
                Effect::White(_) | Effect::Ecorr { .. } => false,
            }
    }

    /// Its keys and their values. A count or a span that its TOAs decide is left to its conventions.
    pub(crate) fn keys(&self, pulsar: &str) -> Vec<(String, f64)> {
        let mut effect = self.effect;
        let values: Vec<_> = effect.parameters().into_iter().map(|(name, value)| (name, *value)).collect();
        values
            .into_iter()
            .chain(self.effect.settings())
            .map(|(name, value)| (self.key(pulsar, name), value))
            .collect()
    }
}

impl Effect {
    /// The values that a fit can change, under enterprise's names.
    pub(crate) fn parameters(&mut self) -> Vec<(&'static str, &mut f64)> {
        match self {
            Self::White(White { efac, log10_t2equad, log10_tnequad }) => {
                let all =
                    [("efac", efac), ("log10_t2equad", log10_t2equad), ("log10_tnequad", log10_tnequad)];
                all.into_iter().filter_map(|(name, value)| Some((name, value.as_mut()?))).collect()
            }
            Self::Ecorr { log10_s, .. } => vec![("log10_ecorr", log10_s)],
            Self::Process(Process { law, .. }) => {
                vec![("log10_A", &mut law.log10_amplitude), ("gamma", &mut law.gamma)]
            }
            Self::Delay(Delay::SolarWind { n_earth }) => vec![("n_earth", n_earth)],
            Self::Delay(Delay::Shaped { shape, log10_amplitude_s, index, .. }) => {
                let of_shape = match shape {
                    Shape::Dip { mjd, log10_tau_days } => vec![("t0", mjd), ("log10_tau", log10_tau_days)],
                    Shape::Annual { phase } => vec![("phase", phase)],
                    Shape::Gaussian { mjd, log10_sigma_days } => {
                        vec![("epoch", mjd), ("log10_sigma", log10_sigma_days)]
                    }
                };
                [("log10_Amp", log10_amplitude_s)]
                    .into_iter()
                    .chain(of_shape)
                    .chain([("idx", index)])
                    .collect()
            }
        }
    }

    /// The other values that define it.
    fn settings(&self) -> Vec<(&'static str, f64)> {
        let all = match *self {
            Self::Delay(Delay::Shaped { sign, .. }) => vec![("sign_param", Some(sign))],
            Self::Process(Process { frequencies, weight, role, .. }) => vec![
                (
                    "components",
                    if let Count::Pairs(count) = frequencies.count { Some(count as f64) } else { None },
                ),
                ("first_component", (frequencies.kept.0 > 0).then_some(frequencies.kept.0 as f64 + 1.0)),
                ("span_s", if let Span::Seconds(seconds) = frequencies.span { Some(seconds) } else { None }),
                ("fmax_hz", frequencies.top_hz),
                ("logf", (weight == Weight::SolarWind).then_some(frequencies.logarithmic.into())),
                (
                    "idx",
                    if let (Weight::Chromatic(index), false) = (weight, weight == Weight::ACHROMATIC) {
                        Some(index)
                    } else {
                        None
                    },
                ),
                ("enterprise_units", matches!(role, Role::Dispersion { .. }).then_some(1.0)),
            ],
            _ => Vec::new(),
        };
        all.into_iter().filter_map(|(name, value)| Some((name, value?))).collect()
    }
}
