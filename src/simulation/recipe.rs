//! What to simulate.

use serde::Serialize;

use super::{Injection, Sky};
use crate::sky::Direction;
use crate::time::{Mjd, YEAR_DAYS};
use crate::{Error, Name, Result, limits};

/// The description of an array and its signals. Each field is a flag of `ptamodes simulate`.
#[derive(Clone, Debug, PartialEq, Serialize, clap::Args)]
#[non_exhaustive]
pub struct Recipe {
    /// The same seed gives the same events
    #[arg(long, default_value_t = 1)]
    pub seed: u64,
    /// How many pulsars to draw, where their positions are not given
    #[arg(long, default_value_t = 25, value_name = "N")]
    pub count: usize,
    /// The distribution that they are drawn from
    #[arg(long, value_enum, default_value_t)]
    #[serde(skip_serializing_if = "Sky::is_uniform")]
    pub sky: Sky,
    /// The pulsars, where they are given.
    #[arg(skip)]
    #[serde(skip)]
    pub given: Vec<(Name, Direction)>,
    /// When the array starts
    #[arg(long, default_value_t = 55_010.0, value_name = "MJD")]
    pub start_mjd: f64,
    /// How long it runs
    #[arg(long, default_value_t = 10.0)]
    pub years: f64,
    /// The mean time between one pulsar's TOAs
    #[arg(long, default_value_t = 14.0, value_name = "DAYS")]
    pub cadence_days: f64,
    /// How far a TOA strays within its interval, from 0 (all pulsars at one instant) to 1
    #[arg(long, default_value_t = 1.0, value_name = "SHARE")]
    pub jitter: f64,
    /// The share of observations that are missed
    #[arg(long, default_value_t = 0.0, value_name = "SHARE")]
    pub missed: f64,
    /// The share of pulsars that join late, within the first 70 % of the span
    #[arg(long, default_value_t = 0.4, value_name = "SHARE")]
    pub joining: f64,
    /// The share of pulsars that leave early
    #[arg(long, default_value_t = 0.1, value_name = "SHARE")]
    pub leaving: f64,
    /// The typical TOA error
    #[arg(long, default_value_t = 0.5, value_name = "US")]
    pub error_us: f64,
    /// Pulsars' errors range up and down by this factor, and single TOAs' by its square root
    #[arg(long, default_value_t = 3.0, value_name = "FACTOR")]
    pub error_spread: f64,
    /// log10 of each pulsar's red-noise amplitude [default: none]
    #[arg(long, allow_hyphen_values = true, value_name = "LOG10_A")]
    pub red_log10_a: Option<f64>,
    /// The red noise's spectral index
    #[arg(long, default_value_t = 3.0, value_name = "GAMMA")]
    pub red_gamma: f64,
    /// The radio frequencies at which each observation has a TOA, such as 800,1400,2500 [default: one TOA, with none]
    #[arg(long, value_name = "MHZ", value_delimiter = ',')]
    #[serde(skip_serializing_if = "Vec::is_empty")]
    pub bands_mhz: Vec<f64>,
    /// How many times its stated error each TOA scatters [default: 1]
    #[arg(long, value_name = "FACTOR")]
    #[serde(skip_serializing_if = "Option::is_none")]
    pub efac: Option<f64>,
    /// The deviation of a delay that an observation's TOAs share [default: none]
    #[arg(long, value_name = "US")]
    #[serde(skip_serializing_if = "Option::is_none")]
    pub ecorr_us: Option<f64>,
    /// log10 of each pulsar's DM-noise amplitude, as a delay at 1400 MHz [default: none]
    #[arg(long, allow_hyphen_values = true, value_name = "LOG10_A", requires = "bands_mhz")]
    #[serde(skip_serializing_if = "Option::is_none")]
    pub dm_log10_a: Option<f64>,
    /// Its spectral index [default: 2.5]
    #[arg(long, value_name = "GAMMA", requires = "dm_log10_a")]
    #[serde(skip_serializing_if = "Option::is_none")]
    pub dm_gamma: Option<f64>,
    /// How many pulsars, the first, have a dip in DM at a random date, which decays in 60 days [default: none]
    #[arg(long, value_name = "N", requires = "bands_mhz")]
    #[serde(skip_serializing_if = "Option::is_none")]
    pub dips: Option<usize>,
    /// A dip's depth at 1400 MHz [default: 3]
    #[arg(long, value_name = "US", requires = "dips")]
    #[serde(skip_serializing_if = "Option::is_none")]
    pub dip_us: Option<f64>,
    /// log10 of the Hellings-Downs background's amplitude [default: none]
    #[arg(long, allow_hyphen_values = true, value_name = "LOG10_A")]
    pub gwb_log10_a: Option<f64>,
    /// The background's spectral index
    #[arg(long, default_value_t = 13.0 / 3.0, value_name = "GAMMA")]
    pub gwb_gamma: f64,
    /// The sine-cosine pairs, at k/span, that make red noise and the background
    #[arg(long, default_value_t = 30, value_name = "N")]
    pub components: usize,
    /// The amplitude of a sinusoidal clock error
    #[arg(long, default_value_t = 0.0, value_name = "US")]
    pub clock_us: f64,
    /// Its period
    #[arg(long, default_value_t = 5.3, value_name = "YEARS")]
    pub clock_period_years: f64,
    /// log10 of the amplitude of a red clock error, as a strain [default: none]
    #[arg(long, allow_hyphen_values = true, value_name = "LOG10_A")]
    #[serde(skip_serializing_if = "Option::is_none")]
    pub clock_log10_a: Option<f64>,
    /// Its spectral index [default: 3]
    #[arg(long, value_name = "GAMMA", requires = "clock_log10_a")]
    #[serde(skip_serializing_if = "Option::is_none")]
    pub clock_gamma: Option<f64>,
    /// The size of random errors in the giant planets' orbits and masses: 1 moves Jupiter by 200 km in each element [default: none]
    #[arg(long, value_name = "SCALE")]
    #[serde(skip_serializing_if = "Option::is_none")]
    pub planets_scale: Option<f64>,
    /// The radius of an ephemeris error that circles in the ecliptic
    #[arg(long, default_value_t = 0.0, value_name = "METRES")]
    pub ephemeris_m: f64,
    /// Its period: Jupiter's by default
    #[arg(long, default_value_t = 11.86, value_name = "YEARS")]
    pub ephemeris_period_years: f64,
    /// How many sources, site1 and so on, to deal the pulsars out to [default: none]
    #[arg(long, value_name = "N")]
    #[serde(skip_serializing_if = "Option::is_none")]
    pub sources: Option<usize>,
    /// How many backends, site1.1 and so on, take turns at each source [default: none]
    #[arg(long, value_name = "N")]
    #[serde(skip_serializing_if = "Option::is_none")]
    pub backends: Option<usize>,
    /// A step in µs: clock@57000=1, or with source:site1, backend:site1.2, pulsar:NAME, pulsar:3 or ephemeris:x before the @
    #[arg(long = "step", value_name = "KIND[:NAME]@MJD=US")]
    #[serde(skip_serializing_if = "Vec::is_empty")]
    pub steps: Vec<Injection>,
}

