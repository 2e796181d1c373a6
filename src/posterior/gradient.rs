//! The gradient of ln L.

use std::f64::consts::LN_10;

use faer::Mat;

use super::component::value_of_mode;
use super::{Model, Origin, Point, SpectralShape};
use crate::{Result, linalg};

/// The step of a difference, as a share of the prior's width.
const STEP: f64 = 1e-6;

impl Model {
    /// ln L, and its derivative by every parameter that is not fixed.
    pub(crate) fn gradient(&self, point: &Point) -> Result<(f64, Vec<f64>)> {
        let (shared, absorbed) = (&self.shared, self.absorb(point, self.own_share)?);
        let modes = shared.eliminate(&absorbed, point)?;
        let (mean, root) = (modes.given(&[], || 0.0), modes.root());
        let mut gradient = vec![0.0; point.values.len()];

        // By ln Ψ: half the excess of a mode's mean square over its prior's.
        let variances = shared.variances(point);
        let by_log_variance = |mode: usize| {
            0.5 * ((mean[mode].powi(2) + root.row(mode).squared_norm_l2()) / variances[mode] - 1.0)
        };
        let mut by_log_background = vec![0.0; self.frequencies()];
        for mode in 0..shared.background_modes() {
            by_log_background[value_of_mode(mode, self.frequencies())] += by_log_variance(mode);
        }
        for (place, modes) in &shared.sizes {
            gradient[*place] = modes.iter().map(|mode| 2.0 * LN_10 * by_log_variance(*mode)).sum();
        }

        // By D: ½(b² − A), with the shared modes integrated out of both.
        let (seen, red_s2) = (shared.seen(&mean), self.red_s2(&point.values));
        for (pulsar, places) in self.red.iter().enumerate() {
            let information = absorbed.of(pulsar, 2 * red_s2.ncols(), 2 * red_s2.ncols());
            let rows = information.subrows(0, seen.ncols());
            let explained = linalg::product(seen.subrows(pulsar, 1), rows);
            let mut spread = Mat::zeros(shared.len(), information.ncols());
            shared.project(pulsar, rows, spread.as_mut());
            modes.whiten(spread.as_mut());
            let slope = |j: usize| {
                let left = absorbed.projection[(pulsar, j)] - explained[(0, j)];
                0.5 * (left * left - information[(j, j)] + spread.col(j).squared_norm_l2())
            };
            let by_own: Vec<_> =
                (0..red_s2.ncols()).map(|pair| slope(2 * pair) + slope(2 * pair + 1)).collect();
            let by_log_red: Vec<_> =
                by_own.iter().zip(red_s2.row(pulsar).iter()).map(|(a, b)| a * b).collect();
            [gradient[places[0]], gradient[places[1]]] = self.by_power_law(&by_log_red);
            for (pair, sum) in by_log_background.iter_mut().enumerate() {
                *sum += by_own[pair] * self.own_share * point.background_s2[pair];
            }
        }
        gradient[self.places(Origin::Background)]
            .copy_from_slice(&self.by_background(&by_log_background, point)?);
        Ok((absorbed.value + modes.value, gradient))
    }

    /// By log₁₀A and γ, from by ln φ.
    fn by_power_law(&self, by_log: &[f64]) -> [f64; 2] {
        [
            2.0 * LN_10 * by_log.iter().sum::<f64>(),
            -linalg::dot(by_log, &self.data.frequencies.logs[..by_log.len()]),
        ]
    }

    /// By the background's parameters, from by ln φ. Other shapes take differences of ln φ, within their priors.
    fn by_background(&self, by_log: &[f64], point: &Point) -> Result<Vec<f64>> {
        let by_difference = |place: usize| {
            let (prior, value) = (self.parameters.all[place].prior, point.values[place]);
            let step = STEP * prior.width();
            let ends = [(value - step).max(prior.low.min(value)), (value + step).min(prior.high.max(value))];
            let [below, above] = ends.map(|end| {
                let mut values = point.values.clone();
                values[place] = end;
                self.background_s2(&values)
            });
            let logs: Vec<_> = above?.iter().zip(below?).map(|(above, below)| (above / below).ln()).collect();
            Ok(linalg::dot(by_log, &logs) / (ends[1] - ends[0]))
        };
        match self.options.spectrum {
            SpectralShape::PowerLaw => Ok(self.by_power_law(by_log).to_vec()),
            SpectralShape::Free => Ok(by_log.iter().map(|slope| 2.0 * LN_10 * slope).collect()),
            _ => self.places(Origin::Background).map(by_difference).collect(),
        }
    }
}
