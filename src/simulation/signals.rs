//! Random processes as sums of sines and cosines.

use std::f64::consts::TAU;

use nalgebra::{DMatrix, DVector};
use rand::{Rng, RngExt};
use rand_distr::StandardNormal;

use crate::noise::PowerLaw;
use crate::sky::{Direction, hellings_downs};
use crate::{Error, Result};

/// The coefficients of the sine and the cosine at each k/T.
#[derive(Clone, Debug, Default)]
pub(super) struct Waves(Vec<[f64; 2]>);

impl Waves {
    /// The value at `phase` = t/T.
    pub(super) fn at(&self, phase: f64) -> f64 {
        if self.0.is_empty() {
            return 0.0;
        }
        let (step_sin, step_cos) = (TAU * phase).sin_cos();
        let (mut sin, mut cos, mut sum) = (0.0, 1.0, 0.0);
        for [sine, cosine] in &self.0 {
            (sin, cos) = (sin * step_cos + cos * step_sin, cos * step_cos - sin * step_sin);
            sum += sine * sin + cosine * cos;
        }
        sum
    }
}

/// One power law for each pulsar: independent, or correlated through the lower triangle `root`.
pub(super) fn draw(
    law: PowerLaw,
    (pulsars, components, span_s): (usize, usize, f64),
    root: Option<&DMatrix<f64>>,
    rng: &mut impl Rng,
) -> Vec<Waves> {
    let mut waves = vec![Waves::default(); pulsars];
    for k in 1..=components {
        let size = law.phi_s2(k as f64 / span_s, span_s).sqrt();
        let [sines, cosines] = [(); 2].map(|()| {
            let unit = DVector::from_fn(pulsars, |_, _| rng.sample::<f64, _>(StandardNormal));
            root.map_or_else(|| unit.clone(), |root| root * &unit) * size
        });
        waves
            .iter_mut()
            .enumerate()
            .for_each(|(pulsar, waves)| waves.0.push([sines[pulsar], cosines[pulsar]]));
    }
    waves
}

/// The Cholesky factor of the Hellings-Downs matrix, whose diagonal holds the pulsar term.
pub(super) fn hellings_downs_root(sky: &[Direction]) -> Result<DMatrix<f64>> {
    let correlation =
        DMatrix::from_fn(
            sky.len(),
            sky.len(),
            |a, b| if a == b { 1.0 } else { hellings_downs(sky[a].dot(sky[b])) },
        );
    let root = correlation.cholesky().map(|factor| factor.unpack());
    root.ok_or_else(|| Error::invalid("the Hellings-Downs matrix has no square root", "check the positions"))
}
