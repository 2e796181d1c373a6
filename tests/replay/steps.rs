//! The step watch, against closed forms and against steps put in.

use std::f64::consts::TAU;

use nalgebra::{DMatrix, DVector};
use ptamodes::noise::{NoiseBook, PowerLaw};
use ptamodes::simulation::{Recipe, Simulation};
use ptamodes::steps::{Cause, Step};
use ptamodes::stream::{Event, Leave, Pace, Processor, Settings};
use serde_json::Value;

use crate::common::{Scratch, assert_close, assert_mentions, number, shared};
use crate::{Records, feed, mjd, process, settings, toa};

const YEAR_S: f64 = 365.25 * 86_400.0;

fn with_noise(noise: Vec<(String, f64)>, events: impl IntoIterator<Item = Event>) -> Records {
    let mut book = NoiseBook::default();
    book.push("noise", noise);
    let processor = Processor::with_models(Settings::default(), Default::default(), book).unwrap();
    feed(processor.paced(Pace::Gathered), events)
}

fn all_steps(records: Records) -> Vec<Step> {
    records.epochs.into_iter().flat_map(|epoch| epoch.steps).collect()
}

/// Two years of 16 pulsars with red noise and a background. Epoch 180 runs from MJD 55400 to 55430.
fn simulated(seed: u64, steps: &[&str], change: impl FnOnce(&mut Recipe)) -> Simulation {
    let mut recipe = Recipe::default();
    (recipe.seed, recipe.count, recipe.years, recipe.joining, recipe.leaving) = (seed, 16, 2.0, 0.0, 0.0);
    (recipe.red_log10_a, recipe.gwb_log10_a, recipe.components) = (Some(-14.0), Some(-14.6), 6);
    (recipe.sources, recipe.backends, recipe.error_us) = (Some(2), Some(2), 0.3);
    recipe.steps = steps.iter().map(|step| step.parse().unwrap()).collect();
    change(&mut recipe);
    Simulation::new(&recipe).unwrap()
}

fn steps_of(simulation: &Simulation) -> Vec<Step> {
    all_steps(with_noise(simulation.noise(), simulation.events()))
}

#[test]
fn clock_step_is_the_error_of_a_dense_prediction() {
    let (pulsar, span_s) = ("J1909-3744", 10.0 * YEAR_S);
    // Days, frequency and residual of each epoch's one observation, which is two TOAs that share an ECORR.
    let observed = |epoch: usize| {
        let at = epoch as f64;
        (30.0 * at + 11.0 + 9.0 * at.sin(), [800.0, 1400.0, 2300.0][epoch % 3], 3e-8 * (1.7 * at).sin())
    };
    let events = (0..12).map(observed).flat_map(|(days, freq_mhz, residual_s)| {
        [-1e-8, 1e-8].map(|offset_s| {
            let mut toa = toa(pulsar, 50_000.0 + days, residual_s + offset_s, 1e-7);
            toa.freq_mhz = Some(freq_mhz);
            toa.into()
        })
    });
    let noise = [
        ("efac", 1.5),
        ("log10_ecorr", -7.0),
        ("red_noise_log10_A", -13.5),
        ("red_noise_gamma", 3.0),
        ("dm_gp_log10_A", -13.7),
        ("dm_gp_gamma", 2.0),
    ];
    let epochs =
        with_noise(noise.map(|(key, value)| (format!("{pulsar}_{key}"), value)).into(), events).epochs;
    assert!(epochs[5].clock_step_s.is_none() && epochs[6].clock_step_s.is_some());

    let covariance = DMatrix::from_fn(12, 12, |i, j| {
        let ((a, freq_a, _), (b, freq_b, _), origin) = (observed(i), observed(j), observed(0).0);
        let process = |amplitude, gamma| -> f64 {
            let term = |f: f64| {
                PowerLaw::new(amplitude, gamma).phi_s2(f, span_s) * (TAU * f * (a - b) * 86_400.0).cos()
            };
            (1..=30).map(|k| term(f64::from(k) / span_s)).sum()
        };
        f64::from(i == j) * (1.5e-7f64.powi(2) / 2.0 + 1e-14)
            + process(-13.5, 3.0)
            + process(-14.6, 13.0 / 3.0)
            + process(-13.7, 2.0) * (1400.0 * 1400.0 / (freq_a * freq_b)).powi(2)
            + 1e-10 * (1.0 + (a - origin) * (b - origin) / 365.25f64.powi(2))
    });
    let residuals = DVector::from_fn(12, |i, _| observed(i).2 - observed(0).2);
    let precision = covariance.try_inverse().unwrap();
    let (fit, information) = (epochs[11].clock_step_s.unwrap(), precision[(11, 11)]);
    assert_close(fit.value, (precision * residuals)[11] / information, 1e-13);
    assert_close(fit.error, information.sqrt().recip(), 1e-13);
}

