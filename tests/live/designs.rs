//! Design rows on their way into the store and out of it.

use serde_json::{Value, json};

use crate::common::{Scratch, assert_mentions};
use crate::fitted::*;
use crate::harness::*;

fn rows(events: &[Value]) -> Vec<Vec<(String, f64)>> {
    let row = |event: &Value| {
        let entries = event["design"].as_object().into_iter().flatten();
        let mut row: Vec<_> = entries.map(|(name, value)| (name.clone(), value.as_f64().unwrap())).collect();
        row.sort_by(|a, b| a.0.cmp(&b.0));
        row
    };
    events.iter().map(row).collect()
}

#[track_caller]
fn assert_refused(answer: Answer, status: u16, parts: &[&str]) {
    assert_eq!(answer.status, status, "{}", answer.text);
    assert_mentions(&answer.text, parts);
}

#[test]
fn repeat_brings_its_row_once_and_another_row_is_refused() {
    let scratch = Scratch::new();
    let (server, toas) = (Server::start(&scratch, &[]), fit_of(PULSARS[0], 0));
    let counts = |events: &[Value]| {
        ["accepted", "duplicates", "rows_added"].map(|key| server.post(events)[key].clone())
    };
    server.post(&without_rows(&toas));
    assert_eq!(server.status()["epochs_leak"], false);
    assert_eq!(server.post(&toas)["rows_added"], 40);
    assert_eq!([counts(&toas), counts(&without_rows(&toas))], [[0, 40, 0]; 2]);
    assert_mentions(&server.status()["warnings"].to_string(), &["/v1/epochs leaks"]);
    for (more, field) in [
        (json!({ "design": { "Offset": 2 } }), "design"),
        (json!({ "fit": "other" }), "fit"),
        (json!({ "design": {}, "ra_deg": 7.6, "dec_deg": 4.9 }), "design"),
    ] {
        let rival = [toas[0].clone(), with(toas[3].clone(), more)];
        assert_refused(
            server.try_post(&lines(&rival)),
            400,
            &["already has", "\"line\":2", &format!("\"field\":\"{field}\"")],
        );
        scratch.write("both.jsonl", lines(&[&array(0)[..], &rival].concat()));
        assert_mentions(&scratch.refused(&["reduce", "both.jsonl"]), &["both.jsonl:482", "already has"]);
    }
    scratch.ok(&["backup", "--store", "store.db", "--out", "backup.db"]);
    assert_eq!(rows(&logged(&scratch, "backup.db")), rows(&toas));
    for _ in 0..2 {
        server.post(&toas[..2]);
        send(&scratch, &server.url, &without_rows(&toas[..2]), &["--withdraw"]);
    }
    let removed = scratch.ok(&["export", "--store", "store.db", "--what", "removed"]).stdout;
    assert_eq!(
        rows(&removed.lines().map(|line| serde_json::from_str(line).unwrap()).collect::<Vec<_>>()),
        rows(&toas[..2])
    );
}

#[test]
fn toas_without_rows_are_in_the_epochs_and_not_in_the_analysis() {
    let scratch = Scratch::new();
    let server = Server::start(&scratch, &AT_ONCE);
    let late = [toa(PULSARS[2], 56_000.5, 9e-5), toa(PULSARS[2], 56_100.5, 9e-5)];
    server.post(&[&array(0)[..], &late].concat());
    assert_mentions(&server.awaits_analysis("current")["warnings"].to_string(), &["2 of J0613-0200"]);
    assert_eq!(server.status()["analysis"]["left_out"], json!([{ "pulsar": PULSARS[2], "toas": 2 }]));
    replay(&scratch, &[&array(0)[..], &late].concat(), &[]);
    server.assert_equals_replay(&scratch);
    scratch.write("others.jsonl", lines(&array(0)));
    scratch.ok(&["reduce", "others.jsonl", "--out", "modes.npz"]);
    assert!(server.download("/v1/modes.npz").1 == std::fs::read(scratch.path("modes.npz")).unwrap());
}

#[test]
fn rows_and_timing_models_past_their_limits_are_refused() {
    let scratch = Scratch::new();
    let server = Server::start(&scratch, &[]);
    let wide = |day: u32, columns: std::ops::Range<u32>| {
        let row: serde_json::Map<_, _> = columns.map(|column| (format!("p{column}"), json!(1))).collect();
        with(toa(PULSARS[0], f64::from(55_000 + day), 0.0), json!({ "design": row }))
    };
    assert_refused(server.try_post(&lines(&[wide(0, 0..1001)])), 400, &["limit of 1000 columns"]);
    let full: Vec<_> = (0..5).map(|day| wide(day, 1000 * day..1000 * (day + 1))).collect();
    server.post(&full);
    let one_more = [wide(9, 4999..5001)];
    assert_refused(server.try_post(&lines(&one_more)), 400, &["5001 columns, past the limit of 5000"]);
    scratch.write("wide.jsonl", lines(&[&full[..], &one_more].concat()));
    assert_mentions(&scratch.refused(&["reduce", "wide.jsonl"]), &["5001 columns, past the limit of 5000"]);
    // Only what stands counts.
    send(&scratch, &server.url, &full[..1], &["--withdraw"]);
    server.post(&one_more);
    send(&scratch, &server.url, &all_with(&full, json!({ "fit": "new" })), &["--replace"]);

    let apart = |day: u32| with(wide(day, 0..1), json!({ "pulsar": PULSARS[1], "fit": day }));
    assert_refused(server.try_post(&lines(&Vec::from_iter((0..1001).map(apart)))), 400, &["1001 fits"]);
    // Each column is at the two ends of all the other TOAs.
    let ends = [0, 15_000]
        .into_iter()
        .flat_map(|day| (0..5).map(move |part| wide(day + part, 1000 * part..1000 * (part + 1))));
    scratch.write("vast.jsonl", lines(&Vec::from_iter(ends.chain((5..15_000).map(|day| wide(day, 0..1))))));
    assert_mentions(&scratch.refused(&["reduce", "vast.jsonl"]), &["numbers, past the limit of 67108864"]);
}

