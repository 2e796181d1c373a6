//! The background's parameters, given the errors and the shared modes.
//!
//! Holding the modes themselves would pin the amplitude where they are weakly measured, and holding their ratio to
//! it would where they are well measured. So each is held over its posterior's width, √(φ/(1 + φP)), with P fixed
//! in warm-up. Only the pairs that the background is on are factorised.

use faer::{Mat, MatRef};
use rand::RngExt;
use rand_chacha::ChaCha8Rng;
use rand_distr::StandardNormal;

use super::tuning::Line;
use super::{Chain, Tuning, background_seen, values_about};
use crate::Result;
use crate::posterior::batch::Batch;
use crate::posterior::model::precision;
use crate::posterior::{Model, Origin, accepts, slice};

/// How often a line is searched across the whole prior.
const WHOLE_PRIOR: f64 = 0.05;

/// How far from its usual place a line's parabola is fitted, in its usual deviations.
const REACH: f64 = 1.2;

/// The background's posterior, with all else held.
struct Conditional<'a> {
    model: &'a Model,
    condensed: &'a (Batch, Mat<f64>),
    red_s2: MatRef<'a, f64>,
    /// P of each mode, and each mode over its posterior's width.
    information: &'a Mat<f64>,
    standardised: Mat<f64>,
}

/// One place in that posterior.
struct State {
    /// Of the background's parameters, which are a point's first.
    values: Vec<f64>,
    phi_s2: Vec<f64>,
    modes: Mat<f64>,
    /// Each pulsar's ln L.
    likelihoods: Vec<f64>,
    log_density: f64,
}

impl Chain<'_> {
    /// Gives the sum of the pulsars' ln L on these pairs before the move, and each one's after it.
    pub(super) fn draw_background(
        &mut self,
        red_s2: MatRef<f64>,
        tuning: &Tuning,
    ) -> Result<(f64, Vec<f64>)> {
        let (model, phi_s2, information) = (self.model, &self.point.background_s2, &tuning.information);
        let standardised = Mat::from_fn(self.modes.nrows(), self.modes.ncols(), |pattern, j| {
            self.modes[(pattern, j)] * (phi_s2[j / 2].recip() + information[(pattern, j)]).sqrt()
        });
        let red_s2 = red_s2.subcols(0, model.frequencies());
        let conditional =
            Conditional { model, condensed: &self.condensed, red_s2, information, standardised };
        let places = model.places(Origin::Background);
        let mut state = conditional.at(self.point.values[places.clone()].to_vec(), phi_s2.clone());
        let before: f64 = state.likelihoods.iter().sum();
        for line in tuning.lines.iter().filter(|_| before.is_finite()) {
            let is_whole = self.rng.random_bool(WHOLE_PRIOR);
            let mut reflected = None;
            if !is_whole && self.rng.random_bool(line.reflection_chance) {
                reflected = conditional.reflect(&mut self.rng, line, &state)?;
                let [tried, taken] = &mut self.reflections[line.place];
                (*tried, *taken) = (*tried + 1, *taken + usize::from(matches!(reflected, Some(Some(_)))));
            }
            state = match reflected {
                Some(moved) => moved.unwrap_or(state),
                None => conditional.slice(&mut self.rng, line, &state, is_whole)?.unwrap_or(state),
            };
        }
        self.point.values[places].copy_from_slice(&state.values);
        (self.point.background_s2, self.modes) = (state.phi_s2, state.modes);
        Ok((before, state.likelihoods))
    }
}

