//! The kernels that work in vector registers, at every width of those.

use faer::Mat;
use nalgebra::{DMatrix, DVector};
use proptest::prelude::*;

use crate::batch::Batch;
use crate::kernel::Packed;
use crate::{Draws, LANES, apart, ours, plain, seeded};

/// One pulsar's S = RᵀR, z = Rᵀx and D. R may lack rank, and D spans a steep spectrum's range.
struct Pulsar {
    root: DMatrix<f64>,
    data: DMatrix<f64>,
    variances: DVector<f64>,
}

impl Pulsar {
    /// m(D, S, z), A and b, from the covariance I + RDRᵀ of the data.
    fn expected(&self) -> (f64, DMatrix<f64>, DMatrix<f64>) {
        let (root, data, rows) = (&self.root, &self.data, self.root.nrows());
        let covariance =
            root * DMatrix::from_diagonal(&self.variances) * root.transpose() + DMatrix::identity(rows, rows);
        let factor = covariance.cholesky().unwrap();
        let value = 0.5 * (data.norm_squared() - data.dot(&factor.solve(data)) - factor.ln_determinant());
        (value, root.tr_mul(&factor.solve(root)), root.tr_mul(&factor.solve(data)))
    }
}

proptest! {
    #![proptest_config(seeded(24))]

    #[test]
    fn batch_is_the_dense_likelihood_at_every_width(seed: u64, count in 1..20usize, pairs in 1..16usize, share in 0.0..1.0, rank in 1..40usize) {
        let (mut draws, width, low) = (Draws::new(seed), 2 * pairs, 2 * (1 + (share * pairs as f64) as usize));
        let pulsars: Vec<_> = (0..count).map(|place| Pulsar {
            root: draws.of_rank(rank, width, rank.min(width), 3.0) * if place == 2 { 0.0 } else { 1e6 },
            data: draws.normal(rank, 1),
            variances: DVector::from_fn(width, |j, _| 1e-10 * ((j / 2 + 1) as f64).powf(-(place as f64) / 2.0)),
        }).collect();
        let information: Vec<_> = pulsars.iter().map(|one| one.root.tr_mul(&one.root)).collect();
        let data = Mat::from_fn(count, width, |i, j| pulsars[i].root.column(j).dot(&pulsars[i].data.column(0)));
        let precision = Mat::from_fn(count, width, |i, j| pulsars[i].variances[j].recip());
        let signal = draws.normal(count, width) * 1e-6;
        for lanes in [0, 1, 2, 4, 8] {
            LANES.set(lanes);
            let batch = Batch::new(count, width, low, &|i, j, k| information[i][(j, k)]);
            let (mut absorbed, mut rest) = (batch.absorbed_room(), batch.condensed_room());
            batch.absorb(&precision, &data, &mut absorbed);
            let (values, above) = (batch.values(&precision, &data), batch.condense(&precision, &data, &mut rest));
            let (below, left) = (rest.0.values(&precision, &rest.1), plain(batch.unexplained(&data, &ours(&signal)).as_ref()));
            for (i, pulsar) in pulsars.iter().enumerate() {
                let (value, a, b) = pulsar.expected();
                prop_assert!((values[i] - value).abs() < 1e-8 && (above[i] + below[i] - value).abs() < 1e-8, "{lanes} lanes");
                prop_assert!(apart(&plain(absorbed.of(i, width, width).as_ref()), &a) < 1e-8);
                prop_assert!(apart(&plain(absorbed.projection.subrows(i, 1).transpose()), &b) < 1e-8);
                let expected = plain(data.subrows(i, 1)) - signal.rows(i, 1) * &information[i];
                prop_assert!(apart(&left.rows(i, 1).into(), &expected) < 1e-12);
            }
        }
    }

    #[test]
    fn packed_matrices_sum_and_contract(seed: u64, size in 1..40usize, count in 1..8usize) {
        let mut draws = Draws::new(seed);
        let matrices: Vec<_> = (0..count).map(|_| draws.normal(size, size)).map(|one| &one + one.transpose()).collect();
        let (weights, other) = (draws.normal(count, 1), draws.normal(size, size).lower_triangle());
        let packed = Packed::new(&matrices.iter().map(ours).collect::<Vec<_>>());
        let sum: DMatrix<f64> = matrices.iter().zip(&weights).map(|(matrix, weight)| matrix * *weight).sum();
        prop_assert!(apart(&plain(packed.sum(weights.as_slice()).as_ref()).lower_triangle(), &sum.lower_triangle()) < 1e-13);
        for (got, matrix) in packed.contract(ours(&other).as_ref()).iter().zip(&matrices) {
            prop_assert!((got - matrix.dot(&other)).abs() < 1e-11);
        }
    }
}
