//! The background's parameters, given the errors and the shared modes.
//!
//! Holding the modes themselves would pin the amplitude where they are weakly measured, and holding their ratio to
//! it would where they are well measured. So each is held over its posterior's width, √(φ/(1 + φP)), with P fixed
//! in warm-up. Only the pairs that the background is on are factorised.

use faer::{Mat, MatRef};
use rand::RngExt;

use super::{Chain, Tuning, values_about};
use crate::linalg;
use crate::posterior::model::precision;
use crate::posterior::slice;

/// How often a line is searched across the whole prior, to find any second mode.
const WHOLE_PRIOR: f64 = 0.1;

impl Chain<'_> {
    /// Gives the sum of the pulsars' ln L on these pairs before the move, and each one's after it.
    pub(super) fn draw_background(&mut self, red_s2: MatRef<f64>, tuning: &Tuning) -> (f64, Vec<f64>) {
        let (model, (batch, data)) = (self.model, &self.condensed);
        let (patterns, low) = self.modes.shape();
        let narrowing =
            |phi: &[f64], pattern: usize, j: usize| 1.0 + phi[j / 2] * tuning.information[(pattern, j)];
        let phi = model.background_s2(&self.point);
        let held = Mat::from_fn(patterns, low, |pattern, j| {
            self.modes[(pattern, j)] * (narrowing(&phi, pattern, j) / phi[j / 2]).sqrt()
        });
        // The last call leaves the modes and the values of the point that was taken.
        let evaluate = |point: &[f64], modes: &mut Mat<f64>, values: &mut Vec<f64>| {
            let places = model.parameters.background.clone();
            let mut density: f64 =
                places.map(|place| model.parameters.all[place].prior.log_density(point[place])).sum();
            if density == f64::NEG_INFINITY {
                return density;
            }
            let phi = model.background_s2(point);
            for j in 0..low {
                let mut product = 1.0;
                for (pattern, mode) in modes.col_as_slice_mut(j).iter_mut().enumerate() {
                    let (narrowing, held) = (narrowing(&phi, pattern, j), held[(pattern, j)]);
                    *mode = held * (phi[j / 2] / narrowing).sqrt();
                    density -= 0.5 * held * held / narrowing;
                    product *= narrowing;
                    if product > 1e100 || pattern + 1 == patterns {
                        density -= 0.5 * std::mem::replace(&mut product, 1.0).ln();
                    }
                }
            }
            let precision = precision(red_s2.subcols(0, model.frequencies), &phi, model.own_share);
            *values = values_about(
                batch,
                &precision,
                data,
                &linalg::product(model.patterns.as_ref(), modes.as_ref()),
            );
            density + values.iter().sum::<f64>()
        };
        let mut values = Vec::new();
        let mut here = evaluate(&self.point, &mut self.modes, &mut values);
        let before = values.iter().sum();
        for line in &tuning.lines {
            let (place, start) = (line.place, self.point[model.parameters.background.clone()].to_vec());
            let prior = model.parameters.all[place].prior;
            let mut ends = (prior.low - start[place], prior.high - start[place]);
            if line.width < prior.high - prior.low && !self.rng.random_bool(WHOLE_PRIOR) {
                let share: f64 = self.rng.random();
                ends = (ends.0.max(-share * line.width), ends.1.min((1.0 - share) * line.width));
            }
            let density = |step: f64| {
                self.point[0] = start[0] + line.first * step;
                self.point[place] = start[place] + step;
                evaluate(&self.point, &mut self.modes, &mut values)
            };
            here = slice(&mut self.rng, here, ends, density).1;
        }
        (before, values)
    }
}
