//! Stores of formats 1 and 2, and working state from other versions.

use std::time::Duration;

use rusqlite::Connection;
use serde_json::{Value, json};

use crate::common::{Scratch, assert_mentions, shared};
use crate::fitted::{AT_ONCE, assert_equals_batch};
use crate::harness::*;

/// Writes `old.db` in format 1, with the log of `events`, and then runs `sql` on it.
fn old_store(scratch: &Scratch, events: &[Value], sql: &str) {
    let mut server = Server::start(scratch, &[]);
    server.post(events);
    server.process.terminate();
    let db = Connection::open(scratch.path("old.db")).unwrap();
    db.execute_batch(include_str!("../../src/store/schema.sql")).unwrap();
    db.execute("ATTACH ? AS new", [scratch.path("store.db").to_str()]).unwrap();
    for table in ["meta", "sources", "records", "pulsars"] {
        db.execute(&format!("INSERT INTO {table} SELECT * FROM new.{table}"), []).unwrap();
    }
    let columns = "SELECT group_concat(name) FROM pragma_table_info('events', 'main')";
    let columns: String = db.query_row(columns, [], |row| row.get(0)).unwrap();
    db.execute(&format!("INSERT INTO events SELECT {columns} FROM new.events"), []).unwrap();
    let application = i32::from_be_bytes(*b"PTAM");
    db.execute_batch(&format!(
        "DETACH new; DELETE FROM meta WHERE key = 'derived'; {sql};
         PRAGMA application_id = {application}; PRAGMA user_version = 1; PRAGMA journal_mode = WAL"
    ))
    .unwrap();
}

fn format_version(scratch: &Scratch) -> i32 {
    let flags = rusqlite::OpenFlags::SQLITE_OPEN_READ_ONLY;
    let db = Connection::open_with_flags(scratch.path("old.db"), flags).unwrap();
    db.pragma_query_value(None, "user_version", |row| row.get(0)).unwrap()
}

#[test]
#[cfg_attr(not(shared_data), ignore = "needs PTAMODES_SHARED")]
fn store_of_release_1_opens_whole() {
    let scratch = Scratch::new();
    let released = |name: &str| shared(&format!("released/1/{name}"));
    scratch.write("old.db", std::fs::read(released("store.db")).unwrap());
    let (events, export) =
        (std::fs::read_to_string(released("store.events.jsonl")).unwrap(), ["export", "--store", "old.db"]);
    assert_eq!(scratch.ok(&export).stdout, events);
    let server = Server::start(&scratch, &["--store", "old.db", "--noise", &released("array.noise.json")]);
    assert_eq!(scratch.ok(&export).stdout, events);
    scratch.write("epochs.csv", server.get("/v1/epochs.csv").text);
    let (now, then) = (scratch.table("epochs.csv"), crate::common::read_table(released("store.epochs.csv")));
    assert_eq!(now.len(), then.len());
    for (now, then) in now.iter().zip(&then) {
        then.iter().for_each(|(column, cell)| assert_eq!(&now[column], cell, "{column}"));
    }
    assert!(now[12..].iter().all(|row| !row["clock_step_s"].is_empty()));
    scratch.ok(&[
        "replay",
        &released("store.events.jsonl"),
        "--noise",
        &released("array.noise.json"),
        "--out",
        "run",
    ]);
    server.assert_equals_replay(&scratch);
    assert_eq!(server.try_post(&events).json()["duplicates"], events.lines().count());

    let interface: serde_json::Value =
        serde_json::from_str(&std::fs::read_to_string(released("interface.json")).unwrap()).unwrap();
    let routes = interface["routes"].as_array().unwrap().iter().map(|route| route.as_str().unwrap());
    for route in routes.filter(|route| *route != "/v1/events") {
        assert_eq!(agent().get(format!("{}{route}", server.url)).call().unwrap().status(), 200, "{route}");
    }
}

