//! Where positions come from, and which names are one pulsar.

use ptamodes::formats::read_pulsars;
use ptamodes::sky::Direction;
use serde_json::Value;

use crate::common::{Scratch, assert_close, assert_mentions};

const EVENTS: &str = "pulsar,mjd,residual_us,error_us\nJ0600-0030,55000,1,1\n";

#[test]
fn every_way_of_writing_a_position_gives_the_same_one() {
    let truth = Direction::from_equatorial_deg(90.0, -0.5).unwrap();
    // At six hours the ecliptic is one obliquity north of the equator.
    let latitude = |obliquity_arcsec: f64| -0.5 - obliquity_arcsec / 3600.0;
    for text in [
        "PSRJ J0600-0030\nRAJ 06:00:00.000 1 0.001\nDECJ -00:30:00.0 1 0.01\n".to_owned(),
        "# fitted\r\nC RAJ 01:00:00\r\nPSR 0600-0030\r\n#DECJ 10:00\r\nraj 06:00 # fixed\r\nDECJ \u{2212}00:30\r\nF0 3.0D2\r\n".to_owned(),
        format!("PSR J0600-0030\nLAMBDA 0.9D+02 1 1D-8\nBETA {}\n", latitude(84_381.406)),
        format!("PSRJ J0600-0030\nELONG 90\nELAT {}\nECL IAU1976\n", latitude(84_381.448)),
        "#CATALOGUE 2\nPSRB B0557-00 ref\nPSRJ J0600-0030 ref\nRAJ 06:00:00 2 ref\nDECJ -00:30 4 ref\n@------\n".to_owned(),
        "pulsar,ra_deg,dec_deg\nPSR J0600\u{2212}0030,90,-0.5\n".to_owned(),
        "PSRJ RAJ DECJ\nJ0600-0030 06:00:00 -00:30:00\n".to_owned(),
        "Our pulsars\nName;RA;Dec\nJ0600-0030;6h00m00,0s;-0°30'00\"\n".to_owned(),
        format!("psr\telong\telat\nJ0600-0030\t90\t{}\n", latitude(84_381.406)),
    ] {
        let listed = read_pulsars(text.as_bytes(), "list").unwrap_or_else(|error| panic!("{text}: {error}"));
        assert_eq!((listed.len(), listed[0].name.as_str()), (1, "J0600-0030"), "{text}");
        assert_close(listed[0].position.unwrap().separation_deg(truth), 0.0, 1e-10);
    }
}

#[test]
fn bad_positions_are_refused_at_their_line() {
    for (text, expected) in [
        ("PSRJ J0600-0030\nRAJ 06:61:00\nDECJ 1:00\n", ["list:2", "06:61:00"]),
        ("PSRJ J0600-0030\nRAJ 06:00:00\n", ["list:1", "no whole position"]),
        ("PSRJ J0600-0030\nELONG 1\nELAT 1\nECL MINE\n", ["list:4", "MINE"]),
        ("PSRJ J0600-0030\nRAJ 06:00\nRAJ 07:00\n", ["list:3", "line 2"]),
        ("pulsar,ra_deg,dec_deg\nA,10,91\n", ["list:2", "dec_deg is 91"]),
        ("pulsar,ra_deg,dec_deg\nA,10,\n", ["list:2", "dec_deg is missing"]),
        ("pulsar,raj,decj\nA,1.57,0.2\n", ["list:2", "radians"]),
    ] {
        assert_mentions(&read_pulsars(text.as_bytes(), "list").unwrap_err().to_string(), &expected);
    }
}

#[test]
fn lists_overrule_events_which_overrule_par_files_and_then_names() {
    let scratch = Scratch::new();
    scratch.write("events.csv", EVENTS);
    // Its position comes epochs after its first TOA, and still counts from the start.
    scratch.write(
        "later.csv",
        "pulsar,mjd,residual_us,error_us,elong,elat\nJ0600-0030,55100,1,1,,\nJ0600-0030,55200,1,1,10,0\n",
    );
    scratch.write("list.csv", "pulsar,elong,elat\nJ0600-0030,20,0\n");
    scratch.write("p.par", "PSRJ J0600-0030\nELONG 30\nELAT 0\n");
    for (args, longitude, warning) in [
        (&["later.csv", "p.par", "--pulsars", "list.csv"][..], 20.0, "--pulsars overrules"),
        (&["later.csv", "p.par"], 10.0, "overrule par files"),
        (&["p.par", "--pulsars", "list.csv"], 20.0, "not at"),
        (&["p.par"], 30.0, ""),
        (&[], 90.0, "0.25°"),
    ] {
        let outcome = scratch.ok(&[&["replay", "events.csv"], args].concat());
        let record: Value = serde_json::from_str(outcome.stdout.lines().next().unwrap()).unwrap();
        assert_close(record["elong_deg"][0].as_f64().unwrap(), longitude, 1e-9);
        assert_eq!(outcome.stderr.contains("warning"), !warning.is_empty());
        assert_mentions(&outcome.stderr, &[warning]);
    }
}

#[test]
fn two_positions_that_disagree_are_both_named() {
    let scratch = Scratch::new();
    scratch.write("in/events.csv", EVENTS);
    scratch.write("in/a.par", "PSRJ J0600-0030\nRAJ 06:00\nDECJ -00:30\n");
    scratch.write("in/b.par", "PSRJ J0600-0030\nRAJ 06:00\nDECJ 00:30\n");
    assert_mentions(&scratch.refused(&["replay", "in"]), &["in/a.par:1", "in/b.par:1", "-0.5000", "+0.5000"]);
    scratch.write(
        "moved.csv",
        "pulsar,mjd,residual_us,error_us,ra_deg,dec_deg\nA,55000,1,1,10,0\nA,55001,1,1,11,0\n",
    );
    assert_mentions(&scratch.refused(&["replay", "moved.csv"]), &["moved.csv:", "RA 10.0000", "RA 11.0000"]);
}

#[test]
fn b_and_j_names_are_one_pulsar() {
    let scratch = Scratch::new();
    let rows = ["B1937+21", "PSR J1939+2134", "B0557\u{2212}00", "j0600-0030"]
        .iter()
        .zip(55_000..)
        .map(|(name, day)| format!("{name},{day},1,1\n"));
    scratch.write("events.csv", format!("pulsar,mjd,residual_us,error_us\n{}", rows.collect::<String>()));
    scratch.write("psrcat.db", "PSRB B0557-00\nPSRJ J0600-0030\nRAJ 06:00\nDECJ -00:30\n@---\n");
    scratch.ok(&[
        "replay",
        "events.csv",
        "--pulsars",
        "psrcat.db",
        "--out",
        "run",
        "--only",
        "J1939+2134,B0557-00",
    ]);
    assert_eq!(
        scratch.table("run/array.csv").iter().map(|row| &row["pulsar"]).collect::<Vec<_>>(),
        ["B1937+21", "B0557-00"]
    );
    assert_eq!(scratch.table("run/epochs.csv")[0]["toas"], "4");
}
