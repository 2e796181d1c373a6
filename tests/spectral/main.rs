//! `reduce` and its likelihoods. Those tests whose answers come from NumPy are in `tests/python`.

#[path = "../common/mod.rs"]
mod common;

mod noise_keys;

use common::{Scratch, assert_close, assert_mentions, fixture, number, shared};
use ptamodes::noise::PowerLaw;
use ptamodes::pipeline::Inputs;
use ptamodes::spectral::{AmplitudeLikelihood, Correlation, Likelihood, Modes, Reduction, Spectrum};
use serde_json::Value;

/// Every value that the reference gives for `array`.
fn agrees(key: &str, array: &str, extra: &[&str]) {
    let reference: Value =
        serde_json::from_slice(&std::fs::read(shared("reference/reduce.json")).unwrap()).unwrap();
    let numbers = |list: &Value| serde_json::from_value::<Vec<f64>>(list.clone()).unwrap();
    let (scratch, base) = (Scratch::new(), numbers(&reference["base_log10_A_gamma"]));
    for (flags, expected) in reference[key].as_object().unwrap() {
        let flags: Vec<_> = flags.split(' ').filter(|flag| *flag != "default").collect();
        scratch
            .ok(&[&["reduce", &shared(&format!("data/{array}")), "--out", "modes.npz"], extra, &flags]
                .concat());
        let modes = Modes::load(scratch.path("modes.npz")).unwrap();
        let likelihood = Likelihood::new(&modes, Spectrum::PowerLaw, Correlation::HellingsDowns).unwrap();
        let at_base = likelihood.value(&base).unwrap();
        let points = reference["points_log10_A_gamma"].as_array().unwrap();
        let snr = modes.optimal_statistic(PowerLaw::new(base[0], base[1])).unwrap().snr;
        let pairs = (points.iter().map(|point| likelihood.value(&numbers(point)).unwrap() - at_base))
            .zip(numbers(&expected["delta_log_likelihood"]))
            .chain([(snr, expected["optimal_statistic_snr"].as_f64().unwrap())]);
        for (got, expected) in pairs {
            println!("{array} {flags:?}: off by {:.1e}", got - expected);
            assert_close(got, expected, 1e-3);
        }
    }
}

#[test]
#[cfg_attr(not(shared_data), ignore = "needs PTAMODES_SHARED")]
fn epta_agrees_with_the_reference() {
    let scratch = Scratch::new();
    scratch.write("no-dip.json", common::WITHOUT_DIP);
    let noise = scratch.path("no-dip.json").display().to_string();
    agrees("epta-dr2-temponest", "epta-dr2", &["--noise", &noise]);
    agrees("epta-dr2", "epta-dr2", &["--noise", &noise, "--dm-units", "enterprise"]);
}

#[test]
#[cfg_attr(not(shared_data), ignore = "needs PTAMODES_SHARED")]
fn nanograv_agrees_with_discovery() {
    let noise =
        ["15yr_wn_dict", "optstat_ml_gamma4p33"].map(|name| shared(&format!("data/noise/{name}.json")));
    agrees("nanograv-15yr", "nanograv-15yr", &["--noise", &noise[0], &noise[1]]);
}

fn small_modes() -> Modes {
    let mut inputs = Inputs::new([fixture("array.csv")]);
    inputs.noise.push(fixture("array.noise.json").into());
    let mut reduction = Reduction::default();
    (reduction.frequencies, reduction.null_frequencies) = (3, 8);
    Modes::reduce(&inputs, &Default::default(), &reduction).unwrap()
}

#[test]
fn gradients_equal_finite_differences() {
    let modes = small_modes();
    let cases: [(_, &[f64]); 3] = [
        (Spectrum::PowerLaw, &[-13.6, 3.7]),
        (Spectrum::Free, &[-6.3, -6.8, -7.1]),
        (Spectrum::Phi, &[2e-13, 3e-14, 1e-14]),
    ];
    for (spectrum, point) in cases {
        for correlation in [Correlation::HellingsDowns, Correlation::Uncorrelated] {
            let likelihood = Likelihood::new(&modes, spectrum, correlation).unwrap();
            let (value, gradient) = likelihood.gradient(point).unwrap();
            assert_eq!(likelihood.values(&[point, point]).unwrap(), [value; 2]);
            for (place, slope) in gradient.into_iter().enumerate() {
                let step = 1e-5 * point[place];
                let moved = |by: f64| {
                    let mut point = point.to_vec();
                    point[place] += by;
                    likelihood.value(&point).unwrap()
                };
                assert_close((moved(step) - moved(-step)) / (2.0 * step) / slope, 1.0, 1e-5);
            }
        }
    }
}

#[test]
fn diagonalised_likelihood_equals_the_general_one() {
    let modes = small_modes();
    let general = Likelihood::new(&modes, Spectrum::PowerLaw, Correlation::HellingsDowns).unwrap();
    let fixed = AmplitudeLikelihood::fixed_gamma(&modes, 3.5, Correlation::HellingsDowns).unwrap();
    for amplitude in [-18.0, -14.0, -12.5] {
        let (expected, got) =
            (general.gradient(&[amplitude, 3.5]).unwrap(), fixed.gradient(amplitude).unwrap());
        assert_close(got.0, expected.0, 1e-8);
        assert_close(got.1, expected.1[0], 1e-8);
    }
}

#[test]
fn saved_modes_load_unchanged() {
    let (scratch, modes) = (Scratch::new(), small_modes());
    modes.save(scratch.path("modes.npz")).unwrap();
    assert_eq!(Modes::load(scratch.path("modes.npz")).unwrap(), modes);
    let bytes = std::fs::read(scratch.path("modes.npz")).unwrap();
    scratch.write("cut.npz", &bytes[..bytes.len() / 2]);
    assert_mentions(&Modes::load(scratch.path("cut.npz")).unwrap_err().to_string(), &["cut.npz", "damaged"]);
}

#[test]
fn refit_finds_an_injected_clock_error() {
    let scratch = Scratch::new();
    let clocks = ["0", "20"].map(|clock_us| {
        scratch.ok(&[
            "simulate",
            "--out",
            "events.csv",
            "--clock-us",
            clock_us,
            "--clock-period-years",
            "0.7",
        ]);
        assert_mentions(
            &scratch.ok(&["replay", "events.csv", "--refit", "--out", "run"]).stderr,
            &["quadratic"],
        );
        scratch.table("run/refit.csv").iter().map(|row| number(row, "clock_s")).collect::<Vec<_>>()
    });
    let squares: f64 = clocks[0].iter().zip(&clocks[1]).map(|(without, with)| (with - without).powi(2)).sum();
    assert_close((2.0 * squares / clocks[0].len() as f64).sqrt(), 20e-6, 0.4e-6);
}