#[test]
fn bound_token_cannot_touch_the_timing_model_of_another_source() {
    let scratch = Scratch::new();
    scratch.write("tokens", "of-north north\nof-south south\nof-anyone\n");
    let (server, toas) = (Server::start(&scratch, &["--token-file", "tokens"]), fit_of(PULSARS[0], 0));
    let post = |token: &str, events: &[Value], more: Value| {
        server.ask(
            "/v1/events",
            &[("authorization", &format!("Bearer {token}"))],
            Some(&lines(&all_with(events, more))),
        )
    };
    assert_eq!(post("of-north", &toas[..10], json!({})).status, 200);
    assert_eq!(post("of-north", &without_rows(&toas[10..12]), json!({})).status, 200);
    assert_refused(post("of-south", &toas[20..], json!({})), 403, &["north", "a `fit` of their own"]);
    assert_refused(post("of-south", &toas[20..], json!({ "pulsar": "J0030+0451gbt" })), 403, &["north"]);
    assert_refused(post("of-south", &toas[10..12], json!({ "source": "north" })), 403, &["bound to south"]);
    assert_eq!(post("of-south", &toas[20..30], json!({ "fit": "south" })).status, 200);
    assert_eq!(post("of-anyone", &toas[30..], json!({ "source": "south" })).status, 200);
    assert_refused(post("of-south", &toas[12..13], json!({})), 403, &["north"]);
}

#[test]
fn names_of_columns_and_fits_stay_text() {
    let scratch = Scratch::new();
    let server = Server::start(&scratch, &[]);
    let names = ["=SUM(A1)", "a,\"b\";c", "'); DROP TABLE events; --", "<img src=x>", "é\\", "mjd"];
    let row: serde_json::Map<_, _> =
        names.iter().zip(1..).map(|(name, value)| (name.to_string(), json!(value))).collect();
    let toas = [
        with(toa(PULSARS[0], 55_000.0, 1e-7), json!({ "design": row, "fit": "@fit" })),
        with(toa(PULSARS[0], 55_001.0, 1e-7), json!({ "design": {} })),
        toa(PULSARS[0], 55_002.0, 1e-7),
    ];
    server.post(&toas);
    let exported = logged(&scratch, "store.db");
    assert_eq!((rows(&exported), &exported[0]["fit"]), (rows(&toas), &json!("@fit")));
    scratch.ok(&["export", "--store", "store.db", "--out", "events.csv"]);
    let first = &scratch.table("events.csv")[0];
    assert_eq!([&first["design_=SUM(A1)"], &first["design_a,\"b\";c"], &first["fit"]], ["1", "2", "'@fit"]);
    let other = Server::start(&scratch, &["--store", "other.db"]);
    scratch.ok(&["send", "events.csv", "--to", &other.url]);
    assert_eq!(logged(&scratch, "other.db"), exported);
    assert_refused(
        server.try_post(&lines(&[with(toas[2].clone(), json!({ "design": { "a\nb": 1 } }))])),
        400,
        &["cannot name"],
    );
}

#[test]
fn followed_file_whose_rows_change_replaces_them() {
    let scratch = Scratch::new();
    let (server, toas) = (Server::start(&scratch, &[]), fit_of(PULSARS[0], 0));
    scratch.write("folder/fit.feather", as_feather(&toas));
    let _follower =
        Process::spawn(&scratch, scratch.command(&["send", "--follow", "folder", "--to", &server.url]));
    server.awaits_events(40);
    scratch
        .write("folder/fit.feather", as_feather(&all_with(&toas[1..], json!({ "design": { "Offset": 3 } }))));
    eventually(|| (server.status()["events"] == 39).then_some(()));
    assert_eq!(rows(&logged(&scratch, "store.db")), vec![vec![("0".to_owned(), 3.0)]; 39]);
}

#[test]
fn store_is_an_input_with_its_own_noise_and_positions() {
    let scratch = Scratch::new();
    scratch.write("noise.json", json!({ format!("{}_efac", PULSARS[0]): 2 }).to_string());
    scratch.write("places.csv", format!("pulsar,ra_deg,dec_deg\n{},10,20\n", PULSARS[1]));
    let models = ["--noise", "noise.json", "--pulsars", "places.csv", "--exclude", PULSARS[2]];
    let server = Server::start(&scratch, &models);
    server.post(&array(0));
    replay(&scratch, &array(0), &models);
    scratch.ok(&["replay", "store.db", "--exclude", PULSARS[2], "--out", "of-store"]);
    assert_eq!(scratch.read("of-store/epochs.csv"), scratch.read("run/epochs.csv"));
    assert_mentions(&scratch.ok(&["reduce", "store.db"]).stderr, &["store.db is served with --exclude"]);
    assert_mentions(&scratch.ok(&["inspect", "store.db"]).stdout, &["6 columns of timing model"]);
    scratch.ok(&["plan", "store.db"]);
    assert_mentions(
        &scratch.refused(&["reduce", "store.db", "--out", "store.db"]),
        &["would replace the input"],
    );
}
