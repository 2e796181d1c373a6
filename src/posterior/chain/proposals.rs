//! Where a pulsar's red noise may step to.

use rand::RngExt;
use rand_chacha::ChaCha8Rng;
use rand_distr::StandardNormal;

use crate::posterior::prior::Prior;

/// The cells across the priors of log₁₀A and γ.
const CELLS: [usize; 2] = [36, 14];

/// The share of far proposals that come from anywhere in the priors.
const ANYWHERE: f64 = 0.12;

/// The share of near proposals that owe nothing to warm-up, which may have seen other modes.
const UNTAUGHT: f64 = 0.15;

/// A posterior is narrow beside the cells if the fullest has this share of it.
const NARROW: f64 = 0.1;

#[derive(Clone, Copy, Debug)]
pub(super) enum Reach {
    /// Whatever the present value.
    Anywhere,
    /// Mostly near the present value if the posterior is narrow or unknown, and else mostly anywhere.
    Suited,
}

/// What warm-up learnt of one pulsar's red noise.
#[derive(Clone, Debug)]
pub(super) struct Proposals {
    priors: [Prior; 2],
    cells: [usize; 2],
    visited: Vec<[f64; 2]>,
    /// The chance of each cell, and the running sum of those.
    chances: Vec<f64>,
    sums: Vec<f64>,
    near_chance: f64,
}

impl Proposals {
    pub(super) fn new(priors: [Prior; 2], visited: Vec<[f64; 2]>) -> Self {
        let cells = [0, 1].map(|axis| if priors[axis].is_fixed() { 1 } else { CELLS[axis] });
        let mut this =
            Self { priors, cells, visited, chances: Vec::new(), sums: Vec::new(), near_chance: 0.9 };
        let mut counts = vec![f64::MIN_POSITIVE; cells[0] * cells[1]];
        for &law in &this.visited {
            let (row, column) = (this.cell(law) / cells[1], this.cell(law) % cells[1]);
            for near in row.saturating_sub(1)..cells[0].min(row + 2) {
                for beside in column.saturating_sub(1)..cells[1].min(column + 2) {
                    counts[near * cells[1] + beside] +=
                        0.5f64.powi(i32::from(near != row) + i32::from(beside != column));
                }
            }
        }
        let total: f64 = counts.iter().sum();
        let even = ANYWHERE / counts.len() as f64;
        this.chances = counts.iter().map(|count| even + (1.0 - ANYWHERE) * (count / total)).collect();
        for chance in &this.chances {
            this.sums.push(this.sums.last().unwrap_or(&0.0) + chance);
        }
        if !this.visited.is_empty() && this.chances.iter().all(|chance| *chance < NARROW) {
            this.near_chance = 0.2;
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

    /// Changes `values` at `places`. Gives the logarithm of the ratio of priors and of the chances of proposing the move
    /// back and forth.
    pub(super) fn propose(
        &self,
        rng: &mut ChaCha8Rng,
        values: &mut [f64],
        places: [usize; 2],
        reach: Reach,
    ) -> f64 {
        let now = places.map(|place| values[place]);
        let (law, ratio) = match reach {
            Reach::Suited if rng.random_bool(self.near_chance) => (self.near(rng, now), 0.0),
            _ => self.anywhere(rng, now),
        };
        if !(0..2).all(|axis| self.priors[axis].holds(law[axis])) {
            return f64::NEG_INFINITY;
        }
        [values[places[0]], values[places[1]]] = law;
        ratio + self.priors[0].slope() * (law[0] - now[0])
    }

    fn anywhere(&self, rng: &mut ChaCha8Rng, now: [f64; 2]) -> ([f64; 2], f64) {
        let share: f64 = rng.random();
        let cell = self.sums.partition_point(|sum| *sum <= share).min(self.sums.len() - 1);
        let corner = [cell / self.cells[1], cell % self.cells[1]];
        let across = |axis: usize| {
            self.priors[axis].across((corner[axis] as f64 + rng.random::<f64>()) / self.cells[axis] as f64)
        };
        ([0, 1].map(across), (self.chances[self.cell(now)] / self.chances[cell]).ln())
    }

    fn near(&self, rng: &mut ChaCha8Rng, now: [f64; 2]) -> [f64; 2] {
        // Steps of every size, since red noise that its prior cuts off may be pinned to a part in 10⁵.
        let size = 10f64.powf(-0.7 - 4.0 * rng.random::<f64>().powi(2));
        let jitters = self.priors.map(|prior| size * prior.width() * rng.sample::<f64, _>(StandardNormal));
        if self.visited.is_empty() || rng.random_bool(UNTAUGHT) {
            // The amplitude may follow γ so as to hold the power at some frequency, from a tenth of a cycle a year to one.
            let slope = if self.priors[0].is_fixed() { 0.0 } else { rng.random_range(-0.5..0.0) };
            let is_along = rng.random_bool(0.5);
            let amplitude = if is_along { 0.2 * jitters[0] + slope * jitters[1] } else { 0.0 };
            return [now[0] + amplitude, now[1] + jitters[1]];
        }
        // The difference of two earlier values has the posterior's own shape (ter Braak 2006).
        let [a, b] = [(); 2].map(|()| self.visited[rng.random_range(..self.visited.len())]);
        let scale = [1.0, 1.0, 1.0, 0.3][rng.random_range(..4usize)];
        [0, 1].map(|axis| now[axis] + scale * (a[axis] - b[axis]) + 0.01 * jitters[axis])
    }
}
