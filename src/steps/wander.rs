//! Whether the pulsars' surprises have long agreed as a clock's or an ephemeris's would.
//!
//! Products of two pulsars' surprises are fitted with a monopole and a dipole together. So neither error is taken for
//! the other, and one pulsar's own wander for neither.

use nalgebra::{Matrix3, Vector3};
use serde::{Deserialize, Serialize};

use super::Cause;
use crate::limits::STEP_EPOCHS;

/// A surprise counts for at most this many σ.
const CLIP: f64 = 3.0;
/// Wander lasts: it passes the threshold without this many of its best epochs.
const SPARED: usize = 3;
/// The significance that is a sign of wander.
const BEGUN: f64 = 1.5;
/// Red noise that the model lacks makes one epoch's products like the last's, and their sum this much wider.
const INFLATION: f64 = 1.5;

/// Over one epoch's pairs, with u a surprise over its error and c the pair's cosine.
#[derive(Clone, Copy, Debug, PartialEq, Serialize, Deserialize)]
struct Pairs {
    epoch: i64,
    /// Σ uu′ times 1 and c.
    products: [f64; 2],
    /// Σ (uu′)² times 1, c and c².
    squares: [f64; 3],
}

#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
pub(super) struct Agreement(Vec<Pairs>);

impl Agreement {
    /// Adds an epoch: each pulsar's direction, and its surprise in σ.
    pub(super) fn note(&mut self, epoch: i64, surprises: impl Iterator<Item = ([f64; 3], f64)>) {
        let (mut sum, mut along) = (0.0, Vector3::zeros());
        let (mut square, mut square_along, mut square_across) = (0.0, Vector3::zeros(), Matrix3::zeros());
        let mut pairs = Pairs { epoch, products: [0.0; 2], squares: [0.0; 3] };
        for (direction, sigma) in surprises {
            let (n, u) = (Vector3::from(direction), sigma.clamp(-CLIP, CLIP));
            let with_earlier = [square, n.dot(&square_along), n.dot(&(square_across * n))];
            pairs.products = [pairs.products[0] + u * sum, pairs.products[1] + u * n.dot(&along)];
            pairs.squares = std::array::from_fn(|power| pairs.squares[power] + u * u * with_earlier[power]);
            (sum, along) = (sum + u, along + u * n);
            (square, square_along) = (square + u * u, square_along + u * u * n);
            square_across += u * u * n * n.transpose();
        }
        self.0.extend((pairs.squares[0] > 0.0).then_some(pairs));
    }

    pub(super) fn forget_before(&mut self, epoch: i64) {
        let old = self.0.partition_point(|pairs| pairs.epoch < epoch);
        self.0.drain(..old.max(self.0.len().saturating_sub(STEP_EPOCHS)));
    }

    /// The causes whose wander is past `sigma`.
    pub(super) fn wander(&self, sigma: f64) -> Vec<Cause> {
        self.past(sigma, SPARED)
    }

    /// Whether there is a sign of wander, so that a step must stand further out.
    pub(super) fn has_begun(&self) -> bool {
        !self.past(BEGUN, SPARED.min(self.0.len() / 4)).is_empty()
    }

    /// The causes that pass `least` in σ without this many of their best epochs.
    fn past(&self, least: f64, spared: usize) -> Vec<Cause> {
        let total = |power: usize| self.0.iter().map(|pairs| pairs.squares[power]).sum::<f64>();
        let judged = [(Cause::Clock, 0, 1), (Cause::Ephemeris, 1, 0)].map(|(cause, own, other)| {
            let shared = total(1) / total(2 * other);
            let mut each: Vec<_> =
                self.0.iter().map(|pairs| pairs.products[own] - shared * pairs.products[other]).collect();
            each.sort_by(|a, b| b.total_cmp(a));
            let deviation = (total(2 * own) - shared * total(1)).sqrt() * INFLATION;
            (deviation > 0.0 && each.iter().skip(spared).sum::<f64>() > least * deviation).then_some(cause)
        });
        judged.into_iter().flatten().collect()
    }
}
