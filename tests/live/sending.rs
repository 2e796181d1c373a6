//! `ptamodes send`.

use std::time::{Duration, Instant};

use crate::common::{Scratch, assert_mentions, fixture};
use crate::harness::*;

#[test]
fn sending_twice_counts_once() {
    let scratch = Scratch::new();
    let server = Server::start(&scratch, &[]);
    let send = ["send", &fixture("array.csv"), "--to", &server.url, "--batch-size", "100", "--source", "sim"];
    assert_mentions(&scratch.ok(&send).stderr, &["accepted, 0 duplicates"]);
    let table = std::fs::read_to_string(fixture("array.csv")).unwrap();
    let again = scratch.ok(&[&send[..], &["--json"]].concat());
    assert!(again.stderr.starts_with("0 events accepted"));
    let figures: serde_json::Value = serde_json::from_str(&again.stdout).unwrap();
    assert_eq!(figures["duplicates"], table.lines().count() - 1);
    scratch.write("sent.csv", table.replace('\n', ",sim\n").replacen(",sim", ",source", 1));
    scratch.ok(&["replay", "sent.csv", "--out", "run"]);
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
fn speed_holds_events_back_until_they_are_due() {
    let scratch = Scratch::new();
    let server = Server::start(&scratch, &[]);
    scratch.write("archive.jsonl", lines(&[toa(PULSARS[0], 55_001.0, 0.0), toa(PULSARS[0], 55_000.0, 0.0)]));
    let began = Instant::now();
    scratch.ok(&["send", "archive.jsonl", "--to", &server.url, "--speed", "172800"]);
    assert!(began.elapsed() >= Duration::from_millis(500));
    assert_eq!(server.status()["events"], 2);
}
