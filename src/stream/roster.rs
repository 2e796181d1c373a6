//! Who is in the array, carried from one epoch to the next.

mod member;

use std::collections::BTreeMap;

use serde::{Deserialize, Serialize};

use self::member::{Standing, Tracker, Transition};
use super::record::Mover;
use super::{ArrayRecord, Change, Digest, EpochRecord, Member, Observation, Record, Registry, Status};
use crate::coupling::{Coupling, Harmonics, Metrics};
use crate::sky::Direction;
use crate::steps::Watch;
use crate::time::Mjd;
use crate::{Name, Result};

type Sky = Vec<(Direction, f64)>;

/// All that later epochs need of earlier ones. Two equal rosters give equal records from then on.
#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
pub(crate) struct Roster {
    trackers: BTreeMap<Name, Tracker>,
    /// The array at its last record, and at the end of the last epoch.
    at_last_change: Sky,
    at_last_epoch: Sky,
    /// The names of those at the end of the last epoch.
    names_at_last_epoch: Vec<Name>,
    /// Whether any event since `from_mjd` has come.
    started: bool,
    watch: Watch,
}

impl Roster {
    /// Moves through `epoch`. No silence is declared past `horizon`, the time of the last event.
    ///
    /// `sink` takes the array's records in time order, and then the epoch's own. Gives the number of TOAs whose
    /// pulsar had left.
    pub(crate) fn advance(
        &mut self,
        epoch: i64,
        digest: &Digest,
        horizon: Mjd,
        registry: &Registry,
        sink: &mut impl FnMut(Record) -> Result<()>,
    ) -> Result<u64> {
        let (grid, harmonics) = (&registry.grid, registry.grid.harmonics);
        let now = horizon.min(grid.start(epoch + 1).plus_ns(-1));
        let mut listed: BTreeMap<Name, Standing> = (self.trackers.iter())
            .filter_map(|(key, tracker)| Some((key.clone(), tracker.standing()?)))
            .collect();
        let mut barred = 0;
        let mut transitions = Vec::new();
        let mut observations = Vec::new();
        for activity in &digest.pulsars {
            self.started |= activity.steps.iter().any(|step| step.mjd() >= grid.from);
            let tracker = self.trackers.entry(activity.key.clone()).or_insert_with(|| Tracker::new(activity));
            observations.extend(tracker.follow(activity, registry, &mut transitions, &mut barred)?);
        }
        if !self.started {
            return Ok(barred);
        }
        for tracker in self.trackers.values_mut() {
            tracker.expire(now.plus_ns(1), grid, &mut transitions);
        }
        transitions.sort_by(|a, b| (a.mjd, &a.key).cmp(&(b.mjd, &b.key)));

        self.record_changes(transitions, &mut listed, registry, sink)?;

        let (observations, sightings) = observations.into_iter().unzip();
        let mut record = clean(epoch, observations, registry)?;
        if let Some(rules) = registry.settings.watching() {
            record.swap_findings(self.watch.advance((epoch, record.start_mjd), sightings, rules));
        }
        record.members = self.members(&listed, now, registry)?.0;
        let before = couple(&self.at_last_epoch, &harmonics)?;
        record.mover = self.mover(&record.members);
        self.at_last_epoch = sky(&record.members);
        self.names_at_last_epoch = record.members.iter().map(|member| member.name.clone()).collect();
        if let Some(array) = couple(&self.at_last_epoch, &harmonics)? {
            record.array_metrics = array.metrics();
            record.drift = before.map(|before| array.drift_from(&before));
        }
        sink(Record::Epoch(Box::new(record)))?;
        self.trackers.values_mut().for_each(|tracker| tracker.forget_before(now, grid));
        Ok(barred)
    }

    /// Applies `transitions` to `listed` one by one, and gives `sink` the record of each.
    fn record_changes(
        &mut self,
        transitions: Vec<Transition>,
        listed: &mut BTreeMap<Name, Standing>,
        registry: &Registry,
        sink: &mut impl FnMut(Record) -> Result<()>,
    ) -> Result<()> {
        let (grid, harmonics) = (&registry.grid, registry.grid.harmonics);
        let mut last = if transitions.is_empty() { None } else { couple(&self.at_last_change, &harmonics)? };
        for Transition { mjd, key, standing } in transitions {
            let pulsar = self.trackers[&key].name.clone();
            let change = if standing.is_some() { Change::Join } else { Change::Leave };
            let former = match standing {
                Some(standing) => listed.insert(key.clone(), standing),
                None => listed.remove(&key),
            };
            let (members, typical) = self.members(listed, mjd, registry)?;
            // The array as it would be without this change: the others keep the weights that they have with it.
            let mut unchanged = sky(&members);
            let place = listed.range::<Name, _>(..&key).count();
            let tracker = &self.trackers[&key];
            // If no other member has a weight of its own, all weigh alike.
            let weight = typical.map_or(1.0, |typical| tracker.weight(mjd, grid).unwrap_or(typical));
            let former = former.map(|former| tracker.member(&former, weight, registry)).transpose()?;
            unchanged.splice(place..place + usize::from(standing.is_some()), sky(&former));
            let metrics_before = match unchanged == self.at_last_change {
                true => metrics(last.as_ref()),
                false => metrics(couple(&unchanged, &harmonics)?.as_ref()),
            };
            self.at_last_change = sky(&members);
            let coupling = couple(&self.at_last_change, &harmonics)?;
            let pair = coupling.as_ref().zip(last.as_ref());
            let bases = pair.and_then(|(new, old)| new.basis().ok().zip(old.basis().ok()));
            sink(Record::Array(Box::new(ArrayRecord {
                mjd,
                change,
                pulsar,
                harmonics,
                members,
                metrics: metrics(coupling.as_ref()),
                metrics_before,
                drift: pair.map(|(new, old)| new.drift_from(old)),
                basis_rotation_deg: bases.map(|(new, old)| new.rotation_deg(old)),
                coupling: coupling.clone(),
            })))?;
            last = coupling;
        }
        Ok(())
    }

