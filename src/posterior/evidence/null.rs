//! The weights of the χ² variables whose sum is the optimal statistic, when nothing is correlated.
//!
//! They are the eigenvalues of QX. Most of a pulsar's directions hold almost no signal, so only the strong ones are
//! kept, and a Gaussian of the right variance stands for the others.

use faer::Mat;

use super::optimal::Whitened;
use super::tail::Null;
use crate::linalg::{self, product};

/// The share of Σ tr B² that may be left out: for one point, and for each of many.
const LEFT_OUT: [f64; 2] = [1e-12, 1e-3];

/// The most directions that are kept, likewise.
const MOST: [usize; 2] = [2400, 1000];

impl Whitened {
    pub(super) fn null(&self, pattern: &Mat<f64>, expected_snr: f64, alone: bool) -> Null {
        let weights = self.eigenvalues(pattern, usize::from(!alone)).unwrap_or_default();
        Null::new(weights.iter().map(|value| value / (2.0 * expected_snr)).collect())
    }

    fn eigenvalues(&self, pattern: &Mat<f64>, effort: usize) -> Option<Vec<f64>> {
        let each = (0..self.pulsars())
            .map(|pulsar| linalg::eigen(self.block(pulsar)))
            .collect::<Option<Vec<_>>>()?;
        let mut kept: Vec<_> =
            (0..self.pulsars()).flat_map(|pulsar| (0..self.low).map(move |j| (pulsar, j))).collect();
        let strength = |&(pulsar, j): &(usize, usize)| each[pulsar].0[j].max(0.0);
        // A direction counts through its pairs, so one pulsar that outweighs all the others must not crowd them out.
        let powers: Vec<f64> = each.iter().map(|(values, _)| linalg::dot(values, values)).collect();
        let total: f64 = powers.iter().sum();
        let worth =
            |direction: &(usize, usize)| strength(direction).powi(2) * (total - powers[direction.0]).max(0.0);
        kept.sort_by(|a, b| worth(b).total_cmp(&worth(a)));
        let mut allowed = LEFT_OUT[effort] * kept.iter().map(worth).sum::<f64>();
        while let Some(last) = kept.last().filter(|last| kept.len() > MOST[effort] || worth(last) <= allowed)
        {
            allowed -= worth(last);
            kept.pop();
        }

        let count = kept.len();
        let vectors = Mat::from_fn(self.low, count, |j, k| each[kept[k].0].1[(j, kept[k].1)]);
        let mut coupling = Mat::zeros(self.modes, count);
        for (k, direction) in kept.iter().enumerate() {
            linalg::multiply(coupling.subcols_mut(k, 1), self.coupling(direction.0), vectors.subcols(k, 1));
        }
        // Errors that are far above the signal leave Q singular to within rounding.
        let lower = [1e-12, 1e-7].into_iter().find_map(|lift| {
            let own = |j: usize, k: usize| if j == k { strength(&kept[j]) * (1.0 + lift) } else { 0.0 };
            let mut information = Mat::from_fn(count, count, own);
            linalg::subtract_gram(information.as_mut(), coupling.transpose());
            linalg::cholesky(information)
        })?;
        let mut mixing = linalg::gram(vectors.transpose());
        (0..count).for_each(|k| (0..count).for_each(|j| mixing[(j, k)] *= pattern[(kept[j].0, kept[k].0)]));
        linalg::eigenvalues(
            product(lower.transpose(), product(mixing.as_ref(), lower.as_ref()).as_ref()).as_ref(),
        )
    }
}
