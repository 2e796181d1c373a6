//! An estimate of a few parameters' posterior, from the points that warm-up has visited.

use faer::Mat;
use rand::RngExt;
use rand_chacha::ChaCha8Rng;
use rand_distr::StandardNormal;

use super::Prior;
use crate::linalg;

/// The share of the density that is spread evenly over the priors.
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

/// Its methods take whole points, and read or change only its own places in them.
#[derive(Clone, Debug)]
pub(crate) struct KernelDensity {
    pub(crate) places: Vec<usize>,
    priors: Vec<Prior>,
    kernels: Vec<Kernel>,
}

impl KernelDensity {
    /// Of these parameters, none of which is fixed, with at most this many `kernels`. `visited` may be empty.
    pub(crate) fn new(
        parameters: impl Iterator<Item = (usize, Prior)>,
        visited: &[&[f64]],
        kernels: usize,
    ) -> Self {
        let (places, priors) = parameters.unzip();
        let mut this = Self { places, priors, kernels: Vec::new() };
        let some = visited.iter().step_by(visited.len().div_ceil(480).max(1));
        let mut points: Vec<_> = some.map(|point| this.shares(point)).collect();
        let centres: Vec<_> = points.iter().step_by(points.len().div_ceil(kernels).max(1)).cloned().collect();
        points.dedup();
        let (size, count) = (this.places.len(), points.len() as f64);
        let variance = |axis: usize| {
            let mean = points.iter().map(|point| point[axis]).sum::<f64>() / count;
            points.iter().map(|point| (point[axis] - mean).powi(2)).sum::<f64>() / count + 1e-12
        };
        let variances: Vec<_> = (0..size).map(variance).collect();
        let neighbours = (NEIGHBOURS.max(4.0 / kernels as f64) * count) as usize;
        let kernel = |centre: Vec<f64>| {
            let gap = |point: &Vec<f64>| {
                (0..size).map(|axis| (point[axis] - centre[axis]).powi(2) / variances[axis]).sum::<f64>()
            };
            let mut near: Vec<_> = points.iter().map(|point| (gap(point), point)).collect();
            near.sort_by(|a, b| a.0.total_cmp(&b.0));
            near.truncate(neighbours.max(3 * size + 2));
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
            peak.is_finite().then_some(Kernel { centre, lower, peak })
        };
        // Chains that have hardly moved say nothing of the posterior's width.
        if size > 0 && points.len() > 2 * size + 2 {
            this.kernels = centres.into_iter().filter_map(kernel).collect();
        }
        this
    }

    /// Whether nothing is known but the priors.
    pub(crate) fn is_flat(&self) -> bool {
        self.kernels.is_empty()
    }

    fn shares(&self, point: &[f64]) -> Vec<f64> {
        let share = |(place, prior): (&usize, &Prior)| (point[*place] - prior.low) / prior.width();
        self.places.iter().zip(&self.priors).map(share).collect()
    }

    /// Sets `point`, unless `shares` are out of the priors.
    fn put(&self, shares: &[f64], point: &mut [f64]) -> bool {
        let is_inside = shares.iter().all(|share| (0.0..=1.0).contains(share));
        for ((place, prior), share) in self.places.iter().zip(&self.priors).zip(shares).filter(|_| is_inside)
        {
            point[*place] = prior.across(*share);
        }
        is_inside
    }

    /// Over that of a draw from anywhere in the priors.
    pub(crate) fn log_density(&self, point: &[f64]) -> f64 {
        if self.is_flat() {
            return 0.0;
        }
        let shares = self.shares(point);
        let mut solved = vec![0.0; shares.len()];
        let each = self.kernels.iter().map(|Kernel { centre, lower, peak }| {
            for j in 0..solved.len() {
                let known: f64 = (0..j).map(|k| lower[(j, k)] * solved[k]).sum();
                solved[j] = (shares[j] - centre[j] - known) / lower[(j, j)];
            }
            peak * (-0.5 * solved.iter().map(|value| value * value).sum::<f64>()).exp()
        });
        (ANYWHERE + (1.0 - ANYWHERE) * each.sum::<f64>() / self.kernels.len() as f64).ln()
    }

    /// Of the priors, within them and but for a constant.
    pub(crate) fn log_prior(&self, point: &[f64]) -> f64 {
        self.places.iter().zip(&self.priors).map(|(place, prior)| prior.slope() * point[*place]).sum()
    }

    /// Draws from the density, and gives whether that fell within the priors. If not, `point` is as it was.
    pub(crate) fn draw(&self, rng: &mut ChaCha8Rng, point: &mut [f64]) -> bool {
        let shares = match self.is_flat() || rng.random_bool(ANYWHERE) {
            true => self.places.iter().map(|_| rng.random()).collect(),
            false => self.about(rng, None, 1.0),
        };
        self.put(&shares, point)
    }

    /// As `draw`, for a step from `point` in the shape of a kernel, and of `scale` times its size.
    pub(crate) fn step(&self, rng: &mut ChaCha8Rng, scale: f64, point: &mut [f64]) -> bool {
        let shares = self.about(rng, Some(&self.shares(point)), scale);
        self.put(&shares, point)
    }

    fn about(&self, rng: &mut ChaCha8Rng, centre: Option<&[f64]>, scale: f64) -> Vec<f64> {
        let size = self.places.len();
        let deviates: Vec<f64> = (0..size).map(|_| scale * rng.sample::<f64, _>(StandardNormal)).collect();
        if let (true, Some(centre)) = (self.is_flat(), centre) {
            return centre.iter().zip(deviates).map(|(share, deviate)| share + 0.03 * deviate).collect();
        }
        let kernel = &self.kernels[rng.random_range(..self.kernels.len())];
        let step = |j: usize| (0..=j).map(|k| kernel.lower[(j, k)] * deviates[k]).sum::<f64>();
        (0..size).map(|j| centre.unwrap_or(&kernel.centre)[j] + step(j)).collect()
    }
}
