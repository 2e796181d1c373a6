//! Where a few parameters may step to: anywhere that warm-up has been, or near where they are.

use faer::Mat;
use rand::RngExt;
use rand_chacha::ChaCha8Rng;
use rand_distr::{Exp1, StandardNormal};

use crate::fitting::parameters::Parameters;
use crate::linalg;
use crate::posterior::Prior;

/// The most kernels in the estimate of the posterior.
const KERNELS: usize = 96;
/// The share of independence proposals that come from anywhere in the priors.
const ANYWHERE: f64 = 0.08;
/// A kernel has the shape of this share of the visited points: those nearest its centre.
const NEIGHBOURS: f64 = 0.2;

/// A Gaussian, in units in which each prior runs from 0 to 1.
#[derive(Clone, Debug)]
struct Kernel {
    centre: Vec<f64>,
    /// The Cholesky factor of its covariance, and its density at its centre.
    lower: Mat<f64>,
    peak: f64,
}

#[derive(Clone, Debug)]
pub(super) struct Proposer {
    /// Of the parameters, none of which is fixed.
    pub(super) places: Vec<usize>,
    priors: Vec<Prior>,
    kernels: Vec<Kernel>,
}

impl Proposer {
    /// For those of `places` that are free, from the points that the chains have `visited`, which may be none.
    pub(super) fn new(
        parameters: &Parameters,
        places: impl Iterator<Item = usize>,
        visited: &[&[f64]],
    ) -> Self {
        let places = parameters.free(places);
        let priors = places.iter().map(|place| parameters.prior(*place)).collect();
        let mut this = Self { places, priors, kernels: Vec::new() };
        let some = visited.iter().step_by(visited.len().div_ceil(5 * KERNELS).max(1));
        let mut points: Vec<_> = some.map(|point| this.shares(point)).collect();
        let centres: Vec<_> = points.iter().step_by(points.len().div_ceil(KERNELS).max(1)).cloned().collect();
        points.dedup();
        let (size, count) = (this.places.len(), points.len() as f64);
        let variance = |axis: usize| {
            let mean = points.iter().map(|point| point[axis]).sum::<f64>() / count;
            points.iter().map(|point| (point[axis] - mean).powi(2)).sum::<f64>() / count + 1e-12
        };
        let variances: Vec<_> = (0..size).map(variance).collect();
        let kernel = |centre: Vec<f64>| {
            let gap = |point: &Vec<f64>| {
                (0..size).map(|axis| (point[axis] - centre[axis]).powi(2) / variances[axis]).sum::<f64>()
            };
            let mut near: Vec<_> = points.iter().map(|point| (gap(point), point)).collect();
            near.sort_by(|a, b| a.0.total_cmp(&b.0));
            near.truncate(((NEIGHBOURS * count) as usize).max(3 * size + 2));
            let covariance = Mat::from_fn(size, size, |a, b| {
                let sum: f64 =
                    near.iter().map(|(_, point)| (point[a] - centre[a]) * (point[b] - centre[b])).sum();
                sum / near.len() as f64 * if a == b { 1.02 } else { 1.0 }
                    + if a == b { 1e-6 * variances[a] } else { 0.0 }
            });
            let lower = linalg::cholesky(covariance)?;
            let peak = (-linalg::log_diagonal(lower.as_ref())
                - 0.5 * size as f64 * std::f64::consts::TAU.ln())
            .exp();
            Some(Kernel { centre, lower, peak })
        };
        // Chains that have hardly moved say nothing of the posterior's width.
        if size > 0 && points.len() > 2 * size + 2 {
            this.kernels = centres.into_iter().filter_map(kernel).collect();
        }
        this
    }

    fn shares(&self, point: &[f64]) -> Vec<f64> {
        let share = |(place, prior): (&usize, &Prior)| (point[*place] - prior.low) / (prior.high - prior.low);
        self.places.iter().zip(&self.priors).map(share).collect()
    }

