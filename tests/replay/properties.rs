//! What must hold for any array.

use nalgebra::{DMatrix, Rotation3, Vector3};
use proptest::prelude::*;
use proptest::test_runner::{Config, RngSeed};
use ptamodes::coupling::{Coupling, Harmonics, Null};
use ptamodes::sky::Direction;
use rand::seq::SliceRandom;
use rand::{RngExt, SeedableRng};

use crate::closed_forms::{NULLS, matrix, weighted_sky};
use crate::common::Scratch;

fn seeded(cases: u32) -> Config {
    Config {
        cases,
        rng_seed: RngSeed::Fixed(1),
        max_shrink_iters: 16,
        failure_persistence: None,
        ..Config::default()
    }
}

proptest! {
    #![proptest_config(seeded(100))]

    #[test]
    fn clean_basis_is_orthonormal(seed: u64, null in 0..4usize, lmax in 2..=10usize, spare in 3..40usize) {
        let order = Harmonics::new(NULLS[null], lmax).unwrap();
        let sky = weighted_sky(order.count() + spare * lmax, seed);
        let coupling = Coupling::new(&sky, &order).unwrap();
        let total: f64 = sky.iter().map(|(_, weight)| weight).sum();
        let scaled = |(at, weight): &(Direction, f64)| {
            coupling.basis().unwrap().at(*at).iter().map(|y| y * (4.0 * std::f64::consts::PI * weight / total).sqrt()).collect()
        };
        let values = matrix(&sky.iter().map(scaled).collect::<Vec<_>>());
        prop_assert!((values.tr_mul(&values) - DMatrix::identity(order.count(), order.count())).amax() < 1e-10);
    }

    #[test]
    fn rotating_the_sky_changes_no_invariant_metric(seed: u64, count in 12..60usize, turn in [-3.0..3.0, -3.0..3.0, -3.0..3.0], monopole: bool) {
        let order = Harmonics::new(if monopole { Null::Monopole } else { Null::Dipole }, 2).unwrap();
        let (sky, rotation) = (weighted_sky(count, seed), Rotation3::new(Vector3::from(turn)));
        let turned = sky.iter().map(|(at, weight)| (Direction::from_ecliptic_vector((rotation * Vector3::from(at.vector())).into()).unwrap(), *weight));
        let [before, after] = [sky.clone(), turned.collect()].map(|sky| {
            let m = Coupling::new(&sky, &order).unwrap().metrics();
            [m.condition_number, m.min_eigenvalue, m.signal_retained, m.worst_overlap, m.effective_pulsars, m.clock_leak, m.ephemeris_leak]
        });
        for (before, after) in before.into_iter().zip(after) {
            prop_assert!((after.unwrap() / before.unwrap() - 1.0).abs() < 1e-10);
        }
    }
}

proptest! {
    #![proptest_config(seeded(12))]

    #[test]
    fn order_repeats_and_splitting_change_no_byte(seed: u64, files in 1..5usize, simultaneous: bool) {
        let (scratch, mut rng) = (Scratch::new(), rand_chacha::ChaCha8Rng::seed_from_u64(seed));
        let (seed, jitter) = (seed.to_string(), if simultaneous { "0" } else { "1" });
        let flags = ["--count", "14", "--years", "2", "--cadence-days", "6", "--missed", "0.4", "--jitter", jitter];
        let text = scratch.ok(&[&["simulate", "--seed", &seed], &flags[..]].concat()).stdout;
        let replay = |input: &str, out: &str| scratch.pipe(&["replay", input, "--out", out, "--leave-after-days", "20"], text.as_bytes());
        scratch.write("ordered.csv", &text);
        let (header, rows) = text.split_once('\n').unwrap();
        let mut rows: Vec<_> = rows.lines().flat_map(|row| vec![row; rng.random_range(1..3)]).collect();
        rows.shuffle(&mut rng);
        for (part, rows) in rows.chunks(rows.len().div_ceil(files)).enumerate() {
            scratch.write(&format!("parts/{part}.csv"), format!("{header}\n{}\n", rows.join("\n")));
        }
        for (input, out) in [("ordered.csv", "a"), ("parts", "b"), ("-", "c")] {
            prop_assert_eq!(replay(input, out).code, Some(0));
        }
        for name in ["epochs.csv", "array.csv", "records.jsonl"] {
            let [a, b, c] = ["a", "b", "c"].map(|out| scratch.read(&format!("{out}/{name}")));
            prop_assert!(a == b && a == c, "{}", name);
        }
    }
}

proptest! {
    #![proptest_config(seeded(6))]

    #[test]
    fn corrections_and_retractions_in_any_order_change_no_byte_of_any_file(seed: u64, parquet: bool) {
        let (scratch, mut rng) = (Scratch::new(), rand_chacha::ChaCha8Rng::seed_from_u64(seed));
        let flags = format!("simulate --bare --seed {seed} --count 14 --years 3 --joining 0 --leaving 0 --step clock@55600=9");
        let text = scratch.ok(&flags.split(' ').collect::<Vec<_>>()).stdout;
        let rows: Vec<Vec<_>> = text.lines().skip(1).map(|row| row.split(',').collect()).collect();
        let table = |version: u32, since: f64| {
            let late = rows.iter().enumerate().filter(|(_, row)| row[1].parse::<f64>().unwrap() > since);
            let rows = late.map(|(id, row)| {
                let residual_s = row[2].parse::<f64>().unwrap() + if version == 1 && id > rows.len() / 3 { 2e-5 } else { 0.0 };
                format!("{},{},{residual_s},{},{id},{version}\n", row[0], row[1], row[3])
            });
            format!("pulsar,mjd,residual_s,error_s,id,version\n{}", rows.collect::<String>())
        };
        scratch.write("first.csv", table(1, 0.0));
        scratch.write("corrected.csv", table(2, 55_100.0));
        let gone = rows[..rng.random_range(1..5)].iter().map(|row| format!("{{\"type\":\"retract\",\"pulsar\":\"{}\"}}\n", row[0]));
        scratch.write("retracted.jsonl", gone.collect::<String>());

        let mut inputs = ["retracted.jsonl", "first.csv", "corrected.csv"];
        let outputs = [(); 3].map(|()| {
            inputs.rotate_left(1);
            let flags = ["--out", "run", "--format", if parquet { "parquet" } else { "csv" }];
            scratch.ok(&[&["replay"], &inputs[..], &flags].concat());
            let files = std::fs::read_dir(scratch.path("run")).unwrap().map(|entry| entry.unwrap().path());
            // run.json lists the inputs in their order.
            let files = files.filter(|path| !path.ends_with("run.json")).map(|path| (path.clone(), std::fs::read(path).unwrap()));
            files.collect::<std::collections::BTreeMap<_, _>>()
        });
        prop_assert!(outputs[0].len() == 5 && outputs[0] == outputs[1] && outputs[0] == outputs[2]);
    }
}
