//! The array to plan for: an archive's final members, or a list of pulsars.

use std::collections::{BTreeMap, BTreeSet};
use std::path::PathBuf;

use rayon::prelude::*;

use crate::formats::files::input::with_file;
use crate::formats::{Listed, read_pulsars};
use crate::pipeline::{Archive, Files, Inputs, Models, Sink, some_of};
use crate::planning::{Array, EpochTally};
use crate::sky::{Catalogue, position_from_name};
use crate::stream::{Cells, Member, Record, Selection, Settings, Weights, median};
use crate::{Error, Name, Result, limits};

pub(super) struct Subject {
    pub(super) array: Array,
    /// The share of each member's variance that more observing time cannot lower.
    pub(super) red_shares: Vec<f64>,
    /// The end of an archive's last epoch.
    pub(super) mjd: Option<f64>,
    pub(super) catalogue: Catalogue,
    pub(super) epoch_lengths: Vec<Cells>,
    pub(super) warnings: Vec<String>,
}

/// What planning keeps of one replay.
#[derive(Default)]
struct Outcome {
    tally: EpochTally,
    members: Vec<Member>,
    end_mjd: Option<f64>,
    /// By pulsar: its weight times its variance in its last epoch, which is its join's multiplier.
    multipliers: BTreeMap<Name, f64>,
}

impl Sink for Outcome {
    fn record(&mut self, record: Record) -> Result<()> {
        if let Record::Epoch(epoch) = record {
            self.tally.note(&epoch);
            for seen in epoch.observations {
                self.multipliers.insert(seen.member.name, seen.member.weight * seen.error_s.powi(2));
            }
            (self.members, self.end_mjd) = (epoch.members, Some(epoch.end_mjd.days()));
        }
        Ok(())
    }

    fn restart(&mut self) -> Result<()> {
        *self = Self::default();
        Ok(())
    }
}

impl Subject {
    pub(super) fn load(inputs: &Inputs, settings: &Settings, compare_days: &[f64]) -> Result<Self> {
        let files = Files::find(inputs)?;
        let paths = [files.paths(), files.pars.clone()].concat();
        let subject = if files.events.is_empty() && files.tims.is_empty() && inputs.datasets.is_empty() {
            Self::of_list(read_lists(&paths)?, inputs, settings)?
        } else {
            match Archive::load(inputs, settings) {
                Ok(archive) => Self::of_archive(&archive, settings, compare_days)?,
                Err(as_events) if files.events.is_empty() || !paths.iter().all(|path| path.is_file()) => {
                    return Err(as_events);
                }
                Err(as_events) => match read_lists(&files.paths()) {
                    Ok(listed) => {
                        Self::of_list([listed, read_lists(&files.pars)?].concat(), inputs, settings)?
                    }
                    // A fault in a field shows that the file was taken for a list.
                    Err(as_list) if as_list.field().is_some() => return Err(as_list),
                    Err(_) => return Err(as_events),
                },
            }
        };
        if subject.array.members.is_empty() {
            let help = "check --only and --exclude, or plan for an earlier date with --to-mjd";
            return Err(Error::invalid("the array has no members to plan for", help));
        }
        Ok(subject)
    }

    fn of_archive(archive: &Archive, settings: &Settings, compare_days: &[f64]) -> Result<Self> {
        let mut lengths = [compare_days, &[settings.epoch_days]].concat();
        lengths.sort_by(f64::total_cmp);
        lengths.dedup();
        let replay = |&epoch_days: &f64| {
            let mut outcome = Outcome::default();
            archive
                .replay(&Settings { epoch_days, no_steps: true, ..settings.clone() }, &mut outcome)
                .map(|()| outcome)
        };
        let mut outcomes = lengths.par_iter().map(replay).collect::<Result<Vec<_>>>()?;
        let epoch_lengths = outcomes.iter().zip(&lengths).map(|(run, &days)| run.tally.cells(days)).collect();
        let chosen = outcomes.swap_remove(lengths.partition_point(|days| *days < settings.epoch_days));

        let (run, registry) = (&archive.run, &archive.run.registry);
        let red: BTreeMap<_, _> =
            registry.pulsars().iter().map(|one| (&one.key, one.red_variance_s2)).collect();
        let red_share = |member: &Member| {
            let variance_s2 = red.get(&registry.atlas.catalogue.key(&member.name))?;
            Some((variance_s2 * member.weight / chosen.multipliers.get(&member.name)?).min(1.0))
        };
        let mut warnings = run.messages();
        let names: BTreeSet<_> = chosen.members.iter().map(|member| &member.name).collect();
        let gone: Vec<_> = chosen.multipliers.keys().filter(|name| !names.contains(name)).collect();
        if !gone.is_empty() {
            warnings.push(format!(
                "pulsars that have left by the archive's end are not members (see --to-mjd and --leave-after-days): {}",
                some_of(gone)
            ));
        }
        Ok(Self {
            mjd: chosen.end_mjd,
            red_shares: chosen.members.iter().map(|member| red_share(member).unwrap_or(0.0)).collect(),
            array: Array { members: chosen.members, harmonics: registry.grid.harmonics },
            catalogue: registry.atlas.catalogue.clone(),
            epoch_lengths,
            warnings,
        })
    }

