//! `replay` and `inspect` as commands.

use std::io::{BufRead, BufReader, Write};
use std::process::Stdio;

use serde_json::Value;
use sha2::Digest;

use crate::common::{Scratch, assert_mentions, fixture, number};

#[test]
fn outputs_agree_with_each_other_and_name_their_input() {
    let (scratch, input) = (Scratch::new(), fixture("array.csv"));
    let summary = scratch.ok(&["replay", &input, "--out", "deep/run", "--epoch-days", "12"]).stderr;
    assert_mentions(
        &summary,
        &["Pulsars         16", "MJD 55004 to", "underdetermined", "Worst coupling", "--epoch-days"],
    );
    let text = scratch.read("deep/run/records.jsonl");
    assert_eq!(scratch.ok(&["replay", &input, "--epoch-days", "12"]).stdout, text);
    let records: Vec<Value> = text.lines().map(|line| serde_json::from_str(line).unwrap()).collect();
    for (kind, table) in [("epoch", "epochs"), ("array", "array")] {
        let (rows, records) = (
            scratch.table(&format!("deep/run/{table}.csv")),
            records.iter().filter(|record| record["type"] == kind),
        );
        assert_eq!(rows.len(), records.clone().count());
        for (row, record) in rows.iter().zip(records) {
            for (column, cell) in row {
                match &record.as_object().unwrap()[column] {
                    Value::Number(value) => assert_eq!(value.as_f64(), Some(number(row, column))),
                    value => assert_eq!(value.as_str().unwrap_or_default(), cell),
                }
            }
        }
    }
    let hash: String = sha2::Sha256::digest(std::fs::read(&input).unwrap())
        .iter()
        .map(|byte| format!("{byte:02x}"))
        .collect();
    assert_mentions(&scratch.read("deep/run/run.json"), &[&hash, "\"epoch_days\": 12.0"]);
}

#[test]
fn filters_equal_leaving_the_rows_out() {
    let scratch = Scratch::new();
    scratch.ok(&["simulate", "--bare", "--years", "3", "--out", "all.csv"]);
    let names: Vec<_> =
        scratch.table("all.truth.pulsars.csv").into_iter().map(|row| row["pulsar"].clone()).collect();
    let text = scratch.read("all.csv");
    let kept = text.lines().filter(|row| {
        let cells: Vec<_> = row.split(',').collect();
        cells[0] == "pulsar"
            || names[1..20].iter().any(|name| name == cells[0]) && ("55200".."55800").contains(&cells[1])
    });
    scratch.write("kept.csv", kept.map(|row| format!("{row}\n")).collect::<String>());
    let filtered = scratch.ok(&[
        "replay",
        "all.csv",
        "--from-mjd",
        "55200",
        "--to-mjd",
        "55800",
        "--only",
        &names[..20].join(","),
        "--exclude",
        &format!("{},J9", names[0]),
    ]);
    assert!(filtered.stdout == scratch.ok(&["replay", "kept.csv"]).stdout);
    assert_mentions(&filtered.stderr, &["no event has: J9"]);
    assert_mentions(&scratch.refused(&["replay", "all.csv", "--only", "J9"]), &["none of the"]);
}

#[test]
fn config_equals_flags_and_refuses_unknown_keys() {
    let (scratch, input) = (Scratch::new(), fixture("array.csv"));
    scratch.write("set/noise.json", std::fs::read(fixture("array.noise.json")).unwrap());
    scratch.write("set/run.toml", "epoch-days = 60\nnull = \"ecliptic\"\nlmax = 5\nnoise = \"noise.json\"\n");
    let by_flags = scratch
        .ok(&["replay", &input, "--epoch-days", "60", "--null", "ecliptic", "--noise", "set/noise.json"])
        .stdout;
    assert!(scratch.ok(&["replay", &input, "--config", "set/run.toml", "--lmax", "2"]).stdout == by_flags);
    for (text, expected) in [
        ("lmax = 2\nepoch_day = 3\n", ["bad.toml:2", "epoch_day`"]),
        ("\n\nnull = \"all\"", ["bad.toml:3", "all"]),
        ("lmax = 11", ["lmax is 11", "2 to 10"]),
    ] {
        scratch.write("bad.toml", text);
        assert_mentions(&scratch.refused(&["replay", &input, "--config", "bad.toml"]), &expected);
    }
}