impl Conditional<'_> {
    fn at(&self, values: Vec<f64>, phi_s2: Vec<f64>) -> State {
        let (model, (patterns, low)) = (self.model, self.standardised.shape());
        let (mut modes, mut log_density) = (Mat::zeros(patterns, low), model.parameters.log_prior(&values));
        let mut product = 1.0;
        for j in 0..low {
            let given = self.standardised.col_as_slice(j).iter().zip(self.information.col_as_slice(j));
            for (mode, (standardised, information)) in modes.col_as_slice_mut(j).iter_mut().zip(given) {
                let narrowing = 1.0 + phi_s2[j / 2] * information;
                *mode = standardised * (phi_s2[j / 2] / narrowing).sqrt();
                log_density -= 0.5 * standardised * standardised / narrowing;
                product *= narrowing;
                if product > 1e100 {
                    log_density -= 0.5 * std::mem::replace(&mut product, 1.0).ln();
                }
            }
        }
        let (precision, mean) =
            (precision(self.red_s2, &phi_s2, model.own_share), background_seen(model, &modes));
        let likelihoods = values_about(&self.condensed.0, &precision, &self.condensed.1, mean.as_ref());
        log_density += likelihoods.iter().sum::<f64>() - 0.5 * product.ln();
        State { values, phi_s2, modes, likelihoods, log_density }
    }

    /// The state at which `line`'s parameter has this `value`, unless that is out of the priors.
    fn along(&self, line: &Line, from: &State, value: f64) -> Result<Option<State>> {
        let Some(values) = line.moved(self.model, (&from.values, &from.phi_s2), value)? else {
            return Ok(None);
        };
        self.model.background_s2(&values).map(|phi_s2| Some(self.at(values, phi_s2)))
    }

    fn slice(
        &self,
        rng: &mut ChaCha8Rng,
        line: &Line,
        from: &State,
        is_whole: bool,
    ) -> Result<Option<State>> {
        let (prior, start) = (self.model.parameters.all[line.place].prior, from.values[line.place]);
        let mut ends = (prior.low - start, prior.high - start);
        if line.width() < prior.width() && !is_whole {
            let share: f64 = rng.random();
            ends = (ends.0.max(-share * line.width()), ends.1.min((1.0 - share) * line.width()));
        }
        let mut last = Ok(None);
        slice(rng, from.log_density, ends, |step| {
            last = self.along(line, from, start + step);
            // A failure ends the search at once.
            last.as_ref().map_or(f64::INFINITY, |state| {
                state.as_ref().map_or(f64::NEG_INFINITY, |one| one.log_density)
            })
        });
        last
    }

    /// Over-relaxation (Adler 1981): a step to the far side of the conditional mean, which undoes the pull of all that
    /// is held toward the present value. A parabola, fitted at places that do not depend on that value, stands for the
    /// density, and a Metropolis test corrects for it. `None` where there is no such parabola; else any new state.
    fn reflect(&self, rng: &mut ChaCha8Rng, line: &Line, from: &State) -> Result<Option<Option<State>>> {
        let (centre, reach) = (line.centre(&from.values), REACH * line.deviation);
        let mut logs = [0.0; 3];
        for (log, side) in logs.iter_mut().zip([-1.0, 0.0, 1.0]) {
            *log = self.along(line, from, centre + side * reach)?.map_or(f64::NAN, |state| state.log_density);
        }
        let curvature = (2.0 * logs[1] - logs[0] - logs[2]) / (reach * reach);
        let mean = centre + (logs[2] - logs[0]) / (2.0 * reach * curvature);
        if !(curvature > 0.0 && mean.is_finite()) {
            return Ok(None);
        }
        // Without its first factor this leaves successive draws uncorrelated, if all else is drawn anew between them.
        let strength = (1.4 * (curvature * line.deviation.powi(2) - 1.0)).clamp(0.0, 0.95);
        let now = from.values[line.place] - mean;
        let next = -strength * now
            + ((1.0 - strength * strength) / curvature).sqrt() * rng.sample::<f64, _>(StandardNormal);
        let correction = 0.5 * curvature * (next * next - now * now) - from.log_density;
        Ok(Some(
            self.along(line, from, mean + next)?.filter(|state| accepts(rng, state.log_density + correction)),
        ))
    }
}
