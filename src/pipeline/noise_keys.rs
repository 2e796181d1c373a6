//! The noise keys that a run did not use, so that none is dropped in silence.

use std::collections::{BTreeMap, BTreeSet};

use serde::Serialize;

use crate::name::designation_end;
use crate::noise::{family, has_meaning};
use crate::stream::{Pulsar, Registry};

/// Families named in one warning. `run.json` has them all.
const SHOWN: usize = 60;

/// Keys by their family.
#[derive(Clone, Debug, Default, Serialize)]
pub(super) struct Families(BTreeMap<String, BTreeSet<String>>);

impl Families {
    fn add(&mut self, family: &str, key: &str) {
        self.0.entry(family.to_owned()).or_default().insert(key.to_owned());
    }

    /// The keys of `pulsars` that no model here has a use for.
    pub(super) fn unused<'a>(pulsars: impl Iterator<Item = &'a Pulsar>) -> Self {
        let mut families = Self::default();
        pulsars
            .flat_map(|pulsar| &pulsar.noise.remarks.unused)
            .for_each(|(family, key)| families.add(family, key));
        families
    }

    /// `text`, and each family with its count of pulsars; unless there are none.
    pub(super) fn by_pulsars(&self, text: &str) -> Option<String> {
        self.listing(text, "pulsar", |keys| keys.iter().map(|key| owner(key)).collect::<BTreeSet<_>>().len())
    }

    fn listing(&self, text: &str, noun: &str, count: impl Fn(&BTreeSet<String>) -> usize) -> Option<String> {
        let shown = self.0.iter().take(SHOWN).map(|(family, keys)| match count(keys) {
            1 => format!("{family} (1 {noun})"),
            count => format!("{family} ({count} {noun}s)"),
        });
        let more = (self.0.len() > SHOWN).then(|| format!("and {} more", self.0.len() - SHOWN));
        (!self.0.is_empty()).then(|| format!("{text}: {}", shown.chain(more).collect::<Vec<_>>().join(", ")))
    }
}

fn owner(key: &str) -> &str {
    key.split('_').next().unwrap_or(key)
}

/// What `run.json` has as `noise_keys`.
#[derive(Clone, Debug, Default, Serialize)]
pub(crate) struct NoiseKeys {
    unused: Families,
    backend_without_toas: Families,
    pulsar_without_toas: Families,
    without_pulsar: Families,
    held_by_errors: BTreeSet<String>,
    /// Those of pulsars without TOAs that would not have been used anyway.
    #[serde(skip)]
    foreign: Families,
}

impl NoiseKeys {
    /// With `partial`, the inputs are part of an array, and keys for the rest are no surprise.
    pub(crate) fn new(registry: &Registry, partial: bool) -> Self {
        let selected = || registry.pulsars().iter().filter(|pulsar| pulsar.selected);
        let mut keys = Self { unused: Families::unused(selected()), ..Self::default() };
        for pulsar in selected() {
            let noise = &pulsar.noise;
            for (selection, label, key) in &noise.remarks.of_backends {
                if !pulsar
                    .receivers()
                    .any(|(backend, dataset)| selection.is_in(dataset) && selection.backends.hold(backend))
                {
                    keys.backend_without_toas.add(label, key);
                }
            }
            keys.held_by_errors.extend(noise.remarks.in_errors.iter().cloned());
        }
        let names = registry.all_names();
        for entry in registry.noise.unclaimed(&names, &registry.unopened_names()) {
            match designation_end(entry.key) {
                Some(_) if partial => {}
                Some(_) => {
                    let (pulsar, rest) = entry.key.split_once('_').unwrap_or((entry.key, ""));
                    keys.pulsar_without_toas.add(pulsar, entry.key);
                    if !rest.is_empty() && !has_meaning(rest) {
                        keys.foreign.add(family(rest), entry.key);
                    }
                }
                None => keys.without_pulsar.add(family(entry.key), entry.key),
            }
        }
        keys
    }

    /// Those of all but the `unused` keys, which are among a pulsar's own assumptions.
    pub(super) fn warnings(&self) -> impl Iterator<Item = String> {
        let absent = self.pulsar_without_toas.0.keys();
        let absent = (absent.len() > 0).then(|| {
            let foreign = self.foreign.by_pulsars("; and of theirs these would not be used anyway");
            format!(
                "the noise keys of pulsars that have no TOAs are not used: {}{}",
                super::some_of(absent),
                foreign.unwrap_or_default()
            )
        });
        let warnings = [
            self.backend_without_toas
                .by_pulsars("noise keys are not used, as no TOA of their pulsar has the backend"),
            absent,
            self.without_pulsar.listing(
                "noise keys are not used, as they name none of the pulsars",
                "key",
                BTreeSet::len,
            ),
        ];
        warnings.into_iter().flatten()
    }
}
