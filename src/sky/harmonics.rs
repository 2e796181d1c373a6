//! Real spherical harmonics, and the background's power in them.

use std::f64::consts::{PI, SQRT_2};
use std::fmt;

use super::Direction;

/// The degree and order of one real harmonic. Negative orders take the sine.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct Harmonic {
    /// The degree ℓ.
    pub l: usize,
    /// The order, from −ℓ to ℓ.
    pub m: isize,
}

impl Harmonic {
    /// The harmonic at `index` in the usual order: by ℓ, then by m.
    pub fn at(index: usize) -> Self {
        let l = index.isqrt();
        Self { l, m: index as isize - (l * l + l) as isize }
    }

    /// Its place in the usual order.
    pub fn index(self) -> usize {
        (self.l * self.l + self.l).saturating_add_signed(self.m)
    }
}

impl fmt::Display for Harmonic {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "({},{})", self.l, self.m)
    }
}

/// The (`lmax` + 1)² real orthonormal harmonics at `direction`, with no Condon-Shortley sign.
pub fn harmonics(direction: Direction, lmax: usize) -> Vec<f64> {
    let [x, y, z] = direction.vector();
    let mut values = vec![0.0; (lmax + 1) * (lmax + 1)];
    // (x + iy)ᵐ carries sinᵐθ, so the recurrence in ℓ is polynomial and safe at the poles.
    let (mut cos, mut sin) = (1.0, 0.0);
    let mut diagonal = (4.0 * PI).sqrt().recip();
    for m in 0..=lmax {
        if m > 0 {
            (cos, sin) = (cos * x - sin * y, sin * x + cos * y);
            diagonal *= ((2 * m + 1) as f64 / (2 * m) as f64).sqrt();
        }
        let step = |l: usize| ((4 * l * l - 1) as f64 / (l * l - m * m) as f64).sqrt();
        let (mut below, mut legendre) = (0.0, diagonal);
        for l in m..=lmax {
            if l > m {
                let back = if l > m + 1 { below / step(l - 1) } else { 0.0 };
                (below, legendre) = (legendre, step(l) * (z * legendre - back));
            }
            if m == 0 {
                values[l * l + l] = legendre;
            } else {
                values[l * l + l + m] = SQRT_2 * legendre * cos;
                values[l * l + l - m] = SQRT_2 * legendre * sin;
            }
        }
    }
    values
}

/// The Hellings-Downs correlation of two distinct pulsars: ½ at no separation.
///
/// A pulsar's correlation with itself is 1, since the pulsar term adds another ½.
pub fn hellings_downs(cos_separation: f64) -> f64 {
    let x = (1.0 - cos_separation) / 2.0;
    if x <= 0.0 { 0.5 } else { 0.5 + 1.5 * x * (x.ln() - 1.0 / 6.0) }
}

/// The angular power C_ℓ of an isotropic background, whose Legendre sum is [`hellings_downs`].
pub fn angular_power(l: usize) -> f64 {
    let degree = l as f64;
    if l < 2 { 0.0 } else { 6.0 * PI / ((degree + 2.0) * (degree + 1.0) * degree * (degree - 1.0)) }
}
