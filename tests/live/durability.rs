//! What an acknowledgement promises.

use std::collections::BTreeSet;
use std::process::Command;
use std::time::Duration;

use rand::{RngExt, SeedableRng};
use serde_json::Value;

use crate::common::{Scratch, assert_mentions};
use crate::harness::*;

/// Forty TOAs that no other batch has.
fn batch(number: u32) -> Vec<Value> {
    (0..40)
        .map(|place| {
            toa(PULSARS[place % 12], 52_000.0 + f64::from(number) / 4.0 + place as f64 / 256.0, 1e-7)
        })
        .collect()
}

/// The batches in the log, each of which must be there whole and once.
fn logged_batches(scratch: &Scratch) -> BTreeSet<u32> {
    let numbers: Vec<_> = logged(scratch, "store.db")
        .iter()
        .map(|event| ((event["mjd"].as_f64().unwrap() - 52_000.0) * 4.0) as u32)
        .collect();
    assert!(numbers.chunk_by(|a, b| a == b).all(|batch| batch.len() == 40));
    numbers.into_iter().collect()
}

fn assert_whole(scratch: &Scratch) {
    let db = rusqlite::Connection::open(scratch.path("store.db")).unwrap();
    assert_eq!(db.query_row("PRAGMA integrity_check", [], |row| row.get::<_, String>(0)).unwrap(), "ok");
}

#[test]
fn fifty_kills_lose_no_acknowledged_event_and_count_none_twice() {
    let (scratch, mut rng) = (Scratch::new(), rand_chacha::ChaCha8Rng::seed_from_u64(9));
    // Three senders, so that commits are grouped. Each retries the batch that it was cut off in.
    let mut next = [0, 1, 2];
    for _ in 0..50 {
        let server = Server::start(&scratch, &[]);
        let url = format!("{}/v1/events", server.url);
        std::thread::scope(|scope| {
            for number in &mut next {
                scope.spawn(|| {
                    while let Ok(answer) = request(&url, &[], Some(lines(&batch(*number)).as_bytes())) {
                        assert_eq!(answer.status, 200, "{}", answer.text);
                        *number += 3;
                    }
                });
            }
            std::thread::sleep(Duration::from_micros(rng.random_range(1_000..40_000)));
            drop(server);
        });
    }
    let server = Server::start(&scratch, &[]);
    let acknowledged: BTreeSet<u32> =
        (0..3).flat_map(|lane| (lane..next[lane as usize]).step_by(3)).collect();
    let stored = logged_batches(&scratch);
    assert!(!acknowledged.is_empty() && stored.is_superset(&acknowledged));
    assert!(stored.difference(&acknowledged).all(|number| next.contains(number)));
    assert_eq!(server.status()["events"], 40 * stored.len());
    replay(&scratch, &stored.into_iter().flat_map(batch).collect::<Vec<_>>(), &[]);
    server.assert_equals_replay(&scratch);
    assert_whole(&scratch);
}

#[test]
fn full_disk_gives_an_error_and_no_acknowledgement() {
    let scratch = Scratch::new();
    // A limit on file size fails writes as a full disk does, and needs no privilege.
    let server = Server::limited(&scratch, "trap '' XFSZ; ulimit -f 2000");
    let (taken, refusal) = (0..10_000)
        .map(|number| (number, server.try_post(&lines(&batch(number)))))
        .find(|(_, answer)| answer.status != 200)
        .unwrap();
    assert!(taken > 0 && refusal.status == 503 && refusal.headers.contains_key("retry-after"));
    assert_mentions(&refusal.text, &["disk"]);
    assert_eq!(server.ask("/healthz", &[], None).status, 503);
    drop(server);

    let server = Server::start(&scratch, &[]);
    assert_eq!(logged_batches(&scratch), (0..taken).collect());
    assert_eq!(server.post(&batch(taken))["accepted"], 40);
    assert_whole(&scratch);
}

