//! What a run assumed about its pulsars, said once each.

use std::collections::BTreeSet;
use std::fmt::Display;

use super::Models;
use crate::stream::{Registry, Weights};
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

/// The warnings about positions and noise. A noise file that matches no pulsar is an error.
pub(crate) fn model_warnings(registry: &Registry, placed: &[Name], models: &Models) -> Result<Vec<String>> {
    let (atlas, mut warnings) = (&registry.atlas, Vec::new());
    let mut warn = |text: &str, items: BTreeSet<String>| {
        if !items.is_empty() {
            warnings.push(format!("{text}: {}", some_of(items)));
        }
    };
    let selected = || registry.pulsars().iter().filter(|pulsar| pulsar.selected);
    warn(
        "--only or --exclude names a pulsar that no event has",
        registry.unmatched_filters().map(Name::to_string).collect(),
    );
    warn(
        "positions come from J names, good to about 0.25° (--pulsars FILE gives exact ones)",
        placed.iter().filter(|key| atlas.is_rough(key)).map(Name::to_string).collect(),
    );
    let overruled = selected().filter_map(|pulsar| {
        let ((listed, place), stated) = models.places.get(&pulsar.key).zip(atlas.on_toa(&pulsar.key))?;
        (!listed.agrees_with(stated)).then(|| format!("{} at {stated}, not {listed} ({place})", pulsar.key))
    });
    warn("positions on TOAs overrule listed ones that disagree", overruled.collect());
    if registry.settings.weights != Weights::Noise {
        let unused = models.noise.all_origins().map(str::to_owned).collect();
        warn("only --weights noise uses noise files", unused);
        return Ok(warnings);
    }

    let names: Vec<_> =
        registry.pulsars().iter().flat_map(|pulsar| atlas.catalogue.names(&pulsar.key)).collect();
    let matched: BTreeSet<_> = models.noise.origins(&names).collect();
    if let Some(origin) =
        models.noise.all_origins().find(|origin| !matched.contains(origin) && !names.is_empty())
    {
        let help = format!("its keys must start with a pulsar's name, as in `{}_red_noise_gamma`", names[0]);
        return Err(Error::invalid("the noise file matches none of the pulsars", help).in_file(origin));
    }
    if !registry.noise.is_empty() {
        let bare = selected().filter(|pulsar| pulsar.noise.white.is_empty());
        warn(
            "no white noise is given, so TOA errors are used as they stand, for",
            bare.map(|pulsar| pulsar.key.to_string()).collect(),
        );
    }
    let unused = selected().flat_map(|pulsar| &pulsar.noise.unused).map(|key| match key.contains('_') {
        true => key.clone(),
        false => "(those that are just a pulsar's name)".to_owned(),
    });
    warn("these noise keys are not used", unused.collect());
    warn(
        "negative spectral indices, as TEMPO writes them, are taken by their size",
        selected().flat_map(|pulsar| pulsar.noise.negative_gammas.iter().cloned()).collect(),
    );
    Ok(warnings)
}
