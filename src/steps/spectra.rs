//! The covariance that power laws give a pulsar's cells.

use std::f64::consts::TAU;

use super::cell::Cell;
use crate::noise::{FIDUCIAL, PowerLaw};
use crate::time::DAY_S;

/// The sine-cosine pairs of each power law.
const PAIRS: usize = 30;

/// A power law, and the power of 1400 MHz/ν that scales it.
pub(crate) type Law = (PowerLaw, f64);

/// φ(k/T) of a pulsar's noise and of the fiducial background, summed for each power of 1400 MHz/ν.
#[derive(Clone, Debug, PartialEq)]
pub(super) struct Spectra {
    span_s: f64,
    by_index: Vec<(f64, [f64; PAIRS])>,
}

impl Spectra {
    pub(super) fn new(laws: &[Law], span_s: f64) -> Self {
        let mut by_index: Vec<(f64, [f64; PAIRS])> = Vec::new();
        for &(law, index) in [(FIDUCIAL, 0.0)].iter().chain(laws) {
            let phi: [f64; PAIRS] = std::array::from_fn(|k| law.phi_s2((k + 1) as f64 / span_s, span_s));
            match by_index.iter_mut().find(|(known, _)| *known == index) {
                Some((_, sum)) => *sum = std::array::from_fn(|k| sum[k] + phi[k]),
                None => by_index.push((index, phi)),
            }
        }
        Self { span_s, by_index }
    }

    /// Gives their covariances to the cells that lack them.
    pub(super) fn complete(&self, cells: &mut [Cell]) {
        for place in 0..cells.len() {
            if cells[place].covariances_s2.is_empty() {
                cells[place].covariances_s2 = self.back_from(&cells[place], &cells[..=place]);
            }
        }
    }

    /// Σ φ(k/T)·cos(2πk·lag/T) for each of `others`, last first, by Clenshaw's recurrence.
    fn back_from(&self, cell: &Cell, others: &[Cell]) -> Vec<f64> {
        let (others, per_day) = (others.iter().rev(), TAU * DAY_S / self.span_s);
        let cosines: Vec<_> =
            others.clone().map(|other| (per_day * (cell.mean.mjd() - other.mean.mjd())).cos()).collect();
        let mut total = vec![0.0; cosines.len()];
        for (index, phi) in &self.by_index {
            let (mut next, mut after) = (vec![0.0; total.len()], vec![0.0; total.len()]);
            for phi in phi.iter().rev() {
                for ((after, next), cosine) in after.iter_mut().zip(&next).zip(&cosines) {
                    *after = phi + 2.0 * cosine * next - *after;
                }
                std::mem::swap(&mut next, &mut after);
            }
            let own = cell.mean.scale(*index);
            for (place, other) in others.clone().enumerate() {
                total[place] +=
                    own * other.mean.scale(*index) * (cosines[place] * next[place] - after[place]);
            }
        }
        total
    }
}