#[test]
fn each_kind_of_step_is_named_sized_and_dated_once() {
    let pulsar = simulated(1, &[], |_| {}).pulsars()[2].name.clone();
    let causes = [
        ("clock", Cause::Clock),
        ("source:site2", Cause::Source("site2".into())),
        ("backend:site1.2", Cause::Backend("site1.2".into(), Some("site1".into()))),
        ("pulsar:3", Cause::Pulsar(pulsar)),
        ("ephemeris:y", Cause::Ephemeris),
    ];
    for ((text, cause), began) in
        causes.into_iter().flat_map(|cause| [(cause.clone(), 55_400.0), (cause, 55_412.0)])
    {
        let found = steps_of(&simulated(1, &[&format!("{text}@{began}=6")], |_| {}));
        let [step] = &found[..] else { panic!("{text} at {began}: {found:?}") };
        assert_eq!((&step.cause, &step.also[..]), (&cause, &[][..]), "{began}");
        assert!(
            (180..=181).contains(&step.epoch) && step.onset_mjd[0] < began && began < step.onset_mjd[1],
            "{step}"
        );
        assert!(step.step_s.error < 1e-6, "{step}");
        assert_close(step.step_s.value, 6e-6, 3.0 * step.step_s.error);
        if let Some(vector_m) = step.ephemeris_m {
            vector_m
                .iter()
                .zip([0.0, 1799.0, 0.0])
                .for_each(|(got, expected)| assert_close(*got, expected, 150.0));
        }
        assert_eq!(step.ephemeris_m.is_some(), cause == Cause::Ephemeris);
    }
}

#[test]
fn sizes_scatter_as_their_errors_say_wherever_in_the_epoch_the_step_falls() {
    let pull = |seed: u32| {
        let step = format!("clock@{}=-2", 55_400.0 + f64::from(seed) / 2.0);
        let found = steps_of(&simulated(seed.into(), &[&step], |recipe| recipe.years = 1.3));
        let size = found.iter().find(|step| step.cause == Cause::Clock).unwrap().step_s;
        (size.value + 2e-6) / size.error
    };
    let pulls: Vec<_> = (0..60).map(pull).collect();
    // Three standard errors of the mean, and of the rms, of 60 unit normals.
    assert_close(pulls.iter().sum::<f64>() / 60.0, 0.0, 0.39);
    assert_close((pulls.iter().map(|pull| pull * pull).sum::<f64>() / 60.0).sqrt(), 1.0, 0.28);
}

#[test]
fn quiet_arrays_have_no_steps() {
    for seed in 0..5 {
        let simulation = simulated(seed, &[], |recipe| recipe.years = 4.0);
        assert_eq!(steps_of(&simulation), []);
        assert_eq!(all_steps(process(Settings::default(), simulation.events())), []);
    }
}

#[test]
fn lone_source_cannot_be_told_from_the_clock() {
    let simulation = simulated(2, &["source:site1@55400=3"], |recipe| recipe.sources = Some(1));
    let step = steps_of(&simulation).remove(0);
    assert_eq!((&step.cause, &step.also), (&Cause::Clock, &vec![Cause::Source("site1".into())]));
    assert_mentions(
        &step.to_string(),
        &["the clock stepped by ", " µs after MJD 553", "; it could also be site1"],
    );
}

#[test]
fn huge_step_neither_echoes_nor_hides_later_ones() {
    let steps = ["clock@55411=5000", "source:site1@55700=2", "source:site2@56400=2"];
    let found = steps_of(&simulated(3, &steps, |recipe| recipe.years = 4.5));
    let kinds: Vec<_> = found.iter().map(|step| step.cause.kind()).collect();
    assert_eq!(
        kinds,
        ["clock", "source", "source"],
        "{:?}",
        found.iter().map(Step::to_string).collect::<Vec<_>>()
    );
}

#[test]
fn steps_that_coincide_widen_the_error() {
    let found = steps_of(&simulated(3, &["clock@55411=50", "pulsar:2@55411=-10"], |_| {}));
    assert_eq!(found[0].cause, Cause::Clock);
    assert_close(found[0].step_s.value, 50e-6, 3.0 * found[0].step_s.error);
}

