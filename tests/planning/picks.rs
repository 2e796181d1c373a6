//! Plans against searches that try everything.

use std::f64::consts::PI;

use ptamodes::coupling::{Coupling, Harmonics};
use ptamodes::simulation::Sky;
use ptamodes::sky::{Direction, harmonics};

use crate::common::{Row, Scratch, assert_close, assert_mentions, fixture, number, shared};

type Pulsars = Vec<(Direction, f64)>;

/// Writes pulsars of unequal weights, named `prefix` and a number.
fn list(scratch: &Scratch, prefix: &str, count: usize, seed: u64) -> Pulsars {
    let pulsars: Pulsars =
        Sky::Galaxy.draw(count, seed).into_iter().zip((0..).map(|k| 0.5 + f64::from(k % 7))).collect();
    let rows = pulsars.iter().enumerate().map(|(k, (place, weight))| {
        let (ra_deg, dec_deg) = place.equatorial_deg();
        format!("{prefix}{k},{ra_deg},{dec_deg},{weight}\n")
    });
    scratch.write(
        &format!("{prefix}.csv"),
        format!("pulsar,ra_deg,dec_deg,weight\n{}", rows.collect::<String>()),
    );
    pulsars
}

/// The trace of the Schur complement of the nuisance in Σ w y yᵀ.
fn information(pulsars: &[(Direction, f64)]) -> f64 {
    let mut fisher = nalgebra::DMatrix::<f64>::zeros(9, 9);
    for (place, weight) in pulsars {
        let y = nalgebra::DVector::from_vec(harmonics(*place, 2));
        fisher += &y * y.transpose() * *weight;
    }
    let (nuisance, cross) = (fisher.view((0, 0), (4, 4)).try_inverse().unwrap(), fisher.view((0, 4), (4, 5)));
    (fisher.view((4, 4), (5, 5)) - cross.transpose() * nuisance * cross).trace()
}

/// More is better.
fn merit(objective: &str, pulsars: &[(Direction, f64)]) -> f64 {
    let metrics = Coupling::new(pulsars, &Harmonics::default()).unwrap().metrics();
    match objective {
        "information" => information(pulsars),
        "signal-retained" => metrics.signal_retained.unwrap(),
        "condition" => -metrics.condition_number.unwrap(),
        _ => -metrics.max_coupling.unwrap(),
    }
}

fn index(row: &Row) -> usize {
    row["pulsar"][1..].parse().unwrap()
}

#[test]
fn each_greedy_pick_equals_an_exhaustive_search() {
    let scratch = Scratch::new();
    let (members, candidates) = (list(&scratch, "M", 12, 1), list(&scratch, "C", 150, 2));
    let objectives = [
        ("information", "information"),
        ("signal-retained", "signal_retained"),
        ("condition", "condition_number"),
        ("max-coupling", "max_coupling"),
    ];
    for (objective, column) in objectives {
        scratch.ok(&[
            "plan",
            "M.csv",
            "--candidates",
            "C.csv",
            "--add",
            "6",
            "--objective",
            objective,
            "--out",
            "plan",
        ]);
        let (mut array, mut left) = (members.clone(), (0..candidates.len()).collect::<Vec<_>>());
        let rows = scratch.table("plan/additions.csv");
        assert_eq!(rows.len(), 6);
        for (row, rank) in rows.iter().zip(1..) {
            let merits =
                left.iter().map(|&k| (k, merit(objective, &[&array[..], &[candidates[k]]].concat())));
            let (best, value) = merits.max_by(|a, b| a.1.total_cmp(&b.1)).unwrap();
            assert_eq!((index(row), number(row, "rank")), (best, f64::from(rank)), "{objective}");
            assert_close(number(row, column) / value.abs(), 1.0, 1e-9);
            array.push(candidates[best]);
            left.retain(|&k| k != best);
        }
    }
}

#[test]
fn drops_and_sky_map_equal_recomputing() {
    let scratch = Scratch::new();
    let members = list(&scratch, "M", 15, 3);
    assert_mentions(
        &scratch.ok(&["plan", "M.csv", "--out", "plan"]).stdout,
        &["Without each member", "Best place"],
    );
    let drops = scratch.table("plan/drops.csv");
    assert!(drops.len() == 15 && drops.is_sorted_by_key(|row| number(row, "information")));
    for row in &drops {
        let mut rest = members.clone();
        rest.remove(index(row));
        assert_close(number(row, "information_ratio"), information(&rest) / information(&members), 1e-9);
    }
    for row in scratch.table("plan/sky.csv").iter().step_by(97) {
        let place = Direction::from_equatorial_deg(number(row, "ra_deg"), number(row, "dec_deg")).unwrap();
        assert_close(
            number(row, "information"),
            information(&[&members[..], &[(place, 3.5)]].concat()),
            1e-8,
        );
    }
}

