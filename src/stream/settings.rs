//! What a run can be told.

use std::ops::RangeInclusive;
use std::str::FromStr;

use serde::{Deserialize, Serialize};

use crate::coupling::{Harmonics, Null};
use crate::noise::{Conventions, DmUnits, Equad, Interpretation};
use crate::steps::{Rules, Sites};
use crate::time::{Mjd, YEAR_S, days_to_ns};
use crate::{Error, Result, limits};

/// How a pulsar's TOAs in one epoch become a mean, a variance σ² and a weight.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
#[non_exhaustive]
pub enum Weights {
    /// 1/σ², from the TOA errors alone.
    Toa,
    /// 1/σ², with the pulsar's white noise and the variance of its red noise.
    #[default]
    Noise,
    /// 1 for every pulsar; the mean and σ² come from the TOA errors.
    Equal,
}

impl FromStr for Weights {
    type Err = Error;

    fn from_str(text: &str) -> Result<Self> {
        match text {
            "toa" => Ok(Self::Toa),
            "noise" => Ok(Self::Noise),
            "equal" => Ok(Self::Equal),
            _ => Err(Error::value("weights", text, "which is unknown", "choose noise, toa or equal")),
        }
    }
}

/// The settings of a processor. Each has a flag of the same name.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
#[serde(default, deny_unknown_fields)]
#[non_exhaustive]
pub struct Settings {
    /// Where epoch 0 starts.
    pub start_mjd: f64,
    /// The length of an epoch.
    pub epoch_days: f64,
    /// The harmonics to remove.
    pub null: Null,
    /// The highest degree fitted.
    pub lmax: usize,
    /// How pulsars are weighted.
    pub weights: Weights,
    /// The span over which red noise's variance is summed.
    pub noise_span_years: f64,
    /// How long a member may go without a TOA.
    pub leave_after_days: f64,
    /// The condition number past which an epoch is flagged.
    pub max_condition: f64,
    /// How far a source's watermark trails its newest TOA.
    pub lateness_days: f64,
    /// TOAs before this are left out.
    pub from_mjd: Option<f64>,
    /// Events from this time on are left out.
    pub to_mjd: Option<f64>,
    /// If not empty, the only pulsars to use.
    pub only: Vec<String>,
    /// Pulsars to leave out.
    pub exclude: Vec<String>,
    /// What noise keys that end in `log10_equad` mean. Without it they are refused.
    pub equad: Option<Equad>,
    /// The units of DM noise's amplitudes.
    pub dm_units: DmUnits,
    /// Whose rules the noise keys follow.
    pub conventions: Conventions,
    /// Whether to leave out the watch for steps.
    pub no_steps: bool,
    /// The significance past which a cause is a step.
    pub step_sigma: f64,
    /// How much of its own past a pulsar is predicted from.
    pub step_window_days: f64,
    /// Which source a backend belongs to, as `*GUPPI=Green Bank`. The first that fits counts.
    pub backend_source: Vec<String>,
    /// If not empty, the only backends whose TOAs are used. `*` stands for any text.
    pub backends: Vec<String>,
    /// If not empty, the only sources whose TOAs are used. `*` stands for any text.
    pub sources: Vec<String>,
}

impl Default for Settings {
    fn default() -> Self {
        Self {
            start_mjd: 50_000.0,
            epoch_days: 30.0,
            null: Null::default(),
            lmax: 2,
            weights: Weights::default(),
            noise_span_years: 10.0,
            leave_after_days: 365.0,
            max_condition: 1e6,
            lateness_days: 7.0,
            from_mjd: None,
            to_mjd: None,
            only: Vec::new(),
            exclude: Vec::new(),
            equad: None,
            dm_units: DmUnits::default(),
            conventions: Conventions::default(),
            no_steps: false,
            step_sigma: 5.0,
            step_window_days: 730.0,
            backend_source: Vec::new(),
            backends: Vec::new(),
            sources: Vec::new(),
        }
    }
}

/// Checked settings, with times in nanoseconds.
#[derive(Clone, Copy, Debug)]
pub(crate) struct Grid {
    pub(crate) harmonics: Harmonics,
    start: i64,
    epoch_ns: i64,
    pub(crate) leave_after_ns: i64,
    pub(crate) lateness_ns: i64,
    pub(crate) from: Mjd,
    pub(crate) to: Mjd,
}

