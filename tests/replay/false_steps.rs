//! What is no step: outliers, wander and changes of DM; and when the watch cannot tell.

use std::f64::consts::TAU;

use ptamodes::sky::Direction;
use ptamodes::steps::{Cause, Outlier, Step};
use ptamodes::stream::{EpochRecord, Settings};
use rand::{RngExt, SeedableRng};
use rand_chacha::ChaCha8Rng;
use rand_distr::{StandardNormal, StudentT};

use crate::common::{Scratch, assert_close, assert_mentions, fixture, number, shared};
use crate::{process, toa};

/// One TOA of the array below.
struct Seen {
    pulsar: usize,
    /// Which of the pulsar's observations it is, from 0.
    visit: usize,
    mjd: f64,
    freq_mhz: f64,
    direction: [f64; 3],
}

/// Three years of 16 pulsars from MJD 55010, observed fortnightly to 0.3 µs. `extra` adds microseconds, or drops the TOA.
fn array(
    seed: u64,
    bands: &[f64],
    mut extra: impl FnMut(&Seen, &mut ChaCha8Rng) -> Option<f64>,
) -> Vec<EpochRecord> {
    let (mut rng, mut events) = (ChaCha8Rng::seed_from_u64(seed), Vec::new());
    for pulsar in 0..16 {
        let position = Direction::from_ecliptic_vector([(); 3].map(|()| rng.sample(StandardNormal))).unwrap();
        for visit in 0..80 {
            let mjd = 55_010.0 + 14.0 * (visit as f64 + 0.1 + 0.8 * rng.random::<f64>());
            for &freq_mhz in bands {
                let seen = Seen { pulsar, visit, mjd, freq_mhz, direction: position.vector() };
                let Some(extra_us) = extra(&seen, &mut rng) else { continue };
                let residual_us = extra_us + 0.3 * rng.sample::<f64, _>(StandardNormal);
                let mut toa = toa(&format!("P{pulsar}"), mjd, residual_us * 1e-6, 3e-7);
                (toa.position, toa.freq_mhz) = (Some(position), Some(freq_mhz));
                toa.source = Some(format!("s{}", pulsar % 2).into());
                events.push(toa.into());
            }
        }
    }
    process(Settings::default(), events).epochs
}

fn plain(seed: u64, extra: impl Fn(&Seen) -> f64) -> Vec<EpochRecord> {
    array(seed, &[1400.0], |seen, _| Some(extra(seen)))
}

fn steps(epochs: &[EpochRecord]) -> Vec<&Step> {
    epochs.iter().flat_map(|epoch| &epoch.steps).collect()
}

fn outliers(epochs: &[EpochRecord]) -> Vec<&Outlier> {
    epochs.iter().flat_map(|epoch| &epoch.outliers).collect()
}

#[test]
fn one_toa_far_out_is_an_outlier_wherever_it_falls() {
    for (visit, size_us) in [(40, 5.0), (41, -5.0), (42, 1e6)] {
        let epochs = plain(1, |seen| if (seen.pulsar, seen.visit) == (3, visit) { size_us } else { 0.0 });
        let [outlier] = outliers(&epochs)[..] else { panic!("{:?}", outliers(&epochs)) };
        assert_eq!((steps(&epochs), &*outlier.surprise.pulsar), (vec![], "P3"));
        assert_close(outlier.surprise.mjd, 55_017.0 + 14.0 * visit as f64, 7.0);
        assert_close(outlier.surprise.surprise_s, size_us * 1e-6, 3.0 * outlier.surprise.error_s);
    }
}

#[test]
fn step_on_one_day_waits_for_the_next_and_keeps_its_dates() {
    let extra = |seen: &Seen, _: &mut _| match (seen.pulsar, seen.visit) {
        (3, 41..=46) => None,
        (3, 40..) => Some(5.0),
        _ => Some(0.0),
    };
    let epochs = array(1, &[1400.0], extra);
    let [step] = steps(&epochs)[..] else { panic!("{:?}", steps(&epochs)) };
    // The visits 39, 40 and 47 are within a week of MJD 55563, 55577 and 55675.
    assert!((step.first_epoch, step.epoch) == (185, 189) || step.first_epoch == 186, "{step:?}");
    assert!(step.onset_mjd[0] > 55_555.0 && step.onset_mjd[1] < 55_585.0, "{step}");
    for epoch in &epochs {
        let causes: Vec<_> = epoch.provisional_steps.iter().map(|step| &step.cause).collect();
        assert_eq!(causes == [&step.cause], (step.first_epoch..step.epoch).contains(&epoch.epoch));
    }
    assert_eq!((&step.cause, outliers(&epochs)), (&Cause::Pulsar("P3".into()), vec![]));
}

#[test]
fn outliers_and_heavy_tails_give_under_one_false_step_an_array() {
    let rare = |_: &Seen, rng: &mut ChaCha8Rng| Some(if rng.random_bool(0.01) { 5.0 } else { 0.0 });
    let heavy = |_: &Seen, rng: &mut ChaCha8Rng| Some(0.3 * rng.sample(StudentT::new(3.0).unwrap()));
    let runs: Vec<_> =
        (0..5).flat_map(|seed| [array(seed, &[1400.0], rare), array(seed, &[1400.0], heavy)]).collect();
    assert!(runs.iter().map(|epochs| steps(epochs).len()).sum::<usize>() <= 2);
    assert!(runs.iter().map(|epochs| outliers(epochs).len()).sum::<usize>() > 40);
}