    /// Whose share of the array's weight has changed most since the last epoch, if anyone's has.
    fn mover(&self, members: &[Member]) -> Option<Mover> {
        let before =
            self.names_at_last_epoch.iter().zip(self.at_last_epoch.iter().map(|(_, weight)| *weight));
        let now = members.iter().map(|member| (&member.name, member.weight));
        let mut shares: BTreeMap<&Name, [f64; 2]> = BTreeMap::new();
        for (side, weights) in [before.collect::<Vec<_>>(), now.collect()].into_iter().enumerate() {
            let total: f64 = weights.iter().map(|(_, weight)| weight).sum();
            weights
                .into_iter()
                .for_each(|(name, weight)| shares.entry(name).or_default()[side] = weight / total);
        }
        // A pulsar enters the fit by the root of its share.
        let size = |[before, now]: [f64; 2]| (now.sqrt() - before.sqrt()).abs();
        let (pulsar, [share_before, share]) = shares
            .into_iter()
            .filter(|(_, shares)| size(*shares) > 0.0)
            .max_by(|a, b| size(a.1).total_cmp(&size(b.1)))?;
        Some(Mover { pulsar: pulsar.clone(), share_before, share })
    }

    /// The keys of the pulsars that have been given the atlas's position.
    pub(crate) fn placed(&self) -> impl Iterator<Item = &Name> {
        self.trackers.iter().filter(|(_, tracker)| tracker.used_atlas).map(|(key, _)| key)
    }

    pub(crate) fn has_placed(&self, key: &Name) -> bool {
        self.trackers.get(key).is_some_and(|tracker| tracker.used_atlas)
    }

    /// The members with their weights at `mjd`. One not yet observed takes the others' median, which is given too.
    fn members(
        &self,
        listed: &BTreeMap<Name, Standing>,
        mjd: Mjd,
        registry: &Registry,
    ) -> Result<(Vec<Member>, Option<f64>)> {
        let weights: Vec<_> =
            listed.keys().map(|key| self.trackers[key].weight(mjd, &registry.grid)).collect();
        let typical = median(weights.iter().flatten().copied().collect());
        let members = listed.iter().zip(weights).map(|((key, standing), weight)| {
            self.trackers[key].member(standing, weight.or(typical).unwrap_or(1.0), registry)
        });
        Ok((members.collect::<Result<_>>()?, typical))
    }
}

/// The middle value, or the mean of the middle two.
pub(crate) fn median(mut values: Vec<f64>) -> Option<f64> {
    let (count, middle) = (values.len(), values.len().checked_sub(1)? / 2);
    let (_, &mut lower, above) = values.select_nth_unstable_by(middle, f64::total_cmp);
    let upper = if count % 2 == 0 { above.iter().copied().min_by(f64::total_cmp)? } else { lower };
    Some((lower + upper) / 2.0)
}

fn sky<'a>(members: impl IntoIterator<Item = &'a Member>) -> Sky {
    members.into_iter().map(|member| (member.position, member.weight)).collect()
}

fn couple(sky: &Sky, harmonics: &Harmonics) -> Result<Option<Coupling>> {
    (!sky.is_empty()).then(|| Coupling::new(sky, harmonics)).transpose()
}

fn metrics(coupling: Option<&Coupling>) -> Metrics {
    coupling.map(Coupling::metrics).unwrap_or_default()
}

/// The part of an epoch's record that comes from the pulsars observed in it.
fn clean(epoch: i64, observations: Vec<Observation>, registry: &Registry) -> Result<EpochRecord> {
    let grid = &registry.grid;
    let mut record = EpochRecord::blank(grid.harmonics);
    (record.epoch, record.start_mjd, record.end_mjd) = (epoch, grid.start(epoch), grid.start(epoch + 1));
    record.coupling = couple(&sky(observations.iter().map(|seen| &seen.member)), &grid.harmonics)?;
    if let Some(coupling) = &record.coupling {
        record.metrics = coupling.metrics();
        record.status = match record.metrics.condition_number {
            None => Status::Underdetermined,
            Some(condition) if condition > registry.settings.max_condition => Status::IllConditioned,
            Some(_) => Status::Ok,
        };
        if let Ok(basis) = coupling.basis() {
            let column = |part: fn(&Observation) -> f64| observations.iter().map(part).collect::<Vec<_>>();
            record.cleaned =
                Some(basis.clean(&column(|seen| seen.residual_s), &column(|seen| seen.error_s))?);
            record.timing_leak_days = basis.timing_leak_days(&column(|seen| seen.offset_days));
        }
    }
    record.observations = observations;
    Ok(record)
}