#[test]
fn toas_after_a_leave_cause_no_step() {
    let simulation = simulated(1, &["pulsar:3@55410=20"], |_| {});
    let leave = Leave::new(simulation.pulsars()[2].name.clone(), mjd(55_409.0));
    assert_eq!(all_steps(with_noise(simulation.noise(), simulation.events().chain([leave.into()]))), []);
}

#[test]
fn threshold_window_and_switch_are_heeded() {
    let simulation = simulated(1, &["clock@55400=2"], |_| {});
    let run = |change: &dyn Fn(&mut Settings)| process(settings(change), simulation.events());
    let sigma = all_steps(run(&|_| {}))[0].sigma;
    assert_eq!(all_steps(run(&|settings| settings.step_sigma = 1.2 * sigma)), []);
    for records in
        [run(&|settings| settings.no_steps = true), run(&|settings| settings.step_window_days = 150.0)]
    {
        assert!(records.epochs.iter().all(|epoch| epoch.clock_step_s.is_none() && epoch.steps.is_empty()));
    }
}

#[test]
fn command_gives_backends_their_sources_and_writes_the_steps() {
    let scratch = Scratch::new();
    let array = ["--years", "2", "--joining", "0", "--sources", "2", "--backends", "1"];
    scratch.ok(&[&["simulate", "--out", "a.csv", "--step", "source:site2@55400=4"], &array[..]].concat());
    let truth = scratch.table("a.truth.csv");
    assert!(truth.iter().all(|row| number(row, "step_s") == 0.0 || number(row, "mjd") >= 55_400.0));
    scratch.write("a.csv", scratch.read("a.csv").replace("backend,source", "backend,ignored"));

    let rules = ["--backend-source", "s*2.*=Green Bank", "--backend-source", "PUPPI=Arecibo"];
    let said = scratch.ok(&[&["replay", "a.csv", "--out", "run"], &rules[..]].concat()).stderr;
    assert_mentions(
        &said,
        &["Green Bank stepped by ", "also be site2.1 at Green Bank", "no backend: PUPPI=Arecibo"],
    );
    let [row] = &scratch.table("run/steps.csv")[..] else { panic!("{said}") };
    let texts = ["epoch", "start_mjd", "kind", "name", "also"].map(|column| &*row[column]);
    assert_eq!(texts, ["180", "55400", "source", "Green Bank", "backend:site2.1"]);
    let records = scratch.read("run/records.jsonl");
    let record: Value =
        serde_json::from_str(records.lines().find(|line| line.contains("stepped")).unwrap()).unwrap();
    assert_eq!(record["steps"][0]["step_s"], number(row, "step_s"));
    let surprises = record["steps"][0]["surprises"].as_array().unwrap();
    assert!(surprises.iter().all(|cell| cell["expected_s"].is_null() != (cell["source"] == "Green Bank")));

    scratch.ok(&["replay", "a.csv", "--out", "run", "--refit"]);
    let refitted = scratch.table("run/steps.csv");
    assert_eq!((&*refitted[0]["name"], &refitted[0]["step_s"]), ("site2.1", &row["step_s"]));
    scratch.ok(&["replay", "a.csv", "--out", "run", "--no-steps"]);
    assert!(!scratch.path("run/steps.csv").exists());
    assert_mentions(&scratch.refused(&["replay", "a.csv", "--backend-source", "GUPPI"]), &["BACKEND=SOURCE"]);
    assert_mentions(&scratch.refused(&["simulate", "--step", "source:site1@56000=1"]), &["--sources"]);
}

#[test]
#[cfg_attr(not(shared_data), ignore = "needs PTAMODES_SHARED")]
fn epta_shows_the_dip_of_j1713_and_little_else() {
    let scratch = Scratch::new();
    let args = ["replay", &shared("data/epta-dr2"), "--dm-units", "temponest", "--out", "run"];
    scratch.ok(&args);
    assert!(
        scratch.table("run/steps.csv").iter().all(|row| row["name"] != "J1713+0747"),
        "its noise has the dip"
    );
    scratch.write("no-dip.json", crate::common::WITHOUT_DIP);
    scratch.ok(&[&args[..], &["--noise", "no-dip.json"]].concat());
    let steps = scratch.table("run/steps.csv");
    let dip = steps.iter().find(|row| row["name"] == "J1713+0747" && row["epoch"] == "250").unwrap();
    assert!(steps.len() <= 4 && number(dip, "step_s") < 0.0, "{steps:?}");
    assert_close(number(dip, "after_mjd"), 57_510.0, 15.0);
}
