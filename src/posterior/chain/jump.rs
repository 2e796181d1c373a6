//! A move of the background and of all red noise at once, between modes that no small step joins.
//!
//! The new background comes from where some scout has been. Given it, the pulsars are nearly independent, so each
//! tries several red noises and takes one by its likelihood without correlations. The sums of those likelihoods stand
//! for integrals over red noise, and the exact likelihood corrects for the correlations (multiple-try Metropolis).

use faer::Mat;
use rand::RngExt;
use rand_distr::StandardNormal;

use super::{Chain, Draw};
use crate::Result;
use crate::posterior::steps::choose;
use crate::posterior::system::Eliminated;
use crate::posterior::{KernelDensity, Model, Origin, Point, accepts, log_sum};

const TRIES: usize = 16;
const KERNELS: usize = 6;

/// Where one scout has been.
#[derive(Clone, Debug)]
pub(crate) struct Basin {
    background: KernelDensity,
    red: Vec<KernelDensity>,
    /// What each pulsar saw of the errors there, on average.
    errors: Option<Mat<f64>>,
}

impl Basin {
    pub(crate) fn new(model: &Model, draws: &[Draw]) -> Self {
        let visited: Vec<_> = draws.iter().map(|draw| &draw.point.values[..]).collect();
        let density =
            |places: Vec<usize>| KernelDensity::new(model.parameters.free_among(places), &visited, KERNELS);
        let mean = |mode: usize| draws.iter().map(|draw| draw.errors[mode]).sum::<f64>() / draws.len() as f64;
        let errors: Vec<_> = (0..draws[0].errors.len()).map(mean).collect();
        Self {
            background: density(model.places(Origin::Background).collect()),
            red: model.red.iter().map(|places| density(places.to_vec())).collect(),
            errors: (!errors.is_empty()).then(|| model.shared.errors_seen(&errors)),
        }
    }
}

impl Chain<'_> {
    pub(super) fn jump(&mut self, basins: &[Basin]) -> Result<()> {
        let (model, mut here, mut there) = (self.model, self.point.clone(), self.point.clone());
        let chances = |point: &Point| -> Vec<_> {
            basins.iter().map(|basin| basin.background.log_density(&point.values)).collect()
        };
        let from = &basins[choose(&mut self.rng, chances(&here).into_iter())];
        let to = &basins[self.rng.random_range(..basins.len())];
        if !to.background.draw(&mut self.rng, &mut there.values) {
            return Ok(());
        }
        there.background_s2 = model.background_s2(&there.values)?;
        let odds =
            |point: &Point| to.background.log_prior(&point.values) - log_sum(chances(point).into_iter());
        let ratio = odds(&there) - odds(&here) + self.try_red_noise(to, &mut there, false)
            - self.try_red_noise(from, &mut here, true);
        let Some(((after, modes), (before, _))) = self.exactly(&there).zip(self.exactly(&here)) else {
            return Ok(());
        };
        if ratio.is_finite() && accepts(&mut self.rng, ratio + after - before) {
            // The patterns that are drawn one at a time would else be left as they suited the old point.
            let (low, drawn) = (self.modes.ncols(), modes.given(&[], || self.rng.sample(StandardNormal)));
            self.modes = Mat::from_fn(self.modes.nrows(), low, |pattern, j| drawn[pattern * low + j]);
            self.point = there;
        }
        Ok(())
    }

    /// ln L with all the shared modes integrated out, and those.
    fn exactly(&self, point: &Point) -> Option<(f64, Eliminated)> {
        let absorbed = self.pulsars.absorb(&self.model.own_precision(point, self.model.own_share))?;
        let modes = self.model.shared.eliminate(&absorbed, point).ok()?;
        Some((absorbed.value + modes.value, modes))
    }

    /// Gives each pulsar of `point` one of several tries, or `keeps` its own as the first. Gives ln of the product of
    /// the pulsars' integrals over red noise, over that of their likelihoods at the point.
    fn try_red_noise(&mut self, basin: &Basin, point: &mut Point, keeps: bool) -> f64 {
        let (model, data) = (self.model, self.pulsars.less(basin.errors.as_ref()));
        let mut tries = Vec::with_capacity(TRIES);
        for attempt in 0..TRIES {
            let mut trial = point.clone();
            let draw = |density: &KernelDensity| {
                let is_inside = (keeps && attempt == 0) || density.draw(&mut self.rng, &mut trial.values);
                let odds = density.log_prior(&trial.values) - density.log_density(&trial.values);
                if is_inside { odds } else { f64::NEG_INFINITY }
            };
            let odds: Vec<_> = basin.red.iter().map(draw).collect();
            let values = self.pulsars.batch.values(&model.own_precision(&trial, 1.0), &data);
            // `max` takes NaN for nothing.
            let weights: Vec<_> =
                odds.iter().zip(&values).map(|(a, b)| (a + b).max(f64::NEG_INFINITY)).collect();
            tries.push((trial.values, values, weights));
        }
        let each = model.red.iter().enumerate().map(|(pulsar, places)| {
            let weights = tries.iter().map(|(.., weights)| weights[pulsar]);
            let (taken, values, _) = &tries[if keeps { 0 } else { choose(&mut self.rng, weights.clone()) }];
            places.iter().for_each(|&place| point.values[place] = taken[place]);
            log_sum(weights) - values[pulsar]
        });
        each.sum()
    }
}
