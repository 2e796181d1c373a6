//! What tempo2, PINT, enterprise and NANOGrav's releases write. `tests/python/test_writers.py` runs the real writers.

use ptamodes::formats::{ReadOptions, read_events, read_pulsars};
use ptamodes::stream::{Event, Toa};

use crate::binary_tables::{feather, pulsar_with};
use crate::common::{Scratch, assert_close, assert_mentions, shared};
use crate::text_tables::{first_toa, options};

const MEERKAT: &str = "{bat} {post} {err} {freq} {post_phase} {flags}\\n";

fn general2(text: &str, columns: &str) -> Result<Vec<Toa>, String> {
    let given = options(|o| o.columns = Some(columns.to_owned()));
    let events = read_events(text.as_bytes(), "J1909-3744_night.ar.residual", &given);
    let toa = |event| if let Event::Toa(toa) = event { toa } else { panic!("{event:?}") };
    Ok(events.map_err(|error| error.to_string())?.into_iter().map(toa).collect())
}

#[test]
fn meerkats_flags_are_of_any_length_and_name_the_backend() {
    let rows = [
        (
            "-fe KAT -be MKBF -f KAT_MKBF -bw 48.4 -name a,b,c,d,e,f -tmplt t.std -freq L -snr 30 -gof 1.0 ",
            Some("KAT_MKBF"),
        ),
        ("", None),
        ("-to -0.5e-6 -be MKBF -fe UHF ", Some("UHF_MKBF")),
        ("-f KAT_MKBF -group L -empty  ", Some("L")),
    ];
    let lines = rows
        .iter()
        .zip(0..)
        .map(|((flags, _), day)| format!("5900{day}.25 -1.3e-06 0.7 1283.5 -0.0004 {flags}\n"));
    let text: String = lines.collect();
    let banner = format!("tempo2\nStarting general2 plugin\n{text}Finished general2 plugin\n");
    for text in [&text, &banner, &format!("# {}\n{text}", MEERKAT.trim_end_matches("\\n"))] {
        let toas = general2(text, MEERKAT).unwrap();
        assert!(
            toas.iter().map(|toa| toa.backend.as_deref()).eq(rows.map(|(_, backend)| backend)),
            "{toas:?}"
        );
        let mut first = crate::toa("J1909-3744", 59_000.25, -1.3e-6, 0.7e-6);
        (first.freq_mhz, first.backend) = (Some(1283.5), Some("KAT_MKBF".into()));
        assert_eq!(toas[0], first);
    }
    for wrong in ["59009.25 -1.3e-06 0.7\n", "59009.25 59009.24 -1.3e-06 0.7 1283.5 -0.0004\n"] {
        assert_mentions(&general2(&(text.clone() + wrong), MEERKAT).unwrap_err(), &["residual:5", "cells"]);
    }
    let unnamed = read_events(text.as_bytes(), "night", &ReadOptions::default());
    assert_mentions(&unnamed.unwrap_err().to_string(), &["night:1", "{post_phase} {flags}"]);
}

#[test]
fn tempo2s_barycentric_frequency_is_in_hz() {
    let toas = general2("59000.25 1e-6 0.7 1283500000.5\n", "{bat} {post} {err} {freqSSB}").unwrap();
    assert_eq!(toas[0].freq_mhz, Some(1_283.500_000_5));
    let scratch = Scratch::new();
    scratch.write("night.csv", "pulsar,mjd,residual_us,error_us,freq\nJ1909-3744,59000,1,1,1.4\n");
    assert_mentions(&scratch.ok(&["replay", "night.csv"]).stderr, &["typical frequency is 1.4e0 MHz"]);
}

