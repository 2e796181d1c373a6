//! What a model can be told.

use serde::{Deserialize, Serialize};

use super::{PriorChoice, SpectralShape};
use crate::spectral::{Correlation, Degree};
use crate::{Error, Result, limits, word_enum};

word_enum! {
    /// The model of an error that every pulsar sees alike.
    pub enum Clock as "clock" {
        /// A size fitted at each frequency.
        #[default]
        Free = "free",
        /// Any error up to 100 µs.
        Wide = "wide",
        /// No error.
        None = "none",
    }
}

word_enum! {
    /// The model of an error in the barycentre's place.
    pub enum Ephemeris as "ephemeris" {
        /// Errors in the giant planets' orbits and masses, of one fitted size.
        #[default]
        Planets = "planets",
        /// A size fitted at each frequency.
        Free = "free",
        /// Any error up to 100 µs.
        Wide = "wide",
        /// No error.
        None = "none",
    }
}

/// The settings of a model. Each has a flag of the same name.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
#[serde(default)]
#[non_exhaustive]
pub struct Options {
    /// The shape of the background's spectrum.
    pub spectrum: SpectralShape,
    /// On how many frequencies the background is. `None` is 14, or all that the statistics hold if they are fewer.
    pub frequencies: Option<usize>,
    /// A value at which to hold the background's γ.
    pub gamma: Option<f64>,
    /// How the background is correlated between pulsars.
    pub correlation: Correlation,
    /// The highest degree of that correlation.
    pub lmax: Degree,
    /// The clock's error.
    pub clock: Clock,
    /// The ephemeris's error.
    pub ephemeris: Ephemeris,
    /// The top of the prior on each mode of the clock's error. With 0 there is none.
    pub clock_within_ns: Option<f64>,
    /// The top of the prior on how far Jupiter and Saturn are misplaced. With 0 they are not.
    pub planets_within_km: Option<f64>,
    /// Priors in place of the usual ones.
    pub prior: Vec<PriorChoice>,
}

impl Default for Options {
    fn default() -> Self {
        Self {
            spectrum: SpectralShape::PowerLaw,
            frequencies: None,
            gamma: None,
            correlation: Correlation::HellingsDowns,
            lmax: Degree::Up(2),
            clock: Clock::Free,
            ephemeris: Ephemeris::Planets,
            clock_within_ns: None,
            planets_within_km: None,
            prior: Vec::new(),
        }
    }
}

impl Options {
    /// Refuses settings that cannot be meant, whatever the data.
    pub(crate) fn check(&self) -> Result<()> {
        if let (Some(gamma), SpectralShape::Free) = (self.gamma, &self.spectrum) {
            let help = "leave out --gamma, or --spectrum free";
            return Err(Error::value("--gamma", gamma, "but a free spectrum has no γ", help));
        }
        if matches!(self.lmax, Degree::Up(lmax) if !(2..=limits::LMAX).contains(&lmax)) {
            let help = format!("choose from 2 to {}, or all", limits::LMAX);
            return Err(Error::value("--lmax", self.lmax, "which is out of range", &help));
        }
        let (clock, ephemeris) =
            (format!("--clock {}", self.clock), format!("--ephemeris {}", self.ephemeris));
        let bounds = [
            ("--clock-within-ns", self.clock_within_ns, 1e6, clock, self.clock == Clock::Free),
            (
                "--planets-within-km",
                self.planets_within_km,
                2e5,
                ephemeris,
                self.ephemeris == Ephemeris::Planets,
            ),
        ];
        for (flag, bound, most, model, is_bounded) in bounds {
            match bound {
                Some(bound) if bound != 0.0 && !(1e-3..=most).contains(&bound) => {
                    let help = format!("give from 0.001 to {most}, or 0 for no error");
                    return Err(Error::value(flag, bound, "which is out of range", &help));
                }
                Some(bound) if !is_bounded && (bound != 0.0 || !model.ends_with("none")) => {
                    let fault = format!("but it has no effect under {model}");
                    return Err(Error::value(flag, bound, &fault, "leave out one of them"));
                }
                _ => {}
            }
        }
        Ok(())
    }

    /// The same with nothing left to be worked out, for statistics with this many `components`.
    pub(super) fn settled(mut self, components: usize) -> Result<Self> {
        self.check()?;
        let frequencies = *self.frequencies.get_or_insert(components.min(14));
        if !(1..=components).contains(&frequencies) {
            let fault = format!("but the statistics hold {components}");
            let help = format!("give from 1 to {components}, or make statistics with more --components");
            return Err(Error::value("--frequencies", frequencies, &fault, &help));
        }
        if self.clock_within_ns.take_if(|bound| *bound == 0.0).is_some() {
            self.clock = Clock::None;
        }
        if self.planets_within_km.take_if(|bound| *bound == 0.0).is_some() {
            self.ephemeris = Ephemeris::None;
        }
        Ok(self)
    }

    /// The same with the usual errors, within these bounds or the usual ones.
    pub(crate) fn within(&self, planets_within_km: Option<f64>, clock_within_ns: Option<f64>) -> Self {
        let is_kept = |choice: &&PriorChoice| {
            !["clock_log10_", "ephemeris_log10_"].iter().any(|start| choice.name.starts_with(start))
        };
        let prior = self.prior.iter().filter(is_kept).cloned().collect();
        let (clock, ephemeris) = Default::default();
        Self { clock, ephemeris, planets_within_km, clock_within_ns, prior, ..self.clone() }
    }

    /// Whether any error is modelled.
    pub(crate) fn is_defended(&self) -> bool {
        self.clock != Clock::None || self.ephemeris != Ephemeris::None
    }

    pub(crate) fn is_correlated(&self) -> bool {
        self.correlation != Correlation::Uncorrelated
    }
}
