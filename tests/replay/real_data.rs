//! Real releases against values computed by another implementation.

use crate::common::{Scratch, assert_close, assert_mentions, number, read_table, shared};

/// Every value within `tolerance` of itself, or of its column's median size.
fn agrees(data: &str, flags: &[&str], reference: &str, tolerance: f64) -> Scratch {
    let scratch = Scratch::new();
    scratch.write("no-dip.json", crate::common::WITHOUT_DIP);
    scratch.ok(&[&["replay", &shared(data), "--out", "run"], flags].concat());
    let ours: Vec<_> =
        scratch.table("run/epochs.csv").into_iter().filter(|row| row["status"] != "empty").collect();
    let theirs = read_table(shared(reference));
    assert!(ours.iter().map(|row| &row["status"]).eq(theirs.iter().map(|row| &row["status"])));
    for column in theirs[0].keys().filter(|column| *column != "status") {
        let pairs: Vec<_> = ours
            .iter()
            .zip(&theirs)
            .filter(|(_, row)| !row[column].is_empty())
            .map(|(a, b)| (number(a, column), number(b, column)))
            .collect();
        let mut sizes: Vec<_> = pairs.iter().map(|(_, expected)| expected.abs()).collect();
        sizes.sort_by(f64::total_cmp);
        let tolerance =
            if ["epoch", "start_mjd", "pulsars"].contains(&column.as_str()) { 0.0 } else { tolerance };
        pairs.into_iter().for_each(|(got, expected)| {
            assert_close(got, expected, tolerance * expected.abs().max(sizes[sizes.len() / 2]))
        });
    }
    scratch
}

#[test]
#[cfg_attr(not(shared_data), ignore = "needs PTAMODES_SHARED")]
fn epta_agrees_under_toa_and_noise_weights() {
    agrees("data/epta-dr2", &["--weights", "toa"], "reference/epta-toa.csv", 1e-6);
    let scratch = agrees("data/epta-dr2", &["--noise", "no-dip.json"], "reference/epta-noise.csv", 1e-6);
    assert_mentions(&scratch.read("run/run.json"), &["--refit"]);
}

#[test]
#[cfg_attr(not(shared_data), ignore = "needs PTAMODES_SHARED")]
fn nanograv_12yr_agrees_in_epochs_and_changes() {
    let scratch = agrees("data/nanograv-12yr", &[], "reference/nanograv-12yr-toa.csv", 1e-5);
    let (ours, theirs) =
        (scratch.table("run/array.csv"), read_table(shared("reference/nanograv-12yr-changes.csv")));
    assert_eq!(ours.len(), theirs.len());
    for (ours, theirs) in ours.iter().zip(&theirs) {
        assert_eq!((&ours["change"], &ours["pulsar"]), (&theirs["change"], &theirs["pulsar"]));
        assert_close(number(ours, "mjd"), number(theirs, "mjd"), 1e-6);
    }
}

#[test]
#[cfg_attr(not(shared_data), ignore = "needs PTAMODES_SHARED")]
fn whole_arrays_agree_with_the_reference_table() {
    let (scratch, table) = (Scratch::new(), std::fs::read_to_string(shared("reference/README.md")).unwrap());
    for array in ["epta-dr2", "nanograv-15yr"] {
        scratch.ok(&[
            "replay",
            &shared(&format!("data/{array}")),
            "--weights",
            "equal",
            "--leave-after-days",
            "1e5",
            "--out",
            "run",
        ]);
        let whole = scratch.table("run/array.csv").pop().unwrap();
        let cells =
            table.lines().find_map(|line| line.strip_prefix(&format!("| `{array}` |"))).unwrap().split('|');
        for (column, cell) in
            ["condition_number", "max_coupling", "signal_retained", "worst_overlap"].into_iter().zip(cells)
        {
            assert_close(number(&whole, column) / cell.trim().parse::<f64>().unwrap(), 1.0, 5e-6);
        }
    }
}

#[test]
#[cfg_attr(not(shared_data), ignore = "needs PTAMODES_SHARED")]
fn nanograv_15yr_replays_with_its_noise_files() {
    let (scratch, data) = (Scratch::new(), shared("data/nanograv-15yr"));
    let noise =
        ["15yr_wn_dict", "optstat_ml_gamma4p33"].map(|name| shared(&format!("data/noise/{name}.json")));
    let summary = scratch.ok(&["replay", &data, "--noise", &noise[0], &noise[1], "--out", "run"]).stderr;
    assert_mentions(&summary, &["256639 used"]);
    assert!(!summary.contains("negative spectral"));
    assert_mentions(&scratch.ok(&["replay", &data, "--out", "embedded"]).stderr, &["negative spectral"]);
    assert_ne!(scratch.read("run/epochs.csv"), scratch.read("embedded/epochs.csv"));
}

#[test]
#[cfg_attr(not(shared_data), ignore = "needs PTAMODES_SHARED")]
fn catalogue_is_read_whole_and_agrees_with_par_files() {
    let read = |path: &str| {
        ptamodes::formats::read_pulsars(std::fs::File::open(shared(path)).unwrap(), path).unwrap()
    };
    let catalogue = read("data/psrcat.db");
    assert_eq!(catalogue.len(), 3320);
    let listed = catalogue.iter().find(|pulsar| pulsar.other_name.as_deref() == Some("B1937+21")).unwrap();
    let timed = &read("data/nanograv-12yr/B1937+21_NANOGrav_12yv4.gls.par")[0];
    assert!(listed.position.unwrap().separation_deg(timed.position.unwrap()) < 1e-4);
}
