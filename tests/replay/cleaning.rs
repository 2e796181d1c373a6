//! Injected errors leave the clean modes alone, and come back in the estimates.

use ptamodes::coupling::{Coupling, Harmonics, Null};
use ptamodes::simulation::{Recipe, Simulation};
use ptamodes::sky::harmonics;
use ptamodes::stream::{Event, Status, Weights};

use crate::closed_forms::{NULLS, matrix, weighted_sky};
use crate::common::assert_close;
use crate::{process, settings};

const LIGHT_SPEED_M_S: f64 = 299_792_458.0;

fn simulate(change: impl FnOnce(&mut Recipe)) -> Simulation {
    let mut recipe = Recipe::default();
    change(&mut recipe);
    Simulation::new(&recipe).unwrap()
}

#[test]
fn millisecond_errors_leave_clean_modes_unchanged_and_are_recovered() {
    let array = |size: f64| {
        simulate(|recipe| {
            (recipe.count, recipe.years, recipe.cadence_days, recipe.jitter) = (40, 3.0, 30.0, 0.0);
            (recipe.clock_us, recipe.ephemeris_m) = (1e3 * size, 1e-3 * LIGHT_SPEED_M_S * size);
        })
    };
    let (quiet, loud) = (array(0.0), array(1.0));
    for (null, lmax) in [(Null::Dipole, 2), (Null::Ecliptic, 2), (Null::Dipole, 3)] {
        let [before, after] = [&quiet, &loud]
            .map(|array| process(settings(|s| (s.null, s.lmax) = (null, lmax)), array.events()).epochs);
        assert_eq!(before.len(), 37);
        for (before, after) in before.iter().zip(&after).take(36) {
            let instant = crate::mjd(after.start_mjd.days() + 15.0);
            let (before, after) = (before.cleaned.as_ref().unwrap(), after.cleaned.as_ref().unwrap());
            before
                .modes
                .iter()
                .zip(&after.modes)
                .for_each(|(a, b)| assert_close(a.value, b.value, 1e-10 * 1e-3));
            assert_close(after.clock_s.value - before.clock_s.value, loud.clock_s(instant), 1e-13);
            for (axis, truth) in loud.ephemeris_m(instant).into_iter().enumerate() {
                assert_close(
                    after.ephemeris_m[axis].value - before.ephemeris_m[axis].value,
                    truth,
                    1e-13 * LIGHT_SPEED_M_S,
                );
            }
        }
    }
}

#[test]
fn quadrupole_comes_back_under_every_null_and_stays_out_of_the_clock() {
    let (sky, truth) = (weighted_sky(15, 5), [3.0, -1.0, 2.0, 0.5, -4.0]);
    let residuals: Vec<f64> = sky
        .iter()
        .map(|(at, _)| harmonics(*at, 2)[4..].iter().zip(truth).map(|(y, a)| y * a).sum())
        .collect();
    for (null, modes) in NULLS.into_iter().zip([9, 8, 6, 5]) {
        let coupling = Coupling::new(&sky, &Harmonics::new(null, 2).unwrap()).unwrap();
        let cleaned = coupling.basis().unwrap().clean(&residuals, &[1.0; 15]).unwrap();
        assert_eq!(cleaned.modes.len(), modes);
        cleaned
            .quadrupole_s
            .iter()
            .zip(truth)
            .for_each(|(estimate, truth)| assert_close(estimate.value, truth, 1e-12));
        assert_close(cleaned.clock_s.value, 0.0, 1e-12);
    }
}

#[test]
fn scatter_of_modes_and_estimates_agrees_with_their_errors() {
    let array = simulate(|recipe| (recipe.years, recipe.cadence_days, recipe.joining) = (120.0, 10.0, 0.0));
    for weights in [Weights::Toa, Weights::Equal] {
        let epochs =
            process(settings(|s| (s.weights, s.epoch_days) = (weights, 20.0)), array.events()).epochs;
        let cleaned: Vec<_> = epochs
            .iter()
            .filter(|epoch| epoch.status == Status::Ok)
            .filter_map(|epoch| epoch.cleaned.as_ref())
            .collect();
        let (count, mut chi2, mut pulls) = (cleaned.len() as f64, 0.0, [0.0; 14]);
        assert!(count > 2000.0);
        for cleaned in cleaned {
            let modes = nalgebra::DVector::from_iterator(5, cleaned.modes.iter().map(|mode| mode.value));
            chi2 += modes.dot(&matrix(&cleaned.covariance_s2).cholesky().unwrap().solve(&modes));
            let estimates = cleaned
                .modes
                .iter()
                .chain(&cleaned.quadrupole_s)
                .chain(&cleaned.ephemeris_m)
                .chain([&cleaned.clock_s]);
            pulls
                .iter_mut()
                .zip(estimates)
                .for_each(|(sum, estimate)| *sum += (estimate.value / estimate.error).powi(2));
        }
        println!("{weights:?}: χ² per degree of freedom is {:.4} over {count} epochs", chi2 / (5.0 * count));
        // Four standard deviations of χ².
        assert_close(chi2, 5.0 * count, 4.0 * (10.0 * count).sqrt());
        pulls.into_iter().for_each(|sum| assert_close(sum, count, 4.0 * (2.0 * count).sqrt()));
    }
}

#[test]
fn timing_leak_is_what_a_drifting_clock_leaves() {
    let simulation = simulate(|recipe| recipe.years = 1.0);
    let drifting = simulation.events().map(|mut event| {
        if let Event::Toa(toa) = &mut event {
            toa.residual_s = (toa.mjd.days() - 55_000.0) / (4.0 * std::f64::consts::PI).sqrt();
        }
        event
    });
    for epoch in &process(settings(|s| s.null = Null::Monopole), drifting).epochs[..12] {
        let left: f64 = epoch.cleaned.as_ref().unwrap().modes.iter().map(|mode| mode.value.powi(2)).sum();
        assert_close(left.sqrt(), epoch.timing_leak_days.unwrap(), 1e-9);
    }
}
