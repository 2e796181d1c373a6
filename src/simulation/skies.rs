//! Where pulsars are drawn from: the two skies of Roebber (2019).

use std::f64::consts::PI;

use rand::RngExt;
use rand_distr::UnitSphere;
use serde::Serialize;

use super::random::{RandomStream, generator};
use crate::sky::{Direction, harmonics};

const GALAXY_LMAX: usize = 10;

/// The density of millisecond pulsars in ecliptic harmonics, in the usual order.
///
/// From the ATNF Pulsar Catalogue 1.67 (Manchester et al. 2005, AJ 129, 1993): the mean Yₗₘ of its 390
/// pulsars with periods under 30 ms, one to a globular cluster, times exp(−ℓ(ℓ+1)σ²/2) for a Gaussian
/// beam of 45° FWHM. The degrees left out change the density by under 1 % anywhere.
const GALAXY: [f64; (GALAXY_LMAX + 1) * (GALAXY_LMAX + 1)] = [
    0.282095, -0.208886, 0.045392, 0.011793, -0.025645, -0.049249, -0.040032, 0.069740, -0.121235, 0.050589,
    -0.062322, -0.003456, -0.028454, 0.006044, -0.036726, -0.025947, 0.009072, 0.009843, -0.015993, 0.011892,
    -0.013211, -0.005107, -0.005459, -0.041992, 0.029608, -0.010262, 0.021626, -0.007722, -0.000291,
    0.010782, 0.000431, -0.005614, 0.002859, -0.012861, 0.003430, 0.003186, -0.002184, -0.000605, 0.009082,
    -0.000210, 0.004123, 0.001787, 0.001332, -0.002191, 0.003797, -0.000121, -0.006215, 0.008039, -0.002773,
    0.000708, -0.002935, 0.003707, 0.000376, -0.001374, 0.002070, -0.000140, 0.001436, -0.000071, 0.001328,
    0.001845, -0.001343, 0.002672, 0.001171, 0.000177, 0.000593, -0.000583, -0.000903, 0.000974, -0.000412,
    -0.000218, 0.000648, -0.000487, 0.000349, 0.000040, 0.000188, 0.001194, -0.000304, 0.000200, 0.001634,
    -0.000860, 0.000118, -0.000084, 0.000304, -0.000638, 0.000031, 0.000192, -0.000309, -0.000108, -0.000066,
    -0.000218, -0.000191, 0.000116, -0.000224, 0.000252, -0.000134, -0.000257, 0.000299, -0.000231,
    -0.000240, 0.000193, -0.000015, 0.000088, 0.000084, -0.000070, 0.000124, 0.000059, -0.000056, 0.000112,
    -0.000018, 0.000047, -0.000060, 0.000046, -0.000047, 0.000037, 0.000009, -0.000085, 0.000062, 0.000067,
    -0.000134, 0.000030, -0.000053,
];

/// A distribution of pulsars on the sky.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Serialize, clap::ValueEnum)]
#[serde(rename_all = "lowercase")]
#[non_exhaustive]
pub enum Sky {
    /// Every direction is as likely as any other
    #[default]
    Uniform,
    /// As the known millisecond pulsars lie, smoothed to 45°
    Galaxy,
}

impl Sky {
    /// The probability of a pulsar at `direction`, for each steradian.
    pub fn density(self, direction: Direction) -> f64 {
        match self {
            Self::Uniform => (4.0 * PI).recip(),
            Self::Galaxy => harmonics(direction, GALAXY_LMAX).iter().zip(GALAXY).map(|(y, a)| y * a).sum(),
        }
    }

    /// `count` independent directions. A larger count with the same seed starts with the same ones.
    pub fn draw(self, count: usize, seed: u64) -> Vec<Direction> {
        let (mut acceptance, ceiling) = (generator(seed, RandomStream::Acceptance), galaxy_ceiling());
        (generator(seed, RandomStream::Sky).sample_iter(UnitSphere))
            .filter_map(|vector| Direction::from_ecliptic_vector(vector).ok())
            .filter(|&place| self.is_uniform() || ceiling * acceptance.random::<f64>() < self.density(place))
            .take(count)
            .collect()
    }

    pub(super) fn is_uniform(&self) -> bool {
        *self == Self::Uniform
    }
}

/// A bound on the density, from Cauchy-Schwarz and the addition theorem at each degree.
fn galaxy_ceiling() -> f64 {
    let degree = |l: usize| {
        let power: f64 = GALAXY[l * l..(l + 1) * (l + 1)].iter().map(|a| a * a).sum();
        (power * (2 * l + 1) as f64 / (4.0 * PI)).sqrt()
    };
    (0..=GALAXY_LMAX).map(degree).sum()
}
