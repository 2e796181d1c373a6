//! After any order of delivery, the latest revisions equal a replay.

use proptest::prelude::*;
use proptest::test_runner::{Config, RngSeed};
use rand::seq::SliceRandom;
use rand::{RngExt, SeedableRng};
use rand_chacha::ChaCha8Rng;
use serde_json::{Value, json};

use crate::common::{Scratch, fixture, shared};
use crate::harness::*;

/// A history with every kind of event, and the events that stand at its end, worked out apart.
fn history(rng: &mut ChaCha8Rng) -> (Vec<Value>, Vec<Value>) {
    let (mut all, mut standing) = (Vec::new(), Vec::new());
    let day = |rng: &mut ChaCha8Rng| 55_000.0 + f64::from(rng.random_range(0..1600)) / 4.0;
    for (place, pulsar) in PULSARS.into_iter().enumerate() {
        let source = ["a", "b", "c"][place % 3];
        let (refitted, dropped) = (rng.random_bool(0.25), rng.random_bool(0.08));
        let floor = u32::from(refitted) * 5;
        if refitted || dropped {
            all.push(json!({ "type": "retract", "source": source, "pulsar": pulsar, "version": (!dropped).then_some(floor) }));
        }
        for number in 0..rng.random_range(3..24) {
            let draw = |rng: &mut ChaCha8Rng, version: u32, id: Option<&str>| {
                // Each fit moves the position a little, as real ones do.
                let ra_deg = (place % 2 == 0 && rng.random_bool(0.5))
                    .then_some(29.0 * place as f64 + 1e-3 * f64::from(version));
                let more = json!({
                    "source": source, "id": id, "version": version, "error_s": 1e-7 * rng.random_range(1.0..4.0),
                    "ra_deg": ra_deg, "dec_deg": ra_deg.map(|_| 13.0 * place as f64 - 70.0),
                });
                with(toa(pulsar, day(rng), rng.random_range(-1e-6..1e-6)), more)
            };
            let id = rng.random_bool(0.5).then(|| format!("{pulsar}/{number}"));
            let mut last = Some(draw(rng, floor, id.as_deref()));
            all.extend(last.clone());
            if refitted {
                all.push(draw(rng, 1, id.as_deref()));
            }
            if id.is_some() && rng.random_bool(0.3) {
                last = Some(draw(rng, floor + 2, id.as_deref()));
                all.extend(last.clone());
            }
            if id.is_some() && rng.random_bool(0.2) {
                let version = [None, Some(floor), Some(floor + 3)][rng.random_range(0..3)];
                all.push(json!({ "type": "retract", "source": source, "id": id, "version": version }));
                last = last.filter(|_| version == Some(floor));
            }
            standing.extend(last.filter(|_| !dropped));
        }
        let mut changes = vec![
            json!({ "type": "leave", "pulsar": pulsar, "mjd": day(rng) }),
            json!({ "type": "join", "pulsar": pulsar, "mjd": day(rng), "weight": 0.5 }),
            json!({ "type": "join", "pulsar": pulsar, "mjd": day(rng) + 0.1, "ra_deg": 7.0 * place as f64, "dec_deg": 40 }),
            json!({ "type": "watermark", "source": source, "mjd": day(rng) + 60.0 }),
        ];
        changes.retain(|_| rng.random_bool(0.2));
        all.extend(changes.clone());
        standing.extend(changes);
    }
    (all, standing)
}

proptest! {
    #![proptest_config(Config { cases: 24, rng_seed: RngSeed::Fixed(4), max_shrink_iters: 0, failure_persistence: None, ..Config::default() })]

    #[test]
    fn any_delivery_order_ends_as_replay(seed: u64, shuffled: bool, filtered: bool) {
        let (rng, scratch) = (&mut ChaCha8Rng::seed_from_u64(seed), Scratch::new());
        let (mut events, standing) = history(rng);
        let filters = ["--from-mjd", "55040", "--to-mjd", "55350", "--exclude", PULSARS[3]];
        let flags = [&["--leave-after-days", "70"][..], if filtered { &filters[..] } else { &[] }].concat();
        events.extend_from_within(..events.len() / 4);
        events.shuffle(rng);
        if !shuffled {
            events.sort_by_key(|event| event["mjd"].as_f64().map_or(55_200, |mjd| mjd as i64) / 20);
        }
        let mut server = Server::start(&scratch, &flags);
        let mut rest = &events[..];
        while !rest.is_empty() {
            let batch;
            (batch, rest) = rest.split_at(rng.random_range(1..30).min(rest.len()));
            server.post(batch);
            if rng.random_bool(0.7) {
                server.status();
            }
            if rng.random_bool(0.1) {
                drop(server);
                server = Server::start(&scratch, &flags);
            }
        }
        replay(&scratch, &standing, &flags);
        server.assert_equals_replay(&scratch);
        replay(&scratch, &events, &flags);
        server.assert_equals_replay(&scratch);

        let before = server.get("/v1/epochs").text;
        drop(server);
        let rebuilt = Server::start(&scratch, &[&flags[..], &["--rebuild"]].concat());
        prop_assert_eq!(rebuilt.get("/v1/epochs").text, before);
    }
}

#[test]
fn late_toa_revises_its_own_epoch_and_window_alone() {
    let scratch = Scratch::new();
    let server = Server::start(&scratch, &[]);
    server.post(&rounds(0..60));
    server.status();
    server.post(&[toa(PULSARS[0], 50_000.0 + 30.0 * 20.5, 3e-7)]);
    let revised = server.records("/v1/epochs").into_iter().filter(|record| record["revision"] == 2);
    // Its weight counts for 365 days, and one epoch more sees K drift back.
    assert_eq!(
        revised.map(|record| record["epoch"].as_i64().unwrap()).collect::<Vec<_>>(),
        (20..=32).collect::<Vec<_>>()
    );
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
    let from = |source: &str, events: Vec<Value>| {
        events.into_iter().map(|event| with(event, json!({ "source": source }))).collect::<Vec<_>>()
    };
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
    let server = Server::start(
        &scratch,
        &["--noise"].into_iter().chain(feathers.iter().map(String::as_str)).collect::<Vec<_>>(),
    );
    for batch in events.chunks(2000) {
        assert_eq!(server.try_post(&batch.join("\n")).json()["accepted"], batch.len());
    }
    scratch.ok(&["replay", &epta, "--out", "run"]);
    server.assert_equals_replay(&scratch);
}
