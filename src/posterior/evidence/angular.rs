//! The correlation as a function of angle: in bins, and as a sum of Legendre polynomials.
//!
//! Errors are those under a background, in which pairs that share a pulsar or a part of the sky vary together (Allen
//! and Romano 2023). The data y then have the covariance C, with the blocks Bᵢ on its diagonal and ΓᵢⱼBᵢBⱼ off it.

use faer::{Mat, MatMut, MatRef};
use rayon::prelude::*;

use super::CrossPower;
use super::cross_power::each_pair;
use super::optimal::inner;
use crate::linalg;
use crate::sky::angular_power;
use crate::spectral::ChiSquared;

const BINS: usize = 15;
const DEGREES: usize = 6;

/// A frequency adds nothing to the pairs' covariance if it has less than this share of their information.
const NEGLIGIBLE: f64 = 1e-6;

/// An estimate, as a share of the common process's power; and what a background would give. NaN where there is none.
#[derive(Clone, Copy, Debug)]
pub(crate) struct Comparison {
    pub(crate) value: f64,
    pub(crate) error: f64,
    pub(crate) hellings_downs: f64,
}

#[derive(Clone, Debug)]
pub(crate) struct Bin {
    pub(crate) pairs: usize,
    /// The weighted mean angle, the least and the greatest.
    pub(crate) angles_deg: [f64; 3],
    pub(crate) correlation: Comparison,
    /// The error if nothing is correlated.
    pub(crate) null_error: f64,
    /// With each bin, under a background.
    pub(crate) covariances: Vec<f64>,
}

impl CrossPower {
    /// g_ℓ from ℓ = 0, fitted together.
    pub(crate) fn multipoles(&self) -> Vec<Comparison> {
        let count = self.pulsars();
        let legendre = |l: usize, x: f64| {
            let next = |(below, here): (f64, f64), n: f64| {
                (here, ((2.0 * n + 1.0) * x * here - n * below) / (n + 1.0))
            };
            (0..l).map(|n| n as f64).fold((0.0, 1.0), next).1
        };
        let patterns: Vec<_> = (0..DEGREES)
            .map(|l| Mat::from_fn(count, count, |i, j| f64::from(i != j) * legendre(l, self.cosines[(i, j)])))
            .collect();
        let fisher = Mat::from_fn(DEGREES, DEGREES, |l, m| self.expected(&patterns[l], &patterns[m]));
        let is_sound = |(values, _): &(Vec<f64>, _)| values[0] > 1e-10 * values[DEGREES - 1];
        let inverse = linalg::eigen(fisher.as_ref()).filter(is_sound).map(|(values, vectors)| {
            let scales: Vec<_> = values.iter().map(|value| value.sqrt().recip()).collect();
            linalg::gram(linalg::scaled(vectors.as_ref(), &scales).as_ref())
        });
        let inverse = inverse.unwrap_or_else(|| Mat::full(DEGREES, DEGREES, f64::NAN));
        let of_degree = |l: usize| {
            Mat::from_fn(count, count, |i, j| {
                (0..DEGREES).map(|m| inverse[(l, m)] * patterns[m][(i, j)]).sum()
            })
        };
        let weights: Vec<_> = (0..DEGREES).map(of_degree).collect();
        let covariance = self.covariance(&weights);
        let comparison = |l: usize| Comparison {
            value: 0.5 * inner(&weights[l], &self.products),
            error: covariance[(l, l)].sqrt(),
            hellings_downs: angular_power(l) * (2 * l + 1) as f64 / (4.0 * std::f64::consts::PI),
        };
        (0..DEGREES).map(comparison).collect()
    }

