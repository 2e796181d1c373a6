//! χ², with its degrees of freedom.

use std::ops::Add;

/// A sum of squares, and what it should come to.
#[derive(Clone, Copy, Debug, Default, serde::Serialize, serde::Deserialize)]
pub(crate) struct ChiSquared {
    pub(crate) value: f64,
    pub(crate) freedom: f64,
}

impl Add for ChiSquared {
    type Output = Self;

    fn add(self, other: Self) -> Self {
        Self { value: self.value + other.value, freedom: self.freedom + other.freedom }
    }
}

impl ChiSquared {
    /// The chance of as much, for a few whole degrees of freedom.
    pub(crate) fn tail(self) -> f64 {
        let (half, is_odd) = (self.value / 2.0, self.freedom % 2.0 == 1.0);
        let powers = (0..self.freedom as usize / 2).map(|k| k as f64 + 0.5 * f64::from(is_odd));
        let sum: f64 = powers.map(|power| (power * half.ln() - half - libm::lgamma(power + 1.0)).exp()).sum();
        sum + if is_odd { libm::erfc(half.sqrt()) } else { 0.0 }
    }

    /// How far out it is, in Gaussian σ: the signed root of the likelihood ratio, with its first correction.
    pub(crate) fn sigma(self) -> f64 {
        if self.freedom < 1.0 {
            return 0.0;
        }
        let ratio = (self.value / self.freedom).max(f64::MIN_POSITIVE);
        let root = (self.freedom * (ratio - 1.0 - ratio.ln())).max(0.0).sqrt();
        root.copysign(ratio - 1.0) + (2.0 / self.freedom).sqrt() / 3.0
    }
}
