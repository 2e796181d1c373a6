//! EFAC, EQUAD and ECORR, as terms.

use std::collections::BTreeSet;

use super::values::Values;
use crate::Name;
use crate::noise::book::Entry;
use crate::noise::keys::{Meaning, White as Key, basis_ecorr};
use crate::noise::selection::{Backends, Selection};
use crate::noise::term::White;
use crate::noise::{Conventions, Effect, NoiseModel, Term};

impl<'a> Values<'a> {
    fn own(&self, backend: &Name, key: Key) -> Option<Entry<'a>> {
        self.get(&Meaning::White(backend.clone(), key))
    }

    /// Each backend takes the whole pulsar's value of any parameter that it lacks.
    pub(super) fn white(&self, conventions: Conventions, model: &mut NoiseModel) {
        let (whole, global) = (Name::default(), self.get(&Meaning::GlobalEquad));
        let keys = self.given.iter().filter_map(|(meaning, given)| match meaning {
            Meaning::White(label, key) => Some((label, *key, given.entry)),
            _ => None,
        });
        let labels: BTreeSet<_> = keys.clone().map(|(label, ..)| label).collect();
        let one = |label: &Name| match labels.iter().filter(|other| other.eq_ignore_ascii_case(label)).count()
        {
            _ if label.is_empty() => Backends::All,
            1 => Backends::Named(vec![label.clone()]),
            _ => Backends::Exactly(label.clone()),
        };
        let least = if matches!(conventions, Conventions::Ppta | Conventions::Mpta) { 2 } else { 1 };
        let least_toas = self.get(&Meaning::LeastToas).map_or(least, |entry| entry.value as usize);

        let (mut backends, mut ecorrs, mut is_listed) = (Vec::new(), Vec::new(), false);
        for (label, key, entry) in keys.clone() {
            let is_basis = key == Key::Ecorr && basis_ecorr(entry.rest).is_some();
            let is_group =
                is_basis && !label.is_empty() && (conventions == Conventions::Ppta || label.contains('+'));
            let selection = match Selection::of_ppta_ecorr(label).filter(|_| is_group) {
                Some(selection) => selection,
                None if is_group => Backends::of_group(label, conventions).into(),
                None => one(label).into(),
            };
            if !label.is_empty() {
                model.remarks.of_backends.push((selection.clone(), label.clone(), entry.key.to_owned()));
                is_listed |= key != Key::Ecorr;
            }
            if !is_group && backends.last().is_none_or(|(last, _)| *last != label) {
                backends.push((label, entry.origin));
            }
            if key == Key::Ecorr {
                ecorrs.push(Term {
                    name: entry.rest[..entry.rest.len() - "log10_ecorr".len()].trim_end_matches('_').into(),
                    selection,
                    effect: Effect::Ecorr { log10_s: entry.value, least_toas },
                    origin: entry.origin.into(),
                });
            }
        }
        // enterprise holds one ECORR in its white noise, and adds any number of them as bases.
        let is_plain = |term: &Term| basis_ecorr(&term.name).is_none();
        let own: Vec<_> = ecorrs
            .iter()
            .filter(|term| is_plain(term) && !term.name.is_empty())
            .map(|term| term.name.clone())
            .collect();
        if let Some(shared) = ecorrs.iter_mut().find(|term| term.name.is_empty()).filter(|_| !own.is_empty())
        {
            shared.selection.backends = Backends::Except(own);
            model.remarks.shadowed.extend(self.own(&whole, Key::Ecorr).map(|entry| entry.key.to_owned()));
        }

        // The whole pulsar's come last, and serve the backends that are not listed.
        let general =
            backends.iter().position(|(label, _)| label.is_empty()).map(|place| backends.remove(place).1);
        let general = general.or(backends.first().map(|(_, origin)| *origin).filter(|_| !is_listed));
        backends.extend(
            general
                .or(global.map(|entry| entry.origin).filter(|_| !is_listed))
                .map(|origin| (&whole, origin)),
        );
        for (backend, origin) in backends {
            let equads = |backend| [Key::T2Equad, Key::TnEquad].map(|key| self.own(backend, key));
            let has_equad = !backend.is_empty() && equads(backend).iter().any(Option::is_some);
            let shadowed = equads(&whole).into_iter().flatten().filter(|_| has_equad);
            model.remarks.shadowed.extend(shadowed.map(|entry| entry.key.to_owned()));
            let [log10_t2equad, added] =
                equads(if has_equad { backend } else { &whole }).map(|entry| entry.map(|entry| entry.value));
            let log10_tnequad = match (added, global.map(|entry| entry.value)) {
                (Some(added), Some(global)) => Some(10f64.powf(added).hypot(10f64.powf(global)).log10()),
                (added, global) => added.or(global),
            };
            let efac =
                self.own(backend, Key::Efac).or_else(|| self.own(&whole, Key::Efac)).map(|entry| entry.value);
            model.terms.push(Term {
                name: backend.clone(),
                selection: one(backend).into(),
                effect: Effect::White(White { efac, log10_t2equad, log10_tnequad }),
                origin: origin.into(),
            });
        }
        model.terms.extend(ecorrs);
    }
}
