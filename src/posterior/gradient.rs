//! The gradient of ln L.

use std::f64::consts::LN_10;

use super::Model;
use super::model::size_of_mode;
use crate::spectral::Spectrum;
use crate::{Result, linalg};

impl Model {
    /// ln L, and its derivative by every parameter.
    pub(crate) fn gradient(&self, point: &[f64]) -> Result<(f64, Vec<f64>)> {
        let (parameters, shared) = (&self.parameters, &self.shared);
        let absorbed = self.absorb(point, self.own_share)?;
        let modes = self.eliminate(shared, &absorbed, point)?;
        let (mean, root) = (modes.given(&[], || 0.0), modes.root());
        let mut gradient = vec![0.0; point.len()];

        // By ln Ψ: half the excess of a mode's mean square over its prior's.
        let variances = self.variances(shared, point);
        let mut by_log_background = vec![0.0; self.frequencies];
        let add = |modes: &std::ops::Range<usize>, sums: &mut [f64], factor: f64| {
            if sums.is_empty() {
                return;
            }
            for mode in modes.clone() {
                let square = mean[mode].powi(2) + root.row(mode).squared_norm_l2();
                sums[size_of_mode(mode - modes.start, sums.len())] +=
                    factor * 0.5 * (square / variances[mode] - 1.0);
            }
        };
        add(&shared.background, &mut by_log_background, 1.0);
        add(&shared.clock, &mut gradient[parameters.clock.clone()], 2.0 * LN_10);
        add(&shared.ephemeris, &mut gradient[parameters.ephemeris.clone()], 2.0 * LN_10);

        // By D: ½(b² − A), with the shared modes integrated out of both.
        let (seen, series) = (shared.seen(&mean), shared.series(root.as_ref()));
        let (red_s2, background_s2) = (self.red_s2(point), self.background_s2(point));
        for (pulsar, to) in gradient[parameters.red.clone()].chunks_exact_mut(2).enumerate() {
            let information = absorbed.of(pulsar, seen.ncols());
            let explained = linalg::product(seen.subrows(pulsar, 1), information.as_ref());
            let spread = linalg::product(shared.seen_by(pulsar, &series).transpose(), information.as_ref());
            let slope = |j: usize| {
                let left = absorbed.projection[(pulsar, j)] - explained[(0, j)];
                0.5 * (left * left - information[(j, j)] + spread.col(j).squared_norm_l2())
            };
            let by_own: Vec<_> =
                (0..red_s2.ncols()).map(|pair| slope(2 * pair) + slope(2 * pair + 1)).collect();
            let by_log_red: Vec<_> =
                by_own.iter().zip(red_s2.row(pulsar).iter()).map(|(a, b)| a * b).collect();
            to.copy_from_slice(&self.by_power_law(&by_log_red));
            for (pair, sum) in by_log_background.iter_mut().enumerate() {
                *sum += by_own[pair] * self.own_share * background_s2[pair];
            }
        }
        let background = match self.options.spectrum {
            Spectrum::PowerLaw => self.by_power_law(&by_log_background).to_vec(),
            _ => by_log_background.iter().map(|slope| 2.0 * LN_10 * slope).collect(),
        };
        gradient[parameters.background.clone()].copy_from_slice(&background);
        Ok((absorbed.value + modes.value, gradient))
    }

    /// By log₁₀A and γ, from by ln φ.
    fn by_power_law(&self, by_log: &[f64]) -> [f64; 2] {
        [
            2.0 * LN_10 * by_log.iter().sum::<f64>(),
            -linalg::dot(by_log, &self.data.log_frequencies[..by_log.len()]),
        ]
    }
}
