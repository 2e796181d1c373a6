//! `linalg`, on singular and ill-scaled matrices.

use nalgebra::{DMatrix, DVector};
use proptest::prelude::*;

use crate::{Draws, apart, linalg, ours, plain, seeded};

fn check_eigen(matrix: &DMatrix<f64>) {
    let (values, vectors) = linalg::eigen(ours(&matrix.lower_triangle()).as_ref()).unwrap();
    let (size, vectors) = (values.len(), plain(vectors.as_ref()));
    assert!(values.is_sorted());
    assert!(apart(&vectors.tr_mul(&vectors), &DMatrix::identity(size, size)) < 1e-12);
    assert!(
        apart(&(&vectors * DMatrix::from_diagonal(&values.clone().into()) * vectors.transpose()), matrix)
            < 1e-12
    );
    let column = |values: Vec<f64>| DMatrix::from_vec(size, 1, values);
    assert!(apart(&column(linalg::eigenvalues(ours(matrix).as_ref()).unwrap()), &column(values)) < 1e-12);
}

#[test]
fn sines_at_fewer_times_than_their_number_have_no_negative_eigenvalue() {
    for (times, size) in [(90, 130), (40, 140), (150, 200)] {
        let wave = |row: usize, column: usize| {
            let phase = 0.06 * (row as f64 + 0.3 * (row as f64).sin()) * (column / 2 + 1) as f64;
            5e6 * if column.is_multiple_of(2) { phase.sin() } else { phase.cos() }
        };
        let waves = DMatrix::from_fn(times, size, wave);
        check_eigen(&waves.tr_mul(&waves));
    }
    check_eigen(&DMatrix::zeros(130, 130));
}

proptest! {
    #![proptest_config(seeded(16))]

    #[test]
    fn eigenvectors_rebuild_the_matrix(seed: u64, size in 1..180usize, share in 0.0..1.2, decades in 0.0..12.0, scale in -40..40) {
        let root = Draws::new(seed).of_rank(size, size, (share * size as f64) as usize + 1, decades) * 10f64.powi(scale);
        check_eigen(&(&root * root.transpose()));
        check_eigen(&(&root + root.transpose()));
    }
}

proptest! {
    #![proptest_config(seeded(40))]

    #[test]
    fn compression_keeps_the_normal_equations(seed: u64, rows in 1..150usize, columns in 1..70usize, rank in 1..80usize, decades in 0.0..10.0) {
        let mut draws = Draws::new(seed);
        let mut system = draws.of_rank(rows, columns, rank, decades).insert_column(columns, 0.0);
        system.set_column(columns, &draws.normal(rows, 1).column(0));
        let sizes = DVector::from_iterator(columns + 1, draws.normal(columns + 1, 1).iter().map(|power| 10f64.powf(4.0 * power)));
        let mut left = 0.0;
        let upper = linalg::compress(ours(&(&system * DMatrix::from_diagonal(&sizes))).as_ref(), &mut left);
        let upper = plain(upper.as_ref()) * DMatrix::from_diagonal(&sizes.map(f64::recip));
        let mut normal = upper.tr_mul(&upper);
        normal[(columns, columns)] += left / sizes[columns].powi(2);
        prop_assert!(upper.nrows() <= rows.min(columns) && apart(&normal, &system.tr_mul(&system)) < 1e-12);
    }

    #[test]
    fn independent_columns_are_as_many_as_the_rank(seed: u64, columns in 1..60usize, rank in 1..60usize) {
        let mut draws = Draws::new(seed);
        let mut matrix = draws.of_rank(100, columns, rank, 2.0).insert_column(0, 0.0);
        matrix.column_iter_mut().for_each(|mut column| column *= 10f64.powf(8.0 * draws.normal(1, 1)[0]));
        let kept = linalg::independent_columns(ours(&matrix).as_ref(), 1e-9);
        prop_assert!(kept.len() == rank.min(columns) && !kept.contains(&0));
    }

    #[test]
    fn cholesky_inverts_whatever_the_scales(seed: u64, size in 1..140usize, rank in 1..140usize) {
        let mut draws = Draws::new(seed);
        let root = draws.of_rank(size, size, rank, 3.0);
        let matrix = &root * root.transpose() + DMatrix::identity(size, size);
        let sizes = DMatrix::from_diagonal(&draws.normal(size, 1).column(0).map(|power| 10f64.powf(5.0 * power)));
        let lower = linalg::cholesky(ours(&(&sizes * &matrix * &sizes))).unwrap();
        let inverse = &sizes * plain(linalg::inverse_from_cholesky(lower.as_ref()).as_ref()) * &sizes;
        prop_assert!(apart(&inverse.lower_triangle(), &matrix.try_inverse().unwrap().lower_triangle()) < 1e-9);
        prop_assert!(apart(&plain(linalg::gram(ours(&root).as_ref()).as_ref()), &(&root * root.transpose())) < 1e-13);
        prop_assert!(linalg::cholesky(ours(&-DMatrix::identity(size, size))).is_none());
    }
}
