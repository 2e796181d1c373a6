//! Rank-normalised R̂ and effective sizes (Vehtari et al. 2021).

use std::f64::consts::{SQRT_2, TAU};

use serde::{Deserialize, Serialize};

use crate::linalg;

/// One parameter's draws in a few numbers. R̂ and the sizes are NaN for one that never moved.
#[derive(Clone, Copy, Debug, Serialize, Deserialize)]
#[non_exhaustive]
pub struct Diagnosis {
    /// The 5 % point.
    pub q05: f64,
    /// The median.
    pub q50: f64,
    /// The 95 % point.
    pub q95: f64,
    /// The effective size of the bulk.
    #[serde(deserialize_with = "nullable")]
    pub ess: f64,
    /// The lesser of the 5 and 95 % points' effective sizes.
    #[serde(deserialize_with = "nullable")]
    pub ess_tail: f64,
    /// R̂, which is 1 where the chains agree.
    #[serde(deserialize_with = "nullable")]
    pub r_hat: f64,
}

/// Reads a number that may be NaN, which JSON holds as `null`.
pub(crate) fn nullable<'de, D: serde::Deserializer<'de>>(deserializer: D) -> Result<f64, D::Error> {
    if deserializer.is_human_readable() {
        Ok(Option::deserialize(deserializer)?.unwrap_or(f64::NAN))
    } else {
        f64::deserialize(deserializer)
    }
}

/// Judges draws of one shape.
pub(crate) struct Judge {
    chains: usize,
    /// The normal score of each rank, in steps of ½ for ties.
    scores: Vec<f64>,
}

impl Judge {
    /// Each chain has an even number of `draws`, and at least four.
    pub(crate) fn new(chains: usize, draws: usize) -> Self {
        let count = chains * draws;
        let score = |twice: usize| normal_quantile((twice as f64 / 2.0 + 0.625) / (count as f64 + 0.25));
        Self { chains, scores: (0..2 * count - 1).map(score).collect() }
    }

    /// `values` are chain after chain. Without `tails` their size is left as NaN.
    pub(crate) fn diagnose(&self, values: &[f64], tails: bool) -> Diagnosis {
        let (bulk, rising) = self.normalised(values);
        let [q05, q50, q95] = [0.05, 0.5, 0.95].map(|share| quantile(&rising, share));
        let (folded, _) =
            self.normalised(&values.iter().map(|value| (value - q50).abs()).collect::<Vec<_>>());
        let (bulk, folded) = (Halves::new(bulk, self.chains), Halves::new(folded, self.chains));
        let below = |bound: f64| {
            effective_size(values.iter().map(|value| f64::from(*value <= bound)).collect(), self.chains)
        };
        let ess_tail = if tails { below(q05).min(below(q95)) } else { f64::NAN };
        Diagnosis {
            q05,
            q50,
            q95,
            ess: bulk.effective_size(),
            ess_tail,
            r_hat: bulk.r_hat().max(folded.r_hat()),
        }
    }

    /// The values' normal scores, and the values in rising order.
    fn normalised(&self, values: &[f64]) -> (Vec<f64>, Vec<f64>) {
        let mut order: Vec<_> = values.iter().copied().zip(0usize..).collect();
        order.sort_unstable_by(|a, b| a.0.total_cmp(&b.0));
        let (mut scores, mut below) = (vec![0.0; values.len()], 0);
        for ties in order.chunk_by(|a, b| a.0 == b.0) {
            ties.iter().for_each(|(_, place)| scores[*place] = self.scores[2 * below + ties.len() - 1]);
            below += ties.len();
        }
        (scores, order.into_iter().map(|(value, _)| value).collect())
    }
}

/// How many independent draws would give the mean of `values` as well.
pub(crate) fn effective_size(values: Vec<f64>, chains: usize) -> f64 {
    Halves::new(values, chains).effective_size()
}

/// Chains split in two, each half less its mean.
struct Halves {
    centred: Vec<f64>,
    length: usize,
    /// The variance within halves, and the estimate of the posterior's.
    within: f64,
    total: f64,
}

impl Halves {
    fn new(mut centred: Vec<f64>, chains: usize) -> Self {
        let length = centred.len() / (2 * chains);
        let centre = |half: &mut [f64]| {
            let mean = half.iter().sum::<f64>() / half.len() as f64;
            half.iter_mut().for_each(|value| *value -= mean);
            mean
        };
        let mut means: Vec<_> = centred.chunks_exact_mut(length).map(centre).collect();
        centre(&mut means);
        let squares = linalg::dot(&centred, &centred) / means.len() as f64;
        let total = squares / length as f64 + linalg::dot(&means, &means) / (means.len() - 1) as f64;
        Self { centred, length, within: squares / (length - 1) as f64, total }
    }

    fn r_hat(&self) -> f64 {
        (self.total / self.within).sqrt()
    }

    /// Sums the autocorrelations in pairs, while those are positive and falling (Geyer 1992).
    fn effective_size(&self) -> f64 {
        let count = self.centred.len() as f64;
        let correlation = |lag: usize| {
            let halves = self.centred.chunks_exact(self.length);
            let sum: f64 = halves.map(|half| linalg::dot(&half[lag..], &half[..self.length - lag])).sum();
            if lag == 0 { 1.0 } else { 1.0 - (self.within - sum / count) / self.total }
        };
        let (mut time, mut most) = (-1.0, f64::INFINITY);
        for lag in (0..self.length - 1).step_by(2) {
            let (even, odd) = (correlation(lag), correlation(lag + 1));
            if even + odd <= 0.0 {
                time += even.max(0.0);
                break;
            }
            most = most.min(even + odd);
            time += 2.0 * most;
        }
        if self.total > 0.0 { count / time.max(count.log10().recip()) } else { f64::NAN }
    }
}

pub(crate) fn sorted(values: impl IntoIterator<Item = f64>) -> Vec<f64> {
    let mut values: Vec<_> = values.into_iter().collect();
    values.sort_unstable_by(f64::total_cmp);
    values
}

/// Interpolates between values in `rising` order.
pub(crate) fn quantile(rising: &[f64], share: f64) -> f64 {
    let place = share * (rising.len() - 1) as f64;
    let (below, above) = (rising[place.floor() as usize], rising[place.ceil() as usize]);
    below + place.fract() * (above - below)
}

/// By Newton's method on the tail's logarithm, which is concave.
fn normal_quantile(share: f64) -> f64 {
    let wanted = share.min(1.0 - share).ln();
    let size = (0..6).fold((-2.0 * wanted).sqrt(), |x: f64, _| {
        let tail = 0.5 * libm::erfc(x / SQRT_2);
        x + (tail.ln() - wanted) * tail * TAU.sqrt() * (0.5 * x * x).exp()
    });
    size.copysign(share - 0.5)
}
