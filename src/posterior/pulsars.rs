//! Every pulsar's S and z: as they were given, or under one draw of each one's noise.

use faer::Mat;

use super::SampledPulsar;
use super::batch::{Absorbed, Batch};

#[derive(Clone, Debug)]
pub(super) struct Pulsars {
    pub(super) batch: Batch,
    /// z, in a row for each.
    pub(super) projection: Mat<f64>,
    /// Of each one's draw.
    pub(super) log_weights: Vec<f64>,
}

/// One draw of a pulsar's noise, ready to be put among [`Pulsars`].
#[derive(Debug)]
pub(super) struct Alternative {
    entries: Vec<f64>,
    projection: Vec<f64>,
    log_weight: f64,
}

fn lifted(information: &Mat<f64>, lift: f64, j: usize, k: usize) -> f64 {
    information[(j, k)] + if j == k { lift } else { 0.0 }
}

impl Pulsars {
    /// The background is on the first `low` coefficients.
    pub(super) fn new(pulsars: &[SampledPulsar], low: usize) -> Self {
        let entry = |pulsar: usize, j, k| lifted(&pulsars[pulsar].information, pulsars[pulsar].lift, j, k);
        let width = pulsars[0].projection.len();
        Self {
            batch: Batch::new(pulsars.len(), width, low, &entry),
            projection: Mat::from_fn(pulsars.len(), width, |pulsar, j| pulsars[pulsar].projection[j]),
            log_weights: vec![0.0; pulsars.len()],
        }
    }

    pub(super) fn alternatives(&self, pulsar: &SampledPulsar) -> Vec<Alternative> {
        let each = pulsar.draws.iter().map(|draw| Alternative {
            entries: self.batch.arranged(&|j, k| lifted(&draw.information, draw.lift, j, k)),
            projection: draw.projection.clone(),
            log_weight: draw.log_weight,
        });
        each.collect()
    }

    pub(super) fn set(&mut self, pulsar: usize, draw: &Alternative) {
        self.batch.set(pulsar, &draw.entries);
        self.projection.row_mut(pulsar).iter_mut().zip(&draw.projection).for_each(|(to, value)| *to = *value);
        self.log_weights[pulsar] = draw.log_weight;
    }

    /// Integrates out each one's own coefficients, given D⁻¹. `None` if rounding has defeated it.
    pub(super) fn absorb(&self, precision: &Mat<f64>) -> Option<Absorbed> {
        let mut absorbed = self.batch.absorbed_room();
        self.batch.absorb(precision, &self.projection, &mut absorbed);
        absorbed.value += self.log_weight();
        Some(absorbed).filter(|absorbed| absorbed.value.is_finite())
    }

    /// z − S·e, for any error e that the pulsars have `seen`.
    pub(super) fn less(&self, seen: Option<&Mat<f64>>) -> Mat<f64> {
        seen.map_or_else(|| self.projection.clone(), |seen| self.batch.unexplained(&self.projection, seen))
    }

    /// What one pulsar's ln L has besides m(D, S, z − S·e): its draw's weight, and eᵀz − ½eᵀSe. `left` is z − S·e.
    pub(super) fn constant(&self, pulsar: usize, seen: Option<&Mat<f64>>, left: &Mat<f64>) -> f64 {
        let of_error = |seen: &Mat<f64>| {
            (0..seen.ncols())
                .map(|j| seen[(pulsar, j)] * (self.projection[(pulsar, j)] + left[(pulsar, j)]))
                .sum()
        };
        self.log_weights[pulsar] + 0.5 * seen.map_or(0.0, of_error)
    }

    pub(super) fn log_weight(&self) -> f64 {
        self.log_weights.iter().sum()
    }
}
