//! Simulated sources and backends, and the steps that reach them.

use super::steps::HELP;
use super::{Injection, Recipe};
use crate::stream::Toa;
use crate::time::Mjd;
use crate::{Error, Name, Result};

/// Whom a step moves.
#[derive(Clone, Debug)]
enum Reach {
    All,
    Source(Name),
    Backend(Name),
    Pulsar(Name),
    Axis(usize),
}

/// The sources, each with its backends, and the steps with their times and sizes in seconds.
#[derive(Clone, Debug, Default)]
pub(super) struct Observatories {
    sources: Vec<(Name, Vec<Name>)>,
    steps: Vec<(Reach, Mjd, f64)>,
}

impl Observatories {
    pub(super) fn new(recipe: &Recipe, pulsars: &[&Name]) -> Result<Self> {
        let site = |site| {
            let backends =
                (1..=recipe.backends.unwrap_or(0)).map(|backend| format!("site{site}.{backend}").into());
            (format!("site{site}").into(), backends.collect())
        };
        let count = recipe.sources.or(recipe.backends.map(|_| 1)).unwrap_or(0);
        let mut all = Self { sources: (1..=count).map(site).collect(), steps: Vec::new() };
        for step in &recipe.steps {
            let refuse = |fault: &str, help: &str| Error::value("--step", step, fault, help);
            let (first, last) = (recipe.start_mjd, recipe.start_mjd + recipe.years * crate::time::YEAR_DAYS);
            if !(first..last).contains(&step.mjd) || !(-1e6..=1e6).contains(&step.step_us) {
                let help = format!("give an MJD from {first} to {last}, and a size of at most 1e6 µs");
                return Err(refuse("which is out of range", &help));
            }
            let reach =
                all.reach(step, pulsars).map_err(|help| refuse("which names nothing in the array", help))?;
            all.steps.push((reach, Mjd::from_days(step.mjd)?, step.step_us * 1e-6));
        }
        Ok(all)
    }

    fn reach(&self, step: &Injection, pulsars: &[&Name]) -> Result<Reach, &'static str> {
        let name = Name::from(&*step.name);
        match &*step.kind {
            "clock" if name.is_empty() => Ok(Reach::All),
            "ephemeris" => {
                ["x", "y", "z"].iter().position(|axis| *axis == step.name).map(Reach::Axis).ok_or(HELP)
            }
            "source" if self.sources.iter().any(|(source, _)| *source == name) => Ok(Reach::Source(name)),
            "source" => Err("--sources 2 makes the sources site1 and site2"),
            "backend" if self.sources.iter().any(|(_, backends)| backends.contains(&name)) => {
                Ok(Reach::Backend(name))
            }
            "backend" => Err("--backends 2 gives site1 the backends site1.1 and site1.2"),
            "pulsar" => {
                let numbered =
                    name.parse::<usize>().ok().and_then(|number| pulsars.get(number.checked_sub(1)?));
                let pulsar =
                    numbered.or_else(|| pulsars.iter().find(|pulsar| ***pulsar == Name::pulsar(&name)));
                let help = "give a pulsar's name, or its row in truth.pulsars.csv, from 1";
                pulsar.map(|&pulsar| Reach::Pulsar(pulsar.clone())).ok_or(help)
            }
            _ => Err(HELP),
        }
    }

    /// Gives the TOA of pulsar number `place` in an interval its source and backend, and gives what steps add to it.
    ///
    /// Pulsars are dealt out to the sources, and a source's backends take turns.
    pub(super) fn visit(&self, toa: &mut Toa, (place, interval): (usize, usize), direction: [f64; 3]) -> f64 {
        if let Some((source, backends)) =
            place.checked_rem(self.sources.len()).map(|site| &self.sources[site])
        {
            toa.source = Some(source.clone());
            let turn = (interval + place / self.sources.len()).checked_rem(backends.len());
            toa.backend = turn.map(|turn| backends[turn].clone());
        }
        let share = |reach: &Reach| match reach {
            Reach::All => 1.0,
            Reach::Source(name) => f64::from(toa.source.as_ref() == Some(name)),
            Reach::Backend(name) => f64::from(toa.backend.as_ref() == Some(name)),
            Reach::Pulsar(name) => f64::from(toa.pulsar == *name),
            Reach::Axis(axis) => direction[*axis],
        };
        let begun = self.steps.iter().filter(|(_, mjd, _)| *mjd <= toa.mjd);
        begun.fold(0.0, |sum, (reach, _, step_s)| sum + share(reach) * step_s)
    }
}