    fn of_list(mut listed: Vec<(Listed, String)>, inputs: &Inputs, settings: &Settings) -> Result<Self> {
        let Models { mut catalogue, mut warnings, .. } = Models::load(inputs, &Files::default())?;
        learn_aliases(&mut catalogue, &listed);
        let usual = Settings::default();
        let of_toas = [
            ("--noise", !inputs.noise.is_empty()),
            ("--epoch-days", settings.epoch_days != usual.epoch_days),
            ("--start-mjd", settings.start_mjd != usual.start_mjd),
            ("--leave-after-days", settings.leave_after_days != usual.leave_after_days),
            ("--noise-span-years", settings.noise_span_years != usual.noise_span_years),
            ("--conventions", settings.conventions != usual.conventions),
            ("--ephem", inputs.timing.ephem.is_some()),
            ("--clock-files", inputs.timing.clock_files.is_some()),
            ("--timing-engine", inputs.timing.timing_engine != Default::default()),
            ("--equad", settings.equad.is_some()),
            ("--dm-units", settings.dm_units != usual.dm_units),
        ];
        let of_toas = settings.toa_filters().into_iter().chain(of_toas);
        let idle: Vec<_> = of_toas.filter_map(|(flag, given)| given.then_some(flag)).collect();
        if !idle.is_empty() {
            warnings.push(format!("these do nothing to a list of pulsars: {}", idle.join(", ")));
        }
        warnings.extend(inputs.check_reading(std::iter::empty())?);
        let selection = Selection::new(settings, &catalogue);
        let known: BTreeSet<_> = listed.iter().map(|(pulsar, _)| catalogue.key(&pulsar.name)).collect();
        let unknown: Vec<_> = selection.strays(|key| known.contains(key)).collect();
        if !unknown.is_empty() {
            warnings
                .push(format!("--only or --exclude names a pulsar that is not listed: {}", some_of(unknown)));
        }
        listed.retain(|(pulsar, _)| selection.admits(&catalogue.key(&pulsar.name)));
        if settings.weights == Weights::Equal {
            listed.iter_mut().for_each(|(pulsar, _)| pulsar.weight = None);
        }
        let typical = median(listed.iter().filter_map(|(pulsar, _)| pulsar.weight).collect());
        let bare = listed.iter().filter(|(pulsar, _)| pulsar.weight.is_none());
        if typical.is_some() && bare.clone().next().is_some() {
            let names = some_of(bare.map(|(pulsar, _)| &pulsar.name));
            warnings.push(format!("no weight is given, so the others' median is used, for: {names}"));
        }
        let placed = place(listed, &catalogue, typical.unwrap_or(1.0), &mut warnings)?;
        if let Some((last, _)) = placed.last() {
            limits::check_pulsars(placed.len(), &last.name)?;
        }
        let members: Vec<_> = placed.into_iter().map(|(member, _)| member).collect();
        Ok(Self {
            mjd: None,
            red_shares: vec![0.0; members.len()],
            array: Array { members, harmonics: settings.check()?.harmonics },
            catalogue,
            epoch_lengths: Vec::new(),
            warnings,
        })
    }
}

/// The pulsars of `paths`, each with the name of its file.
pub(super) fn read_lists(paths: &[PathBuf]) -> Result<Vec<(Listed, String)>> {
    let mut all = Vec::new();
    for path in paths {
        let name = path.display().to_string();
        let listed = with_file(path, |file| read_pulsars(file, &name))?;
        all.extend(listed.into_iter().map(|pulsar| (pulsar, name.clone())));
    }
    Ok(all)
}

pub(super) fn learn_aliases(catalogue: &mut Catalogue, listed: &[(Listed, String)]) {
    for (pulsar, _) in listed {
        if let Some(other) = &pulsar.other_name {
            catalogue.alias(other, &pulsar.name);
        }
    }
}

/// Each listed pulsar once, with a position and a weight, and with its period where that is known.
pub(super) fn place(
    listed: Vec<(Listed, String)>,
    catalogue: &Catalogue,
    default_weight: f64,
    warnings: &mut Vec<String>,
) -> Result<Vec<(Member, Option<f64>)>> {
    let (mut placed, mut rough) = (Vec::<(Member, Option<f64>)>::new(), Vec::new());
    let mut firsts = BTreeMap::<Name, (usize, String)>::new();
    for (pulsar, file) in listed {
        let refuse = |fault: &str, help| {
            Error::value("pulsar", &pulsar.name, fault, help).at_line(pulsar.line).in_file(&file)
        };
        let key = catalogue.key(&pulsar.name);
        let exact = pulsar.position.or_else(|| catalogue.position(&key));
        let position = (exact.or_else(|| position_from_name(&key)))
            .ok_or_else(|| refuse("which has no position", "give ra_deg and dec_deg"))?;
        let member =
            Member { name: pulsar.name.clone(), position, weight: pulsar.weight.unwrap_or(default_weight) };
        if !(1e-100..=1e100).contains(&member.weight) {
            return Err(refuse(
                &format!("whose weight of {:e} is out of range", member.weight),
                "check its unit",
            ));
        }
        if let Some((first, its_file)) = firsts.get(&key) {
            // Releases give some pulsars two par files.
            let first = &placed[*first].0;
            if *its_file != file && first.position.agrees_with(position) && first.weight == member.weight {
                continue;
            }
            return Err(refuse(
                &format!("which {its_file} has already listed as {}", first.name),
                "list each pulsar once; if these rows are TOAs, `ptamodes inspect` says what they lack",
            ));
        }
        rough.extend(exact.is_none().then(|| member.name.clone()));
        firsts.insert(key, (placed.len(), file));
        placed.push((member, pulsar.period_s));
    }
    if !rough.is_empty() {
        warnings.push(format!("positions come from J names, good to about 0.25°: {}", some_of(rough)));
    }
    Ok(placed)
}
