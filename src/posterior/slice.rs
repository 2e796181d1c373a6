//! Slice sampling along a line (Neal 2003), from an interval that only shrinks.

use rand::RngExt;
use rand_chacha::ChaCha8Rng;
use rand_distr::Exp1;

/// Draws a step between `low` ≤ 0 and `high` ≥ 0, where the density's logarithm is `here` at 0. The last call of
/// `density` is at the step that is given, with its value.
pub(crate) fn slice(
    rng: &mut ChaCha8Rng,
    here: f64,
    (mut low, mut high): (f64, f64),
    mut density: impl FnMut(f64) -> f64,
) -> (f64, f64) {
    let level = here - rng.sample::<f64, _>(Exp1);
    while high - low > 1e-9 {
        let step = low + (high - low) * rng.random::<f64>();
        let value = density(step);
        if value >= level {
            return (step, value);
        }
        *(if step < 0.0 { &mut low } else { &mut high }) = step;
    }
    (0.0, density(0.0))
}
