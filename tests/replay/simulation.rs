//! The simulator makes what it says it makes.

use ptamodes::noise::PowerLaw;
use ptamodes::simulation::{Recipe, Simulation};
use ptamodes::sky::Direction;

use crate::common::{Scratch, assert_close, number};

#[test]
fn background_has_hellings_downs_correlations_and_red_noise_has_none() {
    let mut recipe = Recipe::default();
    let at =
        |(name, ra_deg): (&str, f64)| (name.into(), Direction::from_equatorial_deg(ra_deg, 0.0).unwrap());
    recipe.given = [("a", 0.0), ("beside", 0.001), ("across", 90.0), ("opposite", 180.0)].map(at).into();
    (recipe.gwb_log10_a, recipe.red_log10_a, recipe.gwb_gamma, recipe.red_gamma) =
        (Some(-14.0), Some(-14.0), 0.0, 0.0);
    (recipe.jitter, recipe.joining, recipe.leaving, recipe.years) = (0.0, 0.0, 0.0, 4.0);
    let (mut background, mut red, mut instants) = ([0.0; 4], [0.0; 4], 0.0);
    for seed in 0..200 {
        recipe.seed = seed;
        let truths: Vec<_> =
            Simulation::new(&recipe).unwrap().events_with_truth().filter_map(|(_, truth)| truth).collect();
        for instant in truths.chunks(4) {
            instants += 1.0;
            for (place, truth) in instant.iter().enumerate() {
                background[place] += instant[0].gwb_s * truth.gwb_s;
                red[place] += instant[0].red_s * truth.red_s;
            }
        }
    }
    let variance = 30.0 * PowerLaw::new(-14.0, 0.0).phi_s2(1e-8, 4.0 * 365.25 * 86_400.0);
    // 200 draws of 60 coefficients measure a correlation to 0.01.
    for (place, expected) in [1.0, 0.5, 0.375 + 0.75 * 0.5f64.ln(), 0.25].into_iter().enumerate() {
        assert_close(background[place] / instants / variance, expected, 0.04);
        assert_close(red[place] / instants / variance, f64::from(place == 0), 0.04);
    }
}

#[test]
fn one_seed_gives_one_array_and_the_truth_sums_to_it() {
    let scratch = Scratch::new();
    let flags = [
        "simulate",
        "--years",
        "2",
        "--red-log10-a",
        "-13",
        "--gwb-log10-a",
        "-14",
        "--clock-us",
        "2",
        "--ephemeris-m",
        "500",
    ];
    scratch.ok(&[&flags[..], &["--out", "sim"]].concat());
    assert!(scratch.ok(&flags).stdout == scratch.read("sim/events.csv"));
    assert!(scratch.ok(&[&flags[..], &["--seed", "2"]].concat()).stdout != scratch.read("sim/events.csv"));
    let (events, truth) = (scratch.table("sim/events.csv"), scratch.table("sim/truth.csv"));
    let count = |kind: &str| events.iter().filter(|event| event["type"] == kind).count();
    assert_eq!((count("join"), count("leave"), count("toa")), (25, 3, truth.len()));
    for (toa, truth) in events.iter().filter(|event| event["type"] == "toa").zip(&truth) {
        let sum: f64 = ["white_s", "red_s", "gwb_s", "clock_s", "ephemeris_s"]
            .map(|part| number(truth, part))
            .iter()
            .sum();
        assert_eq!((&toa["mjd"], number(toa, "residual_s")), (&truth["mjd"], sum));
    }
    scratch.ok(&["replay", "sim", "--noise", "sim/noise.json", "--out", "run"]);
}
