//! An array as planning sees it, and what makes one better than another.

use std::f64::consts::PI;

use rayon::prelude::*;
use serde::Serialize;

use crate::coupling::{Coupling, Harmonics, Metrics};
use crate::sky::Direction;
use crate::stream::{Cells, Member, median};
use crate::{Error, Result};

/// The trace of K's quadrupole block over 4π. By the addition theorem it is the same for every array.
pub(super) const QUADRUPOLE_POWER: f64 = 5.0 / (4.0 * PI);

/// What an added pulsar should improve.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Serialize, clap::ValueEnum)]
#[serde(rename_all = "snake_case")]
pub(crate) enum Objective {
    /// The information on the quadrupole that is left after cleaning: sensitivity and geometry
    #[default]
    Information,
    /// The share of quadrupole power that survives cleaning
    SignalRetained,
    /// The condition number of K
    #[serde(rename = "condition_number")]
    Condition,
    /// The largest coupling of a nuisance harmonic with the quadrupole
    MaxCoupling,
}

impl Objective {
    /// Its value, where the array has one.
    pub(crate) fn of(self, score: &Score) -> Option<f64> {
        match self {
            Self::Information => score.information,
            Self::SignalRetained => score.metrics.signal_retained,
            Self::Condition => score.metrics.condition_number,
            Self::MaxCoupling => score.metrics.max_coupling,
        }
    }

    /// `value`, signed so that more is better.
    pub(crate) fn merit(self, value: f64) -> f64 {
        if matches!(self, Self::Information | Self::SignalRetained) { value } else { -value }
    }

    pub(crate) fn column(self) -> &'static str {
        match self {
            Self::Information => "information",
            Self::SignalRetained => "signal_retained",
            Self::Condition => "condition_number",
            Self::MaxCoupling => "max_coupling",
        }
    }

    /// Refuses an objective that no pulsar can change.
    pub(crate) fn check(self, harmonics: &Harmonics) -> Result<()> {
        if harmonics.nuisance() > 0 || matches!(self, Self::Information | Self::Condition) {
            return Ok(());
        }
        Err(Error::invalid(
            format!("no pulsar changes {} under --null none, which removes nothing", self.column()),
            "choose another --objective, or another --null",
        ))
    }
}

/// How good one array is.
#[derive(Clone, Debug, Default)]
pub(crate) struct Score {
    pub(crate) members: usize,
    /// The trace of the Fisher matrix of a₂ₘ with the nuisance marginalised, in the weights' unit.
    pub(crate) information: Option<f64>,
    pub(crate) metrics: Metrics,
}

impl Score {
    pub(super) fn of(sky: &[(Direction, f64)], harmonics: &Harmonics) -> Result<Self> {
        if sky.is_empty() {
            return Ok(Self::default());
        }
        let metrics = Coupling::new(sky, harmonics)?.metrics();
        let total: f64 = sky.iter().map(|(_, weight)| weight).sum();
        let information = metrics.signal_retained.map(|share| QUADRUPOLE_POWER * total * share);
        Ok(Self { members: sky.len(), information, metrics })
    }

    /// Its information over that of `present`.
    pub(crate) fn ratio_to(&self, present: &Self) -> Option<f64> {
        Some(self.information? / present.information?)
    }

    /// Adds its columns to `row`.
    pub(crate) fn fill(&self, row: &mut Cells, present: &Self) {
        row.integer("members", self.members);
        row.number("information", self.information);
        row.number("information_ratio", self.ratio_to(present));
        row.metrics(&self.metrics);
    }
}

/// At least one pulsar, with the harmonics to fit.
#[derive(Clone, Debug)]
pub(crate) struct Array {
    pub(crate) members: Vec<Member>,
    pub(crate) harmonics: Harmonics,
}

impl Array {
    pub(super) fn sky(&self) -> Vec<(Direction, f64)> {
        self.members.iter().map(|member| (member.position, member.weight)).collect()
    }

    pub(crate) fn score(&self) -> Result<Score> {
        Score::of(&self.sky(), &self.harmonics)
    }

    pub(crate) fn median_weight(&self) -> f64 {
        median(self.members.iter().map(|member| member.weight).collect()).unwrap_or(1.0)
    }

    /// The array without each member in turn, the worst loss first.
    pub(crate) fn losses(&self, objective: Objective) -> Result<Vec<(Member, Score)>> {
        let without = |(place, member): (usize, &Member)| {
            let mut sky = self.sky();
            sky.remove(place);
            Ok((member.clone(), Score::of(&sky, &self.harmonics)?))
        };
        let mut losses = self.members.par_iter().enumerate().map(without).collect::<Result<Vec<_>>>()?;
        let merit =
            |score: &Score| objective.of(score).map_or(f64::NEG_INFINITY, |value| objective.merit(value));
        losses.sort_by(|a, b| merit(&a.1).total_cmp(&merit(&b.1)));
        Ok(losses)
    }
}
