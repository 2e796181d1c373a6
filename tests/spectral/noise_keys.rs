//! What is said of noise keys and pulsars' names. Their values are tested against enterprise, in `tests/python`.

use serde_json::{Value, json};

use crate::common::{Scratch, assert_mentions, shared};

const HEADER: &str = "pulsar,mjd,residual_us,error_us,backend,freq_mhz\n";

/// Three TOAs for each of `names`, from the backends L and S.
fn with_events(names: &[&str]) -> Scratch {
    let rows = |name| format!("{name},55000,1,1,L,1400\n{name},55001,2,1,S,2300\n{name},55002,4,2,L,1400\n");
    let scratch = Scratch::new();
    scratch.write("events.csv", format!("{HEADER}{}", names.iter().map(rows).collect::<String>()));
    scratch
}

/// The first epoch's record, and what was said.
fn first_epoch(scratch: &Scratch, args: &[&str]) -> (Value, String) {
    let outcome = scratch.ok(&[&["replay"], args].concat());
    let mut records = outcome.stdout.lines().map(|line| serde_json::from_str::<Value>(line).unwrap());
    (records.find(|record| record["type"] == "epoch").unwrap(), outcome.stderr)
}

fn weights(scratch: &Scratch, noise: &str) -> Value {
    scratch.write("noise.json", noise);
    first_epoch(scratch, &["events.csv", "--noise", "noise.json"]).0["weights"].take()
}

#[test]
fn no_key_is_dropped_in_silence() {
    let scratch = with_events(&["J0030+0451", "J1909-3744"]);
    let noise = json!({
        "J0030+0451_efac": 1, "J1909-3744_efac": 1, "nmodel": 4,
        "J0030+0451_gp_sw_gamma": 2, "J0030+0451_dm_cusp_log10_Amp": -7, "J0030+0451_dmexp_t0": 57000,
        "J1909-3744_gp_sw_gamma": 2,
        "J1909-3744_hf_noise_gamma": 1, "J1909-3744_basis_ecorr_20CM_log10_ecorr": -7,
        "J0437-4715_efac": 1, "J0437-4715_dm2yr_phase": 1,
    });
    scratch.write("noise.json", noise.to_string());
    let said = scratch.ok(&["replay", "events.csv", "--noise", "noise.json", "--out", "run"]).stderr;
    let families = [
        "dm_cusp (1 pulsar), dmexp (1 pulsar), gp_sw (2 pulsars), hf_noise (1 pulsar)",
        "20CM (1 pulsar)",
        "nmodel",
        "J0437-4715",
        "dm2yr",
    ];
    assert_mentions(&said, &families);
    let run: Value = serde_json::from_str(&scratch.read("run/run.json")).unwrap();
    let listed = run["noise_keys"].to_string();
    for key in noise.as_object().unwrap().keys() {
        assert_eq!(listed.contains(key), !["J0030+0451_efac", "J1909-3744_efac"].contains(&&**key), "{key}");
    }
}

#[test]
fn a_noise_file_saved_another_way_gives_the_same_weights() {
    let scratch = with_events(&["J0030+0451"]);
    let clean = r#"{"J0030+0451_L_efac": 2, "J0030+0451_S_efac": 0.5, "J0030+0451_S_log10_tnequad": -6}"#;
    let expected = 1e12 * (1.0 / 4.0 + 1.0 / 1.25 + 1.0 / 16.0);
    for text in [
        clean.to_owned(),
        clean.to_uppercase(),
        clean.to_lowercase(),
        clean.replace("J0030", "0030"),
        clean.replace("J0030", " PSR J0030"),
        clean.replace("0.5", "\"0.5\""),
        format!("\u{feff}Noise of our array\r\n\r\n{}\r\n\r\n", clean.replace(", ", ",\r\n\r\n")),
    ] {
        crate::assert_close(weights(&scratch, &text)[0].as_f64().unwrap() / expected, 1.0, 1e-12);
    }
    scratch.write(
        "wide.json",
        format!("\u{feff}{clean}").encode_utf16().flat_map(u16::to_le_bytes).collect::<Vec<_>>(),
    );
    assert_eq!(
        first_epoch(&scratch, &["events.csv", "--noise", "wide.json"]).0["weights"],
        weights(&scratch, clean)
    );
}

