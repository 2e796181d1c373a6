//! The parameters of a model, and their priors.

use std::ops::Range;

use super::prior::{Prior, PriorChoice};
use super::{Clock, Ephemeris, Member, Options};
use crate::spectral::Spectrum;
use crate::{Error, Name, Result};

/// A kind of parameter: its usual prior, and the range within which it can be computed with.
#[derive(Clone, Copy, Debug)]
struct Kind([f64; 2], [f64; 2]);

const RED_AMPLITUDE: Kind = Kind([-20.0, -11.0], [-25.0, -10.0]);
const AMPLITUDE: Kind = Kind([-18.0, -11.0], RED_AMPLITUDE.1);
const GAMMA: Kind = Kind([0.0, 7.0], [-5.0, 12.0]);
const RHO: Kind = Kind([-10.0, -4.0], [-16.0, -3.0]);
const ERROR_RHO: Kind = Kind([-10.0, -5.0], RHO.1);
const SCALE: Kind = Kind([-2.0, 1.5], [-6.0, 3.0]);

#[derive(Clone, Debug)]
pub(crate) struct Parameter {
    pub(crate) name: String,
    /// The name without its pulsar or its frequency.
    family: String,
    pub(crate) prior: Prior,
    bounds: [f64; 2],
}

/// Every parameter, fixed ones included. A *point* has a value for each, in this order.
#[derive(Clone, Debug)]
pub(crate) struct Parameters {
    pub(crate) all: Vec<Parameter>,
    pub(crate) background: Range<usize>,
    pub(crate) clock: Range<usize>,
    pub(crate) ephemeris: Range<usize>,
    /// Each pulsar's log₁₀A and γ.
    pub(crate) red: Range<usize>,
}

impl Parameters {
    pub(super) fn new(options: &Options, members: &[Member], frequencies: usize, components: usize) -> Self {
        let one = |name: String, family: &str, Kind([low, high], bounds): Kind| Parameter {
            name,
            family: family.to_owned(),
            prior: Prior { low, high, linear: false },
            bounds,
        };
        let single = |name: &str, kind| one(name.to_owned(), name, kind);
        let series = |family: &str, count: usize, kind| -> Vec<_> {
            (0..count).map(|k| one(format!("{family}_{k}"), family, kind)).collect()
        };
        let background = match options.spectrum {
            Spectrum::PowerLaw => vec![single("gw_log10_A", AMPLITUDE), single("gw_gamma", GAMMA)],
            _ => series("gw_log10_rho", frequencies, RHO),
        };
        let clock =
            series("clock_log10_rho", if options.clock == Clock::Free { components } else { 0 }, ERROR_RHO);
        let ephemeris = match options.ephemeris {
            Ephemeris::Planets => vec![single("ephemeris_log10_scale", SCALE)],
            Ephemeris::Free => series("ephemeris_log10_rho", components, ERROR_RHO),
            Ephemeris::Wide | Ephemeris::None => Vec::new(),
        };
        let red = members.iter().flat_map(|member| {
            [("red_noise_log10_A", RED_AMPLITUDE), ("red_noise_gamma", GAMMA)]
                .map(|(family, kind)| one(format!("{}_{family}", member.name), family, kind))
        });
        let mut all = Vec::new();
        let [background, clock, ephemeris, red] = [background, clock, ephemeris, red.collect()].map(|part| {
            let start = all.len();
            all.extend(part);
            start..all.len()
        });
        Self { all, background, clock, ephemeris, red }
    }

    /// Sets the priors that `options` choose. One for a single parameter overrides one for its family.
    pub(super) fn choose(&mut self, options: &Options) -> Result<()> {
        let fixed = options.gamma.map(|gamma| PriorChoice {
            name: "gw_gamma".to_owned(),
            prior: Prior { low: gamma, high: gamma, linear: false },
        });
        let mut choices: Vec<_> = options.priors.iter().chain(&fixed).collect();
        choices.sort_by_key(|choice| !self.all.iter().any(|parameter| parameter.family == choice.name));
        for (place, choice) in choices.iter().enumerate() {
            if choices[..place].iter().any(|other| other.name == choice.name && other.prior != choice.prior) {
                let message = format!("{} is given two priors, by --prior or --gamma", choice.name);
                return Err(Error::invalid(message, "give one"));
            }
            self.set(choice)?;
        }
        Ok(())
    }

