//! An epoch's mean and variance, against dense algebra.

use nalgebra::{DMatrix, DVector};
use ptamodes::noise::NoiseBook;
use ptamodes::sky::Catalogue;
use ptamodes::stream::{Observation, Processor, Toa, Weights};
use ptamodes::time::Mjd;

use crate::common::{Scratch, assert_close, assert_mentions};
use crate::{feed, settings};

/// Seconds after the first, backend, residual and error.
const TOAS: [(f64, &str, f64, f64); 6] = [
    (0.0, "L_a", 1e-6, 1e-6),
    (0.4, "S", -2e-6, 2e-6),
    (0.7, "L_a", 3e-6, 1.5e-6),
    (1.3, "L_a", 0.5e-6, 1e-6),
    (2.0, "L_a", -1e-6, 3e-6),
    (9e5, "S", 2e-6, 1e-6),
];

fn observed(weights: Weights) -> Observation {
    let mut noise = NoiseBook::default();
    let mut push = |values: &[(&str, f64)]| {
        noise.push("test", values.iter().map(|(key, value)| (key.to_string(), *value)))
    };
    push(&[
        ("B1855+09_L_a_efac", 9.0),
        ("B1855+09_L_a_log10_t2equad", -6.0),
        ("B1855+09_L_a_log10_ecorr", -5.8),
    ]);
    push(&[
        ("B1855+09_S_efac", 0.5),
        ("B1855+09_S_log10_t2equad", -3.0),
        ("B1855+09_red_noise_log10_A", -9.0),
    ]);
    push(&[
        ("J1857+0943_L_a_efac", 2.0),
        ("J1857+0943_S_log10_tnequad", -6.3),
        ("J1857+0943_red_components", 2.0),
    ]);
    push(&[("B1855+09_rn_log10_A", -13.0), ("B1855+09_rn_gamma", -3.0)]);
    let toas = TOAS.map(|(after_s, backend, residual_s, error_s)| {
        let mut toa = Toa::new(
            "J1857+0943",
            Mjd::from_seconds(50_001.0 * 86_400.0 + after_s).unwrap(),
            residual_s,
            error_s,
        );
        toa.backend = Some(backend.into());
        toa.into()
    });
    let processor =
        Processor::with_models(settings(|s| s.weights = weights), Catalogue::default(), noise).unwrap();
    feed(processor, toas).epochs[0].observations[0].clone()
}

fn least_squares(covariance: DMatrix<f64>) -> (f64, f64) {
    let weights = covariance.cholesky().unwrap().solve(&DVector::repeat(6, 1.0));
    (weights.dot(&DVector::from_iterator(6, TOAS.map(|toa| toa.2))) / weights.sum(), 1.0 / weights.sum())
}

#[test]
fn noise_weights_are_generalised_least_squares_plus_red_variance() {
    let group = [0, 9, 0, 1, 1, 9];
    let (mean, white) = least_squares(DMatrix::from_fn(6, 6, |a, b| {
        let (error, shared) = (TOAS[a].3, TOAS[a].1 == "L_a");
        let own =
            if shared { 4.0 * (error * error + 1e-12) } else { 0.25 * error * error + 10f64.powf(-12.6) };
        f64::from(a == b) * own + f64::from(shared && group[a] == group[b]) * 10f64.powf(-11.6)
    }));
    // For γ = 3, φ(k/T) = A²T²/(12π²k³).
    let red =
        1e-26 * (3652.5 * 86_400f64).powi(2) / (12.0 * std::f64::consts::PI.powi(2)) * (1.0 + 1.0 / 8.0);
    let seen = observed(Weights::Noise);
    assert_close(seen.residual_s, mean, 1e-20);
    assert_close(seen.member.weight * (white + red), 1.0, 1e-13);
}

#[test]
fn toa_and_equal_weights_ignore_the_noise() {
    let (mean, variance) =
        least_squares(DMatrix::from_diagonal(&DVector::from_iterator(6, TOAS.map(|toa| toa.3 * toa.3))));
    for (weights, weight) in [(Weights::Toa, 1.0 / variance), (Weights::Equal, 1.0)] {
        let seen = observed(weights);
        assert_close(seen.residual_s, mean, 1e-20);
        assert_close(seen.error_s, variance.sqrt(), 1e-20);
        assert_close(seen.member.weight / weight, 1.0, 1e-14);
    }
}

#[test]
fn noise_that_does_not_fit_is_refused_by_its_cause() {
    let scratch = Scratch::new();
    scratch.write(
        "events.csv",
        "pulsar,mjd,residual_s,error_s,backend\nJ0030+0451,55000,0,1e-6,L\nJ0030+0451,55001,0,1e-6,S\n",
    );
    for (noise, expected) in [
        (r#"{"J0030+0451_L_efac": 1.1}"#, &["events.csv:3", "J0030+0451_S_efac"][..]),
        (r#"{"J9999+9999_L_efac": 1.1}"#, &["noise.json", "matches none"]),
        (r#"{"J0030+0451_log10_equad": -7}"#, &["noise.json", "log10_tnequad"]),
        (r#"{"J0030+0451_efac": -1}"#, &["noise.json", "efac is -1"]),
        (r#"{"J0030+0451_rn_gamma": 3}"#, &["only one of"]),
        ("{\n\"J0030+0451_efac\": \"one\"}", &["noise.json:2", "not a number"]),
        ("{\n\"J0030+0451_efac\": 1", &["noise.json:2", "cut off"]),
    ] {
        scratch.write("noise.json", noise);
        assert_mentions(&scratch.refused(&["replay", "events.csv", "--noise", "noise.json"]), expected);
    }
}
