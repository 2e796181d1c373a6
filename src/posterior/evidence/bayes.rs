//! The ratio of two models' evidences, by reweighting each one's draws toward the other's (Bennett 1976).

use crate::posterior::diagnostics::effective_size;

/// With fewer effective draws than this in common, the error is itself a guess.
const LEAST_OVERLAP: f64 = 10.0;

#[derive(Clone, Copy, Debug)]
pub(crate) struct BayesFactor {
    /// The natural logarithm, and its standard error.
    pub(crate) log: f64,
    pub(crate) log_error: f64,
    /// A bound below that logarithm (Jensen), which needs no overlap.
    pub(crate) log_bound: f64,
    /// How many effective draws the two posteriors have in common.
    pub(crate) overlap: f64,
}

impl BayesFactor {
    /// From ln L₁ − ln L₀ at the draws of model 1 and at those of model 0, each chain after chain.
    pub(crate) fn new(at_first: &[f64], at_second: &[f64], chains: usize) -> Self {
        let (first, second) = (at_first.len() as f64, at_second.len() as f64);
        // The chance that a draw is the other model's, if the factor's logarithm is `log`.
        let strays = |log: f64| {
            let odds = move |ratio: &f64| ratio - log + (first / second).ln();
            [(at_first, 1.0), (at_second, -1.0)].map(|(ratios, sign)| {
                ratios.iter().map(|ratio| (1.0 + (sign * odds(ratio)).exp()).recip()).collect::<Vec<_>>()
            })
        };
        let all = || at_first.iter().chain(at_second).copied();
        let (mut low, mut high) =
            (all().fold(f64::INFINITY, f64::min), all().fold(f64::NEG_INFINITY, f64::max));
        for _ in 0..60 {
            let middle = 0.5 * (low + high);
            let [ours, theirs] = strays(middle).map(|chances| chances.iter().sum::<f64>());
            *(if ours < theirs { &mut low } else { &mut high }) = middle;
        }
        let (mut variance, mut overlap) = (0.0, f64::INFINITY);
        for chances in strays(low) {
            let count = chances.len() as f64;
            let mean = chances.iter().sum::<f64>() / count;
            let spread = chances.iter().map(|chance| (chance / mean - 1.0).powi(2)).sum::<f64>() / count;
            let size = effective_size(chances, chains).min(count);
            (variance, overlap) = (variance + spread / size, overlap.min(mean * size));
        }
        let mean = at_second.iter().sum::<f64>() / second;
        let spread = at_second.iter().map(|ratio| (ratio - mean).powi(2)).sum::<f64>() / second;
        // The mean itself is uncertain, so three of its errors are taken off.
        let log_bound = mean - 3.0 * (spread / effective_size(at_second.to_vec(), chains).min(second)).sqrt();
        Self { log: low, log_error: variance.sqrt(), log_bound, overlap }
    }

    pub(crate) fn has_collapsed(&self) -> bool {
        self.overlap < LEAST_OVERLAP
    }
}
