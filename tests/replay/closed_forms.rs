//! K against what can be written down.

use std::f64::consts::{FRAC_1_SQRT_2, PI};

use nalgebra::{Complex, ComplexField, DMatrix};
use ptamodes::ErrorKind;
use ptamodes::coupling::{Coupling, Harmonics, Null};
use ptamodes::simulation::Sky;
use ptamodes::sky::{Direction, angular_power, harmonics, hellings_downs};

use crate::common::assert_close;

pub const NULLS: [Null; 4] = [Null::None, Null::Monopole, Null::Ecliptic, Null::Dipole];

pub fn matrix(rows: &[Vec<f64>]) -> DMatrix<f64> {
    DMatrix::from_fn(rows.len(), rows[0].len(), |row, column| rows[row][column])
}

/// Random directions with weights from 1 to 7.
pub fn weighted_sky(count: usize, seed: u64) -> Vec<(Direction, f64)> {
    Sky::Uniform.draw(count, seed).into_iter().zip((1..=7).cycle().map(f64::from)).collect()
}

pub fn icosahedron() -> Vec<Direction> {
    let golden = (1.0 + 5f64.sqrt()) / 2.0;
    let corners = [(1.0, golden), (1.0, -golden), (-1.0, golden), (-1.0, -golden)];
    let vectors = corners.into_iter().flat_map(|(a, b)| [[0.0, a, b], [a, b, 0.0], [b, 0.0, a]]);
    vectors.map(|vector| Direction::from_ecliptic_vector(vector).unwrap()).collect()
}

#[test]
fn icosahedron_has_identity_coupling() {
    let sky: Vec<_> = icosahedron().into_iter().map(|direction| (direction, 3.0)).collect();
    let coupling = Coupling::new(&sky, &Harmonics::default()).unwrap();
    assert!((matrix(&coupling.matrix()) - DMatrix::identity(9, 9)).amax() < 1e-14);
    let metrics = coupling.metrics();
    for one in [
        metrics.condition_number,
        metrics.min_eigenvalue,
        metrics.signal_retained,
        metrics.effective_pulsars.map(|n| n / 12.0),
    ] {
        assert_close(one.unwrap(), 1.0, 1e-14);
    }
    for zero in [metrics.max_coupling, metrics.worst_overlap, metrics.clock_leak, metrics.ephemeris_leak] {
        assert_close(zero.unwrap(), 0.0, 1e-14);
    }
}

fn factorial(n: i32) -> f64 {
    (1..=n).map(f64::from).product()
}

fn sign(n: i32) -> f64 {
    (-1f64).powi(n)
}

/// Racah's formula.
fn wigner_3j([a, b, c]: [i32; 3], [x, y, z]: [i32; 3]) -> f64 {
    if x + y + z != 0 || z.abs() > c {
        return 0.0;
    }
    let product = |terms: &[i32]| terms.iter().map(|&n| factorial(n)).product::<f64>();
    let terms =
        (0..=a + b - c).map(|k| [k, c - b + k + x, c - a + k - y, a + b - c - k, a - k - x, b - k + y]);
    let sum: f64 = terms
        .filter(|terms| terms.iter().all(|&n| n >= 0))
        .map(|terms| sign(terms[0]) / product(&terms))
        .sum();
    let roots = product(&[a + b - c, a - b + c, b + c - a, a + x, a - x, b + y, b - y, c + z, c - z]);
    sign(a - b - z) * (roots / factorial(a + b + c + 1)).sqrt() * sum
}

/// The complex harmonic, with the Condon-Shortley sign, as an explicit polynomial.
fn complex_harmonic(l: i32, m: i32, [x, y, z]: [f64; 3]) -> Complex<f64> {
    let (plus, minus) = (Complex::new(-x, -y) / 2.0, Complex::new(x, -y) / 2.0);
    let powers = (0..=l).map(|q| (q + m, q, l - 2 * q - m)).filter(|&(p, _, s)| p >= 0 && s >= 0);
    let sum: Complex<f64> = powers
        .map(|(p, q, s)| {
            plus.powi(p) * minus.powi(q) * z.powi(s) / (factorial(p) * factorial(q) * factorial(s))
        })
        .sum();
    sum * (f64::from(2 * l + 1) / (4.0 * PI) * factorial(l + m) * factorial(l - m)).sqrt()
}

/// A real harmonic of order `m` as a sum of complex ones.
fn as_complex(m: i32) -> Vec<(i32, Complex<f64>)> {
    match m.signum() {
        0 => vec![(0, Complex::new(1.0, 0.0))],
        1 => vec![(-m, Complex::new(FRAC_1_SQRT_2, 0.0)), (m, Complex::new(sign(m) * FRAC_1_SQRT_2, 0.0))],
        _ => vec![(m, Complex::new(0.0, FRAC_1_SQRT_2)), (-m, Complex::new(0.0, -sign(m) * FRAC_1_SQRT_2))],
    }
}

