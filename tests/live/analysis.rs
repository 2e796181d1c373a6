//! The analysis in the server: when it runs, what it keeps, and how it fails.

use std::f64::consts::TAU;

use serde_json::{Value, json};

use crate::common::{Scratch, assert_mentions};
use crate::fitted::*;
use crate::harness::*;

const RESULTS: [&str; 6] = [
    "/v1/refit/epochs",
    "/v1/refit.csv",
    "/v1/modes.npz",
    "/v1/statistics.npz",
    "/v1/posterior",
    "/v1/evidence.csv",
];

fn sampling(scratch: &Scratch, more: &[&str]) -> Server {
    Server::start(scratch, &[&AT_ONCE[..], &["--posterior"], &BRIEF, more].concat())
}

#[test]
fn before_the_first_result_each_route_says_why_there_is_none() {
    let scratch = Scratch::new();
    let server = Server::start(&scratch, &["--posterior"]);
    let check = |server: &Server, status: u16, cause: &str| {
        for answer in RESULTS.map(|route| server.ask(route, &[], None)) {
            assert_eq!(answer.status, status);
            assert_mentions(&answer.text, &[cause]);
        }
    };
    check(&server, 503, "the log is empty");
    server.post(&array(0));
    check(&server, 503, "has been quiet for 86400s");
    let analysis = server.get("/v1/analysis").json();
    assert_eq!(
        [&analysis["state"], &analysis["position"], &analysis["log_position"]],
        [&json!("waiting"), &Value::Null, &json!(480)]
    );
    drop(server);
    check(&Server::limited(&scratch, "true"), 404, "--no-analysis");
    assert_mentions(
        &scratch.refused(&["serve", "--store", "other.db", "--ess", "5"]),
        &["--ess has no effect without --posterior"],
    );
}

#[test]
fn results_outlive_a_restart_and_only_news_is_sampled_again() {
    let scratch = Scratch::new();
    let server = sampling(&scratch, &[]);
    server.post(&array(0));
    server.awaits_analysis("current");
    let record = server
        .subscribe(0)
        .map(|(_, record)| record)
        .find(|record| record["key"] == "analysis:posterior")
        .unwrap();
    assert_eq!([&record["type"], &record["position"]], [&json!("analysis"), &json!(480)]);
    assert_eq!(record["evidence"], server.records("/v1/evidence")[0]);
    let last_mjd = array(0).iter().map(|toa| toa["mjd"].as_f64().unwrap()).fold(0.0, f64::max);
    assert_eq!(
        [&record["evidence"]["last_toa_mjd"], &record["evidence"]["trusted"]],
        [&json!(last_mjd), &json!(true)]
    );
    assert_eq!(server.records("/v1/refit/epochs?from_mjd=55100&to_mjd=55160").len(), 2);
    assert_mentions(&server.ask("/v1/posterior/none.csv", &[], None).text, &["draws.csv"]);
    let before = RESULTS.map(|route| server.download(route));
    drop(server);

    let server = sampling(&scratch, &[]);
    assert_eq!(server.get("/v1/analysis").json()["state"], "current");
    assert!(RESULTS.map(|route| server.download(route)) == before);
    server.post(&[json!({ "type": "watermark", "mjd": 55_100 })]);
    assert_eq!(server.awaits_analysis("current")["position"], 481);
    assert_eq!(
        (server.records("/v1/evidence").len(), &server.get("/v1/posterior").json()["counts"]["read"]),
        (1, &json!(481))
    );
    // What was kept of each pulsar must not outlive its noise.
    scratch.write("noise.json", json!({ format!("{}_efac", PULSARS[0]): 1.5 }).to_string());
    scratch.ok(&["amend", "--noise", "noise.json", "--to", &server.url]);
    server.awaits_analysis("current");
    assert_eq!(server.records("/v1/evidence").len(), 2);
    assert_equals_batch(&scratch, &server, &["store.db"], Some(&BRIEF));
    let metrics = [
        "analysis_state{state=\"current\"} 1\n",
        "analysis_position{product=\"posterior\"} 482\n",
        "evidence_trusted 1\n",
    ];
    assert_mentions(&server.get("/metrics").text, &metrics);
    drop(server);

    let server = sampling(&scratch, &["--seed", "1", "--posterior-lmax", "3"]);
    server.awaits_analysis("current");
    let settings = &server.get("/v1/posterior").json()["settings"];
    assert_eq!([&settings["seed"], &settings["lmax"]], [1, 3]);
}

