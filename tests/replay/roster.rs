//! Joins, leaves and epochs.

use ptamodes::sky::Direction;
use ptamodes::stream::{Event, Join, Leave, Settings, Status, Weights};

use crate::closed_forms::{icosahedron, matrix};
use crate::common::assert_close;
use crate::{Records, mjd, process, settings, toa};

const A: &str = "J0030+0451";
const B: &str = "J1909-3744";

fn seen(pulsar: &str, days: f64) -> Event {
    toa(pulsar, days, 0.0, 1.0).into()
}

fn join(pulsar: &str, days: f64, weight: f64, position: Option<Direction>) -> Event {
    let mut join = Join::new(pulsar, mjd(days));
    (join.weight, join.position) = (weight, position);
    join.into()
}

fn changes(records: &Records) -> Vec<String> {
    records
        .array
        .iter()
        .map(|record| format!("{} {} {} {}", record.mjd, record.change, record.pulsar, record.members.len()))
        .collect()
}

#[test]
fn silence_is_dated_from_the_last_toa_and_ends_with_the_next() {
    let events =
        [seen(A, 50_001.0), seen(B, 50_002.0), seen(A, 50_366.0), seen(B, 50_400.5), seen(B, 50_730.0)];
    let records = process(Settings::default(), events);
    assert_eq!(
        changes(&records),
        [
            "50001 join J0030+0451 1",
            "50002 join J1909-3744 2",
            "50367 leave J1909-3744 1",
            "50400.5 join J1909-3744 2"
        ]
    );
    assert_eq!(records.epochs.len(), 25);
    assert_eq!((records.epochs[5].status, records.epochs[5].members.len()), (Status::Empty, 2));
}

#[test]
fn silence_can_fall_within_one_epoch() {
    let records = process(settings(|s| s.leave_after_days = 5.0), [seen(A, 50_001.0), seen(A, 50_020.0)]);
    assert_eq!(
        changes(&records),
        ["50001 join J0030+0451 1", "50006 leave J0030+0451 0", "50020 join J0030+0451 1"]
    );
    assert_eq!(records.epochs[0].observations[0].toas, 2);
}

#[test]
fn pulsar_that_left_stays_out_until_it_joins() {
    let leave = Leave::new(A, mjd(50_010.0)).into();
    let events = [
        seen(A, 50_001.0),
        leave,
        seen(A, 50_010.0),
        seen(A, 50_040.0),
        join(A, 50_070.0, 1.0, None),
        seen(A, 50_070.0),
    ];
    let records = process(Settings::default(), events.clone());
    assert_eq!(
        changes(&records),
        ["50001 join J0030+0451 1", "50010 leave J0030+0451 0", "50070 join J0030+0451 1"]
    );
    let toas =
        records.epochs.iter().map(|epoch| epoch.observations.iter().map(|seen| seen.toas).sum::<u64>());
    assert_eq!(toas.collect::<Vec<_>>(), [1, 0, 1]);
    let later = process(settings(|s| s.from_mjd = Some(50_035.0)), events);
    assert_eq!(changes(&later), ["50070 join J0030+0451 1"]);
}

#[test]
fn join_sets_weight_and_position_from_its_time_on() {
    let pole = Direction::from_equatorial_deg(0.0, 90.0).unwrap();
    let records = process(
        Settings::default(),
        [seen(A, 50_001.0), join(A, 50_035.0, 4.0, Some(pole)), seen(A, 50_040.0)],
    );
    let [before, after] = [0, 1].map(|epoch| records.epochs[epoch].observations[0].clone());
    assert_close(before.member.position.equatorial_deg().0, 7.5, 1e-12);
    assert_eq!(
        (before.member.weight, after.member.weight, after.member.position, after.error_s),
        (1.0, 4.0, pole, 1.0)
    );
}

#[test]
fn array_weight_is_the_mean_of_epoch_weights_in_the_window() {
    let with_error = |days: f64, error_s: f64| toa(A, days, 0.0, error_s).into();
    let events = [
        with_error(50_001.0, 1.0),
        with_error(50_031.0, 0.5),
        with_error(50_061.0, 0.25),
        join(B, 50_080.0, 3.0, None),
    ];
    let records = process(settings(|s| s.leave_after_days = 70.0), events);
    let weights =
        |epoch: usize| records.epochs[epoch].members.iter().map(|member| member.weight).collect::<Vec<_>>();
    // B has no TOA, and so takes the members' median.
    assert_eq!([weights(1), weights(2)], [vec![2.5], vec![10.0, 30.0]]);
}

#[test]
fn statuses_drift_and_rotation_follow_the_geometry() {
    let observe = |count: usize, days: f64, first_error_s: f64| {
        icosahedron().into_iter().take(count).enumerate().map(move |(place, position)| {
            let mut toa =
                toa(&format!("P{place:02}"), days, 0.0, if place == 0 { first_error_s } else { 1.0 });
            toa.position = Some(position);
            Event::from(toa)
        })
    };
    let events =
        || observe(12, 50_001.0, 1.0).chain(observe(12, 50_031.0, 1e-4)).chain(observe(8, 50_091.0, 1.0));
    let epochs = process(Settings::default(), events()).epochs;
    let statuses: Vec<_> = epochs.iter().map(|epoch| (epoch.status, epoch.cleaned.is_some())).collect();
    assert_eq!(
        statuses,
        [
            (Status::Ok, true),
            (Status::IllConditioned, true),
            (Status::Empty, false),
            (Status::Underdetermined, false)
        ]
    );

    let array = process(settings(|s| s.weights = Weights::Equal), events()).array;
    // Without one corner K = (12·I − 4π·yyᵀ)/11, and 4π|y|² = 9.
    assert_close(array[11].drift.unwrap(), (8.0f64 + 64.0).sqrt() / 11.0, 1e-13);
    // With all twelve the clean basis is the quadrupole itself.
    let clean = matrix(&array[10].coupling.as_ref().unwrap().basis().unwrap().coefficients()[4..])
        .transpose()
        .qr()
        .q();
    assert_close(
        array[11].basis_rotation_deg.unwrap(),
        clean.rows(4, 5).singular_values().min().acos().to_degrees(),
        1e-9,
    );
    assert!(array[0].drift.is_none() && array[8].basis_rotation_deg.is_none());
}

#[test]
fn epochs_are_half_open_to_the_nanosecond_and_may_be_negative() {
    let at = |text: &str| ptamodes::stream::Toa::new(A, text.parse().unwrap(), 0.0, 1.0).into();
    let epochs =
        process(Settings::default(), [at("49999.99999999999998"), at("50000"), at("50029.99999999999998")])
            .epochs;
    assert_eq!(
        epochs.iter().map(|epoch| (epoch.epoch, epoch.observations[0].toas)).collect::<Vec<_>>(),
        [(-1, 1), (0, 2)]
    );
}