/// The paper's sum holds for complex harmonics, so it is taken there and carried to the real ones.
#[test]
fn coupling_equals_the_wigner_3j_form() {
    let (sky, order) = (weighted_sky(23, 1), Harmonics::new(Null::Ecliptic, 3).unwrap());
    let total: f64 = sky.iter().map(|(_, weight)| weight).sum();
    let complex_k = |l1: i32, m1: i32, l2: i32, m2: i32| -> Complex<f64> {
        let term = |l: i32| {
            let window: Complex<f64> = sky
                .iter()
                .map(|(at, weight)| complex_harmonic(l, -m1 - m2, at.vector()).conjugate() * *weight)
                .sum();
            let size = (f64::from((2 * l1 + 1) * (2 * l2 + 1) * (2 * l + 1)) / (4.0 * PI)).sqrt();
            window
                * (4.0 * PI / total
                    * size
                    * wigner_3j([l1, l2, l], [m1, m2, -m1 - m2])
                    * wigner_3j([l1, l2, l], [0; 3]))
        };
        ((l1 - l2).abs()..=l1 + l2).map(term).sum()
    };
    let k = Coupling::new(&sky, &order).unwrap().matrix();
    for (row, a) in k.iter().zip(order.labels()) {
        for (entry, b) in row.iter().zip(order.labels()) {
            let pairs = as_complex(a.m as i32)
                .into_iter()
                .flat_map(|first| as_complex(b.m as i32).into_iter().map(move |second| (first, second)));
            let expected: Complex<f64> =
                pairs.map(|((m1, u1), (m2, u2))| u1 * u2 * complex_k(a.l as i32, m1, b.l as i32, m2)).sum();
            assert!((expected - entry).modulus() < 1e-13, "{a} {b}");
        }
    }
}

#[test]
fn harmonics_to_degree_ten_equal_their_polynomials() {
    let poles =
        [[0.0, 0.0, 1.0], [0.0, 0.0, -1.0]].map(|pole| Direction::from_ecliptic_vector(pole).unwrap());
    for direction in Sky::Uniform.draw(5, 2).into_iter().chain(poles) {
        let labels = (0..=10).flat_map(|l| (-l..=l).map(move |m| (l, m)));
        for (value, (l, m)) in harmonics(direction, 10).into_iter().zip(labels) {
            let expected: Complex<f64> =
                as_complex(m).into_iter().map(|(m, u)| u * complex_harmonic(l, m, direction.vector())).sum();
            assert_close(value, expected.re, 1e-12);
        }
    }
}

#[test]
fn angular_power_sums_to_hellings_downs() {
    for degrees in [0.0, 10.0, 49.5, 90.0, 123.0, 180.0f64] {
        let x = degrees.to_radians().cos();
        let (mut below, mut legendre, mut sum) = (1.0, x, 0.0);
        for l in 2..20_000 {
            let n = l as f64;
            (below, legendre) = (legendre, ((2.0 * n - 1.0) * x * legendre - (n - 1.0) * below) / n);
            sum += (2.0 * n + 1.0) / (4.0 * PI) * angular_power(l) * legendre;
        }
        assert_close(sum, hellings_downs(x), 1e-8);
    }
    assert_close(hellings_downs(-1.0), 0.25, 1e-15);
}

#[test]
fn eight_pulsars_or_one_great_circle_are_underdetermined() {
    let on_circle = |step: i32| {
        let (sin, cos) = (0.37 * f64::from(step)).sin_cos();
        (Direction::from_ecliptic_vector([cos, 0.6 * sin, 0.8 * sin]).unwrap(), 1.0)
    };
    for sky in [weighted_sky(8, 3), (0..200).map(on_circle).collect()] {
        let coupling = Coupling::new(&sky, &Harmonics::default()).unwrap();
        assert_eq!(coupling.basis().unwrap_err().kind(), ErrorKind::Underdetermined);
        assert!(coupling.metrics().condition_number.is_none() && coupling.metrics().max_coupling.is_some());
    }
    assert!(Coupling::new(&weighted_sky(9, 3), &Harmonics::default()).unwrap().basis().is_ok());
}

#[test]
fn metrics_equal_their_definitions_in_terms_of_k() {
    for (null, lmax) in NULLS.into_iter().skip(1).flat_map(|null| [(null, 2), (null, 4)]) {
        let order = Harmonics::new(null, lmax).unwrap();
        let coupling = Coupling::new(&weighted_sky(60, 4), &order).unwrap();
        let (k, metrics, n) = (matrix(&coupling.matrix()), coupling.metrics(), order.nuisance());
        let (nn, nq, qq) = (k.view((0, 0), (n, n)), k.view((0, 4), (n, 5)), k.view((4, 4), (5, 5)));
        let absorbed = nq.transpose() * nn.try_inverse().unwrap() * nq;
        let whitener = qq.cholesky().unwrap().l().try_inverse().unwrap();
        let eigenvalues = k.symmetric_eigenvalues();
        assert_close(metrics.condition_number.unwrap() * eigenvalues.min() / eigenvalues.max(), 1.0, 1e-11);
        assert_close(metrics.max_coupling.unwrap(), nq.amax(), 0.0);
        assert_close(metrics.signal_retained.unwrap(), 1.0 - absorbed.trace() / qq.trace(), 1e-13);
        assert_close(
            metrics.worst_overlap.unwrap().powi(2),
            (&whitener * absorbed * whitener.transpose()).symmetric_eigenvalues().max(),
            1e-13,
        );
        assert!((matrix(&coupling.basis().unwrap().cholesky()) - k.cholesky().unwrap().l()).amax() < 1e-12);
    }
}

#[test]
fn ecliptic_frame_has_its_pole_at_eighteen_hours() {
    let pole = Direction::from_equatorial_deg(270.0, 90.0 - 84_381.406 / 3600.0).unwrap();
    assert_close(pole.vector()[2], 1.0, 1e-15);
    let (ra, dec) = Direction::from_ecliptic_deg(90.0, 0.0).unwrap().equatorial_deg();
    assert_close(ra, 90.0, 1e-12);
    assert_close(dec, 23.439_279_444, 1e-9);
}