#[test]
fn log_that_never_rests_is_analysed() {
    let scratch = Scratch::new();
    let (server, mut day) = (Server::start(&scratch, &["--analyse-after", "100ms"]), 50_000);
    server.post(&array(0));
    eventually(|| {
        day += 1;
        server.post(&[json!({ "type": "watermark", "mjd": day })]);
        server.get("/v1/analysis").json()["position"].as_u64()
    });
}

#[test]
fn failure_and_lack_of_time_leave_ingestion_and_the_last_results_alone() {
    let scratch = Scratch::new();
    let server = sampling(&scratch, &[]);
    server.post(&array(0));
    server.awaits_analysis("current");
    let before = RESULTS.map(|route| server.download(route));
    // Its square is past what a number can hold.
    let vast = all_with(&fit_of("J1713+0747", 0), json!({ "design": { "Offset": 1e308 } }));
    server.post(&vast);
    let analysis = server.awaits_analysis("failed");
    assert_mentions(&analysis["error"].to_string(), &["J1713+0747", "too large"]);
    assert_eq!([&analysis["position"], &analysis["log_position"]], [480, 520]);
    assert!(RESULTS.map(|route| server.download(route)) == before);
    server.awaits_health(200, "ok");
    send(&scratch, &server.url, &vast, &["--withdraw"]);
    assert_eq!(server.awaits_analysis("current")["error"], Value::Null);
    let before = server.download("/v1/posterior");
    drop(server);

    let server = sampling(&scratch, &["--time-limit", "0s"]);
    server.post(&fit_of("J1713+0747", 0));
    let analysis = server.awaits_analysis("failed");
    assert_mentions(&analysis.to_string(), &["posterior: it ran out of time", "raise --time-limit"]);
    assert!(server.download("/v1/posterior") == before);
    assert_eq!((server.records("/v1/evidence").len(), server.download("/v1/modes.npz").0), (1, 600));
}

#[test]
fn misfit_and_clock_error_raise_alerts_that_go_with_their_causes() {
    let scratch = Scratch::new();
    let server = sampling(&scratch, &["--fit-noise", "never"]);
    let alerts = |toas: &[Value]| {
        send(&scratch, &server.url, toas, &["--replace"]);
        let trusted = server.awaits_analysis("current")["evidence"]["trusted"] == true;
        [server.has_alert("noise_model"), server.has_alert("error_found"), trusted]
    };
    assert_eq!(alerts(&array(0)), [false, false, true]);
    let with_clock = |toa: Value| {
        let clock_s = 1e-6 * (3.0 * TAU * toa["mjd"].as_f64().unwrap() / 2152.0).sin();
        with(toa.clone(), json!({ "residual_s": toa["residual_s"].as_f64().unwrap() + clock_s }))
    };
    assert_eq!(alerts(&array(0).into_iter().map(with_clock).collect::<Vec<_>>()), [false, true, true]);
    assert_mentions(&server.process.log(), &["alert error_found: the posterior needs a clock error"]);
    let overconfident = all_with(&fit_of(PULSARS[0], 0), json!({ "error_s": 2e-8 }));
    assert_eq!(alerts(&[&overconfident, &array(0)[40..]].concat()), [true, false, false]);
    assert_eq!(alerts(&array(0)), [false, false, true]);
}

#[test]
fn only_the_noise_of_a_pulsar_that_changed_is_fitted_again() {
    let scratch = Scratch::new();
    let fit = ["--components", "3", "--noise-ess", "10", "--noise-draws", "4"];
    let start = |more: &[&str]| {
        Server::start(
            &scratch,
            &[&AT_ONCE[..], &["--fit-noise", "--cache-dir", "cache"], &fit, more].concat(),
        )
    };
    // So few pulsars give no modes.
    let statistics = |server: &Server| server.awaits_analysis("failed")["products"]["statistics"].take();
    let (server, toas) = (start(&[]), array(0));
    server.post(&toas[..120]);
    assert_eq!(statistics(&server)["state"], "current");
    send(&scratch, &server.url, &all_with(&toas[40..80], json!({ "error_s": 5e-8 })), &["--replace"]);
    assert_eq!(statistics(&server)["state"], "current");
    assert_mentions(&server.process.log(), &["the noise of 2 of 3 pulsars comes from the cache"]);
    scratch.ok(&[
        &["statistics", "store.db", "--fit-noise", "always", "--cache-dir", "other", "--out", "s.npz"],
        &fit[..],
    ]
    .concat());
    let before = server.download("/v1/statistics.npz");
    assert!(before.1 == std::fs::read(scratch.path("s.npz")).unwrap());
    drop(server);

    let server = start(&["--noise-time-limit", "0s"]);
    server.post(&toas[120..160]);
    assert_mentions(&statistics(&server).to_string(), &["ran out of time"]);
    assert!(server.download("/v1/statistics.npz") == before);
}