    /// The measured pairs in bins of equal count, each pair weighted by its information; and χ² against Hellings-Downs.
    pub(crate) fn bins(&self) -> (Vec<Bin>, ChiSquared) {
        let count = self.pulsars();
        let angles_deg =
            Mat::from_fn(count, count, |i, j| self.cosines[(i, j)].clamp(-1.0, 1.0).acos().to_degrees());
        let mut pairs: Vec<_> = each_pair(count).filter(|pair| self.information[*pair] > 0.0).collect();
        pairs.sort_by(|a, b| angles_deg[*a].total_cmp(&angles_deg[*b]));
        let size = BINS.min(pairs.len());
        let members: Vec<_> =
            (0..size).map(|bin| &pairs[bin * pairs.len() / size..(bin + 1) * pairs.len() / size]).collect();
        let total = |pairs: &[(usize, usize)]| pairs.iter().map(|pair| self.information[*pair]).sum::<f64>();
        let of_bin = |pairs: &&[(usize, usize)]| {
            let (mut weights, weight) = (Mat::zeros(count, count), total(pairs).recip());
            pairs.iter().for_each(|&(i, j)| (weights[(i, j)], weights[(j, i)]) = (weight, weight));
            weights
        };
        let weights: Vec<_> = members.iter().map(of_bin).collect();
        let covariance = self.covariance(&weights);
        let bin = |bin: usize| {
            let (pairs, weights) = (members[bin], &weights[bin]);
            Bin {
                pairs: pairs.len(),
                angles_deg: [
                    self.expected(weights, &angles_deg),
                    angles_deg[pairs[0]],
                    angles_deg[pairs[pairs.len() - 1]],
                ],
                correlation: Comparison {
                    value: 0.5 * inner(weights, &self.products),
                    error: covariance[(bin, bin)].sqrt(),
                    hellings_downs: self.expected(weights, &self.hellings_downs),
                },
                null_error: total(pairs).sqrt().recip(),
                covariances: covariance.col_as_slice(bin).to_vec(),
            }
        };
        let bins: Vec<_> = (0..size).map(bin).collect();
        let mut misfits: Vec<_> =
            bins.iter().map(|bin| bin.correlation.value - bin.correlation.hellings_downs).collect();
        let value = linalg::cholesky(covariance).map_or(f64::NAN, |lower| {
            linalg::solve_lower(lower.as_ref(), linalg::column_mut(&mut misfits));
            linalg::dot(&misfits, &misfits)
        });
        (bins, ChiSquared { value, freedom: size as f64 })
    }

    /// The mean of the sum over pairs of `weights` times their products, where they have this `correlation`.
    fn expected(&self, weights: &Mat<f64>, correlation: &Mat<f64>) -> f64 {
        each_pair(self.pulsars()).map(|pair| weights[pair] * correlation[pair] * self.information[pair]).sum()
    }

    /// That of such sums under a background: ½ tr WCW′C, taken over each two coefficients in turn.
    fn covariance(&self, weights: &[Mat<f64>]) -> Mat<f64> {
        let (count, low, sums) = (self.pulsars(), self.coefficients(), weights.len());
        // Row j of every pulsar's B.
        let rows = |j: usize| self.blocks.subrows(j * low, low);
        let power = |j: usize| {
            let own = linalg::gram(rows(j).transpose());
            each_pair(count).map(|pair| own[pair]).sum::<f64>()
        };
        let powers: Vec<_> = (0..low).map(power).collect();
        let kept: Vec<_> =
            (0..low).filter(|j| powers[*j] >= NEGLIGIBLE * powers.iter().sum::<f64>()).collect();
        let stacked = linalg::stack(weights);
        let of_row = |(rank, &j): (usize, &usize)| {
            let mut sum = Mat::zeros(sums, sums);
            let (mut left, mut right) = (vec![0.0; sums * count * count], vec![0.0; sums * count * count]);
            for &k in &kept[..=rank] {
                let mut block = linalg::product(rows(j).transpose(), rows(k));
                faer::zip!(&mut block, &self.hellings_downs)
                    .for_each(|faer::unzip!(entry, share)| *entry *= share);
                (0..count).for_each(|pulsar| block[(pulsar, pulsar)] = self.blocks[(j * low + k, pulsar)]);
                for (bin, (left, right)) in left
                    .chunks_exact_mut(count * count)
                    .zip(right.chunks_exact_mut(count * count))
                    .enumerate()
                {
                    let weights = stacked.subrows(bin * count, count);
                    linalg::multiply(
                        MatMut::from_column_major_slice_mut(left, count, count),
                        weights,
                        block.as_ref(),
                    );
                    linalg::multiply(
                        MatMut::from_column_major_slice_mut(right, count, count),
                        block.as_ref(),
                        weights,
                    );
                }
                let [left, right] =
                    [&left, &right].map(|all| MatRef::from_column_major_slice(all, count * count, sums));
                let traces = linalg::product(left.transpose(), right);
                sum += (&traces + traces.transpose()) * if j == k { 0.25 } else { 0.5 };
            }
            sum
        };
        let each: Vec<Mat<f64>> = kept.par_iter().enumerate().with_max_len(1).map(of_row).collect();
        each.into_iter().fold(Mat::zeros(sums, sums), |sum, one| sum + one)
    }
}
