//! What the server accepts, a replay and a rebuild accept; and a request means what its sender meant.

use serde_json::{Value, json};

use crate::common::{Scratch, assert_mentions};
use crate::harness::*;

fn placed(mjd: f64, dec_deg: f64) -> Value {
    with(toa("B0000+00", mjd, 0.0), json!({ "ra_deg": 10, "dec_deg": dec_deg }))
}

fn orders(events: &[Value]) -> Vec<Vec<Value>> {
    let first = |place: usize| {
        let mut rest = events.to_vec();
        let first = rest.remove(place);
        orders(&rest).into_iter().map(move |order| [vec![first.clone()], order].concat())
    };
    if events.is_empty() { vec![Vec::new()] } else { (0..events.len()).flat_map(first).collect() }
}

#[test]
fn server_and_replay_judge_a_set_of_events_alike_in_any_order() {
    let named = |event: Value| with(event, json!({ "id": "a" }));
    let bare = |mjd| toa("B0000+00", mjd, 0.0);
    let sets = [
        (true, [placed(50_001.0, 10.0), placed(50_002.0, 9.96), placed(50_003.0, 10.04)]),
        (false, [placed(50_001.0, 9.96), placed(50_002.0, 10.0), placed(50_003.0, 10.04)]),
        (false, [named(placed(50_001.0, 10.0)), bare(50_002.0), json!({ "type": "retract", "id": "a" })]),
        (true, [named(placed(50_001.0, 10.0)), named(bare(50_001.0)), bare(50_002.0)]),
    ];
    for (is_valid, set) in sets {
        let mut results = Vec::new();
        for order in orders(&set) {
            let scratch = Scratch::new();
            scratch.write("all.jsonl", lines(&[&rounds(0..3), &order[..]].concat()));
            let replayed = scratch.pipe(&["replay", "all.jsonl"], b"");
            assert_eq!(replayed.code == Some(0), is_valid, "{order:?}: {}", replayed.stderr);
            results.push(replayed.stdout);

            let server = Server::start(&scratch, &[]);
            server.post(&rounds(0..3));
            let refused: Vec<_> =
                order.into_iter().filter(|event| server.try_post(&event.to_string()).status != 200).collect();
            assert_eq!(server.try_post(&json!(refused).to_string()).status == 200, is_valid);
            drop(server);
            let server = Server::start(&scratch, &["--rebuild"]);
            replay(&scratch, &logged(&scratch, "store.db"), &[]);
            server.assert_equals_replay(&scratch);
        }
        assert!(results.iter().all(|result| *result == results[0]));
    }
}

#[test]
fn joins_and_leaves_are_bounded_in_time_and_can_be_withdrawn() {
    let scratch = Scratch::new();
    let server = Server::start(&scratch, &[]);
    server.post(&rounds(0..6));
    let change = |kind: &str, mjd: u32| json!({ "type": kind, "pulsar": PULSARS[0], "mjd": mjd });
    for kind in ["join", "leave"] {
        assert_mentions(&server.try_post(&change(kind, 95_000).to_string()).text, &["future"]);
    }
    let moved = with(change("join", 51_000), json!({ "ra_deg": 1, "dec_deg": 2 }));
    let mistakes = [change("leave", 50_040), moved, json!({ "type": "retract", "pulsar": PULSARS[1] })];
    server.post(&mistakes);
    assert_mentions(&send(&scratch, &server.url, &mistakes, &["--withdraw"]), &["3 events withdrawn"]);
    assert_mentions(&send(&scratch, &server.url, &mistakes, &["--withdraw"]), &["not in the log"]);
    replay(&scratch, &rounds(0..6), &[]);
    server.assert_equals_replay(&scratch);
    assert_eq!(logged(&scratch, "store.db").len(), 72);
}

#[test]
fn names_in_a_query_are_read_as_meant_or_refused() {
    let scratch = Scratch::new();
    let server = Server::start(&scratch, &[]);
    let post = |query: &str| {
        server.ask(&format!("/v1/events?{query}"), &[], Some("mjd,residual_s,error_s\n55000,0,1e-7\n"))
    };
    for pulsar in ["J0030+0451", "J0030%2B0451", "PSR+J0030%2B0451", "PSR%20J0030+0451"] {
        assert_eq!(post(&format!("pulsar={pulsar}&source=Green%20Bank")).status, 200);
    }
    for source in ["EPTA+InPTA", "Nan%E7ay"] {
        assert_eq!(post(&format!("pulsar=J0030+0451&source={source}")).json()["field"], "source");
    }
    let [only] = &logged(&scratch, "store.db")[..] else { panic!("one TOA was posted") };
    assert_eq!([&only["pulsar"], &only["source"]], ["J0030+0451", "Green Bank"]);
}

#[test]
fn body_without_its_line_ends_is_refused() {
    let scratch = Scratch::new();
    let server = Server::start(&scratch, &[]);
    let bare = "?pulsar=J0030+0451&unit=us&columns=mjd,residual,error";
    for (query, body) in [
        ("", "pulsar,mjd,residual_us,error_us,backend\nJ1909-3744,59000.5,0.1,0.1,UWL\n".to_owned()),
        ("", format!("# tonight\n{}", lines(&rounds(0..1)))),
        ("", lines(&rounds(0..1))),
        (bare, "55000.5 1.2 0.1\n55001.5 1.2 0.1\n".to_owned()),
        (bare, "55000 1 1\n55001 1 1\n".to_owned()),
        (bare, "55000,1,1 # first\n55001,1,1\n".to_owned()),
    ] {
        let answer = server.ask(&format!("/v1/events{query}"), &[], Some(&body.replace('\n', "")));
        assert_eq!(answer.status, 400, "{body}");
        assert_mentions(&answer.text, &["--data-binary"]);
    }
}