impl Settings {
    /// Only those that bear on a whole archive: the filters, and the conventions of noise.
    pub(crate) fn of_archive(&self) -> Self {
        let Self { from_mjd, to_mjd, only, exclude, backends, sources, equad, dm_units, conventions, .. } =
            self.clone();
        Self {
            from_mjd,
            to_mjd,
            only,
            exclude,
            backends,
            sources,
            equad,
            dm_units,
            conventions,
            ..Self::default()
        }
    }

    /// The flags that choose among a pulsar's TOAs, each with whether it was given.
    pub(crate) fn toa_filters(&self) -> [(&'static str, bool); 4] {
        [
            ("--from-mjd", self.from_mjd.is_some()),
            ("--to-mjd", self.to_mjd.is_some()),
            ("--backends", !self.backends.is_empty()),
            ("--sources", !self.sources.is_empty()),
        ]
    }

    pub(crate) fn interpretation(&self) -> Interpretation {
        Interpretation { equad: self.equad, dm_units: self.dm_units, conventions: self.conventions }
    }

    /// What the step watch is told, unless it is left out.
    pub(crate) fn watching(&self) -> Option<Rules> {
        (!self.no_steps).then_some(Rules {
            epoch_days: self.epoch_days,
            window_days: self.step_window_days,
            sigma: self.step_sigma,
            noise_span_s: self.noise_span_years * YEAR_S,
        })
    }

    pub(crate) fn check(&self) -> Result<Grid> {
        let within = |flag: &str, value: f64, range: RangeInclusive<f64>| {
            if range.contains(&value) {
                return Ok(value);
            }
            let help = format!("give a value from {:?} to {:?}", range.start(), range.end());
            Err(Error::value(flag, value, "which is out of range", &help))
        };
        let bound = |flag: &str, days: Option<f64>, otherwise: i64| {
            let ns = days.map(|days| within(flag, days, 0.0..=1e5).map(days_to_ns)).transpose()?;
            Ok::<_, Error>(Mjd::from_ns(ns.unwrap_or(otherwise)))
        };
        within("--noise-span-years", self.noise_span_years, 0.01..=1e3)?;
        within("--max-condition", self.max_condition, 1.0..=1e300)?;
        within("--step-sigma", self.step_sigma, 2.0..=1e6)?;
        within("--step-window-days", self.step_window_days, 1e-3..=1e5)?;
        Sites::new(&self.backend_source)?;
        let grid = Grid {
            harmonics: Harmonics::new(self.null, self.lmax)?,
            start: days_to_ns(within("--start-mjd", self.start_mjd, 0.0..=1e5)?),
            epoch_ns: days_to_ns(within("--epoch-days", self.epoch_days, 1e-4..=1e5)?),
            leave_after_ns: days_to_ns(within("--leave-after-days", self.leave_after_days, 1e-4..=1e300)?),
            lateness_ns: days_to_ns(within("--lateness-days", self.lateness_days, 0.0..=1e300)?),
            from: bound("--from-mjd", self.from_mjd, 0)?,
            to: bound("--to-mjd", self.to_mjd, i64::MAX)?,
        };
        if grid.to <= grid.from {
            let fault = format!("which is not after --from-mjd {}", grid.from);
            return Err(Error::value("--to-mjd", grid.to, &fault, "give the earlier date first"));
        }
        Ok(grid)
    }
}

impl Grid {
    /// The epoch that holds `mjd`.
    #[inline]
    pub(crate) fn epoch(&self, mjd: Mjd) -> i64 {
        mjd.ns().saturating_sub(self.start).div_euclid(self.epoch_ns)
    }

    /// Where `epoch` starts.
    pub(crate) fn start(&self, epoch: i64) -> Mjd {
        Mjd::from_ns(self.start).plus_ns(epoch.saturating_mul(self.epoch_ns))
    }

    /// Whether a TOA at `mjd` is between `--from-mjd` and `--to-mjd`.
    #[inline]
    pub(crate) fn holds(&self, mjd: Mjd) -> bool {
        (self.from..self.to).contains(&mjd)
    }

    /// Refuses a run of epochs too long to be meant.
    pub(crate) fn check_span(&self, first: i64, last: i64) -> Result<()> {
        if last - first < limits::EPOCHS {
            return Ok(());
        }
        let (from, to, most) = (self.start(first), self.start(last), limits::EPOCHS);
        Err(Error::limit(
            format!("MJD {from} to {to} is {} epochs, past the limit of {most}", last - first + 1),
            "check the dates, or raise --epoch-days",
        ))
    }
}
