//! One pulsar's comings and goings.

use serde::{Deserialize, Serialize};

use crate::sky::Direction;
use crate::steps::Sighting;
use crate::stream::digest::{Activity, Run, Step};
use crate::stream::{Grid, Member, Observation, Registry, Weights};
use crate::time::Mjd;
use crate::{Name, Result};

/// What its latest join says of a pulsar.
#[derive(Clone, Copy, Debug, PartialEq, Serialize, Deserialize)]
pub(super) struct Standing {
    multiplier: f64,
    position: Option<Direction>,
}

/// A join, with the standing that it brings, or a leave.
pub(super) struct Transition {
    pub(super) mjd: Mjd,
    pub(super) key: Name,
    pub(super) standing: Option<Standing>,
}

#[derive(Clone, Copy, Debug, PartialEq, Serialize, Deserialize)]
enum Presence {
    /// Out until its next TOA or join.
    Absent,
    /// Out until its next join.
    Barred,
    /// In, and last heard from at this time.
    Member(Mjd),
}

/// One epoch's weight, before any multiplier, with the span of its TOAs.
#[derive(Clone, Copy, Debug, PartialEq, Serialize, Deserialize)]
struct Seen {
    first: Mjd,
    last: Mjd,
    weight: f64,
}

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub(super) struct Tracker {
    key: Name,
    pub(super) name: Name,
    pub(super) used_atlas: bool,
    presence: Presence,
    standing: Standing,
    history: Vec<Seen>,
}

impl Tracker {
    pub(super) fn new(activity: &Activity) -> Self {
        Self {
            key: activity.key.clone(),
            name: activity.name.clone(),
            used_atlas: false,
            presence: Presence::Absent,
            standing: Standing { multiplier: 1.0, position: None },
            history: Vec::new(),
        }
    }

    /// Its standing, while it is a member.
    pub(super) fn standing(&self) -> Option<Standing> {
        matches!(self.presence, Presence::Member(_)).then_some(self.standing)
    }

    /// Follows one epoch's steps, and gives the mean of the TOAs that it had as a member, and their slices.
    pub(super) fn follow<'a>(
        &mut self,
        activity: &'a Activity,
        registry: &Registry,
        transitions: &mut Vec<Transition>,
        barred: &mut u64,
    ) -> Result<Option<(Observation, Sighting<'a>)>> {
        let grid = &registry.grid;
        let mut observed: Option<(Run, Standing)> = None;
        let (mut runs, mut slices) = (activity.slices.iter(), Vec::new());
        for step in &activity.steps {
            self.expire(step.mjd(), grid, transitions);
            let before = self.standing();
            match *step {
                Step::Leave(_) => self.presence = Presence::Barred,
                Step::Join { mjd, weight, position } => {
                    self.standing =
                        Standing { multiplier: weight, position: position.or(self.standing.position) };
                    if before.is_none() {
                        self.presence =
                            if mjd < grid.from { Presence::Absent } else { Presence::Member(mjd) };
                    }
                }
                Step::Observed(run) if self.presence == Presence::Barred => {
                    *barred += run.toas;
                    runs.next();
                }
                Step::Observed(run) => {
                    slices.extend(runs.next().into_iter().flatten().cloned());
                    self.presence = Presence::Member(run.last);
                    let merged = observed.map_or(run, |(earlier, _)| Run {
                        first: earlier.first,
                        last: run.last,
                        toas: earlier.toas + run.toas,
                        sums: std::array::from_fn(|i| earlier.sums[i] + run.sums[i]),
                    });
                    observed = Some((merged, self.standing));
                }
            }
            let standing = self.standing();
            self.used_atlas |= standing.is_some_and(|standing| standing.position.is_none());
            if standing != before {
                transitions.push(Transition { mjd: step.mjd(), key: self.key.clone(), standing });
            }
        }
        let Some((Run { first, last, toas, sums: [precision, residual, time] }, standing)) = observed else {
            return Ok(None);
        };
        let variance_s2 = precision.recip() + activity.red_variance_s2;
        let weight = if registry.settings.weights == Weights::Equal { 1.0 } else { variance_s2.recip() };
        self.history.push(Seen { first, last, weight });
        let member = self.member(&standing, weight, registry)?;
        let sighting =
            Sighting { pulsar: member.name.clone(), position: member.position, laws: &activity.laws, slices };
        let observation = Observation {
            member,
            toas,
            residual_s: residual / precision,
            error_s: variance_s2.sqrt(),
            offset_days: time / precision,
        };
        Ok(Some((observation, sighting)))
    }

    /// Leaves by silence, if the window ran out before `mjd`.
    pub(super) fn expire(&mut self, mjd: Mjd, grid: &Grid, transitions: &mut Vec<Transition>) {
        if let Presence::Member(heard) = self.presence {
            let deadline = heard.plus_ns(grid.leave_after_ns);
            if deadline < mjd {
                self.presence = Presence::Absent;
                transitions.push(Transition { mjd: deadline, key: self.key.clone(), standing: None });
            }
        }
    }

    /// The mean weight of the epochs with a TOA in the window up to `mjd`, else of the epoch to come.
    pub(super) fn weight(&self, mjd: Mjd, grid: &Grid) -> Option<f64> {
        let recent = || self.history.iter().filter(|seen| seen.last.plus_ns(grid.leave_after_ns) >= mjd);
        let (count, sum) = recent()
            .filter(|seen| seen.first <= mjd)
            .fold((0.0, 0.0), |(n, sum), seen| (n + 1.0, sum + seen.weight));
        if count > 0.0 { Some(sum / count) } else { recent().next().map(|seen| seen.weight) }
    }

    pub(super) fn member(&self, standing: &Standing, weight: f64, registry: &Registry) -> Result<Member> {
        let position = standing.position.map_or_else(|| registry.atlas.position(&self.key), Ok)?;
        Ok(Member { name: self.name.clone(), position, weight: weight * standing.multiplier })
    }

    pub(super) fn forget_before(&mut self, now: Mjd, grid: &Grid) {
        self.history.retain(|seen| seen.last.plus_ns(grid.leave_after_ns) >= now);
    }
}
