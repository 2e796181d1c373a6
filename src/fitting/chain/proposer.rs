//! Where a few parameters may step to: anywhere that warm-up has been, or near where they are.

use rand::RngExt;
use rand_chacha::ChaCha8Rng;

use crate::fitting::parameters::Parameters;
use crate::posterior::KernelDensity;

/// The most kernels in the estimate of the posterior.
const KERNELS: usize = 96;

#[derive(Clone, Debug)]
pub(super) struct Proposer(KernelDensity);

impl Proposer {
    /// For those of `places` that are free, from the points that the chains have `visited`, which may be none.
    pub(super) fn new(
        parameters: &Parameters,
        places: impl Iterator<Item = usize>,
        visited: &[&[f64]],
    ) -> Self {
        let free = parameters.free(places).into_iter().map(|place| (place, parameters.prior(place)));
        Self(KernelDensity::new(free, visited, KERNELS))
    }

    /// Of the parameters, none of which is fixed.
    pub(super) fn places(&self) -> &[usize] {
        &self.0.places
    }

    /// A new point, and the logarithm of the ratio of priors and of the chances of proposing the move back and forth.
    /// `None` for a step out of the priors.
    pub(super) fn propose(
        &self,
        rng: &mut ChaCha8Rng,
        point: &[f64],
        is_independent: bool,
    ) -> Option<(Vec<f64>, f64)> {
        let (density, mut moved) = (&self.0, point.to_vec());
        let ratio = if is_independent {
            // Drawing again only scales the density, alike for both ends of the move.
            while !density.draw(rng, &mut moved) {}
            density.log_density(point) - density.log_density(&moved)
        } else {
            let scale = [3.0, 2.0, 1.0, 0.3][rng.random_range(..4usize)];
            density.step(rng, scale, &mut moved).then_some(0.0)?
        };
        let ratio = ratio + density.log_prior(&moved) - density.log_prior(point);
        (!density.places.is_empty()).then_some((moved, ratio))
    }

    /// Whether the step with this number in a sweep should be independent of the present point.
    pub(super) fn is_independent(&self, step: usize) -> bool {
        if self.0.is_flat() { step.is_multiple_of(3) } else { step % 3 != 2 }
    }
}

/// A proposal that is its own reverse. In each of `swaps`, the first place takes the second's value plus a shift, and
/// the second takes the first's less it.
pub(super) fn swapped(
    parameters: &Parameters,
    point: &[f64],
    swaps: &[(usize, usize, f64)],
) -> Option<(Vec<f64>, f64)> {
    let (mut moved, mut ratio) = (point.to_vec(), 0.0);
    for &(a, b, shift) in swaps {
        (moved[a], moved[b]) = (point[b] + shift, point[a] - shift);
        for (place, prior) in [a, b].map(|place| (place, parameters.prior(place))) {
            ratio += prior.log_density(moved[place]) - prior.log_density(point[place]);
        }
    }
    ratio.is_finite().then_some((moved, ratio))
}
