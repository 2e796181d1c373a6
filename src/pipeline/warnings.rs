//! What a run assumed about its pulsars, said once each.

use std::collections::{BTreeMap, BTreeSet};

use super::noise_keys::{Families, NoiseKeys};
use super::{InputFile, Models};
use crate::error::some_of;
use crate::name::{designation_end, is_suffixed};
use crate::noise::{Conventions, DmUnits, NoiseModel, Role};
use crate::stream::{Pulsar, Registry, Weights};
use crate::{Error, Name, Result};

/// Two names this close on the sky are one pulsar, unless they are in a cluster.
const SAME_PULSAR_DEG: f64 = 0.01;

/// What a stream says of DM noise. A joint fit takes it back, and chooses.
pub(super) const STREAM_DM_UNITS: &str = "DM noise is taken to be in enterprise's units, as a stream cannot look ahead: --dm-units says which they are";

pub(super) const NO_WHITE_NOISE: &str = "no white noise is given, so TOA errors are used as they stand, for";

/// `text` and the distinct `items`, unless there are none.
pub(super) fn listing(text: &str, items: impl Iterator<Item = impl ToString>) -> Option<String> {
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
        .filter(|pulsar| expects_noise && !pulsar.noise.has_white() && !pulsar.noise.remarks.averaged);
    let in_doubt = Role::Dispersion { units: DmUnits::Enterprise, in_doubt: true };
    let first_with_dm = registry
        .pulsars()
        .iter()
        .find(|pulsar| pulsar.noise.dispersion().any(|(_, process)| process.role == in_doubt));
    let meets_dm = first_with_dm.is_some_and(|first| pulsars.clone().any(|pulsar| pulsar.key == first.key));
    let warnings = [
        listing(
            "positions come from J names, good to about 0.25° (--pulsars FILE gives exact ones)",
            placed.iter().filter(|key| registry.atlas.is_rough(key)),
        ),
        listing(NO_WHITE_NOISE, bare.map(|pulsar| &pulsar.key)),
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
        meets_dm.then(|| STREAM_DM_UNITS.to_owned()),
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
    let unscaled = selected.clone().flat_map(|pulsar| {
        let lacking =
            pulsar.receivers().filter(|(backend, dataset)| pulsar.noise.lacks_efac(backend, dataset));
        lacking.map(|(backend, _)| format!("{} {backend}", pulsar.key))
    });
    let suffixed = registry.spellings().filter(|name| is_suffixed(name));
    let warnings = [
        listing("--only or --exclude names a pulsar that no event has", registry.unmatched_filters()),
        // Files are refused for this, but a server or a processor may yet be sent such TOAs.
        registry.toa_filter.check().err().map(|error| error.message().to_owned()),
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

/// What was chosen of the noise that needs no warning: conventions, counts of pairs, and whose noise a shared pulsar has.
pub(super) fn noise_notes(registry: &Registry) -> Vec<String> {
    let pulsars = || registry.pulsars().iter().filter(|pulsar| pulsar.selected);
    let (mut conventions, mut uncounted) = (BTreeMap::<_, Vec<_>>::new(), BTreeMap::<_, Vec<_>>::new());
    for Pulsar { key, noise, .. } in pulsars() {
        noise.remarks.conventions.iter().for_each(|taken| conventions.entry(*taken).or_default().push(key));
        noise.remarks.uncounted.iter().for_each(|process| uncounted.entry(process).or_default().push(key));
    }
    let count =
        |keys: &[&Name]| if let [only] = keys { only.to_string() } else { format!("{} pulsars", keys.len()) };
    let is_plain = conventions.keys().all(|taken| *taken == Conventions::Enterprise);
    let conventions = conventions.iter().filter(|_| !is_plain).map(|(taken, keys)| {
        format!("the noise of {} is read with --conventions {taken}: {}", count(keys), taken.meaning())
    });
    let uncounted = listing(
        &format!(
            "{} pairs of sines and cosines are assumed, as no `components` key gives a count, for",
            NoiseModel::ASSUMED_PAIRS
        ),
        uncounted.iter().map(|(process, keys)| format!("{process} ({})", count(keys))),
    );
    let shared = pulsars()
        .filter_map(|pulsar| Some(format!("{} has {}", pulsar.key, pulsar.noise.remarks.shared.as_ref()?)));
    conventions.chain(uncounted).chain(shared).collect()
}

/// Of pulsars that were timed with different ephemerides or time standards.
pub(super) fn standards_warning(inputs: &[InputFile]) -> Vec<String> {
    let timed = || {
        inputs
            .iter()
            .filter_map(|input| input.understood.conversion.as_ref().zip(input.understood.pulsar.as_ref()))
    };
    let kinds = [
        ("ephemerides", "an ephemeris", "give one with --ephem"),
        ("time standards", "a clock", "give their par files one CLK"),
    ];
    let each = kinds.into_iter().enumerate().filter_map(|(place, (kind, error, help))| {
        let mut groups: BTreeMap<_, Vec<_>> = BTreeMap::new();
        timed().for_each(|(made, (pulsar, _))| groups.entry([&made.ephemeris, &made.clock][place]).or_default().push(pulsar));
        let lists: Vec<_> = groups.iter().map(|(name, pulsars)| format!("{name} for {}", some_of(pulsars))).collect();
        (lists.len() > 1).then(|| format!("the pulsars were timed with different {kind}, which gives some of them {error} error ({help}): {}", lists.join("; ")))
    });
    each.collect()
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