#[test]
fn smooth_errors_are_wander_of_their_own_cause() {
    let wave = |seen: &Seen| 1.5 * (TAU * seen.mjd / 700.0).sin();
    for (cause, epochs) in [
        (Cause::Clock, plain(2, wave)),
        (Cause::Ephemeris, plain(2, |seen| 1.7 * wave(seen) * seen.direction[1])),
    ] {
        let named: Vec<_> = epochs.iter().flat_map(|epoch| &epoch.wander).collect();
        assert!(!named.is_empty() && named.iter().all(|named| **named == cause), "{cause}: {named:?}");
        assert_eq!(steps(&epochs), Vec::<&Step>::new());
    }
    let own = plain(2, |seen| if seen.pulsar == 3 { 3.0 * wave(seen) } else { 0.0 });
    assert!(own.iter().all(|epoch| epoch.wander.is_empty()));
}

#[test]
fn change_of_dm_is_told_from_a_step_where_there_are_two_bands() {
    for (index, cause) in [(2, Cause::Dm("P3".into())), (0, Cause::Pulsar("P3".into()))] {
        let moved = |seen: &Seen| f64::from(seen.pulsar == 3 && seen.mjd > 55_600.0);
        let epochs = array(3, &[700.0, 1400.0], |seen, _| {
            Some(2.0 * moved(seen) * (1400.0 / seen.freq_mhz).powi(index))
        });
        let [step] = steps(&epochs)[..] else { panic!("{:?}", steps(&epochs)) };
        assert_eq!((&step.cause, &step.also[..]), (&cause, &[][..]));
        assert_close(step.step_s.value, 2e-6, 3.0 * step.step_s.error);
    }
}

#[test]
fn pulsars_that_step_together_by_other_sizes_are_blamed_one_by_one() {
    let epochs =
        plain(
            4,
            |seen| if seen.mjd > 55_600.0 && seen.pulsar < 6 { 4.0 + 3.0 * seen.pulsar as f64 } else { 0.0 },
        );
    let mut causes: Vec<_> = steps(&epochs).iter().map(|step| step.cause.to_string()).collect();
    causes.sort();
    assert_eq!(causes, ["P0", "P1", "P2", "P3", "P4", "P5"]);
}

#[test]
fn step_of_a_second_leaves_the_digits_for_one_of_microseconds() {
    let epochs = plain(5, |seen| 1e6 * f64::from(seen.mjd > 55_500.0) + 2.0 * f64::from(seen.mjd > 55_800.0));
    let [first, second] = steps(&epochs)[..] else { panic!("{:?}", steps(&epochs)) };
    assert_eq!([&first.cause, &second.cause], [&Cause::Clock; 2]);
    assert_close(first.step_s.value, 1.0, 3.0 * first.step_s.error);
    assert_close(second.step_s.value, 2e-6, 3.0 * second.step_s.error);
}

#[test]
fn watch_says_when_a_gap_has_left_it_blind() {
    let epochs = array(6, &[1400.0], |seen, _| (!(55_300.0..56_000.0).contains(&seen.mjd)).then_some(0.0));
    for epoch in epochs.iter().filter(|epoch| !epoch.observations.is_empty()) {
        assert_eq!(epoch.is_blind(), epoch.end_mjd.days() > 56_000.0, "{}", epoch.epoch);
    }
}

#[test]
fn fixtures_clock_wanders_and_never_steps() {
    let (scratch, events, noise) = (Scratch::new(), fixture("array.csv"), fixture("array.noise.json"));
    for flags in [&[][..], &["--noise", &noise]] {
        let said = scratch.ok(&[&["replay", &events, "--out", "run"], flags].concat()).stderr;
        assert_mentions(&said, &["the clock wanders"]);
        assert!(scratch.table("run/steps.csv").is_empty() && scratch.table("run/outliers.csv").is_empty());
    }
}

#[test]
#[cfg_attr(not(shared_data), ignore = "needs PTAMODES_SHARED")]
fn epta_with_no_noise_model_has_few_steps_and_none_of_the_clock_or_the_ephemeris() {
    let scratch = Scratch::new();
    for days in ["7", "30"] {
        scratch.ok(&[
            "replay",
            &shared("data/epta-dr2"),
            "--weights",
            "toa",
            "--epoch-days",
            days,
            "--out",
            "run",
        ]);
        let steps = scratch.table("run/steps.csv");
        assert!(steps.iter().all(|row| !["clock", "ephemeris"].contains(&&*row["kind"])), "{steps:?}");
        assert!(
            steps
                .iter()
                .any(|row| row["name"] == "J1713+0747" && (number(row, "after_mjd") - 57_510.0).abs() < 15.0)
        );
        assert!(days == "7" || steps.len() <= 10, "{steps:?}");
    }
}
