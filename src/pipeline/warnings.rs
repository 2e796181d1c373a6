//! What a run assumed about its pulsars, said once each.

use std::collections::BTreeSet;

use super::Models;
use super::noise_keys::{Families, NoiseKeys};
use crate::error::some_of;
use crate::name::{designation_end, is_suffixed};
use crate::noise::DmUnits;
use crate::stream::{Pulsar, Registry, Weights};
use crate::{Error, Name, Result};

/// Two names this close on the sky are one pulsar, unless they are in a cluster.
const SAME_PULSAR_DEG: f64 = 0.01;

/// What a stream says of DM noise. A joint fit takes it back, and chooses.
pub(super) const STREAM_DM_UNITS: &str = "DM noise is taken to be in enterprise's units, as a stream cannot look ahead: --dm-units says which they are";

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
    let expects_noise = registry.settings.weights == Weights::Noise && registry.noise.has_values();
    let remarks = || pulsars.clone().map(|pulsar| &pulsar.noise.remarks);
    let bare = (pulsars.clone())
        .filter(|pulsar| expects_noise && pulsar.noise.white.is_empty() && !pulsar.noise.remarks.averaged);
    let first_with_dm = registry.pulsars().iter().find(|pulsar| pulsar.noise.dispersion.is_some());
    let meets_dm = first_with_dm.is_some_and(|first| pulsars.clone().any(|pulsar| pulsar.key == first.key));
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
            "the errors of averaged residuals already hold EFAC, EQUAD and ECORR, so those keys are not used, for",
            pulsars
                .clone()
                .filter(|pulsar| !pulsar.noise.remarks.in_errors.is_empty())
                .map(|pulsar| &pulsar.key),
        ),
        Families::unused(pulsars.clone()).by_pulsars("these noise keys are not used"),
        listing(
            "these EQUADs give way to ones under another name in a later noise file",
            remarks().flat_map(|remarks| &remarks.replaced),
        ),
        listing(
            "these values for a whole pulsar serve only its backends that have none of their own",
            remarks().flat_map(|remarks| &remarks.shadowed),
        ),
        listing(
            "two inputs differ on a power law, and the louder is taken (--noise overrides both)",
            remarks().flat_map(|remarks| &remarks.rivals),
        ),
        listing(
            "negative spectral indices, as TEMPO writes them, are taken by their size",
            remarks().flat_map(|remarks| &remarks.negative_gammas),
        ),
        (meets_dm && registry.settings.dm_units == DmUnits::Auto).then(|| STREAM_DM_UNITS.to_owned()),
    ];
    warnings.into_iter().flatten().collect()
}

/// The warnings about a whole run's positions and noise. Noise files that all match no pulsar are an error.
pub(crate) fn model_warnings(
    registry: &Registry,
    placed: &[Name],
    models: &Models,
) -> Result<(Vec<String>, NoiseKeys)> {
    let (atlas, uses_noise) = (&registry.atlas, registry.settings.weights == Weights::Noise);
    let names = registry.all_names();
    if let Some((origin, name)) = models.noise.all_origins().next().zip(names.first())
        && uses_noise
        && models.noise.entries(&names).next().is_none()
    {
        let help = format!("its keys must start with a pulsar's name, as in `{name}_red_noise_gamma`");
        return Err(Error::invalid("the noise file matches none of the pulsars", help).in_file(origin));
    }
    let selected = registry.pulsars().iter().filter(|pulsar| pulsar.selected);
    let listed =
        || selected.clone().filter_map(|pulsar| Some((&pulsar.key, models.places.get(&pulsar.key)?)));
    let overruling = listed().filter_map(|(key, (listed, place))| {
        let stated = atlas.on_toa(key).filter(|stated| !listed.agrees_with(*stated))?;
        Some(format!("{key} at {stated}, not {listed} ({place})"))
    });
    let overruled = listed().filter_map(|(key, (listed, place))| {
        Some(format!("{key} at {listed} ({place}), not {}", atlas.overruled.get(key)?))
    });
    let unscaled = selected.clone().flat_map(|Pulsar { key, noise, backends, .. }| {
        let has_efacs = noise.white.values().any(|white| white.efac.is_some());
        let lacks =
            move |backend: &&Name| noise.white_noise(Some(backend)).is_ok_and(|white| white.efac.is_none());
        backends
            .iter()
            .filter(move |_| has_efacs)
            .filter(lacks)
            .map(move |backend| format!("{key} {backend}"))
    });
    let suffixed = registry.spellings().filter(|name| is_suffixed(name));
    let warnings = [
        listing("--only or --exclude names a pulsar that no event has", registry.unmatched_filters()),
        listing("these rules of --backend-source take no backend", registry.unmatched_sites()),
        listing("positions on TOAs overrule par files that disagree", overruling),
        listing("--pulsars overrules positions that disagree with it", overruled),
        listing(
            "a name with a telescope's suffix is taken as the pulsar itself, and a TOA under both names counts once",
            suffixed,
        ),
        listing(
            "these have one position, and count twice if they are one pulsar (see --exclude)",
            twins(registry).into_iter(),
        ),
        listing("EFAC is taken as 1 for backends that have none while others do", unscaled),
        listing("only --weights noise uses noise files", models.noise.all_origins().filter(|_| !uses_noise)),
    ];
    let keys = if uses_noise { NoiseKeys::new(registry, models.partial) } else { NoiseKeys::default() };
    let all =
        warnings.into_iter().flatten().chain(assumptions(registry, selected, placed)).chain(keys.warnings());
    Ok((all.collect(), keys))
}

/// Pairs of names at one position, less those that differ only in the letters of a cluster's pulsars.
fn twins(registry: &Registry) -> Vec<String> {
    let selected = registry.pulsars().iter().filter(|pulsar| pulsar.selected);
    let mut sky: Vec<_> =
        selected.filter_map(|pulsar| Some((registry.atlas.find(&pulsar.key)?, &pulsar.key))).collect();
    sky.sort_by(|a, b| a.0.equatorial_deg().1.total_cmp(&b.0.equatorial_deg().1).then(a.1.cmp(b.1)));
    let in_cluster = |name: &str| {
        let letters = designation_end(name).map_or("", |end| &name[end..]);
        (1..=2).contains(&letters.len()) && letters.bytes().all(|byte| byte.is_ascii_alphabetic())
    };
    let twin = |(place, &(position, name)): (usize, &(crate::sky::Direction, &Name))| {
        let dec_deg = position.equatorial_deg().1;
        let mut band = sky[place + 1..]
            .iter()
            .take_while(|other| other.0.equatorial_deg().1 <= dec_deg + SAME_PULSAR_DEG);
        let (_, other) = band.find(|(at, other)| {
            !(in_cluster(name) && in_cluster(other)) && at.separation_deg(position) <= SAME_PULSAR_DEG
        })?;
        Some(format!("{name} and {other}"))
    };
    sky.iter().enumerate().filter_map(twin).collect()
}
