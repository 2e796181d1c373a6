//! Loops over short vectors. They are inlined, so that [`vectorised`] compiles them for the processor's registers.

/// Runs `work`, which must be inlined too, in the widest registers that the processor has.
#[inline(always)]
pub(super) fn vectorised<T>(work: impl FnOnce() -> T) -> T {
    pulp::Arch::new().dispatch(work)
}

#[inline(always)]
pub(super) fn dot(a: &[f64], b: &[f64]) -> f64 {
    let ((a, a_rest), (b, b_rest)) = (a.as_chunks::<4>(), b[..a.len()].as_chunks::<4>());
    let mut sums = [0.0; 4];
    for (a, b) in a.iter().zip(b) {
        for lane in 0..4 {
            sums[lane] += a[lane] * b[lane];
        }
    }
    let mut sum = (sums[0] + sums[2]) + (sums[1] + sums[3]);
    for (a, b) in a_rest.iter().zip(b_rest) {
        sum += a * b;
    }
    sum
}

#[inline(always)]
pub(super) fn add_scaled(to: &mut [f64], factor: f64, from: &[f64]) {
    let ((to, to_rest), (from, from_rest)) = {
        let from = from[..to.len()].as_chunks::<4>();
        (to.as_chunks_mut::<4>(), from)
    };
    for (to, from) in to.iter_mut().zip(from) {
        for lane in 0..4 {
            to[lane] += factor * from[lane];
        }
    }
    for (to, from) in to_rest.iter_mut().zip(from_rest) {
        *to += factor * from;
    }
}

/// Σ ln of positive values between 10⁻³⁸ and 10³⁸, with a logarithm for each eight.
#[inline(always)]
pub(super) fn log_product(values: &[f64]) -> f64 {
    let mut sum = 0.0;
    for values in values.chunks(8) {
        let mut product = 1.0;
        for value in values {
            product *= value;
        }
        sum += product.ln();
    }
    sum
}
