//! From the keys that bear on one pulsar to its model.

use std::collections::btree_map::Entry as Slot;
use std::collections::{BTreeMap, BTreeSet};

use super::book::Entry;
use super::keys::{Kind, Meaning, Part, White, basis_ecorr};
use super::model::{NoiseModel, PowerLaw, Process, Remarks, WhiteNoise};
use super::{Conventions, DmUnits, NoiseBook};
use crate::time::YEAR_S;
use crate::{Error, Name, Result};

const DEFAULT_COMPONENTS: usize = 30;

/// A value, and another of equal authority that contradicts it.
#[derive(Clone, Copy)]
struct Given<'a> {
    entry: Entry<'a>,
    rival: Option<Entry<'a>>,
}

#[derive(Default)]
struct Values<'a> {
    given: BTreeMap<Meaning, Given<'a>>,
    /// The amplitudes of power laws that lost to a louder one of equal authority.
    quieter: BTreeMap<Kind, Entry<'a>>,
}

impl NoiseBook {
    /// The model of the pulsar that goes by `names`. Keys with a telescope's suffix that is not among them
    /// serve only where there are no others.
    pub(crate) fn model(&self, names: &[Name], conventions: Conventions) -> Result<NoiseModel> {
        let suffixed = self.layers.iter().all(|layer| layer.entries(names, false).is_empty());
        let mut model =
            NoiseModel { pulsar: names.first().cloned().unwrap_or_default(), ..Default::default() };
        let mut values = Values::default();
        for layer in &self.layers {
            let (mut own, entries) = (Values::default(), layer.entries(names, suffixed));
            for &entry in &entries {
                model.pulsar = entry.key[..entry.key.len() - entry.rest.len()].trim_end_matches('_').into();
                match Meaning::of(entry.rest, conventions.equad) {
                    Some(meaning) => own.add(meaning, Given { entry, rival: None }),
                    None => model.remarks.leave_out(&entry),
                }
            }
            for other in layer.entries(names, true) {
                if entries.binary_search_by_key(&other.key, |entry| entry.key).is_err() {
                    model
                        .remarks
                        .unused
                        .push(("keys for one telescope alone".to_owned(), other.key.to_owned()));
                }
            }
            if layer.embedded { values.join(own) } else { values.override_with(own, &mut model.remarks) }
        }
        if values.get(&Meaning::Averaged).is_some_and(|entry| entry.value != 0.0) {
            let is_white = |meaning: &Meaning, _: &mut Given| {
                matches!(meaning, Meaning::White(..) | Meaning::GlobalEquad)
            };
            model.remarks.averaged = true;
            model
                .remarks
                .in_errors
                .extend(values.given.extract_if(.., is_white).map(|(_, given)| given.entry.key.to_owned()));
        }
        values.check()?;
        values.white(&mut model);
        values.processes(&mut model)?;
        if conventions.dm_units == DmUnits::TempoNest {
            model.take_dm_as_temponest();
        }
        Ok(model)
    }
}

