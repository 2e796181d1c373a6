//! The elementary moves of a Markov chain.

use rand::RngExt;
use rand_chacha::ChaCha8Rng;
use rand_distr::Exp1;

/// The Metropolis test of a move with this logarithm of its acceptance ratio. NaN is refused.
pub(crate) fn accepts(rng: &mut ChaCha8Rng, log_ratio: f64) -> bool {
    log_ratio > -rng.sample::<f64, _>(Exp1)
}

/// ln Σ exp.
pub(crate) fn log_sum(logs: impl Iterator<Item = f64> + Clone) -> f64 {
    let top = logs.clone().fold(f64::NEG_INFINITY, f64::max);
    if top.is_finite() { top + logs.map(|log| (log - top).exp()).sum::<f64>().ln() } else { top }
}

/// The place of one of `logs`, drawn in proportion to their exponentials.
pub(super) fn choose(rng: &mut ChaCha8Rng, logs: impl Iterator<Item = f64>) -> usize {
    let raced = logs.map(|log| log - rng.sample::<f64, _>(Exp1).ln());
    raced.enumerate().max_by(|a, b| a.1.total_cmp(&b.1)).map_or(0, |(place, _)| place)
}

/// Slice sampling (Neal 2003), from an interval that only shrinks. Draws a step between `low` ≤ 0 and `high` ≥ 0, where
/// the density's logarithm is `here` at 0. The last call of `density` is at the step that is given, with its value.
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