    /// That of an independence proposal, but for a constant.
    fn density(&self, shares: &[f64]) -> f64 {
        let mut solved = vec![0.0; shares.len()];
        let each = self.kernels.iter().map(|Kernel { centre, lower, peak }| {
            for j in 0..solved.len() {
                let known: f64 = (0..j).map(|k| lower[(j, k)] * solved[k]).sum();
                solved[j] = (shares[j] - centre[j] - known) / lower[(j, j)];
            }
            peak * (-0.5 * solved.iter().map(|value| value * value).sum::<f64>()).exp()
        });
        ANYWHERE + (1.0 - ANYWHERE) * each.sum::<f64>() / self.kernels.len().max(1) as f64
    }

    /// A new point, and the logarithm of the ratio of priors and of the chances of proposing the move back and forth.
    /// `None` for a step out of the priors.
    pub(super) fn propose(
        &self,
        rng: &mut ChaCha8Rng,
        point: &[f64],
        is_independent: bool,
    ) -> Option<(Vec<f64>, f64)> {
        let (now, size) = (self.shares(point), self.places.len());
        let is_inside = |shares: &Vec<f64>| shares.iter().all(|share| (0.0..=1.0).contains(share));
        let about = |rng: &mut ChaCha8Rng, centre: Option<&[f64]>, scale: f64| -> Vec<_> {
            let deviates: Vec<f64> =
                (0..size).map(|_| scale * rng.sample::<f64, _>(StandardNormal)).collect();
            if self.kernels.is_empty() {
                return now.iter().zip(deviates).map(|(share, deviate)| share + 0.03 * deviate).collect();
            }
            let kernel = &self.kernels[rng.random_range(..self.kernels.len())];
            let step = |j: usize| (0..=j).map(|k| kernel.lower[(j, k)] * deviates[k]).sum::<f64>();
            (0..size).map(|j| centre.unwrap_or(&kernel.centre)[j] + step(j)).collect()
        };
        let (shares, mut ratio) = if is_independent {
            // Drawing again only scales the density, alike for both ends of the move.
            let independent = || match self.kernels.is_empty() || rng.random_bool(ANYWHERE) {
                true => (0..size).map(|_| rng.random()).collect(),
                false => about(rng, None, 1.0),
            };
            let shares = std::iter::repeat_with(independent).find(is_inside)?;
            let ratio = (self.density(&now) / self.density(&shares)).ln();
            (shares, ratio)
        } else {
            let scale = [3.0, 2.0, 1.0, 0.3][rng.random_range(..4usize)];
            (Some(about(rng, Some(&now), scale)).filter(is_inside)?, 0.0)
        };
        let mut moved = point.to_vec();
        for ((place, prior), share) in self.places.iter().zip(&self.priors).zip(shares) {
            moved[*place] = prior.across(share);
            ratio += prior.slope() * (moved[*place] - point[*place]);
        }
        (size > 0).then_some((moved, ratio))
    }

    /// Whether the step with this number in a sweep should be independent of the present point.
    pub(super) fn is_independent(&self, step: usize) -> bool {
        if self.kernels.is_empty() { step.is_multiple_of(3) } else { step % 3 != 2 }
    }
}

/// The Metropolis test of a move with this logarithm of its acceptance ratio. NaN is refused.
pub(super) fn accepts(rng: &mut ChaCha8Rng, log_ratio: f64) -> bool {
    log_ratio > -rng.sample::<f64, _>(Exp1)
}

/// A proposal that is its own reverse. In each of `swaps`, the first place takes the second's value plus a shift, and
/// the second takes the first's less it.
pub(super) fn swapped(
    parameters: &Parameters,
    point: &[f64],
    swaps: &[(usize, usize, f64)],
) -> Option<(Vec<f64>, f64)> {
    let (mut moved, mut ratio) = (point.to_vec(), 0.0);
    for &(a, b, shift) in swaps {
        (moved[a], moved[b]) = (point[b] + shift, point[a] - shift);
        for (place, prior) in [a, b].map(|place| (place, parameters.prior(place))) {
            ratio += prior.log_density(moved[place]) - prior.log_density(point[place]);
        }
    }
    ratio.is_finite().then_some((moved, ratio))
}