impl<'a> Values<'a> {
    fn get(&self, meaning: &Meaning) -> Option<Entry<'a>> {
        self.given.get(meaning).map(|given| given.entry)
    }

    fn part(&self, kind: Kind, part: Part) -> Option<Entry<'a>> {
        self.get(&Meaning::Process(kind, part))
    }

    fn kinds(&self) -> BTreeSet<Kind> {
        let kind =
            |meaning: &Meaning| if let Meaning::Process(kind, _) = meaning { Some(*kind) } else { None };
        self.given.keys().filter_map(kind).collect()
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
    fn join(&mut self, mut other: Self) {
        for kind in other.kinds() {
            let Some((ours, theirs)) = self.process(kind).zip(other.process(kind)) else { continue };
            let loudness = |process: Process| (process.variance_s2(10.0 * YEAR_S), process.index);
            let loser = if loudness(theirs) > loudness(ours) { &mut *self } else { &mut other };
            let amplitude = loser.part(kind, Part::Amplitude).filter(|_| ours != theirs);
            loser.given.retain(|meaning, _| !matches!(meaning, Meaning::Process(of, _) if *of == kind));
            self.quieter.extend(amplitude.map(|entry| (kind, entry)));
        }
        other.given.into_iter().for_each(|(meaning, given)| self.add(meaning, given));
    }

    /// Lays `later` over these. Its EQUAD for a backend replaces theirs, whatever the two conventions.
    fn override_with(&mut self, later: Self, remarks: &mut Remarks) {
        let backends: BTreeSet<_> = later.given.keys().filter_map(Meaning::equad_of).collect();
        self.given.retain(|meaning, given| {
            let replaced = meaning.equad_of().is_some_and(|backend| backends.contains(backend));
            if replaced && !later.given.contains_key(meaning) {
                remarks.replaced.push(given.entry.key.to_owned());
            }
            !replaced
        });
        for (meaning, given) in &later.given {
            if let Meaning::Process(kind, Part::Amplitude) = *meaning {
                self.quieter.remove(&kind);
                // A name such as `cn_4.0_gp` states its index.
                if given.entry.rest.split('_').any(|word| word.parse::<f64>().is_ok()) {
                    self.given.remove(&Meaning::Process(kind, Part::Index));
                }
            }
        }
        self.given.extend(later.given);
    }

    /// Refuses what is wrong among the values that nothing overrode.
    fn check(&self) -> Result<()> {
        for (meaning, Given { entry, rival }) in &self.given {
            let (range, is_count) =
                (meaning.range(), matches!(meaning, Meaning::Process(_, Part::Components)));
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

    /// Each backend takes the whole pulsar's value of any parameter that it lacks.
    fn white(&self, model: &mut NoiseModel) {
        let (whole, variance_s2) =
            (Name::default(), |entry: Option<Entry>| entry.map_or(0.0, |entry| 100f64.powf(entry.value)));
        let own = |backend: &Name, white| self.get(&Meaning::White(backend.clone(), white));
        let mut backends = BTreeSet::new();
        for (meaning, given) in &self.given {
            let Meaning::White(backend, white) = meaning else { continue };
            backends.insert(backend);
            if !backend.is_empty() {
                model.remarks.of_backends.push((backend.clone(), given.entry.key.to_owned()));
                model.lists_backends |= *white != White::Ecorr;
            }
        }
        model.lists_backends &= !backends.contains(&whole);
        let (global, shared) = (self.get(&Meaning::GlobalEquad), own(&whole, White::Ecorr));
        if global.is_some() {
            backends.insert(&whole);
        }
        model.shared_ecorr_s2 = variance_s2(shared);
        for backend in backends {
            let efac =
                own(backend, White::Efac).or_else(|| own(&whole, White::Efac)).map(|entry| entry.value);
            let equads = |backend| [White::T2Equad, White::TnEquad].map(|white| own(backend, white));
            let has_equad = !backend.is_empty() && equads(backend).iter().any(Option::is_some);
            let [scaled, added] = equads(if has_equad { backend } else { &whole }).map(variance_s2);
            let ecorr = own(backend, White::Ecorr).filter(|_| !backend.is_empty());
            // enterprise holds one ECORR in its white noise, and adds any number of them as bases.
            let adds = [ecorr, shared].iter().flatten().any(|entry| basis_ecorr(entry.rest).is_some());
            let shadowed = equads(&whole)
                .into_iter()
                .filter(|_| has_equad)
                .chain([shared.filter(|_| ecorr.is_some() && !adds)]);
            model.remarks.shadowed.extend(shadowed.flatten().map(|entry| entry.key.to_owned()));
            let white = WhiteNoise {
                efac,
                equad_s2: efac.map_or(1.0, |efac| efac * efac) * scaled + added + variance_s2(global),
                ecorr_s2: variance_s2(ecorr),
                shares_ecorr: shared.is_some() && (ecorr.is_none() || adds),
            };
            model.white.insert(backend.clone(), white);
        }
    }

    fn process(&self, kind: Kind) -> Option<Process> {
        let value = |part| self.part(kind, part).map(|entry| entry.value);
        let index = match kind {
            Kind::Red => 0.0,
            Kind::Dispersion => 2.0,
            Kind::Scattering(thousandths) => f64::from(thousandths) / 1e3,
        };
        Some(Process {
            law: PowerLaw::new(value(Part::Amplitude)?, value(Part::Gamma)?.abs()),
            components: value(Part::Components).map_or(DEFAULT_COMPONENTS, |count| count.min(1e6) as usize),
            index: value(Part::Index).unwrap_or(index),
        })
    }

    fn processes(&self, model: &mut NoiseModel) -> Result<()> {
        for kind in self.kinds() {
            let [amplitude, gamma] = [Part::Amplitude, Part::Gamma].map(|part| self.part(kind, part));
            let (Some(process), Some(amplitude), Some(gamma)) = (self.process(kind), amplitude, gamma) else {
                if let Some(only) = amplitude.or(gamma) {
                    let message = format!(
                        "the noise gives only one of a power law's `log10_A` and `gamma`: `{}`",
                        only.key
                    );
                    return Err(Error::invalid(message, "give both in a --noise file, or neither")
                        .in_file(only.origin));
                }
                let others =
                    [Part::Components, Part::Index].into_iter().filter_map(|part| self.part(kind, part));
                others.filter(|entry| entry.value != 0.0).for_each(|entry| model.remarks.leave_out(&entry));
                continue;
            };
            if gamma.value < 0.0 {
                model.remarks.negative_gammas.push(gamma.key.to_owned());
            }
            if let Some(quieter) = self.quieter.get(&kind) {
                let [louder, quieter] = [&amplitude, quieter]
                    .map(|side| format!("`{}` {:.2} in {}", side.key, side.value, side.origin));
                model.remarks.rivals.push(format!("{louder}, not {quieter}"));
            }
            match kind {
                Kind::Red => model.red = Some(process),
                Kind::Dispersion => model.dispersion = Some(process),
                Kind::Scattering(_) => model.scattering.push(process),
            }
        }
        Ok(())
    }
}
