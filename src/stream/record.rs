//! What the processor gives out.

use std::fmt;

use crate::Name;
use crate::coupling::{Cleaned, Coupling, Estimate, Harmonics, Metrics};
use crate::sky::Direction;
use crate::steps::{Cause, Findings, Outlier, Step};
use crate::time::Mjd;

/// One result. It serialises as a line of `records.jsonl`.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub enum Record {
    /// An epoch closed.
    Epoch(Box<EpochRecord>),
    /// A pulsar joined or left.
    Array(Box<ArrayRecord>),
}

/// How far an epoch's values can be trusted.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
#[non_exhaustive]
pub enum Status {
    /// The values are given.
    Ok,
    /// The values are given, but K is past `max_condition`.
    IllConditioned,
    /// Too few pulsars, or a singular sky: there are no modes.
    Underdetermined,
    /// No member was observed.
    Empty,
}

impl Status {
    pub(crate) const ALL: [Self; 4] = [Self::Ok, Self::IllConditioned, Self::Underdetermined, Self::Empty];
}

impl fmt::Display for Status {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(match self {
            Self::Ok => "ok",
            Self::IllConditioned => "ill_conditioned",
            Self::Underdetermined => "underdetermined",
            Self::Empty => "empty",
        })
    }
}

/// Which way a pulsar went.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum Change {
    /// It joined, or a join gave it a new weight or position.
    Join,
    /// It left, by event or by silence.
    Leave,
}

impl fmt::Display for Change {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(if *self == Self::Join { "join" } else { "leave" })
    }
}

/// A pulsar as it enters a coupling matrix.
#[derive(Clone, Debug, PartialEq)]
#[non_exhaustive]
pub struct Member {
    /// Its name, as its earliest event spells it.
    pub name: Name,
    /// Where it is.
    pub position: Direction,
    /// Its weight w: in s⁻², except under equal weights.
    pub weight: f64,
}

/// One member's TOAs in one epoch, as one mean.
#[derive(Clone, Debug, PartialEq)]
#[non_exhaustive]
pub struct Observation {
    /// The pulsar, with its weight in this epoch.
    pub member: Member,
    /// How many TOAs.
    pub toas: u64,
    /// Their generalised least-squares mean.
    pub residual_s: f64,
    /// Its error σ.
    pub error_s: f64,
    /// Their mean time, in days from the epoch's start.
    pub offset_days: f64,
}

/// The pulsar whose share of the array's weight changed most in an epoch.
#[derive(Clone, Debug)]
pub(crate) struct Mover {
    pub(crate) pulsar: Name,
    pub(crate) share_before: f64,
    pub(crate) share: f64,
}

/// The members observed in one epoch, and their residuals cleaned.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct EpochRecord {
    /// Its number, counted from `start_mjd`.
    pub epoch: i64,
    /// Where it starts.
    pub start_mjd: Mjd,
    /// Where the next one starts.
    pub end_mjd: Mjd,
    /// How far its values can be trusted.
    pub status: Status,
    /// The harmonics fitted.
    pub harmonics: Harmonics,
    /// The members observed.
    pub observations: Vec<Observation>,
    /// Their coupling, unless the epoch is empty.
    pub coupling: Option<Coupling>,
    /// Its metrics.
    pub metrics: Metrics,
    /// What a drifting error leaks because the pulsars were not observed at once.
    pub timing_leak_days: Option<f64>,
    /// The modes and estimates, unless the epoch is underdetermined or empty.
    pub cleaned: Option<Cleaned>,
    /// All members at the epoch's end, observed in it or not.
    pub members: Vec<Member>,
    /// The metrics of those members.
    pub array_metrics: Metrics,
    /// The Frobenius norm of the change in their K since the epoch before.
    pub drift: Option<f64>,
    /// Whose weight did most to change it.
    pub(crate) mover: Option<Mover>,
    /// The steps found in it.
    pub steps: Vec<Step>,
    /// A step of the clock at its start, fitted to its surprises whether significant or not.
    pub clock_step_s: Option<Estimate>,
    /// The steps that so far rest on too few observing days. Each is later found, or proves to be outliers.
    pub provisional_steps: Vec<Step>,
    /// The outliers that were settled in it.
    pub outliers: Vec<Outlier>,
    /// The clock or the ephemeris, if the pulsars have shared its kind of surprise all through the window that ends with it.
    pub wander: Vec<Cause>,
    /// The pulsars observed in it that a gap has left with too little past, so that a step of theirs would be missed.
    pub unwatched: Vec<Name>,
}

impl EpochRecord {
    /// Gives the record what the step watch found, in place of what it had.
    pub(crate) fn swap_findings(&mut self, new: Findings) -> Findings {
        use std::mem::replace;
        Findings {
            steps: replace(&mut self.steps, new.steps),
            provisional_steps: replace(&mut self.provisional_steps, new.provisional_steps),
            outliers: replace(&mut self.outliers, new.outliers),
            wander: replace(&mut self.wander, new.wander),
            unwatched: replace(&mut self.unwatched, new.unwatched),
            clock_step_s: replace(&mut self.clock_step_s, new.clock_step_s),
        }
    }

    /// Whether a gap has left the step watch unable to predict most of the pulsars observed.
    pub fn is_blind(&self) -> bool {
        2 * self.unwatched.len() > self.observations.len()
    }
}

/// The array just after a join or a leave.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct ArrayRecord {
    /// When.
    pub mjd: Mjd,
    /// Which way.
    pub change: Change,
    /// Who.
    pub pulsar: Name,
    /// The harmonics fitted.
    pub harmonics: Harmonics,
    /// The members now.
    pub members: Vec<Member>,
    /// Their coupling, unless none is left.
    pub coupling: Option<Coupling>,
    /// Its metrics.
    pub metrics: Metrics,
    /// The Frobenius norm of the change in K since the array record before.
    pub drift: Option<f64>,
    /// The largest principal angle between that record's clean basis and this one's.
    pub basis_rotation_deg: Option<f64>,
    /// The metrics of the array without this change: at the same instant, and with the same weights for the others.
    pub metrics_before: Metrics,
}

impl ArrayRecord {
    /// What this change alone added to the signal retained, unless K is singular with it or without it.
    pub fn signal_retained_effect(&self) -> Option<f64> {
        Some(self.metrics.signal_retained? - self.metrics_before.signal_retained?)
    }
}
