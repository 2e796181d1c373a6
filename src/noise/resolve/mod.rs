//! From the keys that bear on one pulsar to its terms.

mod delays;
mod processes;
mod values;
mod white;

use self::values::{Values, loudness};
use super::book::Layer;
use super::keys::Meaning;
use super::{Conventions, Effect, Interpretation, NoiseBook, NoiseModel, Role, Term};
use crate::{Name, Result};

impl NoiseBook {
    /// The model of the pulsar that goes by `names`.
    pub(crate) fn model(&self, names: &[Name], general: Interpretation) -> Result<NoiseModel> {
        let mut model =
            NoiseModel { pulsar: names.first().cloned().unwrap_or_default(), ..Default::default() };
        if self.datasets.is_empty() {
            self.resolve(self.layers.iter().collect(), names, general, &mut model)?;
        }
        let mut timed_by = Vec::new();
        for dataset in
            self.datasets.iter().filter(|dataset| names.iter().any(|name| dataset.pulsars.contains(name)))
        {
            let layers = self
                .layers
                .iter()
                .filter(|layer| layer.dataset.as_ref().is_none_or(|own| *own == dataset.name));
            let (terms, selections) = (model.terms.len(), model.remarks.of_backends.len());
            self.resolve(layers.collect(), names, dataset.interpretation.or(general), &mut model)?;
            let of_terms = model.terms[terms..].iter_mut().map(|term| &mut term.selection);
            let of_keys = model.remarks.of_backends[selections..].iter_mut().map(|(selection, ..)| selection);
            of_terms.chain(of_keys).for_each(|selection| selection.dataset = Some(dataset.name.clone()));
            timed_by.push(dataset.name.as_str());
        }
        if !timed_by.is_empty() {
            model.share_red_noise(&timed_by);
        }
        Ok(model)
    }

    /// Adds to `model` what `layers` say. Keys with a telescope's suffix that is not among `names` serve only where
    /// there are no others.
    fn resolve(
        &self,
        layers: Vec<&Layer>,
        names: &[Name],
        reading: Interpretation,
        model: &mut NoiseModel,
    ) -> Result<()> {
        let suffixed = layers.iter().all(|layer| layer.entries(names, false).is_empty());
        let (mut values, mut shown) = (Values::default(), None);
        for layer in layers {
            let (mut own, entries) = (Values::default(), layer.entries(names, suffixed));
            for &entry in &entries {
                model.pulsar = entry.key[..entry.key.len() - entry.rest.len()].trim_end_matches('_').into();
                match Meaning::of(entry.rest, reading.equad) {
                    Some(meaning) => own.read(meaning, entry),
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
            if own.get(&Meaning::Whole).is_some_and(|entry| entry.value != 0.0) {
                (values, shown) = (Values::default(), None);
            }
            let stated = own.given.iter().find_map(|(meaning, given)| match meaning {
                Meaning::Conventions(stated) if given.entry.value != 0.0 && *stated != Conventions::Auto => {
                    Some(*stated)
                }
                _ => None,
            });
            shown = stated
                .or_else(|| entries.iter().find_map(|entry| Conventions::shown_by(entry.rest)))
                .or(shown);
            if layer.embedded { values.join(own) } else { values.override_with(own, &mut model.remarks) }
        }
        if values.get(&Meaning::Averaged).is_some_and(|entry| entry.value != 0.0) {
            let is_white = |meaning: &Meaning| matches!(meaning, Meaning::White(..) | Meaning::GlobalEquad);
            let held = values.given.extract_if(.., |meaning, _| is_white(meaning));
            model.remarks.in_errors.extend(held.map(|(_, given)| given.entry.key.to_owned()));
            model.remarks.averaged = true;
        }
        values.check()?;
        let conventions = match reading.conventions {
            Conventions::Auto => shown.unwrap_or(Conventions::Enterprise),
            given => given,
        };
        let known = model.terms.len();
        values.white(conventions, model);
        values.processes(Interpretation { conventions, ..reading }, &self.dm_units, model)?;
        values.delays(model);
        model.remarks.conventions.extend((model.terms.len() > known).then_some(conventions));
        Ok(())
    }
}

impl NoiseModel {
    /// Gives all the data sets that time the pulsar the first pairs of the loudest red noise, which claims least.
    /// Higher pairs stay with their own data sets, as the rest of the noise does.
    fn share_red_noise(&mut self, datasets: &[&str]) {
        let reds = self.processes().filter(|(_, process)| process.role == Role::Red);
        let loudest = reds.max_by(|a, b| loudness(a.1).0.total_cmp(&loudness(b.1).0));
        let loudest = loudest.map(|(term, process)| (term.clone(), *process));
        let owner = loudest.as_ref().and_then(|(term, _)| term.selection.dataset.clone());
        if let [_, _, ..] = datasets {
            let red =
                owner.map_or("no red noise is given".to_owned(), |owner| format!("the red noise of {owner}"));
            self.remarks.shared = Some(format!("the own noise of {}, and {red}", datasets.join(" and of ")));
        }
        let Some((mut term, mut shared)) = loudest else { return };
        let split = if datasets.len() > 1 { Self::ASSUMED_PAIRS } else { usize::MAX };
        self.terms.retain_mut(|term| match &mut term.effect {
            Effect::Process(process) if process.role == Role::Red => {
                process.frequencies.kept.0 = process.frequencies.kept.0.max(split);
                datasets.len() > 1 && !matches!(process.frequencies.count, super::process::Count::Pairs(count) if count <= split)
            }
            _ => true,
        });
        (shared.frequencies.kept.1, term.selection.dataset) = (split, None);
        self.terms.push(Term { effect: Effect::Process(shared), ..term });
    }
}
