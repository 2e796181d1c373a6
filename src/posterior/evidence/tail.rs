//! The tail of a weighted sum of χ² variables.

use std::f64::consts::PI;

use faer::c64;

/// The step along the path of integration, and how far the path leans from the vertical.
const STEP: f64 = 0.08;
const LEAN: f64 = 0.3;

/// Σ w(χ² − 1), with a Gaussian that brings its variance to 1.
#[derive(Clone, Debug)]
pub(super) struct Null {
    weights: Vec<f64>,
    gaussian: f64,
}

impl Null {
    pub(super) fn new(weights: Vec<f64>) -> Self {
        let gaussian = 1.0 - 2.0 * weights.iter().map(|weight| weight * weight).sum::<f64>();
        Self { weights, gaussian: gaussian.max(1e-12) }
    }

    /// The share of the variance that is in the weights.
    pub(super) fn resolved(&self) -> f64 {
        1.0 - self.gaussian
    }

    /// The chance of more than `value`.
    ///
    /// This is Imhof's integral of the characteristic function, moved onto a hyperbola through its saddle point. There
    /// nothing cancels, so a chance of 10⁻¹⁰⁰ is as good as one of ½.
    pub(super) fn tail(&self, value: f64) -> f64 {
        if !(value.is_finite() && self.weights.iter().all(|weight| weight.is_finite())) {
            return f64::NAN;
        }
        let level = value + self.weights.iter().sum::<f64>();
        let tilted = |s: f64| self.weights.iter().map(move |weight| weight / (1.0 - 2.0 * weight * s));
        let top = self.weights.iter().copied().fold(1e-15, f64::max);
        let (mut low, mut high) = (1e-12f64, 0.5 / top);
        for _ in 0..50 {
            let s = (low * high).sqrt();
            *(if tilted(s).sum::<f64>() + self.gaussian * s < level + s.recip() {
                &mut low
            } else {
                &mut high
            }) = s;
        }
        let curvature = 2.0 * tilted(low).map(|term| term * term).sum::<f64>() + self.gaussian + low.powi(-2);
        let (width, lean) = (curvature.sqrt().recip(), LEAN.copysign(level));
        let ln = |z: c64| c64::new(0.5 * z.norm_sqr().ln(), z.im.atan2(z.re));
        let exponent = |s: c64| {
            // Factors near 1 turn so little that one logarithm serves for several.
            let each = self.weights.chunks(8).map(|weights| {
                let factors = weights.iter().map(|weight| 1.0 - 2.0 * weight * s);
                let are_near = weights.iter().all(|weight| weight * weight * s.norm_sqr() < 0.03);
                if are_near { ln(factors.product()) } else { factors.map(ln).sum() }
            });
            -0.5 * each.sum::<c64>() + s * (0.5 * self.gaussian * s - level) - ln(s)
        };
        let (peak, mut sum) = (exponent(c64::new(low, 0.0)).re, 0.5);
        for step in 1..1000 {
            let (sinh, cosh) = ((STEP * f64::from(step)).sinh(), (STEP * f64::from(step)).cosh());
            let here = exponent(low + width * c64::new(lean * (cosh - 1.0), sinh));
            let size = (here.re - peak).exp();
            sum += size * (cosh * here.im.cos() + lean * sinh * here.im.sin());
            if size * cosh < 1e-12 {
                break;
            }
        }
        (peak.exp() * sum * width * STEP / PI).clamp(0.0, 1.0)
    }
}
