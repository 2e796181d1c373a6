//! What each join and leave did by itself, against the array worked out with and without its pulsar.

use nalgebra::{SMatrix, SVector};
use ptamodes::sky::Direction;
use ptamodes::stream::{Event, Join, Leave, Settings};
use serde_json::Value;

use crate::closed_forms::icosahedron;
use crate::common::{Scratch, assert_close, assert_mentions, number, shared};
use crate::{mjd, process, toa};

/// A pulsar's ecliptic longitude and latitude in degrees, and its weight.
type Weighted = [f64; 3];

/// The condition number, the largest coupling and the signal retained, from K's own definition.
fn metrics(sky: &[Weighted]) -> [f64; 3] {
    let total: f64 = sky.iter().map(|[.., weight]| weight).sum();
    let term = |&[longitude, latitude, weight]: &Weighted| {
        let ((sin, cos), (z, ring)) = (longitude.to_radians().sin_cos(), latitude.to_radians().sin_cos());
        let (x, y, [one, two]) = (ring * cos, ring * sin, [3f64.sqrt(), 15f64.sqrt()]);
        let [zonal, sectoral] = [5f64.sqrt() * (1.5 * z * z - 0.5), two * (x * x - y * y) / 2.0];
        let harmonics = SVector::from([
            1.0,
            one * x,
            one * y,
            one * z,
            two * x * y,
            two * y * z,
            zonal,
            two * x * z,
            sectoral,
        ]);
        harmonics * harmonics.transpose() * (weight / total)
    };
    let k: SMatrix<f64, 9, 9> = sky.iter().map(term).sum();
    let (across, eigenvalues) = (k.fixed_view::<4, 5>(0, 4), k.symmetric_eigenvalues());
    let lost = across.transpose() * k.fixed_view::<4, 4>(0, 0).try_inverse().unwrap() * across;
    [
        eigenvalues.max() / eigenvalues.min(),
        across.amax(),
        1.0 - lost.trace() / k.fixed_view::<5, 5>(4, 4).trace(),
    ]
}

/// The pulsars of a line of `records.jsonl` whose names pass `is_wanted`.
fn sky_of(record: &Value, is_wanted: impl Fn(&Value) -> bool) -> Vec<Weighted> {
    let names = record["names"].as_array().unwrap().iter().enumerate().filter(|(_, name)| is_wanted(name));
    names
        .map(|(at, _)| ["elong_deg", "elat_deg", "weights"].map(|list| record[list][at].as_f64().unwrap()))
        .collect()
}

/// Checks every change of a run whose pulsars leave only by silence, and gives how many were joins and leaves.
fn check_effects(scratch: &Scratch) -> [usize; 2] {
    let text = scratch.read("run/records.jsonl");
    let records: Vec<Value> = text.lines().map(|line| serde_json::from_str(line).unwrap()).collect();
    let changes = records.iter().enumerate().filter(|(_, record)| record["type"] == "array");
    let mut checked = [0, 0];
    for ((place, record), row) in changes.zip(scratch.table("run/array.csv")) {
        let (pulsar, is_leave) = (&record["pulsar"], row["change"] == "leave");
        let (after, mut before) = (sky_of(record, |_| true), sky_of(record, |name| name != pulsar));
        if is_leave {
            // The window that ends at a leave by silence holds only the pulsar's last epoch.
            let epochs = records[..place].iter().rev().filter(|record| record["type"] == "epoch");
            before.extend(epochs.flat_map(|epoch| sky_of(epoch, |name| name == pulsar)).take(1));
        }
        if before.len().min(after.len()) < 9 {
            assert_eq!(row["signal_retained_effect"], "");
            continue;
        }
        let ([condition, coupling, retained], [.., retained_after]) = (metrics(&before), metrics(&after));
        assert_close(number(&row, "condition_number_before") / condition, 1.0, 1e-14 * condition + 1e-10);
        assert_close(number(&row, "max_coupling_before"), coupling, 1e-10);
        assert_close(number(&row, "signal_retained_before"), retained, 1e-10);
        assert_close(number(&row, "signal_retained_effect"), retained_after - retained, 1e-10);
        checked[usize::from(is_leave)] += 1;
    }
    checked
}

#[test]
fn each_effect_is_the_array_with_its_pulsar_against_the_array_without() {
    let scratch = Scratch::new();
    scratch.ok(&["simulate", "--bare", "--leaving", "0.4", "--out", "events.csv"]);
    scratch.ok(&["replay", "events.csv", "--no-steps", "--out", "run"]);
    let [joins, leaves] = check_effects(&scratch);
    assert!(joins > 10 && leaves > 2, "{joins} {leaves}");
}

#[test]
#[cfg_attr(not(shared_data), ignore = "needs PTAMODES_SHARED")]
fn epta_owes_most_to_j0030_and_nothing_to_the_leave_of_j1751() {
    let (scratch, data) = (Scratch::new(), shared("data/epta-dr2"));
    let said = scratch.ok(&["replay", &data, "--dm-units", "temponest", "--no-steps", "--out", "run"]).stderr;
    assert!(check_effects(&scratch).iter().all(|&count| count > 0));
    assert_mentions(&said, &["Largest changes J0030+0451 joined", "+7.9 points"]);
    let rows = scratch.table("run/array.csv");
    let leave = rows.iter().find(|row| row["pulsar"] == "J1751-2857" && row["change"] == "leave").unwrap();
    assert_close(number(leave, "signal_retained_effect"), 0.0, 1e-3);
}

#[test]
fn effect_takes_no_credit_for_weights_that_move_with_it() {
    let (corners, name) = (icosahedron(), |place: usize| format!("P{place:02}"));
    let seen = |place: usize, days: f64, error_s: f64| {
        let mut toa = toa(&name(place), days, 0.0, error_s);
        toa.position = Some(corners[place]);
        Event::from(toa)
    };
    let (mut heavier, mut newcomer) = (Join::new(&*name(2), mjd(50_040.0)), Join::new("Q", mjd(50_045.0)));
    (heavier.weight, newcomer.position) = (3.0, Direction::from_equatorial_deg(10.0, 20.0).ok());
    let position = newcomer.position.unwrap();
    // Just before these changes, the mean weights of P00 and P01 go from 1 to 2.5 and 8.5.
    let later =
        [seen(0, 50_031.0, 0.5), seen(1, 50_031.0, 0.25), Leave::new(&*name(1), mjd(50_035.0)).into()];
    let events =
        (0..12).map(|place| seen(place, 50_001.0, 1.0)).chain(later).chain([heavier.into(), newcomer.into()]);
    let changes = process(Settings::default(), events).array;

    let weighted =
        |position: &Direction, weight: f64| [position.ecliptic_deg().0, position.ecliptic_deg().1, weight];
    let mut sky: Vec<_> = corners.iter().chain([&position]).map(|corner| weighted(corner, 1.0)).collect();
    (sky[0][2], sky[1][2], sky[12][2]) = (2.5, 8.5, 0.0);
    assert_eq!(changes.len(), 15);
    for (change, (place, weight)) in changes[12..].iter().zip([(1, 0.0), (2, 3.0), (12, 1.0)]) {
        let [.., before] = metrics(&sky);
        sky[place][2] = weight;
        assert_close(change.metrics_before.signal_retained.unwrap(), before, 1e-12);
        assert_close(change.signal_retained_effect().unwrap(), metrics(&sky)[2] - before, 1e-12);
    }
}