impl Default for Recipe {
    fn default() -> Self {
        use clap::{Args, FromArgMatches};
        let matches = Self::augment_args(clap::Command::new("")).get_matches_from([""]);
        Self::from_arg_matches(&matches).expect("every flag has a default")
    }
}

impl Recipe {
    pub(super) fn check(&self) -> Result<()> {
        let ranges = [
            ("--count", self.count.max(self.given.len()) as f64, 1.0, limits::PULSARS as f64),
            ("--years", self.years, 1e-3, 200.0),
            ("--cadence-days", self.cadence_days, 1e-5, self.years * YEAR_DAYS),
            ("--jitter", self.jitter, 0.0, 1.0),
            ("--missed", self.missed, 0.0, 0.99),
            ("--joining", self.joining, 0.0, 1.0),
            ("--leaving", self.leaving, 0.0, 1.0),
            ("--error-us", self.error_us, 1e-6, 1e6),
            ("--error-spread", self.error_spread, 1.0, 1e3),
            ("--red-log10-a", self.red_log10_a.unwrap_or(-20.0), -30.0, -8.0),
            ("--red-gamma", self.red_gamma, 0.0, 7.0),
            ("the number of --bands-mhz", self.bands_mhz.len() as f64, 0.0, 1024.0),
            ("--efac", self.efac.unwrap_or(1.0), 1e-3, 1e3),
            ("--ecorr-us", self.ecorr_us.unwrap_or(1.0), 1e-6, 1e5),
            ("--dm-log10-a", self.dm_log10_a.unwrap_or(-20.0), -30.0, -8.0),
            ("--dm-gamma", self.dm_gamma.unwrap_or(0.0), 0.0, 7.0),
            (
                "--dips",
                self.dips.unwrap_or(0) as f64,
                0.0,
                if self.given.is_empty() { self.count } else { self.given.len() } as f64,
            ),
            ("--dip-us", self.dip_us.unwrap_or(1.0), 1e-6, 1e6),
            ("--gwb-log10-a", self.gwb_log10_a.unwrap_or(-20.0), -30.0, -8.0),
            ("--gwb-gamma", self.gwb_gamma, 0.0, 7.0),
            ("--components", self.components as f64, 1.0, limits::COMPONENTS as f64),
            ("--clock-us", self.clock_us, 0.0, 1e9),
            ("--clock-period-years", self.clock_period_years, 1e-6, 1e9),
            ("--clock-log10-a", self.clock_log10_a.unwrap_or(-20.0), -30.0, -8.0),
            ("--clock-gamma", self.clock_gamma.unwrap_or(0.0), 0.0, 7.0),
            ("--planets-scale", self.planets_scale.unwrap_or(0.0), 0.0, 1e6),
            ("--ephemeris-m", self.ephemeris_m, 0.0, 1e12),
            ("--ephemeris-period-years", self.ephemeris_period_years, 1e-6, 1e9),
            ("--sources", self.sources.unwrap_or(1) as f64, 1.0, 100.0),
            ("--backends", self.backends.unwrap_or(1) as f64, 1.0, 100.0),
        ];
        let bands = self.bands_mhz.iter().map(|band| ("--bands-mhz", *band, 10.0, 1e6));
        let has_bands = !self.bands_mhz.is_empty();
        if !has_bands && (self.dm_log10_a.is_some() || self.dips.is_some()) {
            return Err(Error::invalid("DM noise and dips need radio frequencies", "give --bands-mhz"));
        }
        if let Some((flag, value, low, high)) =
            ranges.into_iter().chain(bands).find(|(_, value, low, high)| !(low..=high).contains(&value))
        {
            return Err(Error::value(
                flag,
                value,
                "which is out of range",
                &format!("give a value from {low} to {high}"),
            ));
        }
        Mjd::from_days(self.start_mjd)?;
        Mjd::from_days(self.start_mjd + self.years * YEAR_DAYS)
            .map(drop)
            .map_err(|error| error.with_help("lower --years"))
    }
}
