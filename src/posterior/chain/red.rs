//! Each pulsar's red noise. Given the shared modes the pulsars are independent, so all take a Metropolis step at once.

use faer::Mat;
use rand::RngExt;
use rand_chacha::ChaCha8Rng;
use rand_distr::{Exp1, StandardNormal};

use super::{Chain, Tuning, values_about};
use crate::linalg;
use crate::posterior::model::precision;
use crate::posterior::parameters::Prior;

/// The cells across the priors of log₁₀A and γ.
const CELLS: [usize; 2] = [36, 14];

/// The share of fresh proposals that come from anywhere in the priors.
const ANYWHERE: f64 = 0.25;

/// Whether each step of a sweep proposes afresh, or near the present value.
const FRESH: [bool; 3] = [true, false, true];

/// What warm-up learnt of one pulsar's red noise.
#[derive(Clone, Debug)]
pub(super) struct Proposals {
    priors: [Prior; 2],
    cells: [usize; 2],
    visited: Vec<[f64; 2]>,
    /// The chance of each cell, and the running sum of those.
    chances: Vec<f64>,
    sums: Vec<f64>,
}

impl Proposals {
    pub(super) fn new(priors: [Prior; 2], visited: Vec<[f64; 2]>) -> Self {
        let cells = [0, 1].map(|axis| if priors[axis].is_fixed() { 1 } else { CELLS[axis] });
        let mut this = Self { priors, cells, visited, chances: Vec::new(), sums: Vec::new() };
        let mut counts = vec![f64::MIN_POSITIVE; cells[0] * cells[1]];
        for &law in &this.visited {
            let (row, column) = (this.cell(law) / cells[1], this.cell(law) % cells[1]);
            for near in row.saturating_sub(1)..cells[0].min(row + 2) {
                for beside in column.saturating_sub(1)..cells[1].min(column + 2) {
                    counts[near * cells[1] + beside] +=
                        0.3f64.powi(i32::from(near != row) + i32::from(beside != column));
                }
            }
        }
        let total: f64 = counts.iter().sum();
        let even = ANYWHERE / counts.len() as f64;
        this.chances = counts.iter().map(|count| even + (1.0 - ANYWHERE) * (count / total)).collect();
        for chance in &this.chances {
            this.sums.push(this.sums.last().unwrap_or(&0.0) + chance);
        }
        this
    }

    fn cell(&self, law: [f64; 2]) -> usize {
        let along = |axis: usize| {
            let (prior, cells) = (self.priors[axis], self.cells[axis]);
            (((law[axis] - prior.low) / (prior.high - prior.low) * cells as f64) as usize).min(cells - 1)
        };
        along(0) * self.cells[1] + along(1)
    }

    /// A new value, and the logarithm of the ratio of priors and of the chances of proposing the move back and forth.
    fn propose(&self, rng: &mut ChaCha8Rng, now: [f64; 2], fresh: bool) -> ([f64; 2], f64) {
        let (law, ratio) = if fresh {
            let share: f64 = rng.random();
            let cell = self.sums.partition_point(|sum| *sum <= share).min(self.sums.len() - 1);
            let corner = [cell / self.cells[1], cell % self.cells[1]];
            let across = |axis: usize| (corner[axis] as f64 + rng.random::<f64>()) / self.cells[axis] as f64;
            let shares = [0, 1].map(across);
            (
                [0, 1].map(|axis| self.priors[axis].across(shares[axis])),
                (self.chances[self.cell(now)] / self.chances[cell]).ln(),
            )
        } else {
            // The difference of two earlier values has the posterior's own shape (ter Braak 2006).
            let [a, b] = [(); 2].map(|()| match self.visited.len() {
                0 => self.priors.map(|prior| prior.across(rng.random())),
                count => self.visited[rng.random_range(..count)],
            });
            let scale = [1.0, 1.0, 0.3, 0.1][rng.random_range(..4usize)];
            let step = |axis: usize| {
                let jitter = 0.003 * (self.priors[axis].high - self.priors[axis].low);
                now[axis] + scale * (a[axis] - b[axis]) + jitter * rng.sample::<f64, _>(StandardNormal)
            };
            ([0, 1].map(step), 0.0)
        };
        if (0..2).all(|axis| self.priors[axis].holds(law[axis])) {
            (law, ratio + self.priors[0].slope() * (law[0] - now[0]))
        } else {
            (now, f64::NEG_INFINITY)
        }
    }
}

impl Chain<'_> {
    /// `data` is z less the errors, and `values` are the pulsars' present ln L.
    pub(super) fn draw_red_noise(&mut self, data: &Mat<f64>, mut values: Vec<f64>, tuning: &Tuning) {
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
                values_about(&model.data.batch, &precision, data, &mean).into_iter().enumerate()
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