#[test]
fn pints_infinite_frequency_is_tempo2s_zero() {
    let object = r#"{"pulsar": "NaN \" Infinity", "mjd": 59000, "residual_s": 0, "error_s": 1, "freq": Infinity, "backend": NaN}"#;
    let row = |freq: &str| format!("pulsar,mjd,residual_s,error_s,freq\nNaN \" Infinity,59000,0,1,{freq}\n");
    let zero = first_toa(&row("0"), "night");
    for text in [row("inf"), row("+Inf"), object.to_owned(), format!("[{object}]")] {
        assert_eq!(first_toa(&text, "night"), zero);
    }
    for freq in ["-inf", "1e999", "-1"] {
        let read = read_events(row(freq).as_bytes(), "night", &ReadOptions::default());
        assert_mentions(&read.unwrap_err().to_string(), &["night:2", "freq"]);
    }
}

#[test]
fn averaged_tables_do_not_get_their_white_noise_twice() {
    let scratch = Scratch::new();
    scratch.write("noise.json", r#"{"J1909-3744_Rx_efac": 2.0}"#);
    let names = "MJD frequency(MHz) residual(us) uncertainty(us) flag";
    let prefixed = "avg_MJD avg_frequency(MHz) avg_residual(us) avg_uncertainty(us) flag";
    for (name, header, error_s) in [
        ("J1909-3744.all.res", format!("# post-fit residuals\n# {names}"), 2e-6),
        ("J1909-3744.avg.res", format!("# {names}"), 1e-6),
        ("renamed.txt", format!("# J1909-3744 epoch-averaged post-fit residuals\n{names}"), 1e-6),
        ("J1909-3744.txt", format!("# {prefixed}"), 1e-6),
    ] {
        scratch.write(name, format!("{header}\n55000.25\t1400.0\t0.5\t1.0\tRx\n"));
        let outcome = scratch.ok(&["replay", name, "--noise", "noise.json"]);
        let record: serde_json::Value = serde_json::from_str(outcome.stdout.lines().last().unwrap()).unwrap();
        assert_close(record["errors_s"][0].as_f64().unwrap(), error_s, 1e-20);
        assert_eq!(outcome.stderr.contains("averaged"), error_s == 1e-6, "{}", outcome.stderr);
    }
}

#[test]
fn tables_of_two_pulsars_joined_by_cat_are_refused() {
    let table =
        |name: &str| format!("# {name} residuals\n# MJD residual(us) uncertainty(us)\n55000.25 0.5 1.0\n");
    let joined = table("J1909-3744") + &table("B1855+09");
    let read = read_events(joined.as_bytes(), "-", &ReadOptions::default());
    assert_mentions(&read.unwrap_err().to_string(), &["-:4", "B1855+09", "J1909-3744"]);
}

/// What `inspect` says of Feather pulsars at these places.
fn inspected(pulsars: &[(&str, (f64, f64))]) -> String {
    let scratch = Scratch::new();
    for (number, (name, (ra_deg, dec_deg))) in pulsars.iter().enumerate() {
        let ((sin_ra, cos_ra), (sin_dec, cos_dec)) =
            (ra_deg.to_radians().sin_cos(), dec_deg.to_radians().sin_cos());
        let json = serde_json::json!({"name": name, "pos": [cos_dec * cos_ra, cos_dec * sin_ra, sin_dec]});
        scratch.write(
            &format!("in/{number}.feather"),
            feather(&pulsar_with([1e-6; 2], 0, &json.to_string()), None),
        );
    }
    scratch.ok(&["inspect", "in"]).stdout
}

#[test]
fn a_b1950_place_draws_a_warning_that_gives_the_j2000_one() {
    // The places of 1950 are PyEphem's.
    let said = inspected(&[("B1855+09", (283.807_19, 9.653_59))]);
    assert_mentions(&said, &["B1950", "RA 284.4016°, Dec +9.7214°", "--pulsars"]);
    assert_mentions(&inspected(&[("J1748-2021B", (266.476_96, -20.345_5))]), &["B1950"]);
    let right =
        [("B1855+09", (284.4016, 9.7214)), ("J1748-2021B", (267.2206, -20.3608)), ("B0000+00", (10.0, 10.0))];
    assert!(!inspected(&right).contains("B1950"));
    assert_mentions(&inspected(&[("J1909-3744", (0.0, 0.0))]), &["finds no position", "RA 287.2500°"]);
}

#[test]
fn a_j2000_place_in_another_input_overrules_the_b1950_one_and_no_other() {
    let scratch = Scratch::new();
    let table =
        |name, mjd, place| format!("pulsar,mjd,residual_us,error_us,ra,dec\n{name},{mjd},1,1,{place}\n");
    scratch.write("b.csv", table("B1855+09", 55_000, "283.80719,9.65359"));
    scratch.write("j.csv", table("J1857+0943", 55_100, "284.4016,9.7214"));
    scratch.write("wrong.csv", table("J1857+0943", 55_100, "284.9,9.7214"));
    let alone: serde_json::Value =
        serde_json::from_str(scratch.ok(&["replay", "j.csv"]).stdout.lines().next().unwrap()).unwrap();
    for [first, second] in [["b.csv", "j.csv"], ["j.csv", "b.csv"]] {
        let outcome = scratch.ok(&["replay", first, second]);
        let record: serde_json::Value = serde_json::from_str(outcome.stdout.lines().next().unwrap()).unwrap();
        assert_eq!((&record["mjd"], &record["elong_deg"]), (&55_000.0.into(), &alone["elong_deg"]));
        assert_mentions(&outcome.stderr, &["J2000 place", "j.csv"]);
        assert!(!scratch.ok(&["inspect", first, second]).stdout.contains("283.8"));
    }
    assert_mentions(&scratch.refused(&["replay", "b.csv", "wrong.csv"]), &["283.8072", "284.9000"]);
}

#[test]
#[cfg_attr(not(shared_data), ignore = "needs PTAMODES_SHARED")]
fn no_right_place_in_the_catalogue_is_taken_for_b1950() {
    let listed = read_pulsars(std::fs::File::open(shared("data/psrcat.db")).unwrap(), "psrcat.db").unwrap();
    let named: Vec<_> = (listed.iter())
        .map(|pulsar| {
            (&**pulsar.other_name.as_ref().unwrap_or(&pulsar.name), pulsar.position.unwrap().equatorial_deg())
        })
        .filter(|(name, _)| name.contains('B'))
        .collect();
    assert!(named.len() > 450);
    let said = inspected(&named);
    assert_eq!(said.lines().filter(|line| line.contains("B1950 place")).collect::<Vec<_>>(), [""; 0]);
}

#[test]
#[cfg_attr(not(shared_data), ignore = "needs PTAMODES_SHARED")]
fn nanogravs_hdf5_files_are_found_and_read() {
    let said = Scratch::new().ok(&["inspect", &shared("data/nanograv-15yr-hdf5")]).stdout;
    assert_mentions(&said, &["166 columns", "B1855+09    7758 TOAs", "B1950", "J0557+1551", "J0605+3757"]);
}

#[test]
#[cfg_attr(not(shared_data), ignore = "needs PTAMODES_SHARED")]
fn a_cut_or_damaged_hdf5_file_is_refused_or_read_unchanged() {
    let bytes = std::fs::read(shared("data/nanograv-15yr-hdf5/J0605+3757.hdf5")).unwrap();
    let read =
        |bytes: &[u8]| read_events(bytes, "p", &ReadOptions::default()).map_err(|error| error.to_string());
    let whole = read(&bytes).unwrap();
    for length in [6, 50, 2000, bytes.len() / 2, bytes.len() - 1] {
        assert_mentions(&read(&bytes[..length]).unwrap_err(), &["p: ", "cut off"]);
    }
    let outcomes = (512..bytes.len() - 512).step_by(512).map(|start| {
        let mut bytes = bytes.clone();
        bytes[start..start + 512].fill(0);
        read(&bytes).map(|events| assert!(events == whole, "{start}"))
    });
    assert!(outcomes.filter(Result::is_err).count() > 20);
}
