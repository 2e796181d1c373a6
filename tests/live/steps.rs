//! Steps on a server: provisional, confirmed, withdrawn, and as a replay has them.

use rand::SeedableRng;
use rand::seq::SliceRandom;
use rand_chacha::ChaCha8Rng;
use serde_json::{Value, json};

use crate::common::{Scratch, assert_mentions};
use crate::harness::*;

/// Half of the pulsars are timed with the backend GUPPI, which is `step_s` off from epoch 10 on.
fn timed(epochs: std::ops::Range<u32>, step_s: f64, version: u32) -> Vec<Value> {
    let label = |(event, place): (Value, usize)| {
        let (mjd, residual_s) = (event["mjd"].as_f64().unwrap(), event["residual_s"].as_f64().unwrap());
        let (backend, step_s) = [("GUPPI", step_s * f64::from(mjd > 50_300.0)), ("PUPPI", 0.0)][place % 2];
        let more = json!({ "backend": backend, "residual_s": residual_s + step_s, "id": mjd.to_string(), "version": version });
        with(event, more)
    };
    rounds(epochs).into_iter().zip(0..).map(label).collect()
}

fn step_alerts(server: &Server) -> Vec<Value> {
    let alerts = server.status()["alerts"].as_array().unwrap().clone();
    alerts.into_iter().filter(|alert| alert["kind"] == "step").collect()
}

#[test]
fn alert_is_provisional_then_confirmed_then_withdrawn() {
    let scratch = Scratch::new();
    let mut server = Server::start(&scratch, &["--backend-source", "*=Green Bank"]);
    server.post(&timed(0..11, 2e-6, 0));
    let alert = eventually(|| step_alerts(&server).pop());
    assert_eq!((&alert["provisional"], &alert["epoch"]), (&json!(true), &json!(10)));
    assert_mentions(
        alert["message"].as_str().unwrap(),
        &["GUPPI at Green Bank stepped by ", "(provisional)"],
    );
    assert_mentions(&server.get("/metrics").text, &["ptamodes_provisional_steps{kind=\"backend\"} 1\n"]);
    assert_eq!(
        (server.records("/v1/steps").len(), server.records("/v1/steps?provisional=true").len()),
        (0, 1)
    );

    server.post(&timed(11..14, 2e-6, 0));
    let [confirmed] = &step_alerts(&server)[..] else { panic!() };
    assert_eq!((&confirmed["provisional"], &confirmed["key"]), (&json!(false), &alert["key"]));
    let counts = [
        "_steps{kind=\"backend\"} 0\n",
        "ptamodes_steps{kind=\"backend\"} 1\n",
        "alerts_total{kind=\"step\"} 1\n",
    ];
    assert_mentions(&server.get("/metrics").text, &counts);

    let followed = server.subscribe(server.status()["last_event_id"].as_i64().unwrap());
    server.post(&timed(10..14, 0.0, 1));
    assert_eq!((step_alerts(&server), server.records("/v1/steps")), (vec![], vec![]));
    let last = followed.map(|(_, record)| record).find(|record| record["key"] == alert["key"]).unwrap();
    assert_eq!(last["withdrawn"], true);
    assert_mentions(&server.process.awaits("alert step withdrawn"), &["GUPPI"]);
}

#[test]
fn provisional_alert_goes_with_its_toas() {
    let scratch = Scratch::new();
    let server = Server::start(&scratch, &[]);
    server.post(&timed(0..11, 2e-6, 0));
    eventually(|| step_alerts(&server).pop());
    server.post(&timed(10..11, 0.0, 1));
    eventually(|| step_alerts(&server).is_empty().then_some(()));
}

#[test]
fn any_order_and_kills_end_in_the_steps_of_a_replay() {
    let scratch = Scratch::new();
    let retraction = json!({ "type": "retract", "pulsar": PULSARS[4] });
    let mut events = [timed(0..40, -9e-6, 0), timed(8..40, 2e-6, 1), vec![retraction]].concat();
    replay(&scratch, &events, &[]);
    assert_eq!(scratch.table("run/steps.csv")[0]["name"], "GUPPI");
    for seed in 0..2 {
        events.shuffle(&mut ChaCha8Rng::seed_from_u64(seed));
        let flags = ["--store", &format!("{seed}.db")];
        for part in events.chunks(300) {
            let server = Server::start(&scratch, &flags);
            for batch in part.chunks(100) {
                server.status();
                server.post(batch);
            }
        }
        let server = Server::start(&scratch, &flags);
        server.assert_equals_replay(&scratch);
        assert_eq!(server.get("/v1/steps.csv").text, scratch.read("run/steps.csv"));
        eventually(|| (step_alerts(&server).len() == scratch.table("run/steps.csv").len()).then_some(()));
    }
}

#[test]
fn step_on_one_day_stays_provisional_past_its_epoch_and_ends_as_an_outlier() {
    let scratch = Scratch::new();
    let (server, mut events) = (Server::start(&scratch, &[]), timed(0..14, 0.0, 0));
    let is_late = |event: &Value| event["pulsar"] == PULSARS[0] && event["mjd"].as_f64() > Some(50_300.0);
    let first = events.iter().position(is_late).unwrap();
    events[first]["residual_s"] = 2e-5.into();
    let later: Vec<_> = events.extract_if(first + 1.., |event| is_late(event)).collect();
    server.post(&events);
    let alert = eventually(|| step_alerts(&server).pop());
    assert_eq!((&alert["provisional"], &alert["step"]["first_epoch"]), (&json!(true), &json!(10)));
    assert_eq!(server.records("/v1/steps?provisional=true").len(), 1);

    server.post(&later);
    eventually(|| step_alerts(&server).is_empty().then_some(()));
    replay(&scratch, &[events, later].concat(), &[]);
    assert_eq!(scratch.table("run/outliers.csv").len(), 1);
    assert_eq!(server.get("/v1/outliers.csv").text, scratch.read("run/outliers.csv"));
}

#[test]
fn wander_and_blindness_are_each_told_once() {
    let scratch = Scratch::new();
    let server = Server::start(&scratch, &[]);
    let wandering = |event: Value| {
        let residual_s =
            event["residual_s"].as_f64().unwrap() + 1e-6 * (event["mjd"].as_f64().unwrap() / 100.0).sin();
        with(event, json!({ "residual_s": residual_s }))
    };
    server.post(&[rounds(0..30), rounds(70..74)].concat().into_iter().map(wandering).collect::<Vec<_>>());
    let counts = ["alerts_total{kind=\"wander\"} 1\n", "alerts_total{kind=\"blind\"} 1\n"];
    assert_mentions(&server.get("/metrics").text, &counts);
    assert_eq!(step_alerts(&server), Vec::<Value>::new());
}