#[test]
fn standard_input_gives_records_before_it_ends() {
    let scratch = Scratch::new();
    let mut child = scratch
        .command(&["replay", "-", "-q"])
        .stdin(Stdio::piped())
        .stdout(Stdio::piped())
        .stderr(Stdio::null())
        .spawn()
        .unwrap();
    let mut stdin = child.stdin.take().unwrap();
    stdin
        .write_all(b"pulsar,mjd,residual_s,error_s\nJ0030+0451,50001,0,1e-6\nJ0030+0451,50038,0,1e-6\n")
        .unwrap();
    let mut lines = BufReader::new(child.stdout.take().unwrap()).lines();
    assert_mentions(&lines.nth(1).unwrap().unwrap(), &["\"epoch\":0"]);
    drop(stdin);
    assert!(lines.count() == 1 && child.wait().unwrap().success());
}

#[test]
fn closed_pipe_ends_quietly() {
    let (scratch, input) = (Scratch::new(), fixture("array.csv"));
    for args in [&["replay", &input][..], &["simulate"]] {
        let mut child = scratch.command(args).stdout(Stdio::piped()).stderr(Stdio::piped()).spawn().unwrap();
        drop(child.stdout.take());
        let output = child.wait_with_output().unwrap();
        assert_eq!((output.status.code(), &*String::from_utf8_lossy(&output.stderr)), (Some(0), ""));
    }
}

#[test]
fn new_run_replaces_the_old_and_leaves_other_files() {
    let (scratch, input) = (Scratch::new(), fixture("array.csv"));
    scratch.ok(&["replay", &input, "--out", "run"]);
    scratch.write("run/notes.txt", "mine");
    scratch.ok(&["replay", &input, "--out", "run", "--format", "parquet"]);
    let mut names: Vec<_> =
        std::fs::read_dir(scratch.path("run")).unwrap().map(|entry| entry.unwrap().file_name()).collect();
    names.sort();
    assert_eq!(
        names,
        [
            "array.parquet",
            "epochs.parquet",
            "notes.txt",
            "outliers.parquet",
            "records.jsonl",
            "run.json",
            "steps.parquet"
        ]
    );
}

#[test]
fn names_that_are_formulas_stay_text() {
    let scratch = Scratch::new();
    scratch.write("events.csv", "pulsar,mjd,residual_s,error_s,ra_deg,dec_deg\n\"=SUM(1,2)\",55000,0,1e-6,10,10\n@x,55001,0,1e-6,20,20\n");
    scratch.ok(&["replay", "events.csv", "--out", "run"]);
    assert_eq!(
        scratch.table("run/array.csv").iter().map(|row| &row["pulsar"]).collect::<Vec<_>>(),
        ["'=SUM(1,2)", "'@x"]
    );
    assert_mentions(&scratch.read("run/records.jsonl"), &["\"pulsar\":\"=SUM(1,2)\""]);
}

#[test]
fn inspect_tells_how_each_file_was_understood() {
    let scratch = Scratch::new();
    scratch.write(
        "in/J1909-3744_a.res",
        "# MJD residual(ns) uncertainty(us) chi2\n55000.5 100 0.2 1\n55100.5 100 0.2 1\n",
    );
    scratch.write("in/a.par", "PSRJ J1909-3744\nRAJ 19:09:47.4\nDECJ -37:44:14.5\n");
    scratch.write("noise.json", r#"{"J1909-3744_efac": 1.1}"#);
    let told = scratch.ok(&["inspect", "in", "--noise", "noise.json"]).stdout;
    let expected = [
        "split by spaces",
        "residual in ns",
        "error in µs",
        "chi2: not used",
        "from the file's name",
        "55000.5000 to 55100.5000",
        "from in/a.par:1",
        "noise from noise.json",
    ];
    assert_mentions(&told, &expected);
    scratch.write("in/bad.csv", "pulsar,mjd,residual,error\n");
    let outcome = scratch.pipe(&["inspect", "in"], b"");
    assert!(outcome.code == Some(1) && outcome.stdout.contains("J1909") && outcome.stderr.contains("--unit"));
}

#[test]
fn every_command_has_examples_and_completions() {
    let scratch = Scratch::new();
    let script = scratch.ok(&["completions", "bash"]).stdout;
    for command in
        ["replay", "reduce", "report", "plan", "serve", "send", "export", "backup", "inspect", "simulate"]
    {
        assert_mentions(
            &scratch.ok(&[command, "--help"]).stdout,
            &["Example", &format!("ptamodes {command} ")],
        );
        assert_mentions(&script, &[command]);
    }
}