#[test]
fn no_exchange_of_time_improves_the_split() {
    let scratch = Scratch::new();
    let members = list(&scratch, "M", 14, 4);
    scratch.ok(&["plan", "M.csv", "--out", "plan"]);
    let mut times = [0.0; 14];
    scratch
        .table("plan/time_split.csv")
        .iter()
        .for_each(|row| times[index(row)] = number(row, "time_factor"));
    let under = |times: &[f64]| {
        information(
            &members
                .iter()
                .zip(times)
                .map(|((place, weight), time)| (*place, weight * time))
                .collect::<Pulsars>(),
        )
    };
    assert_close(times.iter().sum(), 14.0, 1e-9);
    assert!(under(&times) > 1.1 * under(&[1.0; 14]) && times.iter().all(|time| *time >= 0.25));
    for (from, to) in (0..14).flat_map(|from| (0..14).map(move |to| (from, to))) {
        let (mut other, moved) = (times, (times[from] - 0.25).min(0.05));
        other[from] -= moved;
        other[to] += moved;
        assert!(under(&other) < under(&times) * (1.0 + 1e-7));
    }
    // No array can have more than the quadrupole's whole power.
    assert!(
        under(&times)
            < 5.0 / (4.0 * PI) * members.iter().zip(times).map(|(member, time)| member.1 * time).sum::<f64>()
    );
}

#[test]
fn too_small_an_array_is_completed_first() {
    let scratch = Scratch::new();
    list(&scratch, "M", 6, 5);
    list(&scratch, "C", 30, 6);
    assert_mentions(
        &scratch.ok(&["plan", "M.csv", "--candidates", "C.csv", "--add", "4", "--out", "plan"]).stderr,
        &["cannot separate 9"],
    );
    let rows = scratch.table("plan/additions.csv");
    assert_eq!(
        rows.iter().map(|row| &row["chosen_by"]).collect::<Vec<_>>(),
        ["coverage", "coverage", "information", "information"]
    );
}

#[test]
fn members_under_either_name_and_filtered_candidates_are_left_out() {
    let scratch = Scratch::new();
    list(&scratch, "M", 10, 7);
    scratch.write("M.csv", scratch.read("M.csv") + "B0101+01,15,1,2\n");
    let entry = |names: &str, dec: &str, period_s: f64| {
        format!("{names}\nRAJ 01:00:00\nDECJ {dec}:00:00\nP0 {period_s}\n@---\n")
    };
    let entries = [
        entry("PSRB B0101+01\nPSRJ J0100+0100", "+01", 0.003),
        entry("PSRJ J0100-6000", "-60", 0.003),
        entry("PSRJ J0100+2000", "+20", 0.5),
        entry("PSRJ J0100+3000", "+30", 0.004),
    ];
    scratch.write("psrcat.db", entries.concat());
    let plan = [
        "plan",
        "M.csv",
        "--candidates",
        "psrcat.db",
        "--out",
        "plan",
        "--min-dec-deg",
        "-40",
        "--max-period-ms",
    ];
    assert_mentions(&scratch.ok(&[&plan[..], &["30"]].concat()).stderr, &["only 1 candidates"]);
    let rows = scratch.table("plan/additions.csv");
    assert_eq!((rows.len(), &*rows[0]["pulsar"], number(&rows[0], "weight")), (1, "J0100+3000", 2.5));
    assert_mentions(
        &scratch.refused(&[&plan[..], &["1"]].concat()),
        &["psrcat.db", "1 are members and 3 fail"],
    );
}

#[test]
fn epoch_lengths_equal_replays() {
    let (scratch, input) = (Scratch::new(), fixture("array.csv"));
    scratch.ok(&["plan", &input, "--compare-days", "14,60", "--out", "plan"]);
    let rows = scratch.table("plan/epoch_lengths.csv");
    assert_eq!(rows.len(), 3);
    for row in rows {
        scratch.ok(&["replay", &input, "--epoch-days", &row["epoch_days"], "--out", "run"]);
        let usable: Vec<_> =
            scratch.table("run/epochs.csv").into_iter().filter(|epoch| epoch["status"] == "ok").collect();
        assert_eq!(number(&row, "usable_epochs"), usable.len() as f64);
        assert_eq!(
            number(&row, "max_timing_leak_days"),
            usable.iter().map(|epoch| number(epoch, "timing_leak_days")).fold(0.0, f64::max)
        );
    }
}

#[test]
#[cfg_attr(not(shared_data), ignore = "needs PTAMODES_SHARED")]
fn catalogue_gives_a_real_array_new_pulsars() {
    let scratch = Scratch::new();
    scratch.ok(&[
        "plan",
        &shared("data/nanograv-12yr"),
        "--candidates",
        &shared("data/psrcat.db"),
        "--add",
        "10",
        "--out",
        "plan",
    ]);
    assert!(
        scratch
            .table("plan/additions.csv")
            .is_sorted_by(|a, b| number(a, "information") < number(b, "information"))
    );
    let plan: serde_json::Value = serde_json::from_str(&scratch.read("plan/plan.json")).unwrap();
    assert_eq!(
        plan["candidates"]["ranked"].as_u64().unwrap() + plan["present"]["members"].as_u64().unwrap(),
        3320
    );
}
