//! Changes to a running server, and the messages that wait for them.

use serde_json::{Value, json};

use crate::broker::Broker;
use crate::common::{Scratch, assert_mentions};
use crate::harness::*;

fn from(source: &str, epochs: std::ops::Range<u32>) -> Vec<Value> {
    all_with(&rounds(epochs), json!({ "source": source }))
}

#[test]
fn amendments_survive_a_rebuild_and_are_exported_for_replay() {
    let scratch = Scratch::new();
    write_noise(&scratch, PULSARS[0]);
    scratch.write("places.csv", "pulsar,ra_deg,dec_deg\nnew one,10,20\n");
    let server = Server::start(&scratch, &["--noise", "old.json"]);
    let events = all_with(
        &[from("slow", 0..2), from("fast", 2..8), vec![toa("new one", 50_220.0, 0.0)]].concat(),
        json!({ "backend": "NEW" }),
    );
    for (cause, amendment) in [("backend", ["--noise", "new.json"]), ("pulsar", ["--pulsars", "places.csv"])]
    {
        assert_eq!(server.try_post(&lines(&events)).json()["field"], cause);
        scratch.ok(&[&["amend", "--to", &server.url], &amendment[..]].concat());
    }
    server.post(&events);
    assert_eq!(server.records("/v1/epochs").len(), 0);
    assert_mentions(&scratch.refused(&["amend", "--to", &server.url, "--retire", "sloe"]), &["\"slow\""]);
    scratch.ok(&["amend", "--to", &server.url, "--retire", "slow"]);
    server.post(&events);
    assert_eq!(
        (server.records("/v1/epochs").len(), &server.source("slow").unwrap()["retired"]),
        (6, &json!(true))
    );

    let before = server.view();
    drop(server);
    let server = Server::start(&scratch, &["--noise", "old.json", "--rebuild"]);
    assert_eq!(server.view(), before);
    for (what, file) in [("noise", "added.json"), ("pulsars", "added.csv")] {
        scratch.ok(&["export", "--store", "store.db", "--what", what, "--out", file]);
    }
    replay(
        &scratch,
        &logged(&scratch, "store.db"),
        &["--pulsars", "added.csv", "--noise", "old.json", "added.json"],
    );
    server.assert_equals_replay(&scratch);
}

#[test]
fn hangup_reloads_tokens_and_noise_and_a_bad_file_changes_nothing() {
    let scratch = Scratch::new();
    write_noise(&scratch, PULSARS[0]);
    scratch.write("tokens", "first\n");
    let mut server = Server::start(&scratch, &["--token-file", "tokens", "--noise", "old.json"]);
    let body = lines(&all_with(&rounds(0..1), json!({ "backend": "NEW" })));
    let post = |server: &Server| {
        ["Bearer first", "Bearer second"]
            .map(|token| server.ask("/v1/events", &[("authorization", token)], Some(&body)).status)
    };
    scratch.write("tokens", "");
    server.process.signal("HUP");
    server.awaits_health(503, "no token");
    assert_eq!(post(&server), [400, 401]);

    scratch.write("tokens", "second\n");
    scratch.write("old.json", scratch.read("new.json"));
    server.process.signal("HUP");
    server.awaits_health(200, "ok");
    assert_eq!(post(&server), [401, 200]);
    assert_eq!(server.process.terminate(), Some(0));
    assert_eq!(Server::start(&scratch, &["--noise", "old.json"]).status()["events"], 12);
}

#[test]
#[cfg_attr(not(nats_server), ignore = "needs PTAMODES_NATS_SERVER")]
fn message_set_aside_is_exported_whole_and_taken_once_mended() {
    let scratch = Scratch::new();
    write_noise(&scratch, PULSARS[0]);
    let broker = Broker::start(&scratch);
    let flags = ["--nats", &broker.url, "--noise", "old.json"];
    let primary = Server::start(&scratch, &flags);
    let (night, lost) =
        (all_with(&rounds(0..30), json!({ "backend": "NEW" })), [toa("no place", 50_000.0, 0.0)]);
    send(&scratch, &broker.url, &night, &[]);
    send(&scratch, &broker.url, &lost, &[]);
    primary.awaits_health(503, "a position: 2");
    scratch.ok(&["export", "--store", "store.db", "--what", "rejected", "--out", "aside"]);
    assert_eq!(scratch.read("aside/1.txt").lines().count(), night.len());
    scratch.ok(&["amend", "--to", &broker.url, "--dismiss", "2"]);
    primary.awaits_health(503, "a position: 1");

    drop(primary);
    let primary = Server::start(&scratch, &[&flags[..], &["new.json", "--rebuild"]].concat());
    replay(&scratch, &night, &["--noise", "old.json", "new.json"]);
    primary.assert_equals_replay(&scratch);

    scratch.ok(&["amend", "--to", &broker.url, "--noise", "new.json"]);
    send(&scratch, &broker.url, &night[..5], &["--withdraw"]);
    let standby = Server::start(&scratch, &[&flags[..], &["--store", "standby.db"]].concat());
    broker.drain(&scratch, &[&primary, &standby]);
    replay(&scratch, &night[5..], &["--noise", "old.json", "new.json"]);
    for server in [&primary, &standby] {
        server.assert_equals_replay(&scratch);
        server.awaits_health(200, "ok");
        assert_eq!(server.records("/v1/rejected")[0]["state"], "dismissed");
    }
}

#[test]
#[cfg_attr(not(nats_server), ignore = "needs PTAMODES_NATS_SERVER")]
fn reading_the_stream_again_revives_no_source_and_leaves_no_consumer() {
    let scratch = Scratch::new();
    let broker = Broker::start(&scratch);
    send(&scratch, &broker.url, &from("gone", 0..2), &[]);
    let sent = chrono::Utc::now();
    send(&scratch, &broker.url, &from("working", 2..8), &[]);
    scratch.ok(&["amend", "--to", &broker.url, "--retire", "gone"]);
    let check = |store: &str| {
        let mut server = Server::start(&scratch, &["--nats", &broker.url, "--store", store]);
        broker.drain(&scratch, &[&server]);
        let heard = server.source("gone").unwrap()["last_seen"].as_str().unwrap().to_owned();
        assert!(chrono::DateTime::parse_from_rfc3339(&heard).unwrap() <= sent);
        assert_eq!(server.records("/v1/epochs").len(), 6);
        server.process.terminate();
    };
    check("store.db");
    std::fs::rename(scratch.path("store.db"), scratch.path("moved.db")).unwrap();
    check("moved.db");
    assert_eq!(broker.ask("CONSUMER.NAMES.PTAMODES", Value::Null)["total"], 1);
}
