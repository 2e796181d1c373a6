//! Delays of known shape, which are subtracted.

use std::f64::consts::TAU;

use super::{Weight, dispersion};
use crate::sky::Direction;
use crate::time::YEAR_DAYS;
use crate::timing::Arrival;

/// How a delay goes in time.
#[derive(Clone, Copy, Debug, PartialEq)]
pub(crate) enum Shape {
    /// A jump at `mjd` that decays exponentially.
    Dip {
        mjd: f64,
        log10_tau_days: f64,
    },
    Annual {
        phase: f64,
    },
    Gaussian {
        mjd: f64,
        log10_sigma_days: f64,
    },
}

#[derive(Clone, Copy, Debug, PartialEq)]
pub(crate) enum Delay {
    /// ±10^`log10_amplitude_s` times a shape, and times a power of 1400 MHz/ν.
    Shaped { shape: Shape, log10_amplitude_s: f64, sign: f64, index: f64 },
    /// The mean solar wind, of this many electrons a cm³ at the Earth.
    SolarWind { n_earth: f64 },
}

impl Shape {
    pub(crate) fn at(&self, days: f64) -> f64 {
        match *self {
            Self::Dip { mjd, .. } if days < mjd => 0.0,
            Self::Dip { mjd, log10_tau_days } => ((mjd - days) / 10f64.powf(log10_tau_days)).exp(),
            Self::Annual { phase } => (TAU * days / YEAR_DAYS + phase).sin(),
            Self::Gaussian { mjd, log10_sigma_days } => {
                (-0.5 * (days - mjd).powi(2) / 100f64.powf(log10_sigma_days)).exp()
            }
        }
    }
}

impl Delay {
    pub(crate) fn at_s(&self, toa: &Arrival, pulsar: Direction) -> f64 {
        match *self {
            Self::Shaped { shape, log10_amplitude_s, sign, index } => {
                sign * 10f64.powf(log10_amplitude_s)
                    * shape.at(toa.mjd.days())
                    * dispersion(toa.freq_mhz, index)
            }
            Self::SolarWind { n_earth } => n_earth * Weight::SolarWind.at(toa, pulsar),
        }
    }
}
