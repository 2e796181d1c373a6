//! Which draw of its white, DM and other noise each pulsar has. Like red noise, all take a Metropolis step at once.

use faer::Mat;
use rand::RngExt;
use rand_distr::Exp1;

use super::{Chain, Tuning, values_about};
use crate::linalg;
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
        let (model, first) = (self.model, self.model.parameters.all.len());
        let law = |pulsar: usize| model.parameters.red.start + 2 * pulsar;
        let (mut trial, mut steps) = (self.point.clone(), Vec::new());
        for (pulsar, draws) in model.data.draws.iter().enumerate().filter(|(_, draws)| draws.len() > 1) {
            let (draw, mut ratio) = (self.rng.random_range(..draws.len()), 0.0);
            if self.rng.random_bool(WITH_RED) {
                let now = [trial[law(pulsar)], trial[law(pulsar) + 1]];
                ([trial[law(pulsar)], trial[law(pulsar) + 1]], ratio) =
                    tuning.red[pulsar].propose(&mut self.rng, now, true);
            }
            self.tried.to_mut().set(pulsar, &draws[draw]);
            steps.push((pulsar, draw, ratio));
        }
        let precision =
            precision(model.red_s2(&trial).as_ref(), &model.background_s2(&trial), model.own_share);
        let (mean, tried_left) =
            (linalg::product(model.patterns.as_ref(), self.modes.as_ref()), self.tried.less(seen));
        let tried = values_about(&self.tried.batch, &precision, &tried_left, &mean);
        for (pulsar, draw, ratio) in steps {
            let there = tried[pulsar] + self.tried.constant(pulsar, seen, &tried_left);
            if there - values[pulsar] - self.pulsars.constant(pulsar, seen, left) + ratio
                > -self.rng.sample::<f64, _>(Exp1)
            {
                self.point[law(pulsar)..][..2].copy_from_slice(&trial[law(pulsar)..][..2]);
                self.point[first + pulsar] = draw as f64;
                self.pulsars.to_mut().set(pulsar, &model.data.draws[pulsar][draw]);
            }
        }
    }
}