    fn set(&mut self, choice: &PriorChoice) -> Result<()> {
        let (prior, spelt) = (choice.prior, Name::pulsar(&choice.name));
        let mut families: Vec<_> = self.all.iter().map(|parameter| parameter.family.clone()).collect();
        let mut found = false;
        for parameter in &mut self.all {
            if parameter.family != choice.name && parameter.name != choice.name && parameter.name != *spelt {
                continue;
            }
            let [least, most] = parameter.bounds;
            if !(least <= prior.low && prior.high <= most) {
                let help = format!("keep it from {least} to {most}");
                return Err(Error::value("the prior", choice, "which is out of range", &help));
            }
            if prior.linear && !parameter.family.contains("log10") {
                return Err(Error::value(
                    "the prior",
                    choice,
                    "but that is no logarithm",
                    "leave out `linear`",
                ));
            }
            (parameter.prior, found) = (prior, true);
        }
        if found {
            return Ok(());
        }
        families.sort();
        families.dedup();
        let help = format!("name one parameter, or a whole family: {}", families.join(", "));
        Err(Error::value("--prior", choice, "but this model has no such parameter", &help))
    }

    /// The places of those that are not fixed.
    pub(crate) fn free(&self) -> Vec<usize> {
        (0..self.all.len()).filter(|&place| !self.all[place].prior.is_fixed()).collect()
    }

    pub(super) fn are_fixed(&self, places: &Range<usize>) -> bool {
        self.all[places.clone()].iter().all(|parameter| parameter.prior.is_fixed())
    }

    pub(crate) fn log_prior(&self, point: &[f64]) -> f64 {
        self.all.iter().zip(point).map(|(parameter, value)| parameter.prior.log_density(*value)).sum()
    }

    /// The point that has these values, by name, and the names that it has no use for.
    pub(crate) fn point(
        &self,
        values: impl IntoIterator<Item = (String, f64)>,
    ) -> Result<(Vec<f64>, Vec<String>)> {
        let mut values: foldhash::HashMap<_, _> = values.into_iter().collect();
        let (mut point, mut missing) = (Vec::new(), Vec::new());
        for Parameter { name, prior, .. } in &self.all {
            match (values.remove(name), prior.is_fixed()) {
                (Some(value), true) if (value - prior.low).abs() > 1e-9 => {
                    let fault = format!("but the model holds it at {}", prior.low);
                    return Err(Error::value(name, value, &fault, "leave it out, or do not fix it"));
                }
                (_, true) => point.push(prior.low),
                (Some(value), false) => point.push(value),
                (None, false) => missing.push(name),
            }
        }
        if let Some(first) = missing.first() {
            let message = format!("the point lacks {}", crate::error::some_of(missing.iter()));
            let help = format!(r#"give every parameter of the model by name, such as "{first}""#);
            return Err(Error::invalid(message, help));
        }
        let mut unused: Vec<_> = values.into_keys().collect();
        unused.sort();
        self.check(&point).map(|()| (point, unused))
    }

    /// Refuses a point that cannot be computed with.
    pub(crate) fn check(&self, point: &[f64]) -> Result<()> {
        for (Parameter { name, bounds: [_, most], .. }, value) in self.all.iter().zip(point) {
            let least = if name.contains("log10") { -50.0 } else { GAMMA.1[0] };
            if !(least..=*most).contains(value) {
                let help = format!("keep it from {least} to {most}");
                return Err(Error::value(name, value, "which is out of range", &help));
            }
        }
        Ok(())
    }
}
