//! The proposals, which warm-up shapes and which then stay fixed.

use faer::Mat;

use super::proposals::Proposals;
use crate::posterior::Model;
use crate::spectral::Spectrum;

/// How many standard deviations wide a slice's interval starts.
const WIDTH: f64 = 6.0;

/// A direction among the background's parameters.
#[derive(Clone, Debug)]
pub(super) struct Line {
    pub(super) place: usize,
    /// How far the first parameter moves with it.
    pub(super) first: f64,
    pub(super) width: f64,
}

#[derive(Clone, Debug)]
pub(crate) struct Tuning {
    pub(super) lines: Vec<Line>,
    pub(super) red: Vec<Proposals>,
    /// P of each of the background's modes.
    pub(super) information: Mat<f64>,
}

impl Tuning {
    /// From the points that the chains have `visited`, which may be none.
    pub(crate) fn new(model: &Model, visited: &[&[f64]], information: &Mat<f64>) -> Self {
        let (parameters, count) = (&model.parameters, visited.len() as f64);
        let prior = |place: usize| parameters.all[place].prior;
        let mean = |place: usize| visited.iter().map(|point| point[place]).sum::<f64>() / count;
        let covariance = |a: usize, b: usize| {
            let means = (mean(a), mean(b));
            visited.iter().map(|point| (point[a] - means.0) * (point[b] - means.1)).sum::<f64>() / count
        };
        let width = |variance: f64| if variance > 0.0 { WIDTH * variance.sqrt() } else { f64::INFINITY };
        let free = parameters.background.clone().filter(|&place| !prior(place).is_fixed());
        let mut lines: Vec<_> =
            free.map(|place| Line { place, first: 0.0, width: width(covariance(place, place)) }).collect();
        if let (Spectrum::PowerLaw, [amplitude, gamma]) = (model.options.spectrum, &mut lines[..]) {
            // The data fix the power near the second frequency far better than at one cycle a year.
            gamma.first =
                model.data.log_frequencies[model.frequencies.min(2) - 1] / (2.0 * std::f64::consts::LN_10);
            if covariance(1, 1) > 0.0 {
                gamma.first = covariance(0, 1) / covariance(1, 1);
                amplitude.width = width(covariance(0, 0) - gamma.first * covariance(0, 1));
            }
        }
        let red = parameters.red.clone().step_by(2).map(|place| {
            let laws = visited.iter().map(|point| [point[place], point[place + 1]]);
            Proposals::new([prior(place), prior(place + 1)], laws.collect())
        });
        let information =
            Mat::from_fn(information.nrows(), information.ncols(), |i, j| information[(i, j)].max(0.0));
        Self { lines, red: red.collect(), information }
    }
}