#[test]
#[cfg_attr(not(shared_data), ignore = "needs PTAMODES_SHARED")]
fn store_of_release_2_opens_whole_and_takes_rows_for_its_toas() {
    let scratch = Scratch::new();
    let released = |name: &str| shared(&format!("released/2/{name}"));
    scratch.write("old.db", std::fs::read(released("store.db")).unwrap());
    let (events, export) =
        (std::fs::read_to_string(released("store.events.jsonl")).unwrap(), ["export", "--store", "old.db"]);
    let others =
        || ["removed", "noise"].map(|what| scratch.ok(&[&export[..], &["--what", what]].concat()).stdout);
    let before = others();
    assert!(before[0].contains("residual_s") && before[1].contains('_'));
    assert_eq!(scratch.ok(&export).stdout, events);
    scratch.ok(&["replay", "old.db", "--out", "run"]);

    let flags = ["--store", "old.db", "--noise", &released("array.noise.json")];
    let server = Server::start(&scratch, &[&flags[..], &AT_ONCE].concat());
    assert_eq!((scratch.ok(&export).stdout, others(), format_version(&scratch)), (events.clone(), before, 3));
    server.assert_equals_replay(&scratch);
    scratch.write("epochs.csv", server.get("/v1/epochs.csv").text);
    let (now, then) = (scratch.table("epochs.csv"), crate::common::read_table(released("store.epochs.csv")));
    assert_eq!(now.len(), then.len());
    for (now, then) in now.iter().zip(&then) {
        // The step watch has changed since.
        let kept = then.iter().filter(|(column, _)| !column.contains("step"));
        kept.for_each(|(column, cell)| assert_eq!(&now[column], cell, "{column}"));
    }

    let with_row =
        |line: &str| format!("{},\"design\":{{\"Offset\":1}}}}\n", line.strip_suffix('}').unwrap());
    let toas: String = events.lines().filter(|line| line.contains("residual_s")).map(with_row).collect();
    let (receipt, count) = (server.try_post(&toas).json(), toas.lines().count());
    assert_eq!([&receipt["accepted"], &receipt["duplicates"], &receipt["rows_added"]], [0, count, count]);
    server.assert_equals_replay(&scratch);
    server.awaits_analysis("current");
    assert_equals_batch(&scratch, &server, &["old.db"], None);
}

#[test]
fn upgrade_killed_midway_leaves_the_old_store_and_then_succeeds() {
    let scratch = Scratch::new();
    let events = [rounds(0..150), series(PULSARS[0], 50_000.0, 12_000, 1e-7)].concat();
    old_store(
        &scratch,
        &events,
        "INSERT INTO rejected VALUES (7, '2026-01-01T00:00:00.000Z', 'junk', x'21')",
    );
    let mut cut_short = 0;
    for wait_ms in [0, 0, 0, 10, 20, 40, 80, 160] {
        let serve = scratch.command(&["serve", "--store", "old.db", "--listen", "127.0.0.1:0"]);
        let mut server = Process::spawn(&scratch, serve);
        server.awaits("upgrading the store");
        std::thread::sleep(Duration::from_millis(wait_ms));
        drop(server);
        assert_eq!(logged(&scratch, "old.db").len(), events.len());
        if format_version(&scratch) > 1 {
            break;
        }
        cut_short += 1;
    }
    let server = Server::start(&scratch, &["--store", "old.db"]);
    assert!(cut_short > 0 && format_version(&scratch) == 3);
    assert_eq!(server.records("/v1/rejected")[0]["payload_start"], "!");
    replay(&scratch, &events, &[]);
    server.assert_equals_replay(&scratch);
}

#[test]
fn old_log_whose_only_position_was_withdrawn_keeps_it() {
    let scratch = Scratch::new();
    let placed = with(toa("B0000+00", 50_001.0, 0.0), json!({ "ra_deg": 10, "dec_deg": 20 }));
    let rest = [rounds(0..4), vec![toa("B0000+00", 50_002.0, 0.0)]].concat();
    let withdraw = r#"UPDATE events SET withdrawn = 1 WHERE ra_deg = 10; UPDATE pulsars
        SET json = '{"on_toa":null,"on_joins":[],"withdrawn":{"ra_deg":10.0,"dec_deg":20.0}}' WHERE key = 'B0000+00'"#;
    old_store(&scratch, &[&rest[..], &[placed]].concat(), withdraw);
    let server = Server::start(&scratch, &["--store", "old.db"]);
    assert_mentions(&server.process.log(), &["B0000+00 has no position: the store keeps it"]);
    scratch.write("places.csv", "pulsar,ra_deg,dec_deg\nB0000+00,10,20\n");
    replay(&scratch, &rest, &["--pulsars", "places.csv"]);
    server.assert_equals_replay(&scratch);
}

#[test]
fn working_state_of_another_version_is_made_again() {
    let scratch = Scratch::new();
    let mut server = Server::start(&scratch, &[]);
    server.post(&rounds(0..8));
    server.process.terminate();
    let other = "UPDATE meta SET json = '0' WHERE key = 'derived'; UPDATE digests SET data = x'ff';
                 UPDATE rosters SET data = x'ff'; UPDATE records SET json = '{}' WHERE type = 'epoch'";
    Connection::open(scratch.path("store.db")).unwrap().execute_batch(other).unwrap();
    replay(&scratch, &rounds(0..8), &[]);
    Server::start(&scratch, &[]).assert_equals_replay(&scratch);
}
