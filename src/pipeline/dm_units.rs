//! The units of DM noise, as the data prefer them for each noise file.

use std::collections::{BTreeMap, BTreeSet};
use std::path::Path;

use serde_json::{Value, json};

use super::warnings::STREAM_DM_UNITS;
use super::{Archive, Run, some_of};
use crate::noise::{DmUnits, Role};
use crate::{Name, Result};

/// The gain in ln L past which the data are taken to prefer one of the units.
const DECISIVE: f64 = 10.0;

/// What one file's DM noise gains in TempoNest's units, for each of its pulsars.
#[derive(Default)]
struct UnitsGains {
    gains: Vec<(Name, f64)>,
    /// Those of its conventions.
    usual: DmUnits,
}

impl UnitsGains {
    fn gain(&self) -> f64 {
        self.gains.iter().map(|(_, gain)| gain).sum()
    }
}

fn preferred(gain: f64) -> Option<DmUnits> {
    (gain.abs() > DECISIVE).then_some(if gain > 0.0 { DmUnits::TempoNest } else { DmUnits::Enterprise })
}

impl Archive {
    /// Settles the units that are in doubt. `gains` has, for each pulsar, the places of those processes with what ln L
    /// gains in their other units. Gives the places whose units change.
    pub(super) fn choose_dm_units(&mut self, gains: &[Vec<(usize, f64)>]) -> Result<Vec<Vec<usize>>> {
        let doubts = |pulsar: usize| {
            let processes: Vec<_> = self.noise[pulsar].processes().collect();
            gains[pulsar].iter().filter_map(move |&(place, gain)| match processes[place] {
                (term, crate::noise::Process { role: Role::Dispersion { units, .. }, .. }) => {
                    Some((place, &term.origin, *units, gain))
                }
                _ => None,
            })
        };
        let mut files: BTreeMap<Name, UnitsGains> = BTreeMap::new();
        for (pulsar, series) in self.series.iter().enumerate() {
            for (_, origin, units, gain) in doubts(pulsar) {
                let file = files.entry(origin.clone()).or_default();
                file.gains
                    .push((series.name.clone(), if units == DmUnits::TempoNest { -gain } else { gain }));
                file.usual = units;
            }
        }
        // One pulsar's file that cannot tell follows the others in its folder.
        let folder = |file: &Name| Path::new(file.as_str()).parent().map(Path::to_owned);
        let choose = |(name, file): (&Name, &UnitsGains)| {
            let beside = files.iter().filter(|(other, them)| {
                file.gains.len() == 1 && them.gains.len() == 1 && folder(other) == folder(name)
            });
            let units = preferred(file.gain()).or(preferred(beside.map(|(_, them)| them.gain()).sum()));
            (name.clone(), units.unwrap_or(file.usual))
        };
        let chosen: BTreeMap<_, _> = files.iter().map(choose).collect();
        let changed = (0..gains.len()).map(|pulsar| {
            doubts(pulsar).filter(|doubt| chosen[doubt.1] != doubt.2).map(|doubt| doubt.0).collect()
        });
        let changed = changed.collect();
        if !files.is_empty() {
            self.run.tell_of_dm_units(&files, &chosen);
            self.run.registry.noise.dm_units.extend(chosen);
            for (series, noise) in self.series.iter().zip(&mut self.noise) {
                *noise = self.run.registry.settle_noise_again(&series.name, &series.toas)?;
            }
        }
        Ok(changed)
    }
}

impl Run {
    fn tell_of_dm_units(&mut self, files: &BTreeMap<Name, UnitsGains>, chosen: &BTreeMap<Name, DmUnits>) {
        self.warnings.retain(|warning| warning != STREAM_DM_UNITS);
        self.dm_gain = Some(files.values().map(UnitsGains::gain).sum());
        let mut against = Vec::new();
        for units in chosen.values().collect::<BTreeSet<_>>() {
            let own: Vec<_> = files.iter().filter(|(name, _)| chosen[*name] == *units).collect();
            let gain: f64 = own.iter().map(|(_, file)| file.gain()).sum();
            let whose = if own.len() == files.len() {
                String::new()
            } else {
                format!(" of {}", some_of(own.iter().map(|(name, _)| name)))
            };
            let start = format!("DM noise{whose} is taken to be in");
            if *units == DmUnits::TempoNest {
                let is_usual = own.iter().all(|(_, file)| file.usual == DmUnits::TempoNest);
                let text =
                    format!("{start} TempoNest's units (--dm-units temponest), which gain {gain:.0} in ln L");
                if is_usual { &mut self.notes } else { &mut self.warnings }.push(text);
            } else {
                let verb = if gain > 0.0 { "gain only" } else { "lose" };
                self.notes.push(format!("{start} enterprise's units (--dm-units enterprise): the others would {verb} {:.0} in ln L", gain.abs()));
            }
            let gains = own.iter().flat_map(|(_, file)| &file.gains);
            against.extend(
                gains
                    .filter(|(_, gain)| preferred(*gain).is_some_and(|other| other != *units))
                    .map(|(name, _)| name),
            );
        }
        if !against.is_empty() {
            let names = some_of(against);
            self.warnings.push(format!("the DM noise of these pulsars fits the other units better; a --noise file can restate it: {names}"));
        }
    }

    /// The units that DM noise was taken in, for all and by file, and what TempoNest's gain where the data chose. Null without DM noise.
    pub(crate) fn dm_units(&self) -> Value {
        let processes = self.registry.pulsars().iter().flat_map(|pulsar| pulsar.noise.dispersion());
        let of_file = processes.filter_map(|(term, process)| match process.role {
            Role::Dispersion { units, .. } => Some((&term.origin, units)),
            _ => None,
        });
        let files: BTreeMap<_, _> = of_file.collect();
        let taken = match Vec::from_iter(files.values().collect::<BTreeSet<_>>())[..] {
            [] => return Value::Null,
            [only] => only.to_string(),
            _ => "mixed".to_owned(),
        };
        json!({ "taken": taken, "temponest_gain": self.dm_gain, "files": files })
    }
}
