//! Dips and the mean solar wind, with every coefficient integrated out.

use faer::Mat;

use super::Chain;
use super::proposer::Proposer;
use crate::fitting::problem::Solved;
use crate::fitting::vectors::add_scaled;
use crate::noise::{Delay, Effect};
use crate::posterior::{accepts, slice};

/// The Metropolis steps that a delay's shape takes in a sweep.
const STEPS: usize = 9;

/// A delay of unit size. ln L is quadratic in its size.
struct Template {
    delays_s: Vec<f64>,
    whitened: Mat<f64>,
    information: f64,
    projection: f64,
}

impl Template {
    fn log_likelihood(&self, size: f64) -> f64 {
        size * (self.projection - 0.5 * size * self.information)
    }

    fn add_to(&self, solved: &mut Solved, size: f64) {
        add_scaled(&mut solved.residuals_s, size, &self.delays_s);
        add_scaled(solved.whitened.col_as_slice_mut(0), size, self.whitened.col_as_slice(0));
    }
}

impl Chain<'_> {
    /// Leaves the data of `solved` less the new delay. `proposer` is for all its parameters but the first, its size.
    pub(super) fn draw_delay(&mut self, term: usize, proposer: &Proposer, solved: &mut Solved) {
        let (problem, first) = (self.problem, self.problem.parameters.of_term[term].start);
        let is_linear = matches!(problem.model.terms[term].effect, Effect::Delay(Delay::SolarWind { .. }));
        let (prior, size) =
            (problem.parameters.prior(first), |value: f64| if is_linear { value } else { 10f64.powf(value) });
        let template = |point: &[f64], solved: &Solved| {
            let mut unit = point.to_vec();
            unit[first] = f64::from(is_linear);
            let delays_s = problem.delay_s(term, &unit);
            let (whitened, information, projection) = solved.project(&problem.columns, &delays_s);
            Template { delays_s, whitened, information, projection }
        };
        let mut here = template(&self.point, solved);
        here.add_to(solved, size(self.point[first]));
        here.projection += size(self.point[first]) * here.information;
        for step in 0..STEPS {
            let Some((mut moved, ratio)) =
                proposer.propose(&mut self.rng, &self.point, proposer.is_independent(step))
            else {
                continue;
            };
            let there = template(&moved, solved);
            // Its size moves so that its S/N stays.
            if !prior.is_fixed() && here.information * there.information > 0.0 {
                moved[first] += 0.5 * (here.information / there.information).log10();
            }
            let value = |template: &Template, point: &[f64]| {
                template.log_likelihood(size(point[first])) + prior.log_density(point[first])
            };
            if accepts(&mut self.rng, value(&there, &moved) - value(&here, &self.point) + ratio) {
                (self.point, here) = (moved, there);
            }
        }
        let now = self.point[first];
        let density = |step: f64| here.log_likelihood(size(now + step)) + prior.slope() * step;
        self.point[first] +=
            slice(&mut self.rng, density(0.0), (prior.low - now, prior.high - now), density).0;
        here.add_to(solved, -size(self.point[first]));
    }
}
