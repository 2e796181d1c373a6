//! Each pulsar's red noise. Given the shared modes the pulsars are independent, so all take a Metropolis step at once.

use faer::Mat;

use super::proposals::Reach;
use super::{Chain, Tuning, background_seen, values_about};
use crate::posterior::accepts;
use crate::posterior::model::precision;

const STEPS: [Reach; 2] = [Reach::Anywhere, Reach::Suited];

impl Chain<'_> {
    /// `data` is z less the errors, and `values` are the pulsars' present ln L.
    pub(super) fn draw_red_noise(&mut self, data: &Mat<f64>, values: &mut [f64], tuning: &Tuning) {
        let model = self.model;
        if model.parameters.free_among(model.red.iter().flatten().copied()).next().is_none() {
            return;
        }
        let mean = background_seen(model, &self.modes);
        for reach in STEPS {
            let mut trial = self.point.values.clone();
            let each = model.red.iter().zip(&tuning.red);
            let ratios: Vec<_> = each
                .map(|(places, proposals)| proposals.propose(&mut self.rng, &mut trial, *places, reach))
                .collect();
            let precision =
                precision(model.red_s2(&trial).as_ref(), &self.point.background_s2, model.own_share);
            let tried = values_about(&self.pulsars.batch, &precision, data, mean.as_ref());
            for (pulsar, value) in tried.into_iter().enumerate() {
                if accepts(&mut self.rng, value - values[pulsar] + ratios[pulsar]) {
                    model.red[pulsar].iter().for_each(|&place| self.point.values[place] = trial[place]);
                    values[pulsar] = value;
                }
            }
        }
    }
}
