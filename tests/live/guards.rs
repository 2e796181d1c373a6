//! Safe by default.

use std::io::{Read, Write};
use std::net::TcpStream;

use serde_json::json;

use crate::common::{Scratch, assert_mentions};
use crate::harness::*;

fn open(server: &Server, request: &str) -> TcpStream {
    let mut socket = TcpStream::connect(&server.url["http://".len()..]).unwrap();
    socket.write_all(request.as_bytes()).unwrap();
    socket
}

fn head(mut socket: TcpStream) -> String {
    let mut bytes = [0; 600];
    let read = socket.read(&mut bytes).unwrap();
    String::from_utf8_lossy(&bytes[..read]).into_owned()
}

fn post_head(length: usize) -> String {
    format!("POST /v1/events HTTP/1.1\r\nhost: localhost\r\ncontent-length: {length}\r\n\r\n")
}

#[test]
fn other_addresses_need_tokens() {
    let scratch = Scratch::new();
    assert_mentions(
        &scratch.refused(&["serve", "--store", "store.db", "--listen", "0.0.0.0:0"]),
        &["--token-file"],
    );
    assert!(!scratch.path("store.db").exists());
}

#[test]
fn tokens_guard_the_data_and_bind_their_source() {
    let scratch = Scratch::new();
    scratch.write("tokens", "# who may post\nmaster-key\nparkes-key parkes\n");
    let server = Server::start(&scratch, &["--token-file", "tokens"]);
    let event = toa(PULSARS[0], 55_000.0, 0.0);
    let post = |token: &str, source: Option<&str>| {
        let body = with(event.clone(), json!({ "source": source })).to_string();
        server.ask("/v1/events", &[("authorization", &format!("Bearer {token}"))], Some(&body)).status
    };
    assert_eq!(
        [
            post("master-ke", None),
            post("parkes-key", Some("gbt")),
            post("parkes-key", None),
            post("master-key", Some("gbt"))
        ],
        [401, 403, 200, 200]
    );
    let open = |path| server.ask(path, &[], None).status == 200;
    assert_eq!(
        ["/v1/epochs", "/v1/records", "/v1/status", "/metrics", "/healthz", "/"].map(open),
        [false, false, false, false, true, true]
    );
    let status = server.ask("/v1/status", &[("authorization", "Bearer master-key")], None).json();
    assert_eq!([0, 1].map(|place| status["sources"][place]["source"].clone()), ["gbt", "parkes"]);

    scratch.write("one.jsonl", lines(&[event]));
    assert_mentions(&scratch.refused(&["send", "one.jsonl", "--to", &server.url]), &["--token-file"]);
    scratch.ok(&["send", "one.jsonl", "--to", &server.url, "--token-file", "tokens"]);
}

#[test]
fn bound_token_rules_only_pulsars_that_no_other_source_times() {
    let scratch = Scratch::new();
    scratch.write("tokens", "master\nparkes-key parkes\n");
    let server = Server::start(&scratch, &["--token-file", "tokens"]);
    let ask = |token: &str, path: &str, body: Option<&str>| {
        server.ask(path, &[("authorization", &format!("Bearer {token}"))], body)
    };
    let post =
        |token: &str, events: &[serde_json::Value]| ask(token, "/v1/events", Some(&lines(events))).status;
    let observed =
        || ask("master", "/v1/epochs?provisional=true&from_mjd=50090", None).json()[0]["pulsars"].clone();
    let leave = |pulsar: &str| json!({ "type": "leave", "pulsar": pulsar, "mjd": 50_040 });
    let mut events = all_with(&rounds(0..6), json!({ "source": "gbt" }));
    let later: Vec<_> = events.extract_if(.., |event| event["pulsar"] == PULSARS[1]).collect();
    assert_eq!(post("master", &events), 200);
    let starve = json!({ "type": "join", "pulsar": PULSARS[0], "mjd": 50_040, "weight": 1e-30 });
    assert_eq!(post("parkes-key", &[leave(PULSARS[0])]), 403);
    assert_eq!(post("parkes-key", &[starve]), 403);
    assert_eq!(post("parkes-key", &[toa(PULSARS[0], 50_002.0, 0.0), leave(PULSARS[0])]), 403);
    assert_eq!(post("parkes-key", &[toa(PULSARS[1], 50_002.0, 0.0), leave(PULSARS[1])]), 200);
    assert_eq!(observed(), 11);
    assert_eq!(post("master", &later), 200);
    assert_eq!(observed(), 12);

    scratch.write("parkes", "parkes-key\n");
    scratch.write("theirs.jsonl", lines(&events[..1]));
    let link = ["--to", &server.url, "--token-file", "parkes"];
    for command in [&["send", "--withdraw", "theirs.jsonl"][..], &["amend", "--retire", "gbt"]] {
        assert_mentions(&scratch.refused(&[command, &link].concat()), &["bound to parkes"]);
    }
}

#[test]
fn page_from_another_origin_cannot_post() {
    let scratch = Scratch::new();
    let server = Server::start(&scratch, &[]);
    let body = lines(&rounds(0..1));
    let post = |headers: &[(&str, &str)]| server.ask("/v1/events", headers, Some(&body)).status;
    for header in [("origin", "https://other.example"), ("origin", "null"), ("sec-fetch-site", "cross-site")]
    {
        assert_eq!(post(&[header]), 403);
    }
    assert_eq!(post(&[("host", "rebound.example"), ("origin", "http://rebound.example")]), 403);
    assert_eq!(server.status()["events"], 0);
    assert_eq!(post(&[("origin", &server.url)]), 200);
}

#[test]
fn limits_are_refused_by_name() {
    let scratch = Scratch::new();
    let server = Server::start(&scratch, &[]);
    assert_mentions(&head(open(&server, &post_head(1 << 30))), &["413"]);
    let many =
        |count, event: fn(usize) -> serde_json::Value| lines(&(0..count).map(event).collect::<Vec<_>>());
    for (body, limit) in [
        (format!("{{\"pulsar\":\"{}\"}}\n", "x".repeat(2 << 20)), "limit of 1 MiB"),
        (many(1001, |n| json!({ "type": "watermark", "source": n, "mjd": 55_000 })), "limit of 1000"),
        (many(10_001, |n| json!({ "type": "leave", "pulsar": n, "mjd": 55_000 })), "limit of 10000 pulsars"),
    ] {
        let answer = server.try_post(&body);
        assert_eq!(answer.status, 400);
        assert_mentions(&answer.text, &[limit]);
    }
    assert_eq!(server.post(&rounds(0..1))["accepted"], 12);
}

#[test]
fn full_queue_and_too_many_connections_ask_for_a_retry() {
    let scratch = Scratch::new();
    let server = Server::start(&scratch, &[]);
    let mut held = Vec::new();
    let busy = eventually(|| {
        held.push(open(&server, &post_head(10)));
        Some(head(open(&server, &(post_head(2) + "[]")))).filter(|answer| answer.contains(" 429 "))
    });
    assert!(held.len() >= 32 && busy.contains("retry-after"));
    held.extend((0..256).map(|_| open(&server, "")));
    assert_mentions(&head(open(&server, "GET /healthz HTTP/1.1\r\n\r\n")), &["503", "retry-after"]);
    drop(held);
    eventually(|| {
        request(&format!("{}/v1/events", server.url), &[], Some(b"[]"))
            .ok()
            .filter(|answer| answer.status == 200)
    });
}
