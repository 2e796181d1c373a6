//! `ptamodes send`.

use std::io::Write;
use std::time::{Duration, Instant};

use serde_json::json;

use crate::common::{Scratch, assert_mentions, fixture};
use crate::harness::*;

#[test]
fn sending_twice_counts_once() {
    let scratch = Scratch::new();
    let server = Server::start(&scratch, &[]);
    let send = ["send", &fixture("array.csv"), "--to", &server.url, "--batch-size", "100", "--source", "sim"];
    assert_mentions(&scratch.ok(&send).stderr, &["accepted, 0 duplicates"]);
    assert!(scratch.ok(&send).stderr.starts_with("0 events accepted"));
    scratch.ok(&["replay", &fixture("array.csv"), "--out", "run"]);
    server.assert_equals_replay(&scratch);
}

#[test]
fn refusals_name_the_senders_own_file_and_line() {
    let scratch = Scratch::new();
    let server = Server::start(&scratch, &[]);
    let table =
        |last: &str| format!("# tonight\npulsar,mjd,residual_s,error_s\nJ0030+0451,55000,0,1e-7\n{last}\n");
    scratch.write("night.csv", table("J0030+0451,55001,NaN,1e-7"));
    assert_mentions(
        &scratch.refused(&["send", "night.csv", "--to", &server.url, "--batch-size", "1"]),
        &["night.csv:4", "NaN"],
    );
    assert_eq!(server.status()["events"], 0);
    scratch.write("night.csv", table("J0030+0451,95001,0,1e-7"));
    assert_mentions(
        &scratch.refused(&["send", "night.csv", "--to", &server.url]),
        &["night.csv:4", "future"],
    );
}

#[test]
fn sender_waits_for_a_server_that_is_down() {
    let scratch = Scratch::new();
    let url = Server::start(&scratch, &[]).url.clone();
    scratch.write("night.jsonl", lines(&rounds(0..2)));
    assert_mentions(
        &scratch.refused(&["send", "night.jsonl", "--to", &url, "--retry-for", "0s"]),
        &["cannot be reached"],
    );
    let mut sender = Process::spawn(&scratch, scratch.command(&["send", "night.jsonl", "--to", &url]));
    sender.awaits("trying again");
    let server = Server::start(&scratch, &["--listen", &url["http://".len()..]]);
    assert!(sender.child.wait().unwrap().success());
    assert_eq!(server.status()["events"], 24);
}

#[test]
fn replace_swaps_one_pulsars_whole_series() {
    let scratch = Scratch::new();
    let server = Server::start(&scratch, &[]);
    let (old, others): (Vec<_>, Vec<_>) =
        rounds(0..8).into_iter().partition(|event| event["pulsar"] == PULSARS[2]);
    server.post(&[&old[..], &others].concat());
    let mut refit = Vec::new();
    for residual_s in [1e-6, 2e-6, 2e-6] {
        refit =
            old[1..].iter().map(|event| with(event.clone(), json!({ "residual_s": residual_s }))).collect();
        scratch.write("refit.jsonl", lines(&refit));
        scratch.ok(&["send", "refit.jsonl", "--to", &server.url, "--replace"]);
    }
    replay(&scratch, &[refit, others].concat(), &[]);
    server.assert_equals_replay(&scratch);

    scratch.write("later.jsonl", lines(&[toa(PULSARS[2], 50_100.0, 0.0)]));
    assert_mentions(
        &scratch.ok(&["send", "later.jsonl", "--to", &server.url]).stderr,
        &["does not use them", "--series-version"],
    );
}

#[test]
fn follow_sends_whole_lines_as_files_appear_and_grow() {
    let scratch = Scratch::new();
    let server = Server::start(&scratch, &[]);
    scratch
        .write("in/a.csv", "pulsar,mjd,residual_us,error_us\nJ0030+0451,55000,1,0.5\nJ0030+0451,55001,1,0.2");
    let mut follower =
        Process::spawn(&scratch, scratch.command(&["send", "--follow", "in", "--to", &server.url]));
    follower.awaits("a.csv: 1 events sent");
    std::fs::File::options().append(true).open(scratch.path("in/a.csv")).unwrap().write_all(b"5\n").unwrap();
    scratch.write("in/bad.csv", "pulsar,mjd,residual_us,error_us\nJ0030+0451,55002,1,0\n");
    scratch.write("in/c.jsonl", lines(&rounds(0..1)));
    eventually(|| (server.status()["events"] == 14).then_some(()));
    assert_mentions(&scratch.ok(&["export", "--store", "store.db"]).stdout, &["\"error_s\":2.5e-7"]);
    assert_mentions(&follower.awaits("bad.csv:2"), &["not positive"]);
}

#[test]
fn speed_holds_events_back_until_they_are_due() {
    let scratch = Scratch::new();
    let server = Server::start(&scratch, &[]);
    scratch.write("archive.jsonl", lines(&[toa(PULSARS[0], 55_001.0, 0.0), toa(PULSARS[0], 55_000.0, 0.0)]));
    let began = Instant::now();
    scratch.ok(&["send", "archive.jsonl", "--to", &server.url, "--speed", "172800"]);
    assert!(began.elapsed() >= Duration::from_millis(500));
    assert_eq!(server.status()["events"], 2);
}
