//! The parameters of a fit, and their priors.

use std::f64::consts::TAU;
use std::ops::Range;

use crate::noise::{Delay, Effect, NoiseModel, Shape, Weight};
use crate::posterior::{Prior, PriorChoice};
use crate::{Error, Name, Result};

/// How far a dip or an event may move from where it was found or given.
const SHIFT_DAYS: f64 = 50.0;

#[derive(Clone, Debug)]
pub(super) struct Parameter {
    /// The whole key.
    pub(super) name: String,
    pub(super) prior: Prior,
}

/// Every parameter, fixed ones included. A *point* has a value for each, in this order.
#[derive(Clone, Debug)]
pub(super) struct Parameters {
    pub(super) all: Vec<Parameter>,
    /// The places of each term's, in the order of [`Effect::parameters`].
    pub(super) of_term: Vec<Range<usize>>,
}

/// The usual prior of a parameter that is now at `value`, and the range within which it can be computed with.
fn ranges(effect: &Effect, name: &str, value: f64) -> [[f64; 2]; 2] {
    match (name, effect) {
        ("efac", _) => [[0.1, 10.0], [1e-3, 1e3]],
        ("log10_A", Effect::Process(process)) if process.weight == Weight::SolarWind => {
            [[-10.0, -4.0], [-25.0, -2.0]]
        }
        ("log10_A", _) => [[-20.0, -11.0], [-25.0, -9.0]],
        ("gamma", _) => [[0.0, 7.0], [0.0, 12.0]],
        ("n_earth", _) => [[-20.0, 20.0], [-1e3, 1e3]],
        ("log10_Amp", _) => [[-10.0, -2.0], [-15.0, 0.0]],
        ("t0" | "epoch", _) => [[value - SHIFT_DAYS, value + SHIFT_DAYS], [1e4, 1e5]],
        ("log10_tau", _) => [[0.0, 2.5], [-2.0, 5.0]],
        ("log10_sigma", _) => [[0.0, 3.0], [-2.0, 5.0]],
        ("phase", _) => [[value - TAU / 2.0, value + TAU / 2.0], [-1e2, 1e2]],
        ("idx", Effect::Delay(Delay::Shaped { shape: Shape::Dip { .. }, .. })) => {
            [[-2.0, 6.0], [-10.0, 10.0]]
        }
        ("idx", _) => [[value; 2], [-10.0, 10.0]],
        _ => [[-9.0, -4.5], [-15.0, -1.0]],
    }
}

/// How closely `choice` names the parameter with this `key`: as its last words, without its pulsar, or whole.
fn closeness(choice: &PriorChoice, key: &str) -> Option<usize> {
    let name =
        [&choice.name, &*Name::pulsar(&choice.name)].into_iter().find(|name| key.ends_with(name))?.len();
    (name == key.len() || key[..key.len() - name].ends_with('_')).then_some(name)
}

/// Whether `choice` names the parameter with this `key`.
pub(crate) fn is_named(choice: &PriorChoice, key: &str) -> bool {
    closeness(choice, key).is_some()
}

impl Parameters {
    /// With the point that `model` is at, moved into the priors.
    pub(super) fn new(model: &NoiseModel, choices: &[PriorChoice]) -> Result<(Self, Vec<f64>)> {
        let (mut this, mut point) = (Self { all: Vec::new(), of_term: Vec::new() }, Vec::new());
        for term in &model.terms {
            let (start, mut effect) = (point.len(), term.effect);
            let has_frequencies = term.needs_frequency();
            for (name, value) in effect.parameters() {
                let [[low, high], bounds] = ranges(&term.effect, name, *value);
                let (low, high) = if name == "idx" && !has_frequencies { (0.0, 0.0) } else { (low, high) };
                let key = term.key(&model.pulsar, name);
                let prior = chosen(choices, &key, bounds)?.unwrap_or(Prior { low, high, linear: false });
                point.push(value.clamp(prior.low, prior.high));
                this.all.push(Parameter { name: key, prior });
            }
            this.of_term.push(start..point.len());
        }
        Ok((this, point))
    }

    pub(super) fn prior(&self, place: usize) -> Prior {
        self.all[place].prior
    }

    /// Those of `places` that are not fixed.
    pub(super) fn free(&self, places: impl Iterator<Item = usize>) -> Vec<usize> {
        places.filter(|place| !self.prior(*place).is_fixed()).collect()
    }

    /// One term's effect at `point`.
    pub(super) fn effect(&self, model: &NoiseModel, term: usize, point: &[f64]) -> Effect {
        let mut effect = model.terms[term].effect;
        effect
            .parameters()
            .into_iter()
            .zip(&point[self.of_term[term].clone()])
            .for_each(|((_, to), value)| *to = *value);
        effect
    }
}

/// The prior that the closest of `choices` gives.
fn chosen(choices: &[PriorChoice], key: &str, [least, most]: [f64; 2]) -> Result<Option<Prior>> {
    let Some(choice) =
        choices.iter().filter(|choice| is_named(choice, key)).max_by_key(|choice| closeness(choice, key))
    else {
        return Ok(None);
    };
    if choices.iter().any(|other| other.name == choice.name && other.prior != choice.prior) {
        return Err(Error::invalid(format!("{} is given two priors", choice.name), "give one"));
    }
    if !(least <= choice.prior.low && choice.prior.high <= most) {
        let help = format!("keep {key} from {least} to {most}");
        return Err(Error::value("the prior", choice, "which is out of range", &help));
    }
    if choice.prior.linear && !key.contains("log10") {
        return Err(Error::value("the prior", choice, "but that is no logarithm", "leave out `linear`"));
    }
    Ok(Some(choice.prior))
}
