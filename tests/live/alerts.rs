//! Each alert comes when its cause is injected, and not before.

use serde_json::{Value, json};

use crate::common::{Scratch, assert_mentions};
use crate::harness::*;

fn raised(server: &Server) -> Vec<(String, i64)> {
    let alerts = server.status()["alerts"].as_array().unwrap().clone();
    alerts
        .iter()
        .rev()
        .filter(|alert| alert["kind"] != "step")
        .map(|alert| (alert["kind"].as_str().unwrap().to_owned(), alert["epoch"].as_i64().unwrap()))
        .collect()
}

fn shifted(epoch: u32, by: impl Fn(&str) -> f64) -> Vec<Value> {
    let shift =
        |event: Value| with(event.clone(), json!({ "residual_s": by(event["pulsar"].as_str().unwrap()) }));
    rounds(epoch..epoch + 1).into_iter().map(shift).collect()
}

#[test]
fn jumps_and_missing_pulsars_raise_records_log_lines_and_metrics() {
    let scratch = Scratch::new();
    let mut server = Server::start(&scratch, &[]);
    server.post(&rounds(0..10));
    assert_eq!(raised(&server), []);
    // The equinox is the x axis of both frames, and a J name gives the angle from it.
    let along_x = |name: &str| {
        let part = |at: usize| name[at..at + 2].parse::<f64>().unwrap();
        2e-5 * (15.0 * (part(1) + part(3) / 60.0)).to_radians().cos()
            * (part(6) + part(8) / 60.0).to_radians().cos()
    };
    let few = |epoch| rounds(epoch..epoch + 1)[..5].to_vec();
    server.post(&[shifted(10, |_| 1e-5), shifted(11, along_x), few(12), few(13), rounds(14..17)].concat());
    let expected = [("clock_jump", 10), ("ephemeris_jump", 11), ("too_few_pulsars", 12)];
    assert_eq!(raised(&server), expected.map(|(kind, epoch)| (kind.to_owned(), epoch)));
    assert_mentions(
        &server.get("/metrics").text,
        &["alerts_total{kind=\"clock_jump\"} 1\n", "alerts_total{kind=\"drift\"} 0\n"],
    );
    assert_mentions(&server.process.awaits("warning: alert clock_jump"), &["epoch 10"]);
}

#[test]
fn one_dominant_pulsar_raises_conditioning_and_drift() {
    let scratch = Scratch::new();
    let server = Server::start(&scratch, &["--alert-condition", "1e4"]);
    let heavy = json!({ "type": "join", "pulsar": PULSARS[0], "mjd": 50_090, "weight": 1e5 });
    server.post(&[rounds(0..8), vec![heavy]].concat());
    assert_eq!(raised(&server), [("condition".to_owned(), 3), ("drift".to_owned(), 3)]);
}

#[test]
fn one_lasting_step_raises_one_jump() {
    let scratch = Scratch::new();
    let server = Server::start(&scratch, &[]);
    let stepped = |epochs: std::ops::Range<u32>, by_s: f64| {
        let shift = |event: Value| {
            with(event.clone(), json!({ "residual_s": event["residual_s"].as_f64().unwrap() + by_s }))
        };
        rounds(epochs).into_iter().map(shift).collect::<Vec<_>>()
    };
    server.post(&[rounds(0..14), stepped(14..17, 1e-5), stepped(17..30, 4e-5)].concat());
    assert_eq!(raised(&server), [("clock_jump".to_owned(), 14), ("clock_jump".to_owned(), 17)]);
}

#[test]
fn jumps_are_withdrawn_with_their_cause() {
    let scratch = Scratch::new();
    let (wild, mut server) = ([toa(PULSARS[0], 50_305.0, 5e-5)], Server::start(&scratch, &[]));
    server.post(&[&rounds(0..20)[..], &wild].concat());
    assert_eq!(raised(&server), [("clock_jump".to_owned(), 10), ("ephemeris_jump".to_owned(), 10)]);
    send(&scratch, &server.url, &wild, &["--withdraw"]);
    assert_eq!(raised(&server), []);
    server.process.awaits("alert clock_jump withdrawn");

    server.post(&wild);
    assert_eq!(raised(&server).len(), 2);
    drop(server);
    let server = Server::start(&scratch, &["--rebuild", "--start-mjd", "49965"]);
    assert_eq!(raised(&server), [("clock_jump".to_owned(), 11), ("ephemeris_jump".to_owned(), 11)]);
}