#[test]
#[cfg(target_os = "linux")]
fn records_stay_readable_on_a_full_disk_and_health_returns_with_room() {
    let scratch = Scratch::new();
    let server = Server::limited(&scratch, "trap '' XFSZ");
    let limit = |bytes: &str| {
        let pid = server.process.child.id().to_string();
        assert!(
            Command::new("prlimit")
                .args(["--pid", &pid, &format!("--fsize={bytes}:")])
                .status()
                .unwrap()
                .success()
        );
    };
    server.post(&rounds(0..40));
    let stored = server.get("/v1/epochs.csv").text;
    // Room for a batch, but not for its records.
    limit(&(scratch.path("store.db-wal").metadata().unwrap().len() + 150_000).to_string());
    server.post(&rounds(40..100));
    server.awaits_health(503, "behind the log");
    let stale = server.get("/v1/epochs.csv");
    assert!(stale.text == stored && stale.headers.contains_key("ptamodes-stale"));
    assert_mentions(&server.get("/metrics").text, &["ptamodes_healthy 0", "fault{part=\"records\"} 1"]);
    assert_eq!(server.try_post(&lines(&rounds(100..330))).status, 503);

    limit("unlimited");
    server.awaits_health(200, "ok");
    replay(&scratch, &rounds(0..100), &[]);
    server.assert_equals_replay(&scratch);
}

#[test]
fn newer_or_foreign_store_is_refused_untouched() {
    let scratch = Scratch::new();
    assert_eq!(Server::start(&scratch, &[]).process.terminate(), Some(0));
    rusqlite::Connection::open(scratch.path("store.db"))
        .unwrap()
        .execute_batch("PRAGMA user_version = 4")
        .unwrap();
    scratch.write("notes.txt", "not a store");
    for (store, cause) in [("store.db", "format version 4"), ("notes.txt", "not a ptamodes store")] {
        let before = std::fs::read(scratch.path(store)).unwrap();
        assert_mentions(
            &scratch.refused(&["serve", "--store", store, "--listen", "127.0.0.1:0"]),
            &[store, cause],
        );
        assert_mentions(&scratch.refused(&["export", "--store", store]), &[cause]);
        assert!(
            std::fs::read(scratch.path(store)).unwrap() == before
                && !scratch.path(&format!("{store}-wal")).exists()
        );
    }
}

#[test]
fn second_server_on_a_store_is_refused() {
    let scratch = Scratch::new();
    let _first = Server::start(&scratch, &[]);
    assert_mentions(
        &scratch.refused(&["serve", "--store", "store.db", "--listen", "127.0.0.1:0"]),
        &["another server"],
    );
}

#[test]
fn sigterm_stops_cleanly_with_a_subscriber_attached() {
    let scratch = Scratch::new();
    let mut server = Server::start(&scratch, &[]);
    server.post(&rounds(0..5));
    let _subscriber = agent().get(format!("{}/v1/records", server.url)).call().unwrap();
    assert_eq!(server.process.terminate(), Some(0));
    assert!(!server.process.log().contains("cut off"));
    assert_eq!(logged(&scratch, "store.db").len(), 60);
}

#[test]
fn backup_and_export_work_while_the_server_runs() {
    let scratch = Scratch::new();
    let server = Server::start(&scratch, &[]);
    let formula =
        with(toa(PULSARS[0], 50_003.0, 0.0), serde_json::json!({ "source": "=1+1", "id": "#a,\"b\"" }));
    server.post(&[rounds(0..8), vec![formula]].concat());
    scratch.ok(&["backup", "--store", "store.db", "--out", "copy/store.db"]);
    let restored = Server::start(&scratch, &["--store", "copy/store.db"]);
    for name in ["events.csv", "events.jsonl"] {
        scratch.ok(&["export", "--store", "store.db", "--out", name]);
        scratch.ok(&["replay", name, "--out", "run"]);
        server.assert_equals_replay(&scratch);
        restored.assert_equals_replay(&scratch);
        assert_eq!(server.try_post(&scratch.read(name)).json()["duplicates"], 97);
    }
    assert_mentions(&scratch.read("events.csv"), &[",'=1+1,"]);
}
