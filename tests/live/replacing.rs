//! `send --replace` leaves the old series or the new.

use serde_json::{Value, json};

use crate::broker::Broker;
use crate::common::{Scratch, assert_mentions};
use crate::harness::*;

const REFITTED: &str = "J1713+0747";

fn fit(count: u32, residual_s: f64) -> Vec<Value> {
    all_with(&series(REFITTED, 50_001.0, count, residual_s), json!({ "backend": "OLD" }))
}

#[track_caller]
fn assert_series(scratch: &Scratch, server: &Server, series: &[Value]) {
    replay(scratch, &[&rounds(0..10), series].concat(), &["--noise", "old.json", "new.json"]);
    server.assert_equals_replay(scratch);
}

#[test]
fn replacement_is_whole_whatever_the_versions_of_its_rows() {
    let scratch = Scratch::new();
    write_noise(&scratch, REFITTED);
    let server = Server::start(&scratch, &["--noise", "old.json"]);
    server.post(&[rounds(0..10), fit(30, 0.0)].concat());
    let versioned = |count, versions: &[u32]| -> Vec<Value> {
        let rows = fit(count, 1e-7 * f64::from(count)).into_iter().zip(versions.iter().cycle()).enumerate();
        rows.map(|(id, (event, version))| with(event, json!({ "id": id, "version": version }))).collect()
    };
    for refit in [
        versioned(25, &[7]),
        versioned(20, &[7]),
        versioned(15, &[2, 9, 0]),
        versioned(12, &[4_000_000_000]),
        fit(10, 2e-6),
        fit(10, 2e-6),
    ] {
        send(&scratch, &server.url, &refit, &["--replace", "--batch-size", "4"]);
        assert_series(&scratch, &server, &refit);
    }

    scratch.write("low.jsonl", lines(&fit(5, 3e-6)));
    let low = ["send", "low.jsonl", "--to", &server.url, "--replace", "--series-version", "3"];
    assert_mentions(&scratch.refused(&low), &["low.jsonl:1", "the old series stands"]);
    for (late, remedy) in [(fit(1, 5e-7), "--series-version"), (fit(30, 0.0), "--replace")] {
        assert_mentions(&send(&scratch, &server.url, &late, &[]), &["does not use them", remedy]);
    }
    assert_series(&scratch, &server, &fit(10, 2e-6));
}

#[test]
fn replacement_refused_or_cut_short_leaves_the_old_series() {
    let scratch = Scratch::new();
    write_noise(&scratch, REFITTED);
    let server = Server::start(&scratch, &["--noise", "old.json"]);
    server.post(&[rounds(0..10), fit(30, 0.0)].concat());
    let mut refit = fit(9000, 1e-6);
    refit[8000]["backend"] = json!("NEW");
    scratch.write("refit.jsonl", lines(&refit));
    let replace = ["send", "refit.jsonl", "--replace", "--to", &server.url];
    assert_mentions(&scratch.refused(&replace), &["refit.jsonl:8001", "NEW"]);
    assert_series(&scratch, &server, &fit(30, 0.0));

    scratch.ok(&["amend", "--noise", "new.json", "--to", &server.url]);
    send_cut_short(&scratch, &server.url, &replace[1..3], 700_000);
    assert_series(&scratch, &server, &fit(30, 0.0));
    scratch.ok(&replace);
    assert_series(&scratch, &server, &refit);
}

#[test]
#[cfg_attr(not(nats_server), ignore = "needs PTAMODES_NATS_SERVER")]
fn replacement_that_was_set_aside_is_taken_whole_and_undoes_no_later_one() {
    let scratch = Scratch::new();
    write_noise(&scratch, REFITTED);
    let broker = Broker::start(&scratch);
    let server = Server::start(&scratch, &["--noise", "old.json", "--nats", &broker.url]);
    let replace = |events: &[Value]| {
        send(&scratch, &broker.url, events, &["--replace", "--batch-size", "10"]);
        broker.drain(&scratch, &[&server]);
    };
    send(&scratch, &broker.url, &[rounds(0..10), fit(30, 0.0)].concat(), &[]);
    replace(&[fit(50, 1e-6), all_with(&fit(1, 0.0), json!({ "backend": "NEW" }))].concat());
    assert_series(&scratch, &server, &fit(30, 0.0));

    replace(&fit(40, 2e-6));
    scratch.ok(&["amend", "--noise", "new.json", "--to", &broker.url]);
    server.awaits_health(200, "ok");
    assert_series(&scratch, &server, &fit(40, 2e-6));
}
