//! The standard analysis's products of pulsars, averaged over draws; and its S/N once their correlation is destroyed.

use std::f64::consts::TAU;

use faer::{Mat, MatRef};
use rand::{RngExt, SeedableRng};
use rand_chacha::ChaCha8Rng;
use rand_distr::{Distribution, UnitSphere};
use rayon::prelude::*;

use super::optimal::{Patterns, Whitened, inner};
use crate::posterior::{Model, Point};
use crate::sky::hellings_downs;
use crate::{Result, linalg};

/// How a correlation is destroyed.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum NullKind {
    /// Each pulsar's signal is turned by a phase of its own at each frequency.
    PhaseShift,
    /// Each pulsar is put anywhere on the sky.
    SkyScramble,
}

/// In the terms of [`Whitened`], with y as a pulsar's data. Matrices over pulsars have nothing on their diagonals.
pub(crate) struct CrossPower {
    pub(super) cosines: Mat<f64>,
    pub(super) hellings_downs: Mat<f64>,
    /// The mean of yᵢᵀyⱼ.
    pub(super) products: Mat<f64>,
    /// Each pulsar's mean B, in a column; and tr BᵢBⱼ of those.
    pub(super) blocks: Mat<f64>,
    pub(super) information: Mat<f64>,
    /// For each frequency, the mean of yᵢȳⱼ over that draw's deviation of the statistic, where y is the sine's
    /// coefficient plus i times the cosine's. The real part is at (i, j), and the imaginary at (j, i), for i > j.
    phasors: Vec<Mat<f64>>,
    /// The mean S/N.
    pub(crate) snr: f64,
}

impl CrossPower {
    /// `model` has no errors.
    pub(crate) fn new(model: &Model, points: &[&Point]) -> Result<Self> {
        let (count, pairs, share) = (model.pulsars(), model.frequencies(), (points.len() as f64).recip());
        let (Patterns([hellings_downs, ..]), errors) = (Patterns::new(model), model.shared_with(0, |_| true));
        let (mut products, mut blocks) = (Mat::zeros(count, count), Mat::zeros(4 * pairs * pairs, count));
        let (mut phasors, mut snr) = (vec![Mat::zeros(count, count); pairs], 0.0);
        for points in points.chunks(8) {
            let each = points.par_iter().map(|point| {
                let whitened = Whitened::new(&errors, &model.absorb(point, 1.0)?, point)?;
                Ok((whitened.scores(std::slice::from_ref(&hellings_downs)), whitened))
            });
            for (scores, Whitened { data, blocks: own, .. }) in each.collect::<Result<Vec<_>>>()? {
                products += linalg::gram(data.transpose()) * share;
                blocks += own * share;
                snr += scores.snr() * share;
                let weight = share / scores.expected_snr();
                for (pair, phasors) in phasors.iter_mut().enumerate() {
                    let y = |pulsar: usize| (data[(2 * pair, pulsar)], data[(2 * pair + 1, pulsar)]);
                    for (i, j) in each_pair(count) {
                        phasors[(i, j)] += weight * (y(i).0 * y(j).0 + y(i).1 * y(j).1);
                        phasors[(j, i)] += weight * (y(i).1 * y(j).0 - y(i).0 * y(j).1);
                    }
                }
            }
        }
        let mut information = linalg::gram(blocks.transpose());
        [&mut products, &mut information].into_iter().for_each(|matrix| matrix.diagonal_mut().fill(0.0));
        let cosines = linalg::gram(model.data.directions.as_ref());
        Ok(Self { cosines, hellings_downs, products, blocks, information, phasors, snr })
    }

    pub(super) fn pulsars(&self) -> usize {
        self.products.nrows()
    }

    /// How many coefficients each has.
    pub(super) fn coefficients(&self) -> usize {
        2 * self.phasors.len()
    }

    /// The mean S/N in the trial with this `number`. Its deviation changes in every draw by the factor that it does for
    /// the mean B.
    pub(crate) fn null_snr(&self, kind: NullKind, seed: u64, number: usize) -> f64 {
        let mut rng = ChaCha8Rng::seed_from_u64(seed);
        rng.set_stream(1 << 63 | (kind as u64) << 62 | number as u64);
        let (count, pairs) = (self.pulsars(), self.phasors.len());
        let mut turns = vec![(0.0, 1.0); count * pairs];
        let (scrambled, shifted);
        let (pattern, information) = if kind == NullKind::PhaseShift {
            turns.fill_with(|| (TAU * rng.random::<f64>()).sin_cos());
            shifted = linalg::gram(self.turned_blocks(&turns).transpose());
            (&self.hellings_downs, &shifted)
        } else {
            let places: Vec<[f64; 3]> = UnitSphere.sample_iter(&mut rng).take(count).collect();
            let cosines = linalg::gram(MatRef::from_row_major_slice(places.as_flattened(), count, 3));
            scrambled =
                Mat::from_fn(count, count, |i, j| if i == j { 0.0 } else { hellings_downs(cosines[(i, j)]) });
            (&scrambled, &self.information)
        };
        let mut excess = 0.0;
        for (phasors, turns) in self.phasors.iter().zip(turns.chunks_exact(count)) {
            for (i, j) in each_pair(count) {
                let ((sin_i, cos_i), (sin_j, cos_j)) = (turns[i], turns[j]);
                let (sin, cos) = (sin_i * cos_j - cos_i * sin_j, cos_i * cos_j + sin_i * sin_j);
                excess += pattern[(i, j)] * (phasors[(i, j)] * cos - phasors[(j, i)] * sin);
            }
        }
        let variance = |pattern: &Mat<f64>, information| {
            inner(&Mat::from_fn(count, count, |i, j| pattern[(i, j)].powi(2)), information)
        };
        excess * (variance(&self.hellings_downs, &self.information) / variance(pattern, information)).sqrt()
    }

    /// RBRᵀ, where R turns each frequency by the angle whose sine and cosine are in `turns`. Only the blocks on and
    /// below the diagonal are kept, scaled so that products of two columns are still traces.
    fn turned_blocks(&self, turns: &[(f64, f64)]) -> Mat<f64> {
        let (count, pairs, low) = (self.pulsars(), self.phasors.len(), self.coefficients());
        let mut out = Mat::zeros(2 * pairs * (pairs + 1), count);
        for pulsar in 0..count {
            let given = self.blocks.col_as_slice(pulsar);
            let places = (0..pairs).flat_map(|g| (g..pairs).map(move |f| (f, g)));
            for (to, (f, g)) in out.col_as_slice_mut(pulsar).chunks_exact_mut(4).zip(places) {
                let turn = |(sin, cos): (f64, f64), x: f64, y: f64| (cos * x - sin * y, sin * x + cos * y);
                let (of_rows, of_columns) = (turns[f * count + pulsar], turns[g * count + pulsar]);
                let [(a, c), (b, d)] = [2 * g, 2 * g + 1]
                    .map(|k| turn(of_rows, given[k * low + 2 * f], given[k * low + 2 * f + 1]));
                let ((a, b), (c, d)) = (turn(of_columns, a, b), turn(of_columns, c, d));
                let scale = if f == g { 1.0 } else { std::f64::consts::SQRT_2 };
                to.copy_from_slice(&[a, b, c, d].map(|entry| scale * entry));
            }
        }
        out
    }
}

/// Each (i, j) with i > j.
pub(super) fn each_pair(pulsars: usize) -> impl Iterator<Item = (usize, usize)> {
    (0..pulsars).flat_map(move |j| (j + 1..pulsars).map(move |i| (i, j)))
}
