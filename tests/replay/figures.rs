//! `--json`: each summary's figures, for scripts.

use serde_json::Value;

use crate::common::{Scratch, assert_mentions, fixture, number};

/// The figures, and what the command says without `--json`.
fn both(scratch: &Scratch, args: &[&str]) -> (Value, String) {
    let (figures, plain) = (scratch.ok(&[args, &["--json", "--quiet"]].concat()), scratch.ok(args));
    (serde_json::from_str(&figures.stdout).unwrap(), plain.stdout + &plain.stderr)
}

fn float(value: &Value) -> f64 {
    value.as_f64().unwrap()
}

#[test]
fn replay_gives_the_median_of_its_usable_epochs() {
    let (scratch, input) = (Scratch::new(), fixture("array.csv"));
    let args = ["replay", &input, "--max-condition", "300", "--out", "run"];
    let (figures, text) = both(&scratch, &args);
    let rows = scratch.table("run/epochs.csv");
    let mut kept: Vec<_> =
        rows.iter().filter(|row| row["status"] == "ok").map(|row| number(row, "signal_retained")).collect();
    kept.sort_by(f64::total_cmp);
    let median = (kept[kept.len() / 2] + kept[(kept.len() - 1) / 2]) / 2.0;
    assert!(float(&figures["epochs_by_status"]["ill_conditioned"]) > 0.0);
    assert_eq!((float(&figures["median_signal_retained"]), &figures["epochs"]), (median, &rows.len().into()));
    assert_mentions(
        &text,
        &[&format!("{:.0} %", 100.0 * median), &format!("{} used", figures["counts"]["used"])],
    );

    let alone: Value = serde_json::from_str(&scratch.ok(&[&args[..4], &["--json"]].concat()).stdout).unwrap();
    assert_eq!(alone["worst_coupling"], figures["worst_coupling"]);
}

#[test]
fn other_commands_give_what_they_print() {
    let (scratch, input, noise) = (Scratch::new(), fixture("array.csv"), fixture("array.noise.json"));
    let (figures, text) = both(&scratch, &["reduce", &input, "--noise", &noise, "--frequencies", "3"]);
    let [snr, median] = [&figures["snr"], &figures["log10_A"]["q50"]].map(float);
    assert_mentions(&text, &[&format!("S/N {snr:.2};"), &format!("/ {median:.2} /")]);

    let (figures, text) = both(&scratch, &["statistics", &input, "--components", "3", "--out", "s.npz"]);
    assert_mentions(&text, &[&format!("--span-s {}", float(&figures["span_s"]))]);

    let (figures, _) = both(&scratch, &["sample", "s.npz", "--ess", "50", "--out", "posterior"]);
    let saved: Value = serde_json::from_str(&scratch.read("posterior/summary.json")).unwrap();
    assert!(figures["parameters"].is_object() && figures["parameters"] == saved["parameters"]);

    let (figures, text) = both(&scratch, &["plan", &input]);
    assert_mentions(&text, &[&format!("{:.1} %", 100.0 * float(&figures["drops"][0]["signal_retained"]))]);

    let (figures, text) = both(&scratch, &["inspect", &input]);
    assert_mentions(&text, &[&format!("events      {}", figures["files"][0]["events"])]);

    let (figures, _) = both(&scratch, &["simulate", "--count", "7", "--years", "1", "--out", "sim"]);
    assert_eq!(figures["pulsars"], 7);
    assert_mentions(&scratch.refused(&["simulate", "--json"]), &["--out"]);
}
