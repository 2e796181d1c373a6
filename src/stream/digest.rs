//! One epoch's events, reduced to sums that do not depend on their order or on earlier epochs.

use std::borrow::Cow;
use std::cmp::Ordering;

use serde::{Deserialize, Serialize};

use super::registry::Pulsar;
use super::sample::{Toas, weigh};
use super::slices::sum_slices;
use super::{Counts, Event, Registry, Sample, Toa};
use crate::noise::{Lone, NoiseModel, REFERENCE_MHZ};
use crate::sky::Direction;
use crate::steps::{Filed, Law};
use crate::time::Mjd;
use crate::{Error, Name, Result};

/// TOAs of one pulsar with no join, leave or silence among them.
#[derive(Clone, Copy, Debug, PartialEq, Serialize, Deserialize)]
pub(super) struct Run {
    pub(super) first: Mjd,
    pub(super) last: Mjd,
    pub(super) toas: u64,
    /// 1ᵀN⁻¹1, 1ᵀN⁻¹r and 1ᵀN⁻¹t, with t in days from the epoch's start.
    pub(super) sums: [f64; 3],
}

#[derive(Clone, Copy, Debug, PartialEq, Serialize, Deserialize)]
pub(super) enum Step {
    Leave(Mjd),
    Join { mjd: Mjd, weight: f64, position: Option<Direction> },
    Observed(Run),
}

impl Step {
    pub(super) fn mjd(&self) -> Mjd {
        match *self {
            Self::Leave(mjd) | Self::Join { mjd, .. } | Self::Observed(Run { first: mjd, .. }) => mjd,
        }
    }

    /// By time; at one instant a leave comes before a join, so membership is [join, leave).
    fn order(&self, other: &Self) -> Ordering {
        let rank = |step: &Self| match *step {
            Self::Join { mjd, weight, position } => (mjd, Some((weight, position))),
            _ => (step.mjd(), None),
        };
        rank(self).partial_cmp(&rank(other)).unwrap_or(Ordering::Equal)
    }
}

/// What one pulsar did in one epoch, in time order.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub(super) struct Activity {
    pub(super) key: Name,
    /// Its name as its earliest event spells it.
    pub(super) name: Name,
    pub(super) red_variance_s2: f64,
    pub(super) steps: Vec<Step>,
    /// For the step watch: its power laws, and the slices of each run among `steps`.
    pub(super) laws: Vec<Law>,
    pub(super) slices: Vec<Vec<Filed>>,
}

/// All that the roster needs of one epoch.
#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
pub(crate) struct Digest {
    /// In the order of their keys.
    pub(super) pulsars: Vec<Activity>,
    /// Events that repeated another.
    pub(crate) repeats: u64,
}

impl Digest {
    /// Whether the pulsar with `key` has events in it.
    pub(crate) fn holds(&self, key: &Name) -> bool {
        self.pulsars.iter().any(|activity| activity.key == *key)
    }

    /// The time of its last event, unless it has none.
    pub(crate) fn last_mjd(&self) -> Option<Mjd> {
        let steps = self.pulsars.iter().flat_map(|activity| &activity.steps);
        steps.map(|step| if let Step::Observed(run) = step { run.last } else { step.mjd() }).max()
    }
}

#[derive(Clone, Debug, Default)]
struct Pending {
    toas: Toas,
    changes: Vec<(Step, Name)>,
}

/// The events of one epoch, by their pulsar's slot.
#[derive(Clone, Debug, Default)]
pub(crate) struct EpochBuffer {
    pending: Vec<Pending>,
}

impl EpochBuffer {
    #[inline(always)]
    fn of(&mut self, slot: usize) -> &mut Pending {
        if self.pending.len() <= slot {
            self.pending.resize_with(slot + 1, Pending::default);
        }
        &mut self.pending[slot]
    }

    #[inline(always)]
    pub(super) fn toas(&mut self, slot: usize) -> &mut Toas {
        &mut self.of(slot).toas
    }

    /// Adds a TOA, join or leave.
    #[inline]
    pub(crate) fn add(&mut self, slot: usize, event: &Event) {
        let pending = self.of(slot);
        match event {
            Event::Toa(toa) => pending.toas.push(toa),
            Event::Join(join) => {
                let step = Step::Join { mjd: join.mjd, weight: join.weight, position: join.position };
                pending.changes.push((step, join.pulsar.clone()));
            }
            Event::Leave(leave) => pending.changes.push((Step::Leave(leave.mjd), leave.pulsar.clone())),
            Event::Retract(_) | Event::Watermark(_) => {}
        }
    }

    /// The TOAs of each slot.
    pub(super) fn toas_mut(&mut self) -> impl Iterator<Item = (usize, &mut Toas)> {
        self.pending.iter_mut().map(|pending| &mut pending.toas).enumerate()
    }

    /// Adds the events of another epoch.
    pub(crate) fn append(&mut self, other: Self) {
        self.pending.resize_with(self.pending.len().max(other.pending.len()), Pending::default);
        for (ours, theirs) in self.pending.iter_mut().zip(other.pending) {
            for toa in theirs.toas.whole() {
                ours.toas.push(&toa);
            }
            ours.changes.extend(theirs.changes);
        }
    }