#[test]
fn a_folder_of_noise_files_need_match_only_some_pulsars() {
    let scratch = with_events(&["J0030+0451", "J1909-3744"]);
    for (pulsar, efac) in [("J0030+0451", 2), ("J1909-3744", 3), ("J0437-4715", 4)] {
        scratch.write(
            &format!("noise/{pulsar}.json"),
            json!({ format!("{pulsar}_efac"): efac, "nmodel": efac }).to_string(),
        );
    }
    scratch.write("noise/README", "");
    let (record, said) = first_epoch(&scratch, &["events.csv", "--noise", "noise"]);
    assert_eq!(record["weights"], weights(&scratch, r#"{"J0030+0451_efac": 2, "J1909-3744_efac": 3}"#));
    assert_mentions(&said, &["J0437-4715", "README", "nmodel"]);
    scratch.ok(&["replay", "events.csv", "--noise", "noise/J0437-4715.json", "noise/J1909-3744.json"]);
    assert_mentions(
        &scratch.refused(&["replay", "events.csv", "--noise", "noise/J0437-4715.json"]),
        &["matches none"],
    );
    scratch.write("noise/old.json", r#"{"J1909-3744_efac": 1.5}"#);
    let both = ["is 1.5 in noise/old.json", "is 3 in noise/J1909-3744.json"];
    assert_mentions(&scratch.refused(&["replay", "events.csv", "--noise", "noise"]), &both);
}

#[test]
fn a_clash_names_both_sides_and_other_text_is_not_a_dictionary() {
    let scratch = with_events(&["B1855+09"]);
    for (noise, expected) in [
        ("{\"B1855+09_efac\": 1,\n\"B1855+09_efac\": 2}", &["noise.json:2", "is 2, but 1"][..]),
        (
            r#"{"B1855+09_efac": 1, "J1857+0943_efac": 2}"#,
            &["`B1855+09_efac` is 1", "`J1857+0943_efac` is 2"],
        ),
        (
            r#"{"B1855+09_L_log10_ecorr": -7, "B1855+09_basis_ecorr_L_log10_ecorr": -6}"#,
            &["`B1855+09_L_log10_ecorr` is -7", "`B1855+09_basis_ecorr_L_log10_ecorr` is -6"],
        ),
        (
            r#"{"B1855+09_log10_A": -14, "B1855+09_gamma": 3, "B1855+09_red_components": 2.5}"#,
            &["whole number"],
        ),
        ("efac-L 1.1\nequad-L -7\n", &["noise.json:1", "not a JSON dictionary", "_efac", "_log10_ecorr"]),
        ("{\n\"B1855+09_efac\": NaN}", &["noise.json:2", "B1855+09_efac", "not a number"]),
        ("[1, 2]", &["not a JSON dictionary"]),
    ] {
        scratch.write("noise.json", noise);
        assert_mentions(&scratch.refused(&["replay", "events.csv", "--noise", "noise.json"]), expected);
    }
}

#[test]
fn a_setting_or_a_later_file_says_what_log10_equad_means() {
    let scratch = with_events(&["J0030+0451"]);
    scratch.write("old.json", r#"{"J0030+0451_efac": 2, "J0030+0451_log10_equad": -6}"#);
    for (convention, key) in [("tempo2", "t2equad"), ("temponest", "tnequad")] {
        let expected = weights(&scratch, &scratch.read("old.json").replace("_equad", &format!("_{key}")));
        for args in [&["--equad", convention][..], &["noise.json"]] {
            let (record, _) = first_epoch(&scratch, &[&["events.csv", "--noise", "old.json"], args].concat());
            assert_eq!(record["weights"], expected);
        }
    }
}

#[test]
fn a_stream_says_once_which_units_it_takes_dm_noise_in() {
    let scratch = with_events(&["J0030+0451"]);
    scratch.write("noise.json", r#"{"J0030+0451_dm_gp_log10_A": -13, "J0030+0451_dm_gp_gamma": 2}"#);
    for (args, times) in [(&[][..], 1), (&["--dm-units", "temponest"], 0)] {
        let (_, said) = first_epoch(&scratch, &[&["events.csv", "--noise", "noise.json"], args].concat());
        assert_eq!(said.matches("enterprise's units").count(), times);
    }
}

#[test]
fn one_pulsar_under_several_names_counts_once_and_a_cluster_stays_apart() {
    for (names, pulsars, warning) in [
        (&["J1713+0747", "J1713+0747gbt", "J1713+0747_AO", "1713+0747"][..], 1, "telescope's suffix"),
        (&["B1937+21ao", "J1939+2134", "1937+21"], 1, "telescope's suffix"),
        (&["J1824-2452", "J1824-2452a", "B1821-24", "J1824-2452Agbt"], 1, "telescope's suffix"),
        (&["J0024-7204C", "J0024-7204D", "J1748-2446A", "J1748-2446ao"], 4, ""),
    ] {
        let (record, said) = first_epoch(&with_events(names), &["events.csv"]);
        assert_eq!(
            (&record["pulsars"], &record["toas"]),
            (&json!(pulsars), &json!(3 * pulsars)),
            "{names:?}"
        );
        assert_mentions(&said, &[warning]);
        assert!(!said.contains("one position"), "{said}");
    }
    let scratch = with_events(&["J0600-0030", "B0557-00"]);
    scratch.write("list.csv", "pulsar,ra_deg,dec_deg\nJ0600-0030,90,-0.5\nB0557-00,90.001,-0.5\n");
    let (_, said) = first_epoch(&scratch, &["events.csv", "--pulsars", "list.csv"]);
    assert_mentions(&said, &["one position", "B0557-00 and J0600-0030"]);
}

#[test]
fn a_telescopes_own_fit_gives_way_only_where_it_repeats_an_observation() {
    let scratch = with_events(&["J1713+0747"]);
    scratch.write(
        "gbt.csv",
        format!("{HEADER}J1713+0747gbt,55000.00000001,9,1,L,1400.001\nJ1713+0747gbt,55003,4,2,L,1400\n"),
    );
    for order in [["events.csv", "gbt.csv"], ["gbt.csv", "events.csv"]] {
        let (record, _) = first_epoch(&scratch, &order);
        assert_eq!(record["toas"], 4);
        crate::assert_close(record["residuals_s"][0].as_f64().unwrap(), 2e-6, 1e-18);
    }
}

#[test]
#[cfg_attr(not(shared_data), ignore = "needs PTAMODES_SHARED")]
fn ppta_keeps_enterprises_units_and_uses_every_key() {
    let said = Scratch::new()
        .ok(&["reduce", &shared("data/ppta-dr3"), "--noise", &shared("data/ppta-dr3-noise")])
        .stderr;
    assert_mentions(&said, &["--conventions ppta", "nmodel (1 key)", "--dm-units enterprise"]);
    assert!(!said.contains("these noise keys are not used") && !said.contains("χ² rejects"), "{said}");
}

#[test]
#[cfg_attr(not(shared_data), ignore = "needs PTAMODES_SHARED")]
fn two_releases_can_be_given_together_in_either_order() {
    let [nanograv, epta] = ["nanograv-15yr", "epta-dr2"].map(|name| shared(&format!("data/{name}")));
    let summaries = [[&nanograv, &epta], [&epta, &nanograv]].map(|[first, second]| {
        let said = Scratch::new().ok(&["reduce", first, second, "--to-mjd", "57500"]).stderr;
        said.lines().filter(|line| !line.starts_with("warning")).collect::<Vec<_>>().join("\n")
    });
    assert_mentions(&summaries[0], &["Optimal statistic"]);
    assert_eq!(summaries[0], summaries[1]);
}

#[test]
#[cfg_attr(not(shared_data), ignore = "needs PTAMODES_SHARED")]
fn files_shaped_like_the_fields_give_numpys_values() {
    let scratch = Scratch::new();
    let mut count = 0;
    for case in std::fs::read_dir(shared("cases/files")).unwrap().map(|entry| entry.unwrap().path()) {
        let expect = std::fs::read_to_string(case.join("expect.txt")).unwrap();
        let number_after = |text: &str, label: &str| -> Option<f64> {
            text.split_once(label)?.1.trim_start().split([',', ';', ' ']).next()?.parse().ok()
        };
        let Some(chi_squared) = number_after(&expect, "NumPy: chi2") else { continue };
        let args: Vec<_> =
            expect.split_once("$ ptamodes ").unwrap().1.lines().next().unwrap().split(' ').collect();
        let said =
            String::from_utf8(scratch.command(&args).current_dir(&case).output().unwrap().stderr).unwrap();
        println!("{}: {said}", case.display());
        crate::assert_close(number_after(&said, "\nχ²").unwrap(), chi_squared, 0.2);
        let snr = number_after(&expect, "optimal statistic S/N").unwrap();
        crate::assert_close(number_after(&said, "statistic  S/N").unwrap(), snr, 0.02);
        count += 1;
    }
    assert!(count >= 10);
}

#[test]
#[cfg_attr(not(shared_data), ignore = "needs PTAMODES_SHARED")]
fn files_shaped_like_the_fields_draw_the_right_messages() {
    for (case, args, expected) in [
        ("b1950_position", "inspect b.feather", &["B1950 place", "RA 284.4016°, Dec +9.7214°"][..]),
        ("b1950_position", "inspect b.feather --pulsars b.par", &["RA 284.4016°, Dec +9.7214° from b.par"]),
        ("old_noise_text", "inspect in --noise noise.txt", &["not a JSON dictionary", "_log10_ecorr"]),
        (
            "unused_keys_cut",
            "reduce in --noise noise.json",
            &["30 pairs", "gp_sw (12 pulsars), hf_noise (J1820"],
        ),
    ] {
        let mut command = Scratch::new().command(&args.split(' ').collect::<Vec<_>>());
        let output = command.current_dir(shared(&format!("cases/files/{case}"))).output().unwrap();
        assert_mentions(&String::from_utf8([output.stdout, output.stderr].concat()).unwrap(), expected);
    }
}
