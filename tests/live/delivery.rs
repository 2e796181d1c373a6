//! Late data, idle sources and other settings.

use rand::SeedableRng;
use rand::seq::SliceRandom;
use rand_chacha::ChaCha8Rng;
use serde_json::{Value, json};

use crate::common::{Scratch, fixture, shared};
use crate::harness::*;

#[test]
fn late_toa_revises_its_own_epoch_and_window_alone() {
    let scratch = Scratch::new();
    let server = Server::start(&scratch, &[]);
    server.post(&rounds(0..60));
    server.status();
    server.post(&[toa(PULSARS[0], 50_000.0 + 30.0 * 20.5, 3e-7)]);
    let revised = server.records("/v1/epochs").into_iter().filter(|record| record["revision"] == 2);
    // It is in the step watch's window of 730 days, which outlasts its weight's.
    assert_eq!(
        revised.map(|record| record["epoch"].as_i64().unwrap()).collect::<Vec<_>>(),
        (20..=44).collect::<Vec<_>>()
    );
}

#[test]
fn late_toa_past_the_last_record_fills_the_epochs_between() {
    let scratch = Scratch::new();
    let server = Server::start(&scratch, &["--to-mjd", "50500"]);
    // This closes every epoch, and is itself left out.
    let first = [rounds(0..2), vec![toa(PULSARS[0], 50_600.0, 0.0)]].concat();
    server.post(&first);
    assert_eq!(server.records("/v1/epochs").len(), 2);
    server.post(&rounds(5..6));
    replay(&scratch, &[first, rounds(5..6)].concat(), &["--to-mjd", "50500"]);
    server.assert_equals_replay(&scratch);
}

#[test]
fn server_of_one_source_gives_the_replay_of_that_sources_events() {
    let scratch = Scratch::new();
    let server = Server::start(&scratch, &["--sources", "par*"]);
    let parkes = all_with(&rounds(0..6), json!({ "source": "parkes" }));
    server.post(&all_with(&rounds(2..4), json!({ "source": "meerkat" })));
    server.post(&parkes);
    replay(&scratch, &parkes, &[]);
    server.assert_equals_replay(&scratch);
}

#[test]
fn records_that_no_longer_exist_are_withdrawn() {
    let scratch = Scratch::new();
    let server = Server::start(&scratch, &[]);
    server.post(
        &[&rounds(5..9)[..], &[with(toa("J1234+5612", 50_010.0, 0.0), json!({ "id": "stray" }))]].concat(),
    );
    assert_eq!(server.records("/v1/epochs")[0]["epoch"], 0);
    server.post(&[json!({ "type": "retract", "id": "stray" })]);
    replay(&scratch, &rounds(5..9), &[]);
    server.assert_equals_replay(&scratch);
}

#[test]
fn slowest_source_holds_epochs_open_until_it_goes_idle() {
    let scratch = Scratch::new();
    let from = |source: &str, events: Vec<Value>| all_with(&events, json!({ "source": source }));
    let server = Server::start(&scratch, &[]);
    server.post(&[from("slow", rounds(0..3)), from("fast", rounds(3..9))].concat());
    assert_eq!(server.status()["closed_before_mjd"], 50_030.0);
    drop(server);

    let server = Server::start(&scratch, &["--idle-after", "1s"]);
    eventually(|| {
        server.post(&from("fast", rounds(8..9)));
        (server.status()["closed_before_mjd"] == 50_210.0).then_some(())
    });
    let alerts = server.status()["alerts"].as_array().unwrap().clone();
    assert!(alerts.iter().any(|alert| alert["kind"] == "silent_source" && alert["source"] == "slow"));
    drop(server);
    assert_eq!(Server::start(&scratch, &["--rebuild"]).records("/v1/epochs").len(), 7);
}

#[test]
fn other_settings_are_refused_until_a_rebuild() {
    let scratch = Scratch::new();
    let server = Server::start(&scratch, &[]);
    scratch.ok(&["send", &fixture("array.csv"), "--to", &server.url]);
    drop(server);
    let flags = ["--epoch-days", "45", "--noise", &fixture("array.noise.json")];
    let message =
        scratch.refused(&[&["serve", "--store", "store.db", "--listen", "127.0.0.1:0"], &flags[..]].concat());
    crate::common::assert_mentions(&message, &["--epoch-days 30", "--noise", "--rebuild"]);
    let server = Server::start(&scratch, &[&flags[..], &["--rebuild"]].concat());
    scratch.ok(&[&["replay", &fixture("array.csv"), "--out", "run"], &flags[..]].concat());
    server.assert_equals_replay(&scratch);
}

#[test]
#[cfg_attr(not(shared_data), ignore = "needs PTAMODES_SHARED")]
fn epta_from_three_sources_shuffled_ends_as_replay() {
    let (scratch, epta) = (Scratch::new(), shared("data/epta-dr2"));
    let staging = Server::start(&scratch, &["--store", "staging.db"]);
    scratch.ok(&["send", &epta, "--to", &staging.url]);
    let exported = scratch.ok(&["export", "--store", "staging.db"]).stdout;
    let mut events: Vec<_> = (exported.lines().zip(["a", "b", "c"].iter().cycle()))
        .map(|(line, source)| line.replacen('{', &format!("{{\"source\":\"{source}\","), 1))
        .collect();
    assert_eq!(events.len(), 50_449);
    events.shuffle(&mut ChaCha8Rng::seed_from_u64(2));

    let feathers: Vec<_> =
        std::fs::read_dir(&epta).unwrap().map(|entry| entry.unwrap().path().display().to_string()).collect();
    let noise: Vec<_> = ["--noise"].into_iter().chain(feathers.iter().map(String::as_str)).collect();
    let server = Server::start(&scratch, &noise);
    for batch in events.chunks(2000) {
        assert_eq!(server.try_post(&batch.join("\n")).json()["accepted"], batch.len());
    }
    scratch.write("events.jsonl", events.join("\n"));
    scratch.ok(&[&["replay", "events.jsonl", "--out", "run"], &noise[..]].concat());
    server.assert_equals_replay(&scratch);

    // Only the step watch minds the sources.
    scratch.ok(&["replay", &epta, "--out", "released"]);
    let [sent, released] = ["run", "released"].map(|run| {
        let mut rows = scratch.table(&format!("{run}/epochs.csv"));
        rows.iter_mut().for_each(|row| row.retain(|column, _| !column.starts_with("clock_step")));
        rows
    });
    assert!(sent == released);
}
