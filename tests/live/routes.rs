//! The routes, one by one.

use std::io::Write;

use serde_json::json;

use crate::common::{Scratch, assert_mentions};
use crate::fitted::{AT_ONCE, BRIEF, array};
use crate::harness::*;

#[test]
fn one_event_in_every_format_counts_once() {
    let scratch = Scratch::new();
    let server = Server::start(&scratch, &[]);
    assert_eq!(server.post(&[toa("J0030+0451", 55_000.5, 1.2e-6)])["accepted"], 1);
    let array =
        "[\n{\"pulsar\": \"J0030+0451\", \"mjd\": \"55000.50\", \"residual_ns\": 1200, \"error_ns\": 100}\n]";
    for body in [array, "pulsar,mjd,residual_us,error_us\nPSR J0030+0451,55000.5,1.2,0.1"] {
        assert_eq!(server.try_post(body).json()["duplicates"], 1);
    }
    let bare = server.ask(
        "/v1/events?pulsar=J0030%2B0451&unit=us&columns=mjd,residual,error",
        &[],
        Some("55000.5 1.2 0.1\n"),
    );
    assert_eq!(bare.json()["duplicates"], 1);
}

#[test]
fn repeats_anywhere_in_a_long_batch_are_counted_and_used_once() {
    let scratch = Scratch::new();
    let server = Server::start(&scratch, &[]);
    for (place, first) in [0, 1, 31, 32, 45, 119].into_iter().zip((0..).step_by(10)) {
        let batch = rounds(first..first + 10);
        server.post(&batch[place..=place]);
        let receipt = server.post(&[&batch[..], &batch[100..]].concat());
        assert_eq!([&receipt["accepted"], &receipt["duplicates"]], [119, 21]);
    }
    replay(&scratch, &rounds(0..60), &[]);
    server.assert_equals_replay(&scratch);
}

#[test]
fn bad_batch_is_refused_whole_with_its_line_and_field() {
    let scratch = Scratch::new();
    let server = Server::start(&scratch, &[]);
    let good = with(toa(PULSARS[0], 55_000.0, 0.0), json!({ "id": "x" }));
    for (bad, field) in [
        (json!({ "error_s": 0, "id": "y" }), "error_s"),
        (json!({ "mjd": 90_000, "id": "y" }), "mjd"),
        (json!({ "pulsar": "nowhere", "id": "y" }), "pulsar"),
        (json!({ "residual_s": 1e-6 }), "version"),
    ] {
        let answer = server.try_post(&lines(&[good.clone(), with(good.clone(), bad)]));
        assert_eq!(
            (answer.status, &answer.json()["line"], &answer.json()["field"]),
            (400, &json!(2), &json!(field)),
            "{}",
            answer.text
        );
    }
    assert_eq!((&server.status()["events"], &server.status()["sources"]), (&json!(0), &json!([])));
    assert_eq!(server.post(&[good])["accepted"], 1);
}

#[test]
fn tables_are_replays_and_can_be_narrowed() {
    let scratch = Scratch::new();
    let server = Server::start(&scratch, &[]);
    server.post(&rounds(0..6));
    assert_eq!(server.records("/v1/epochs").len(), 4);
    let open = server.records("/v1/epochs?provisional=true&from_mjd=50090");
    assert_eq!(
        open.iter().map(|record| record["provisional"] == true).collect::<Vec<_>>(),
        [false, true, true]
    );
    assert_eq!(server.records("/v1/epochs?from_mjd=50030&to_mjd=50090").len(), 2);
    assert_eq!(server.ask("/v1/epochs?from_mjd=soon", &[], None).status, 400);

    server.post(&[json!({ "type": "watermark", "mjd": 50_180 })]);
    replay(&scratch, &rounds(0..6), &[]);
    assert_eq!(server.get("/v1/epochs.csv").text, scratch.read("run/epochs.csv"));
    assert_eq!(server.get("/v1/array.csv").text, scratch.read("run/array.csv"));
}

#[test]
fn record_stream_resumes_and_carries_revisions() {
    let scratch = Scratch::new();
    let server = Server::start(&scratch, &[]);
    let mut live = server.subscribe(0);
    server.post(&rounds(0..4));
    let (id, first) = live.find(|(_, record)| record["type"] == "epoch").unwrap();
    assert_eq!(first["key"], "epoch:0");
    assert_eq!(server.subscribe(id).next().unwrap().1["key"], "epoch:1");

    server.post(&[toa(PULSARS[3], 50_020.0, 0.0)]);
    let (_, revised) = live.find(|(_, record)| record["key"] == "epoch:0").unwrap();
    assert_eq!((&revised["revision"], &revised["toas"]), (&json!(2), &json!(13)));
    server.post(&[json!({ "type": "retract", "pulsar": PULSARS[0] })]);
    assert_mentions(
        live.find(|(_, record)| record["withdrawn"] == true).unwrap().1["key"].as_str().unwrap(),
        &[PULSARS[0]],
    );
}

#[test]
fn subscriber_that_never_reads_does_not_stop_ingestion() {
    let scratch = Scratch::new();
    let server = Server::start(&scratch, &["--lmax", "6"]);
    let mut stalled = std::net::TcpStream::connect(&server.url["http://".len()..]).unwrap();
    stalled.write_all(b"GET /v1/records HTTP/1.1\r\nhost: localhost\r\n\r\n").unwrap();
    (0..6).for_each(|part| assert_eq!(server.post(&rounds(50 * part..50 * part + 50))["accepted"], 600));
    // More than a socket's buffers hold.
    assert!(server.get("/v1/epochs").text.len() > 12 << 20);
}

#[test]
fn every_documented_route_answers() {
    let scratch = Scratch::new();
    let server = Server::start(&scratch, &[&AT_ONCE[..], &["--posterior"], &BRIEF].concat());
    server.post(&all_with(&array(0), json!({ "source": "a\"b\\" })));
    server.awaits_analysis("current");
    let paths = server.get("/openapi.json").json()["paths"].as_object().unwrap().clone();
    assert_eq!(paths.len(), 26);
    for (path, _) in paths.iter().filter(|(_, methods)| methods.get("get").is_some()) {
        let path = path.replace("{file}", "draws.csv");
        assert_eq!(agent().get(format!("{}{path}", server.url)).call().unwrap().status(), 200, "{path}");
    }
    assert_mentions(
        &server.get("/metrics").text,
        &["ptamodes_events_total 480\n", "ptamodes_source_idle{source=\"a\\\"b\\\\\"} 0\n"],
    );
    assert_eq!(server.ask("/v2", &[], None).status, 404);
}

#[test]
fn demo_feeds_itself() {
    let scratch = Scratch::new();
    let server =
        Server::from_command(&scratch, scratch.command(&["serve", "--demo", "--listen", "127.0.0.1:0"]));
    eventually(|| server.records("/v1/epochs").iter().any(|record| record["status"] == "ok").then_some(()));
    assert_eq!(server.status()["sources"].as_array().unwrap().len(), 2);
}
