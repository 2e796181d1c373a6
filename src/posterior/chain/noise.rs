//! Which draw of its white, DM and other noise each pulsar has. Like red noise, all take a Metropolis step at once.

use faer::Mat;
use rand::RngExt;

use super::proposals::Reach;
use super::{Chain, Tuning, background_seen, values_about};
use crate::posterior::accepts;
use crate::posterior::model::precision;

/// How often red noise steps too: a draw with much DM noise may need little red noise.
const WITH_RED: f64 = 0.3;

impl Chain<'_> {
    /// `seen` is any error, `left` is z less that, and `values` are the pulsars' present ln L on those.
    pub(super) fn draw_noise(
        &mut self,
        seen: Option<&Mat<f64>>,
        left: &Mat<f64>,
        values: &[f64],
        tuning: &Tuning,
    ) {
        let (model, mut trial, mut steps) = (self.model, self.point.values.clone(), Vec::new());
        for (pulsar, draws) in model.data.draws.iter().enumerate().filter(|(_, draws)| draws.len() > 1) {
            let (draw, mut ratio) = (self.rng.random_range(..draws.len()), 0.0);
            if self.rng.random_bool(WITH_RED) {
                ratio =
                    tuning.red[pulsar].propose(&mut self.rng, &mut trial, model.red[pulsar], Reach::Anywhere);
            }
            self.tried.to_mut().set(pulsar, &draws[draw]);
            steps.push((pulsar, draw, ratio));
        }
        let precision = precision(model.red_s2(&trial).as_ref(), &self.point.background_s2, model.own_share);
        let (mean, tried_left) = (background_seen(model, &self.modes), self.tried.less(seen));
        let tried = values_about(&self.tried.batch, &precision, &tried_left, mean.as_ref());
        for (pulsar, draw, ratio) in steps {
            let there = tried[pulsar] + self.tried.constant(pulsar, seen, &tried_left);
            let here = values[pulsar] + self.pulsars.constant(pulsar, seen, left);
            if accepts(&mut self.rng, there - here + ratio) {
                model.red[pulsar].iter().for_each(|&place| self.point.values[place] = trial[place]);
                self.point.noise_draws[pulsar] = draw;
                self.pulsars.to_mut().set(pulsar, &model.data.draws[pulsar][draw]);
            }
        }
    }
}
