//! Weighted sums of products of sines and cosines, at any frequencies.
//!
//! Each is half a sum of two values of F(f) = Σ w·exp(2πi·f·t), which a non-uniform FFT gives to about 10⁻¹⁴ of Σ|w|
//! (Lee and Greengard 2005). So a Gram matrix costs one pass over the times and a few operations an entry, whether or
//! not its two sets of frequencies have one span.

use std::f64::consts::PI;

use faer::{MatMut, c64};
use foldhash::HashMap;
use rustfft::algorithm::Radix4;
use rustfft::{Fft, FftDirection, Length};

use super::vectors::{add_scaled, dot};

/// The width of the Kaiser-Bessel kernel, in steps of a grid, and its shape for grids twice as fine as they need be.
const TAPS: usize = 16;
const SHAPE: f64 = 0.75 * PI * TAPS as f64;

type Kernel = [f64; TAPS];

/// Where the kernel about `place` starts, and how far `place` is past the whole number below it.
fn split(place: f64) -> (isize, f64) {
    (place.floor() as isize + 1 - TAPS as isize / 2, place - place.floor())
}

fn kernel(past: f64) -> Kernel {
    std::array::from_fn(|tap| {
        let across = (tap as f64 + 1.0 - past) / (TAPS / 2) as f64 - 1.0;
        let quarter_square = 0.25 * SHAPE * SHAPE * (1.0 - across * across);
        (1..64).rev().fold(1.0, |sum, k| 1.0 + sum * quarter_square / f64::from(k * k))
    })
}

/// The kernel's Fourier transform.
fn taper(cycles_a_step: f64) -> f64 {
    let root = (SHAPE * SHAPE - (PI * TAPS as f64 * cycles_a_step).powi(2)).sqrt();
    TAPS as f64 * root.sinh() / root
}

/// Some times, ready to be transformed.
pub(super) struct Transform {
    /// Twice their span: F is computed at the multiples of its inverse, up to `reach` either side of zero.
    period_s: f64,
    reach: usize,
    /// Where each time's kernel starts on the FFT's grid, whose middle is time zero.
    kernels: Vec<(usize, Kernel)>,
    untapering: Vec<f64>,
    fft: Radix4<f64>,
}

/// F for one set of weights, ready to be interpolated.
pub(super) struct Moments {
    cosines: Vec<f64>,
    sines: Vec<f64>,
}

/// Where the sums and the differences of two lists of frequencies lie among moments.
pub(super) struct Products {
    kernels: Vec<Kernel>,
    /// The start and the kernel of each that is distinct.
    stencils: Vec<(u32, u32)>,
    /// The stencils of each pair's sum and difference, column by column.
    pairs: Vec<[u32; 2]>,
}

impl Transform {
    /// For times within half of `span_s` of zero, and products of frequencies up to `top_hz`.
    pub(super) fn new(times_s: &[f64], span_s: f64, top_hz: f64) -> Self {
        let period_s = 2.0 * span_s;
        let reach = (2.0 * top_hz * period_s) as usize + TAPS;
        let size = (4 * reach).next_power_of_two();
        let spread = |time_s: &f64| {
            let (start, past) = split(time_s / period_s * size as f64);
            let scale = taper(time_s / period_s).recip();
            ((start + size as isize / 2) as usize, kernel(past).map(|value| value * scale))
        };
        // The signs move the grid's middle to its start.
        let untapering = (0..=reach).map(|m| [1.0, -1.0][m % 2] / taper(m as f64 / size as f64)).collect();
        let fft = Radix4::new(size, FftDirection::Inverse);
        Self { period_s, reach, kernels: times_s.iter().map(spread).collect(), untapering, fft }
    }

    #[inline(always)]
    pub(super) fn moments(&self, weights: impl Iterator<Item = f64>) -> Moments {
        let mut grid = vec![0.0; self.fft.len()];
        for ((start, kernel), weight) in self.kernels.iter().zip(weights) {
            add_scaled(&mut grid[*start..][..TAPS], weight, kernel);
        }
        let mut grid: Vec<_> = grid.into_iter().map(c64::from).collect();
        self.fft.process(&mut grid);
        let rising = || grid.iter().zip(&self.untapering).map(|(value, factor)| value * factor);
        let all = || rising().skip(1).rev().map(|value| value.conj()).chain(rising());
        Moments {
            cosines: all().map(|value| value.re).collect(),
            sines: all().map(|value| value.im).collect(),
        }
    }

    pub(super) fn products(&self, rows_hz: &[f64], columns_hz: &[f64]) -> Products {
        let (mut kernels, mut stencils) = (Vec::new(), Vec::new());
        let (mut known_kernels, mut known_stencils) = (HashMap::default(), HashMap::default());
        let mut stencil = |frequency_hz: f64| {
            let (start, past) = split(frequency_hz * self.period_s);
            let kernel = *known_kernels.entry((past * 1e12).round() as u64).or_insert_with(|| {
                kernels.push(kernel(past));
                kernels.len() as u32 - 1
            });
            let stencil = ((start + self.reach as isize) as u32, kernel);
            *known_stencils.entry(stencil).or_insert_with(|| {
                stencils.push(stencil);
                stencils.len() as u32 - 1
            })
        };
        let all =
            columns_hz.iter().flat_map(|column| rows_hz.iter().map(move |row| [row + column, row - column]));
        let pairs = all.map(|both| both.map(&mut stencil)).collect();
        Products { kernels, stencils, pairs }
    }
}

impl Products {
    /// Writes the weighted sums of each row's sine and cosine times each column's.
    #[inline(always)]
    pub(super) fn fill(&self, moments: &Moments, mut out: MatMut<f64>) {
        let mut halves = Vec::with_capacity(self.stencils.len());
        for &(start, kernel) in &self.stencils {
            let (taps, kernel) = (start as usize..start as usize + TAPS, &self.kernels[kernel as usize]);
            halves.push((
                0.5 * dot(&moments.cosines[taps.clone()], kernel),
                0.5 * dot(&moments.sines[taps], kernel),
            ));
        }
        for (column, pairs) in self.pairs.chunks_exact(out.nrows() / 2).enumerate() {
            let (by_sine, by_cosine) = out.as_mut().two_cols_mut(2 * column, 2 * column + 1);
            let (Some(by_sine), Some(by_cosine)) =
                (by_sine.try_as_col_major_mut(), by_cosine.try_as_col_major_mut())
            else {
                unreachable!("a Gram matrix is stored by column")
            };
            let rows = by_sine
                .as_slice_mut()
                .as_chunks_mut()
                .0
                .iter_mut()
                .zip(by_cosine.as_slice_mut().as_chunks_mut().0);
            for ((by_sine, by_cosine), [sum, difference]) in rows.zip(pairs) {
                let (sum, difference) = (halves[*sum as usize], halves[*difference as usize]);
                *by_sine = [difference.0 - sum.0, sum.1 - difference.1];
                *by_cosine = [sum.1 + difference.1, difference.0 + sum.0];
            }
        }
    }
}
