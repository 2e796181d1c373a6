//! The parameters of a model, and their priors.

use std::ops::Range;

use super::Options;
use super::prior::{Prior, PriorChoice, scattered};
use crate::error::some_of;
use crate::{Error, Name, Result};

/// A kind of parameter's usual prior, if it has one, and the range within which it can be computed with.
#[derive(Clone, Copy, Debug)]
pub(super) struct Scope {
    pub(super) usual: Option<Prior>,
    pub(super) bounds: [f64; 2],
}

impl Scope {
    pub(super) const AMPLITUDE: Self = Self::new([-20.0, -11.0], [-25.0, -10.0]);
    pub(super) const GAMMA: Self = Self::new([0.0, 7.0], [-5.0, 12.0]);
    pub(super) const UNKNOWN: Self = Self { usual: None, bounds: [-1e100, 1e100] };

    pub(super) const fn new([low, high]: [f64; 2], bounds: [f64; 2]) -> Self {
        Self { usual: Some(Prior::between(low, high)), bounds }
    }
}

#[derive(Clone, Debug)]
pub(crate) struct Parameter {
    pub(crate) name: String,
    /// The name without its pulsar or its frequency.
    family: String,
    /// NaN until it is chosen, where there is no usual one.
    pub(crate) prior: Prior,
    bounds: [f64; 2],
}

impl Parameter {
    pub(super) fn new(name: String, family: &str, Scope { usual, bounds }: Scope) -> Self {
        Self {
            name,
            family: family.to_owned(),
            prior: usual.unwrap_or(Prior::between(f64::NAN, f64::NAN)),
            bounds,
        }
    }
}

/// Every parameter, fixed ones included. A point has a value for each, in this order.
#[derive(Clone, Debug, Default)]
pub(crate) struct Parameters {
    pub(crate) all: Vec<Parameter>,
}

impl Parameters {
    /// Gives their places.
    pub(super) fn add(&mut self, more: Vec<Parameter>) -> Range<usize> {
        let start = self.all.len();
        self.all.extend(more);
        start..self.all.len()
    }

    /// Adds a pulsar's log₁₀A and γ, and gives their places.
    pub(super) fn add_red_noise(&mut self, pulsar: &str) -> [usize; 2] {
        [("red_noise_log10_A", Scope::AMPLITUDE), ("red_noise_gamma", Scope::GAMMA)].map(|(family, scope)| {
            self.add(vec![Parameter::new(format!("{pulsar}_{family}"), family, scope)]).start
        })
    }

    /// Sets the priors that `options` choose. One for a single parameter overrides one for its family.
    pub(super) fn choose(&mut self, options: &Options) -> Result<()> {
        let fixed = options
            .gamma
            .map(|gamma| PriorChoice { name: "gw_gamma".to_owned(), prior: Prior::between(gamma, gamma) });
        let mut choices: Vec<_> = options.prior.iter().chain(&fixed).collect();
        choices.sort_by_key(|choice| !self.all.iter().any(|parameter| parameter.family == choice.name));
        for (place, choice) in choices.iter().enumerate() {
            let name = &*choice.name;
            let is_twin = |other: &&PriorChoice| other.name == name && other.prior != choice.prior;
            let rival = match name {
                "clock_log10_rho" if options.clock_within_ns.is_some() => Some("and --clock-within-ns"),
                "ephemeris_log10_scale" if options.planets_within_km.is_some() => {
                    Some("and --planets-within-km")
                }
                _ => choices[..place].iter().any(is_twin).then_some("or --gamma"),
            };
            if let Some(rival) = rival {
                return Err(Error::invalid(
                    format!("{name} is given two priors, by --prior {rival}"),
                    "give one",
                ));
            }
            self.set(choice)?;
        }
        let lacking: Vec<_> =
            self.all.iter().filter(|one| one.prior.low.is_nan()).map(|one| &one.name).collect();
        lacking.first().map_or(Ok(()), |first| {
            let help = format!(r#"give each a range or one value, as prior={{"{first}": (0, 1)}}"#);
            Err(Error::invalid(format!("there is no prior for {}", some_of(&lacking)), help))
        })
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
        self.free_among(0..self.all.len()).map(|(place, _)| place).collect()
    }

    /// Those of `places` that are not fixed, with their priors.
    pub(crate) fn free_among(
        &self,
        places: impl IntoIterator<Item = usize>,
    ) -> impl Iterator<Item = (usize, Prior)> {
        places.into_iter().map(|place| (place, self.all[place].prior)).filter(|(_, prior)| !prior.is_fixed())
    }

    /// The values at `places` of the point with this `number`, in a sequence that fills the priors' ranges evenly.
    pub(super) fn scattered(&self, places: impl Iterator<Item = usize> + Clone, number: usize) -> Vec<f64> {
        let mut shares = scattered(number, self.free_among(places.clone()).count()).into_iter();
        let priors = places.map(|place| self.all[place].prior);
        priors
            .map(|prior| prior.across(if prior.is_fixed() { 0.0 } else { shares.next().unwrap_or(0.5) }))
            .collect()
    }

    pub(crate) fn place(&self, name: &str) -> Option<usize> {
        self.all.iter().position(|parameter| parameter.name == name)
    }

    /// Of as many parameters, from the first, as `point` has values for.
    pub(crate) fn log_prior(&self, point: &[f64]) -> f64 {
        self.all.iter().zip(point).map(|(parameter, value)| parameter.prior.log_density(*value)).sum()
    }

    /// The values of the point that is given by name, and the names that it has no use for.
    pub(crate) fn values(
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
            let message = format!("the point lacks {}", some_of(missing.iter()));
            let help = format!(r#"give every parameter of the model by name, such as "{first}""#);
            return Err(Error::invalid(message, help));
        }
        let mut unused: Vec<_> = values.into_keys().collect();
        unused.sort();
        self.check(&point).map(|()| (point, unused))
    }

    /// Refuses a point that cannot be computed with.
    pub(crate) fn check(&self, point: &[f64]) -> Result<()> {
        for (Parameter { name, bounds: [least, most], .. }, value) in self.all.iter().zip(point) {
            let least = if name.contains("log10") { least.min(-50.0) } else { *least };
            if !(least..=*most).contains(value) {
                let help = format!("keep it from {least} to {most}");
                return Err(Error::value(name, value, "which is out of range", &help));
            }
        }
        Ok(())
    }
}
