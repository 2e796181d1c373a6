//! Swaps whole series for others.

use std::collections::BTreeMap;

use foldhash::HashSet;

use super::Parcel;
use crate::live::ingest::admission::Admission;
use crate::live::state::State;
use crate::store::log::{self, ALL_TIME, Scan};
use crate::stream::{Event, Retract, Toa};
use crate::{Error, Name, Result, limits};

/// A pulsar's slot, and a source.
type SeriesKey = (usize, Option<Name>);

/// How one series is replaced.
struct Replacement {
    /// The lowest version that its new TOAs have, and then the one below which the old are retracted.
    version: u32,
    /// The line of its first TOA.
    line: u64,
    /// The new TOAs, where some old ones may have a version as high.
    expected: Option<HashSet<log::Key>>,
}

fn which(state: &mut State, toa: &Toa) -> Result<SeriesKey> {
    Ok((state.registry.slot(&toa.pulsar)?, toa.source.clone()))
}

impl Parcel<'_> {
    /// `version` is the sender's choice if `fixed`, and else the time, which TOAs with none of their own bear.
    pub(super) fn replace(&self, version: u32, fixed: bool, admission: &mut Admission) -> Result<()> {
        let (mut swaps, mut sources) = (BTreeMap::<SeriesKey, Replacement>::new(), HashSet::default());
        self.each(|event, line| {
            let Event::Toa(toa) = event else { return Ok(()) };
            let first = Replacement { version: toa.version, line, expected: None };
            let swap = swaps
                .entry(which(admission.state(), &toa).map_err(|error| error.at_line(line))?)
                .or_insert(first);
            swap.version = if fixed { version } else { swap.version.min(toa.version) };
            sources.insert(toa.source);
            limits::check_sources(sources.len())
        })?;
        // A parcel that was set aside must not undo one that came after it.
        swaps.retain(|(slot, source), _| {
            let old = admission.state().series.of(*slot).get(source.as_deref().unwrap_or_default());
            old.is_none_or(|old| old.replaced <= self.ticket)
        });
        for (which, swap) in &mut swaps {
            swap.plan(admission.state(), which, version, fixed).map_err(|error| error.at_line(swap.line))?;
            let retract =
                Retract::series(which.1.clone(), admission.state().key(which.0), Some(swap.version));
            let retract = retract.into();
            admission.add(&retract, log::key(&retract), swap.line)?;
        }
        self.each(|mut event, line| {
            if let Event::Toa(toa) = &mut event {
                let Some(swap) = swaps.get_mut(&which(admission.state(), toa)?) else { return Ok(()) };
                toa.version = toa.version.max(swap.version);
                swap.expected.as_mut().map(|expected| expected.insert(log::key(&event)));
            }
            admission.add(&event, log::key(&event), line)
        })?;
        let state = admission.state();
        self.refuse_leftovers(state, &swaps)?;
        for (slot, source) in swaps.keys() {
            state.series.of(*slot).entry(source.clone().unwrap_or_default()).or_default().replaced =
                self.ticket;
            state.series.save(self.db, *slot, &state.key(*slot))?;
        }
        admission.receipt.series_version = swaps.values().map(|swap| swap.version).max();
        Ok(())
    }

    /// Refuses a replacement that leaves any of an old series standing.
    fn refuse_leftovers(&self, state: &mut State, swaps: &BTreeMap<SeriesKey, Replacement>) -> Result<()> {
        if swaps.values().all(|swap| swap.expected.is_none()) {
            return Ok(());
        }
        log::each(self.db, Scan::Forward, ALL_TIME, |logged| match (state.standing(&logged)?, &logged.0) {
            (Some(slot), Event::Toa(toa)) => match swaps.get(&(slot, toa.source.clone())) {
                Some(Replacement { expected: Some(expected), version, line })
                    if !expected.contains(&log::key(&logged.0)) =>
                {
                    Err(too_low(&toa.pulsar, *version, toa.version.into()).at_line(*line))
                }
                _ => Ok(()),
            },
            _ => Ok(()),
        })
    }
}

impl Replacement {
    /// Settles on a version that the old series is wholly below.
    fn plan(&mut self, state: &mut State, (slot, source): &SeriesKey, given: u32, fixed: bool) -> Result<()> {
        let key = state.key(*slot);
        let top = state
            .series
            .of(*slot)
            .get(source.as_deref().unwrap_or_default())
            .map_or(-1, |old| i64::from(old.top));
        let (floor, ours) = (state.retractions.series_floor(source, &key), i64::from(self.version));
        // TOAs that bear this very time are sequels to the new series, which have overtaken it.
        let overtaken = self.version == given && top == ours && floor < ours;
        let needed = if fixed || overtaken { floor } else { floor.max(top + 1) };
        match u32::try_from(needed.max(ours)) {
            Ok(version) if !fixed || version == self.version => self.version = version,
            Ok(_) => return Err(too_low(&key, self.version, floor)),
            Err(_) => {
                let message =
                    format!("no version of {key} from this source is above its old TOAs and retractions");
                return Err(Error::invalid(message, "first take those back with `send --withdraw`")
                    .with_field("version"));
            }
        }
        self.expected = (fixed && top >= ours).then(HashSet::default);
        Ok(())
    }
}

fn too_low(pulsar: &str, version: u32, present: i64) -> Error {
    let fault = format!("but the series of {pulsar} is already at version {present}");
    Error::value("version", version, &fault, "give a higher --series-version, or none; the old series stands")
}
