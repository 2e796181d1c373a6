//! A store knows which files are its own, and its readers know which history they have read.

use std::collections::BTreeMap;
use std::fs;

use serde_json::{Value, json};

use crate::broker::Broker;
use crate::common::{Scratch, assert_mentions};
use crate::harness::*;

const SERVE: [&str; 5] = ["serve", "--store", "store.db", "--listen", "127.0.0.1:0"];

/// Serves on past a backup, is shown to `watch`, and then serves the backup with other data.
fn diverge(scratch: &Scratch, flags: &[&str], mut watch: impl FnMut(&Server)) {
    let mut server = Server::start(scratch, flags);
    server.post(&rounds(0..5));
    scratch.ok(&["backup", "--store", "store.db", "--out", "backup.db"]);
    server.post(&[rounds(5..10), vec![toa("J1234+5612", 50_160.0, 0.0)]].concat());
    watch(&server);
    server.process.terminate();
    fs::copy(scratch.path("backup.db"), scratch.path("store.db")).unwrap();
    let server = Server::start(scratch, flags);
    server.post(&all_with(&rounds(5..14), json!({ "residual_s": 3e-7 })));
    watch(&server);
}

#[test]
fn reader_that_resumes_across_a_restore_holds_just_the_latest_revisions() {
    let (mut view, mut last_id) = (BTreeMap::new(), 0);
    diverge(&Scratch::new(), &[], |server| {
        let (newest, mut revisions) = (server.status()["last_event_id"].clone(), server.subscribe(last_id));
        while newest != last_id {
            let record: Value;
            (last_id, record) = revisions.next().unwrap();
            follow_record(&mut view, record);
        }
        assert_eq!(view, server.view());
    });
}

#[test]
#[cfg_attr(not(nats_server), ignore = "needs PTAMODES_NATS_SERVER")]
fn stream_of_records_follows_a_restore() {
    let scratch = Scratch::new();
    let broker = Broker::start(&scratch);
    diverge(&scratch, &["--nats", &broker.url], |server| {
        eventually(|| (broker.records() == server.view()).then_some(()))
    });
}

#[test]
fn wal_of_another_copy_is_refused() {
    let scratch = Scratch::new();
    let mut server = Server::start(&scratch, &[]);
    server.post(&rounds(0..5));
    server.process.terminate();
    scratch.ok(&["backup", "--store", "store.db", "--out", "backup.db"]);
    assert!(!scratch.path("store.db-wal").exists() && !scratch.path("store.db-shm").exists());
    fs::copy(scratch.path("store.db"), scratch.path("by-hand.db")).unwrap();
    Server::start(&scratch, &[]).post(&rounds(5..9));

    fs::remove_file(scratch.path("store.db")).unwrap();
    assert_mentions(&scratch.refused(&SERVE), &["store.db-wal"]);
    assert_mentions(
        &scratch.refused(&["backup", "--store", "backup.db", "--out", "store.db"]),
        &["store.db-wal"],
    );
    for copy in ["backup.db", "by-hand.db"] {
        fs::copy(scratch.path(copy), scratch.path("store.db")).unwrap();
        assert_mentions(&scratch.refused(&SERVE), &["store.db-wal", "store.db-shm"]);
        assert_mentions(&scratch.refused(&["export", "--store", "store.db"]), &["store.db-wal"]);
    }
    for stale in ["store.db-wal", "store.db-shm"] {
        fs::remove_file(scratch.path(stale)).unwrap();
    }
    assert_eq!(Server::start(&scratch, &[]).status()["events"], 60);
}

#[test]
fn store_lost_under_the_server_is_refused_and_rescued() {
    for lost in [&["store.db", "store.db-wal", "store.db-shm"][..], &["store.db-wal"], &["store.db"]] {
        let scratch = Scratch::new();
        let mut server = Server::start(&scratch, &[]);
        server.post(&rounds(0..3));
        lost.iter().for_each(|name| fs::remove_file(scratch.path(name)).unwrap());
        assert_eq!(server.try_post(&lines(&rounds(3..4))).status, 503);
        server.awaits_health(503, "deleted");
        let kept = server.process.awaits("all that was acknowledged is in ");
        drop(server);
        assert_eq!(Server::start(&scratch, &["--store", &kept]).status()["events"], 36);
    }
}

#[test]
fn store_written_over_under_the_server_is_refused() {
    let scratch = Scratch::new();
    let server = Server::start(&scratch, &[]);
    scratch.ok(&["backup", "--store", "store.db", "--out", "backup.db"]);
    server.post(&rounds(0..3));
    fs::copy(scratch.path("backup.db"), scratch.path("store.db")).unwrap();
    assert_eq!(server.try_post(&lines(&rounds(3..4))).status, 503);
    server.awaits_health(503, "written over");
}