    /// Each pulsar's key and TOAs, less repeats and those between a leave and the next join.
    pub(crate) fn into_series(self, registry: &Registry, counts: &mut Counts) -> Vec<(Name, Vec<Toa>)> {
        let series = self.pending.into_iter().zip(registry.pulsars()).map(|(mut pending, pulsar)| {
            counts.repeated += pending.sort_unique();
            let (mut toas, changes): (Vec<_>, _) = (pending.toas.whole().collect(), pending.changes);
            toas.retain(|toa| {
                let passed = &changes[..changes.partition_point(|(step, _)| step.mjd() <= toa.mjd)];
                let barred = matches!(passed.last(), Some((Step::Leave(_), _)));
                counts.excluded += u64::from(barred);
                !barred
            });
            (pulsar.key.clone(), toas)
        });
        series.filter(|(_, toas)| !toas.is_empty()).collect()
    }

    /// Digests the events, and leaves the buffer empty but with its memory.
    pub(crate) fn digest(&mut self, epoch: i64, registry: &Registry) -> Result<Digest> {
        let mut digest = Digest::default();
        for (pending, pulsar) in self.pending.iter_mut().zip(registry.pulsars()) {
            digest.repeats += pending.sort_unique();
            digest.pulsars.extend(pending.activity(pulsar, registry, epoch)?);
            pending.toas.clear();
            pending.changes.clear();
        }
        digest.pulsars.sort_by(|a, b| a.key.cmp(&b.key));
        Ok(digest)
    }
}

/// The error for two joins of one pulsar at one instant that differ.
pub(crate) fn rival_joins(pulsar: &Name, mjd: Mjd) -> Error {
    Error::invalid(
        format!("{pulsar} has two joins at MJD {mjd} with different weights or positions"),
        "keep one, or date the later one later",
    )
    .with_field("mjd")
}

impl Pending {
    /// Puts the events in order, and counts the repeats dropped.
    fn sort_unique(&mut self) -> u64 {
        let events = self.toas.samples.len() + self.changes.len();
        self.toas.sort_unique();
        self.changes.sort_by(|a, b| a.0.order(&b.0).then_with(|| a.1.cmp(&b.1)));
        self.changes.dedup_by(|a, b| a.0 == b.0);
        (events - self.toas.samples.len() - self.changes.len()) as u64
    }

    fn activity(&self, pulsar: &Pulsar, registry: &Registry, epoch: i64) -> Result<Option<Activity>> {
        let (Toas { templates, samples, .. }, grid, noise) = (&self.toas, &registry.grid, &pulsar.noise);
        let first_toa = samples.first().map(|toa| (toa.mjd, &toa.rest(templates).pulsar));
        let first_change = self.changes.first().map(|(step, name)| (step.mjd(), name));
        let Some((_, name)) = first_toa.into_iter().chain(first_change).min() else {
            return Ok(None);
        };
        let (mut steps, mut slices) = (Vec::new(), Vec::new());
        let samples = self.without_delays(pulsar, registry)?;
        let mut rest = &samples[..];
        for change in self.changes.iter().map(|(step, _)| Some(*step)).chain([None]) {
            let before = change.map_or(rest.len(), |step| rest.partition_point(|toa| toa.mjd < step.mjd()));
            for run in rest[..before].chunk_by(|a, b| b.mjd.ns() - a.mjd.ns() <= grid.leave_after_ns) {
                steps.push(Step::Observed(sum_run(run, templates, noise, grid.start(epoch))?));
                if !registry.settings.no_steps {
                    slices.push(sum_slices((run, templates), noise, (grid, epoch), &registry.sites)?);
                }
            }
            rest = &rest[before..];
            steps.extend(change);
        }
        let (key, red_variance_s2) = (pulsar.key.clone(), pulsar.red_variance_s2);
        let laws = noise.power_laws().map(|(process, index)| (process.law, index)).collect();
        Ok(Some(Activity { key, name: Name::pulsar(name), red_variance_s2, steps, laws, slices }))
    }

    /// The TOAs, less the delays of the pulsar's noise. One with no radio frequency is taken to be at 1400 MHz.
    fn without_delays(&self, pulsar: &Pulsar, registry: &Registry) -> Result<Cow<'_, [Sample]>> {
        let Toas { templates, samples, .. } = &self.toas;
        if samples.is_empty() || !pulsar.noise.has_delays() {
            return Ok(Cow::Borrowed(samples));
        }
        let (atlas, key) = (&registry.atlas, &pulsar.key);
        let subtract = |toa: &Sample| {
            let position = atlas.catalogue.ruling(key).or(toa.rest(templates).position);
            let position = position.map_or_else(|| atlas.position(key), Ok)?;
            let freq_mhz = if toa.freq_mhz.is_nan() { REFERENCE_MHZ } else { toa.freq_mhz };
            let delay_s = pulsar.noise.delay_s(&Sample { freq_mhz, ..*toa }.arrival(templates), position);
            Ok(Sample { residual_s: toa.residual_s - delay_s, ..*toa })
        };
        samples.iter().map(subtract).collect()
    }
}

/// The generalised least-squares sums of some TOAs, of which there is at least one.
fn sum_run(toas: &[Sample], templates: &[Toa], noise: &NoiseModel, start: Mjd) -> Result<Run> {
    let mut sums = [0.0; 3];
    weigh(toas.iter(), templates, noise, Lone::ByTerm, |toa, weight| {
        let values = [1.0, toa.residual_s, toa.mjd.days_since(start)];
        sums = std::array::from_fn(|part| sums[part] + weight * values[part]);
    })?;
    Ok(Run { first: toas[0].mjd, last: toas[toas.len() - 1].mjd, toas: toas.len() as u64, sums })
}
