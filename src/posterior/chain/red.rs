//! Each pulsar's red noise. Given the shared modes the pulsars are independent, so all take a Metropolis step at once.

use faer::Mat;
use rand::RngExt;
use rand_distr::Exp1;

use super::{Chain, Tuning, values_about};
use crate::linalg;
use crate::posterior::model::precision;

/// Whether each step of a sweep proposes afresh, or near the present value.
const FRESH: [bool; 3] = [true, false, true];

impl Chain<'_> {
    /// `data` is z less the errors, and `values` are the pulsars' present ln L.
    pub(super) fn draw_red_noise(&mut self, data: &Mat<f64>, values: &mut [f64], tuning: &Tuning) {
        let (model, red) = (self.model, self.model.parameters.red.clone());
        let background_s2 = model.background_s2(&self.point);
        let mean = linalg::product(model.patterns.as_ref(), self.modes.as_ref());
        for fresh in FRESH.into_iter().filter(|_| !model.parameters.are_fixed(&red)) {
            let (mut trial, mut ratios) = (self.point.clone(), Vec::with_capacity(values.len()));
            for (law, proposals) in trial[red.clone()].as_chunks_mut().0.iter_mut().zip(&tuning.red) {
                let ratio;
                (*law, ratio) = proposals.propose(&mut self.rng, *law, fresh);
                ratios.push(ratio);
            }
            let precision = precision(model.red_s2(&trial).as_ref(), &background_s2, model.own_share);
            for (pulsar, value) in
                values_about(&self.pulsars.batch, &precision, data, &mean).into_iter().enumerate()
            {
                if value - values[pulsar] + ratios[pulsar] > -self.rng.sample::<f64, _>(Exp1) {
                    let law = red.start + 2 * pulsar..red.start + 2 * pulsar + 2;
                    self.point[law.clone()].copy_from_slice(&trial[law]);
                    values[pulsar] = value;
                }
            }
        }
    }
}
