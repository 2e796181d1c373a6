//! The two skies of Roebber (2019).

use std::f64::consts::PI;

use ptamodes::coupling::{Coupling, Harmonics};
use ptamodes::simulation::Sky;

use crate::common::{Scratch, assert_close, shared};

#[test]
fn galaxy_couples_its_dipole_to_the_quadrupole_as_in_the_paper() {
    // Weighting an even sky by the density stands for infinitely many pulsars.
    let sky: Vec<_> =
        Sky::Uniform.draw(200_000, 1).into_iter().map(|place| (place, Sky::Galaxy.density(place))).collect();
    assert!(sky.iter().all(|(_, density)| *density > 0.0));
    assert_close(4.0 * PI * sky.iter().map(|(_, density)| density).sum::<f64>() / 2e5, 1.0, 0.01);
    let drawn: Vec<_> = Sky::Galaxy.draw(50_000, 2).into_iter().map(|place| (place, 1.0)).collect();
    for pulsars in [sky, drawn] {
        let k = Coupling::new(&pulsars, &Harmonics::default()).unwrap().matrix();
        let pairs = (0..4).flat_map(|n| (4..9).map(move |q| (n, q)));
        // (1,−1) with (2,2), and (2,1).
        assert_eq!(pairs.max_by(|a, b| k[a.0][a.1].abs().total_cmp(&k[b.0][b.1].abs())), Some((1, 8)));
        assert_eq!((4..9).min_by(|&a, &b| k[a][a].total_cmp(&k[b][b])), Some(7));
        assert_close(k[1][8].abs(), 0.715, 0.02);
    }
}

/// The reference is a median too, so its figure, give or take its rounding, must lie between our order
/// statistics four standard errors of the two medians' difference apart.
#[test]
#[cfg_attr(not(shared_data), ignore = "needs PTAMODES_SHARED")]
fn toy_arrays_agree_with_the_reference_table() {
    const DRAWS: usize = 1000;
    let text = std::fs::read_to_string(shared("reference/README.md")).unwrap();
    let reach = (4.0 * (0.25 / DRAWS as f64 + 0.25 / 2000.0).sqrt() * DRAWS as f64) as usize;
    for (label, good, poor) in
        [("10", 10, 0), ("20", 20, 0), ("50", 50, 0), ("100", 100, 0), ("10 of weight 1, 90 of 0.05", 10, 90)]
    {
        let row = text.lines().find_map(|line| line.strip_prefix(&format!("| {label} |"))).unwrap();
        let mut stated = row.split('|').map(|cell| cell.trim().replace(',', "").parse::<f64>().unwrap());
        for sky in [Sky::Uniform, Sky::Galaxy] {
            let draw = |seed| {
                let weights = [vec![1.0; good], vec![0.05; poor]].concat();
                let pulsars: Vec<_> = sky.draw(good + poor, seed).into_iter().zip(weights).collect();
                let metrics = Coupling::new(&pulsars, &Harmonics::default()).unwrap().metrics();
                (metrics.max_coupling.unwrap(), metrics.condition_number.unwrap())
            };
            let (couplings, conditions): (Vec<_>, Vec<_>) = (1..=DRAWS as u64).map(draw).unzip();
            for mut values in [couplings, conditions] {
                values.sort_by(f64::total_cmp);
                let expected = stated.next().unwrap();
                let rounding = 0.05 * 10f64.powf(expected.log10().floor());
                let (low, high) =
                    (values[DRAWS / 2 - reach] - rounding, values[DRAWS / 2 + reach] + rounding);
                assert!(
                    (low..=high).contains(&expected),
                    "{label}, {sky:?}: {expected} against {low} to {high}"
                );
            }
        }
    }
}

#[test]
fn simulate_draws_from_the_galaxy() {
    let scratch = Scratch::new();
    scratch.ok(&[
        "simulate",
        "--sky",
        "galaxy",
        "--count",
        "1000",
        "--years",
        "0.1",
        "--joining",
        "0",
        "--leaving",
        "0",
        "--out",
        "sim",
    ]);
    scratch.ok(&["replay", "sim", "--weights", "equal", "--out", "run"]);
    assert_eq!(scratch.table("run/array.csv").pop().unwrap()["max_coupling_pair"], "(1,-1) (2,2)");
}
