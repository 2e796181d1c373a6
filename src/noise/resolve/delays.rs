//! Dips, annual terms, Gaussian events and the mean solar wind, as terms.

use std::collections::BTreeMap;

use super::values::Values;
use crate::Name;
use crate::noise::book::Entry;
use crate::noise::delay::{Delay, Shape};
use crate::noise::keys::{Feature, Form, Meaning};
use crate::noise::selection::Selection;
use crate::noise::{Effect, NoiseModel, Term};
use crate::time::DAY_S;

/// A date past this is in seconds, and so is the width that goes with it.
const LATEST_MJD: f64 = 1e5;

impl Values<'_> {
    /// The keys of a delay that lacks one of its values are left out.
    pub(super) fn delays(&self, model: &mut NoiseModel) {
        let NoiseModel { terms, remarks, .. } = model;
        let mut add = |name: Name, delay, origin: &str| {
            terms.push(Term {
                name,
                selection: Selection::default(),
                effect: Effect::Delay(delay),
                origin: origin.into(),
            });
        };
        let mut named: BTreeMap<_, BTreeMap<_, _>> = BTreeMap::new();
        for (meaning, given) in &self.given {
            match meaning {
                Meaning::Delay(form, name, feature) => {
                    named.entry((*form, name)).or_default().insert(*feature, given.entry);
                }
                Meaning::WindDensity => {
                    add(Name::default(), Delay::SolarWind { n_earth: given.entry.value }, given.entry.origin)
                }
                _ => {}
            }
        }
        for ((form, name), features) in named {
            match shaped(form, name, &features).zip(features.values().next()) {
                Some((delay, any)) => add(name.clone(), delay, any.origin),
                None => features.values().for_each(|entry| remarks.leave_out(entry)),
            }
        }
    }
}

fn shaped(form: Form, name: &str, features: &BTreeMap<Feature, Entry>) -> Option<Delay> {
    let value = |feature| features.get(&feature).map(|entry| entry.value);
    let shape = match form {
        Form::Dip => Shape::Dip { mjd: value(Feature::Time)?, log10_tau_days: value(Feature::LogLength)? },
        Form::Annual => Shape::Annual { phase: value(Feature::Phase)? },
        Form::Gaussian => {
            let time = value(Feature::Time)?;
            let day = if time > LATEST_MJD { DAY_S } else { 1.0 };
            let length =
                value(Feature::LogLength).or(value(Feature::Length).map(|sigma| (sigma / day).log10()));
            Shape::Gaussian { mjd: time / day, log10_sigma_days: length? }
        }
    };
    // EPTA's `expd-1.0_57490_57530` has the index 1. A name that says only "chromatic" does not tell it.
    let lower = name.to_ascii_lowercase();
    let in_name = lower.strip_prefix("expd-").and_then(|rest| rest.split('_').next()?.parse().ok());
    let index = value(Feature::Index).or(in_name).or((!lower.starts_with("chrom")).then_some(2.0));
    Some(Delay::Shaped {
        shape,
        log10_amplitude_s: value(Feature::Amplitude)?,
        sign: value(Feature::Sign).map_or(if form == Form::Dip { -1.0 } else { 1.0 }, |sign| {
            if sign == 0.0 { 0.0 } else { sign.signum() }
        }),
        index: index?,
    })
}
