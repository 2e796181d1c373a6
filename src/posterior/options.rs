//! What a model can be told.

use clap::ValueEnum;
use serde::Serialize;

use super::PriorChoice;
use crate::spectral::{Correlation, Degree, Spectrum};
use crate::{Error, Result, limits};

/// The model of an error that every pulsar sees alike.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Serialize, ValueEnum)]
#[serde(rename_all = "lowercase")]
pub(crate) enum Clock {
    /// A size fitted at each frequency
    #[default]
    Free,
    /// Any error up to 100 µs
    Wide,
    /// No error
    None,
}

/// The model of an error in the barycentre's place.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Serialize, ValueEnum)]
#[serde(rename_all = "lowercase")]
pub(crate) enum Ephemeris {
    /// Errors in the giant planets' orbits and masses, of one fitted size
    #[default]
    Planets,
    /// A size fitted at each frequency
    Free,
    /// Any error up to 100 µs
    Wide,
    /// No error
    None,
}

/// The settings of a model. Each has a flag of the same name.
#[derive(Clone, Debug, PartialEq)]
pub(crate) struct Options {
    pub(crate) spectrum: Spectrum,
    /// `None` is 14, or all that the statistics hold if they are fewer.
    pub(crate) frequencies: Option<usize>,
    pub(crate) gamma: Option<f64>,
    pub(crate) correlation: Correlation,
    pub(crate) lmax: Degree,
    pub(crate) clock: Clock,
    pub(crate) ephemeris: Ephemeris,
    pub(crate) priors: Vec<PriorChoice>,
}

impl Options {
    /// The spectrum of this name, among those that have priors.
    pub(crate) fn spectrum(name: &str) -> Result<Spectrum> {
        let known = name.parse().ok().filter(|spectrum| *spectrum != Spectrum::Phi);
        known.ok_or_else(|| Error::value("--spectrum", name, "which is unknown", "choose power-law or free"))
    }

    /// Refuses settings that cannot be meant, whatever the data.
    pub(crate) fn check(&self) -> Result<()> {
        if let (Some(gamma), Spectrum::Free) = (self.gamma, self.spectrum) {
            let help = "leave out --gamma, or --spectrum free";
            return Err(Error::value("--gamma", gamma, "but a free spectrum has no γ", help));
        }
        if matches!(self.lmax, Degree::Up(lmax) if !(2..=limits::LMAX).contains(&lmax)) {
            let help = format!("choose from 2 to {}, or all", limits::LMAX);
            return Err(Error::value("--lmax", self.lmax, "which is out of range", &help));
        }
        Ok(())
    }

    /// How many frequencies the background is on, for statistics with this many `components`.
    pub(super) fn frequencies(&self, components: usize) -> Result<usize> {
        let frequencies = self.frequencies.unwrap_or(components.min(14));
        if (1..=components).contains(&frequencies) {
            return Ok(frequencies);
        }
        let fault = format!("but the statistics hold {components}");
        let help = format!("give from 1 to {components}, or make statistics with more --components");
        Err(Error::value("--frequencies", frequencies, &fault, &help))
    }

    /// Whether any error is modelled.
    pub(crate) fn is_defended(&self) -> bool {
        self.clock != Clock::None || self.ephemeris != Ephemeris::None
    }
}
