//! What a run assumed about its pulsars, said once each.

use std::collections::BTreeSet;
use std::fmt::Display;

use super::Models;
use crate::stream::{Pulsar, Registry, Weights};
use crate::{Error, Name, Result};

/// The first few of `items`, and how many more there are.
pub(crate) fn some_of(items: impl IntoIterator<Item = impl Display>) -> String {
    const SHOWN: usize = 6;
    let mut items = items.into_iter();
    let shown = items.by_ref().take(SHOWN).map(|item| item.to_string()).collect::<Vec<_>>().join(", ");
    match items.count() {
        0 => shown,
        more => format!("{shown} and {more} more"),
    }
}

/// `text` and the distinct `items`, unless there are none.
fn listing(text: &str, items: impl Iterator<Item = impl ToString>) -> Option<String> {
    let items: BTreeSet<_> = items.map(|item| item.to_string()).collect();
    (!items.is_empty()).then(|| format!("{text}: {}", some_of(items)))
}

/// What is assumed of `pulsars`' noise, and of the positions of those among them that are `placed`.
pub(crate) fn assumptions<'a>(
    registry: &Registry,
    pulsars: impl Iterator<Item = &'a Pulsar> + Clone,
    placed: &[Name],
) -> Vec<String> {
    let expects_noise = registry.settings.weights == Weights::Noise && !registry.noise.is_empty();
    let bare = pulsars.clone().filter(|pulsar| expects_noise && pulsar.noise.white.is_empty());
    let unused = pulsars.clone().flat_map(|pulsar| &pulsar.noise.unused);
    let warnings = [
        listing(
            "positions come from J names, good to about 0.25° (--pulsars FILE gives exact ones)",
            placed.iter().filter(|key| registry.atlas.is_rough(key)),
        ),
        listing(
            "no white noise is given, so TOA errors are used as they stand, for",
            bare.map(|pulsar| &pulsar.key),
        ),
        listing(
            "these noise keys are not used",
            unused.map(|key| if key.contains('_') { key } else { "keys that are just a pulsar's name" }),
        ),
        listing(
            "negative spectral indices, as TEMPO writes them, are taken by their size",
            pulsars.flat_map(|pulsar| &pulsar.noise.negative_gammas),
        ),
    ];
    warnings.into_iter().flatten().collect()
}

/// The warnings about a whole run's positions and noise. A noise file that matches no pulsar is an error.
pub(crate) fn model_warnings(registry: &Registry, placed: &[Name], models: &Models) -> Result<Vec<String>> {
    let (atlas, uses_noise) = (&registry.atlas, registry.settings.weights == Weights::Noise);
    let names: Vec<_> =
        registry.pulsars().iter().flat_map(|pulsar| atlas.catalogue.names(&pulsar.key)).collect();
    let matched: BTreeSet<_> = models.noise.origins(&names).collect();
    if let Some((origin, name)) =
        models.noise.all_origins().find(|origin| uses_noise && !matched.contains(origin)).zip(names.first())
    {
        let help = format!("its keys must start with a pulsar's name, as in `{name}_red_noise_gamma`");
        return Err(Error::invalid("the noise file matches none of the pulsars", help).in_file(origin));
    }
    let selected = registry.pulsars().iter().filter(|pulsar| pulsar.selected);
    let overruled = selected.clone().filter_map(|pulsar| {
        let ((listed, place), stated) = models.places.get(&pulsar.key).zip(atlas.on_toa(&pulsar.key))?;
        (!listed.agrees_with(stated)).then(|| format!("{} at {stated}, not {listed} ({place})", pulsar.key))
    });
    let warnings = [
        listing("--only or --exclude names a pulsar that no event has", registry.unmatched_filters()),
        listing("positions on TOAs overrule listed ones that disagree", overruled),
        listing("only --weights noise uses noise files", models.noise.all_origins().filter(|_| !uses_noise)),
    ];
    Ok(warnings.into_iter().flatten().chain(assumptions(registry, selected, placed)).collect())
}
