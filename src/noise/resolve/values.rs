//! The values that stand once every file has had its say.

use std::collections::btree_map::Entry as Slot;
use std::collections::{BTreeMap, BTreeSet};

use crate::noise::book::Entry;
use crate::noise::keys::{Kind, Meaning, ProcessKey, White};
use crate::noise::model::Remarks;
use crate::noise::{Conventions, Process, Weight};
use crate::time::YEAR_S;
use crate::{Error, Result};

/// A value, and another of equal authority that contradicts it.
#[derive(Clone, Copy)]
pub(super) struct Given<'a> {
    pub(super) entry: Entry<'a>,
    rival: Option<Entry<'a>>,
}

#[derive(Default)]
pub(super) struct Values<'a> {
    pub(super) given: BTreeMap<Meaning, Given<'a>>,
    /// The amplitudes of power laws that lost to a louder one of equal authority.
    pub(super) quieter: BTreeMap<Kind, Entry<'a>>,
}

/// What ranks two estimates of one process.
pub(super) fn loudness(process: &Process) -> (f64, f64) {
    (
        process.variance_s2(10.0 * YEAR_S),
        if let Weight::Chromatic(index) = process.weight { index } else { 0.0 },
    )
}

impl<'a> Values<'a> {
    pub(super) fn get(&self, meaning: &Meaning) -> Option<Entry<'a>> {
        self.given.get(meaning).map(|given| given.entry)
    }

    pub(super) fn part(&self, kind: &Kind, part: ProcessKey) -> Option<Entry<'a>> {
        self.get(&Meaning::Process(kind.clone(), part))
    }

    pub(super) fn kinds(&self) -> BTreeSet<Kind> {
        let kind = |meaning: &Meaning| {
            if let Meaning::Process(kind, _) = meaning { Some(kind.clone()) } else { None }
        };
        self.given.keys().filter_map(kind).collect()
    }

    /// Adds a key of one file.
    pub(super) fn read(&mut self, meaning: Meaning, entry: Entry<'a>) {
        self.add(meaning, Given { entry, rival: None });
    }

    /// Adds a value of equal authority.
    fn add(&mut self, meaning: Meaning, new: Given<'a>) {
        match self.given.entry(meaning) {
            Slot::Vacant(slot) => drop(slot.insert(new)),
            Slot::Occupied(slot) => {
                let known = slot.into_mut();
                let differs = known.entry.value != new.entry.value;
                known.rival = known.rival.or(new.rival).or(differs.then_some(new.entry));
            }
        }
    }

    /// Adds the values in another file of events. Two arrays each estimate a pulsar's power law, and the louder
    /// one claims less.
    pub(super) fn join(&mut self, mut other: Self) {
        for kind in other.kinds() {
            let both = [&*self, &other].map(|values| values.process(&kind, Conventions::Enterprise));
            let [Some(ours), Some(theirs)] = both else { continue };
            let loser = if loudness(&theirs) > loudness(&ours) { &mut *self } else { &mut other };
            let amplitude = loser.part(&kind, ProcessKey::Amplitude).filter(|_| ours != theirs);
            loser.given.retain(|meaning, _| !matches!(meaning, Meaning::Process(of, _) if *of == kind));
            self.quieter.extend(amplitude.map(|entry| (kind, entry)));
        }
        other.given.into_iter().for_each(|(meaning, given)| self.add(meaning, given));
    }

    /// Lays `later` over these. Its EQUAD for a backend replaces theirs, whatever the two conventions.
    pub(super) fn override_with(&mut self, later: Self, remarks: &mut Remarks) {
        let backends: BTreeSet<_> = later.given.keys().filter_map(Meaning::equad_of).collect();
        self.given.retain(|meaning, given| {
            let replaced = meaning.equad_of().is_some_and(|backend| backends.contains(backend));
            if replaced && !later.given.contains_key(meaning) {
                remarks.replaced.push(given.entry.key.to_owned());
            }
            !replaced
        });
        for (meaning, given) in &later.given {
            let Meaning::Process(kind, ProcessKey::Amplitude) = meaning else { continue };
            self.quieter.remove(kind);
            // A name such as `cn_4.0_gp` states its index. Units, and frequencies given whole, were the old amplitude's.
            let states_index = given.entry.rest.split('_').any(|word| word.parse::<f64>().is_ok());
            let was_whole = self.part(kind, ProcessKey::Span).is_some();
            self.given.retain(|meaning, _| match meaning {
                Meaning::Process(of, part) if of == kind => match part {
                    ProcessKey::Amplitude | ProcessKey::Gamma => true,
                    ProcessKey::Index => !states_index,
                    ProcessKey::EnterpriseUnits => false,
                    _ => !was_whole,
                },
                _ => true,
            });
        }
        self.given.extend(later.given);
    }

    /// Refuses what is wrong among the values that nothing overrode.
    pub(super) fn check(&self) -> Result<()> {
        for (meaning, Given { entry, rival }) in &self.given {
            let (range, is_count) = (meaning.range(), meaning.is_count());
            let error = if let Some(rival) = rival {
                entry.clash(rival)
            } else if matches!(meaning, Meaning::White(_, White::Equad)) {
                Error::invalid(
                    format!("`{}` does not say whether EFAC scales this EQUAD", entry.key),
                    "give --equad temponest if it does not, as in enterprise before 3.3, or --equad tempo2 if it \
                     does; or end the key in `log10_tnequad` or `log10_t2equad`",
                )
            } else if !range.contains(&entry.value) || (is_count && entry.value.fract() != 0.0) {
                let kind = if is_count { "whole number" } else { "value" };
                let help = format!("give a {kind} from {} to {}", range.start(), range.end());
                Error::value(entry.key, entry.value, "which is not possible", &help)
            } else {
                continue;
            };
            return Err(error.in_file(entry.origin));
        }
        Ok(())
    }
}
