//! Where a pulsar's red noise may step to.

use rand::RngExt;
use rand_chacha::ChaCha8Rng;
use rand_distr::StandardNormal;

use crate::posterior::prior::Prior;

/// The cells across the priors of log₁₀A and γ.
const CELLS: [usize; 2] = [36, 14];

/// The share of fresh proposals that come from anywhere in the priors.
const ANYWHERE: f64 = 0.25;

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
    pub(super) fn propose(&self, rng: &mut ChaCha8Rng, now: [f64; 2], fresh: bool) -> ([f64; 2], f64) {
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
