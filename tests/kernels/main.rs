//! The private matrix routines and vector kernels, compiled here from their source and tested against nalgebra.

#![allow(dead_code, reason = "the crate uses more of each file than these tests do")]

#[path = "../../src/posterior/batch.rs"]
mod batch;
#[path = "../../src/spectral/kernel.rs"]
mod kernel;
#[path = "../../src/posterior/lanes.rs"]
mod lanes;
#[path = "../../src/linalg.rs"]
mod linalg;

mod dense;
mod vectors;

use std::cell::Cell;

use faer::{Mat, MatRef};
use nalgebra::DMatrix;
use proptest::test_runner::{Config, RngSeed};
use pulp::{Simd, WithSimd};
use rand::{RngExt, SeedableRng};
use rand_chacha::ChaCha8Rng;
use rand_distr::StandardNormal;

thread_local! {
    /// The lanes in a register, or 0 for the processor's own.
    static LANES: Cell<usize> = const { Cell::new(0) };
}

fn dispatch<W: WithSimd>(work: W) -> W::Output {
    match LANES.get() {
        1 => pulp::Scalar.vectorize(work),
        2 => pulp::Scalar128b.vectorize(work),
        4 => pulp::Scalar256b.vectorize(work),
        8 => pulp::Scalar512b.vectorize(work),
        _ => pulp::Arch::new().dispatch(work),
    }
}

fn seeded(cases: u32) -> Config {
    Config {
        cases,
        rng_seed: RngSeed::Fixed(1),
        max_shrink_iters: 0,
        failure_persistence: None,
        ..Config::default()
    }
}

struct Draws(ChaCha8Rng);

impl Draws {
    fn new(seed: u64) -> Self {
        Self(ChaCha8Rng::seed_from_u64(seed))
    }

    fn normal(&mut self, rows: usize, columns: usize) -> DMatrix<f64> {
        DMatrix::from_fn(rows, columns, |_, _| self.0.sample(StandardNormal))
    }

    /// Of at most this rank, with singular values spread over this many decades.
    fn of_rank(&mut self, rows: usize, columns: usize, rank: usize, decades: f64) -> DMatrix<f64> {
        let mut left = self.normal(rows, rank);
        left.column_iter_mut().for_each(|mut column| column *= 10f64.powf(-decades * self.0.random::<f64>()));
        left * self.normal(rank, columns)
    }
}

fn ours(matrix: &DMatrix<f64>) -> Mat<f64> {
    Mat::from_fn(matrix.nrows(), matrix.ncols(), |i, j| matrix[(i, j)])
}

fn plain(matrix: MatRef<f64>) -> DMatrix<f64> {
    DMatrix::from_fn(matrix.nrows(), matrix.ncols(), |i, j| matrix[(i, j)])
}

/// The greatest difference, as a share of the greatest entry that is expected.
fn apart(got: &DMatrix<f64>, expected: &DMatrix<f64>) -> f64 {
    assert!(got.iter().all(|entry| entry.is_finite()));
    (got - expected).amax() / expected.amax().max(f64::MIN_POSITIVE)
}
