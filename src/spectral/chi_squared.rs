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
