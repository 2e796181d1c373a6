//! `send --follow` leaves the server equal to a replay of the folder.

use std::io::Write;
use std::time::Duration;

use serde_json::{Value, json};

use crate::common::{Scratch, assert_mentions};
use crate::harness::*;

fn follow(scratch: &Scratch, server: &Server) -> Process {
    Process::spawn(scratch, scratch.command(&["send", "--follow", "in", "--to", &server.url]))
}

#[track_caller]
fn await_folder(scratch: &Scratch, server: &Server, flags: &[&str]) {
    scratch.ok(&[&["replay", "in", "--out", "run"], flags].concat());
    server.awaits_replay(scratch);
}

fn append(scratch: &Scratch, name: &str, bytes: &[u8]) {
    std::fs::File::options().append(true).open(scratch.path(name)).unwrap().write_all(bytes).unwrap();
}

fn table(events: &[Value]) -> String {
    let row = |toa: &Value| {
        format!(
            "{},{},{},{}\n",
            toa["pulsar"].as_str().unwrap(),
            toa["mjd"],
            toa["error_s"],
            toa["residual_s"]
        )
    };
    "pulsar,mjd,error_s,residual_s\n".to_owned() + &events.iter().map(row).collect::<String>()
}

#[test]
fn follow_sends_whole_lines_as_files_appear_and_grow() {
    let scratch = Scratch::new();
    let server = Server::start(&scratch, &[]);
    scratch
        .write("in/a.csv", "pulsar,mjd,residual_us,error_us\nJ0030+0451,55000,1,0.5\nJ0030+0451,55001,1,0.2");
    let mut follower = follow(&scratch, &server);
    follower.awaits("a.csv: 1 events sent");
    append(&scratch, "in/a.csv", b"5\n");
    scratch.write("in/bad.csv", "pulsar,mjd,residual_us,error_us\nJ0030+0451,55002,1,0\n");
    scratch.write("in/c.jsonl", lines(&rounds(0..1)));
    server.awaits_events(14);
    assert_mentions(&scratch.ok(&["export", "--store", "store.db"]).stdout, &["\"error_s\":2.5e-7"]);
    assert_mentions(&follower.awaits("bad.csv:2"), &["not positive"]);
}

#[test]
fn rewritten_renamed_and_deleted_files_are_followed_even_across_restarts() {
    let scratch = Scratch::new();
    let server = Server::start(&scratch, &[]);
    let refit = |epochs, residual_s: f64| -> Vec<Value> {
        let rows = all_with(&rounds(epochs), json!({ "residual_s": residual_s })).into_iter();
        rows.map(|row| with(row.clone(), json!({ "id": row["mjd"].to_string() }))).collect()
    };
    scratch.write("in/a.jsonl", lines(&refit(0..3, 1e-7)));
    scratch.write("in/b.csv", table(&rounds(3..6)));
    scratch.write("in/overlap.csv", table(&rounds(5..8)));
    let follower = follow(&scratch, &server);
    await_folder(&scratch, &server, &[]);

    std::fs::remove_file(scratch.path("in/a.jsonl")).unwrap();
    scratch.write("in/deeper/renamed.jsonl", lines(&refit(0..3, 2e-7)));
    scratch.write("in/b.csv", table(&rounds(4..5)));
    await_folder(&scratch, &server, &[]);

    drop(follower);
    std::fs::remove_file(scratch.path("in/overlap.csv")).unwrap();
    scratch.write("in/deeper/renamed.jsonl", lines(&refit(1..3, 3e-7)));
    let _follower = follow(&scratch, &server);
    await_folder(&scratch, &server, &[]);
    assert_eq!(server.status()["events"], 36);
    let removed = scratch.ok(&["export", "--store", "store.db", "--what", "removed"]).stdout;
    assert_eq!(removed.lines().count(), 2 * 36 + 48);
}

#[test]
fn half_written_files_in_any_encoding_end_as_their_replay() {
    let scratch = Scratch::new();
    let server = Server::start(&scratch, &[]);
    let mut gzip = flate2::write::GzEncoder::new(Vec::new(), flate2::Compression::none());
    gzip.write_all(table(&rounds(1..2)).as_bytes()).unwrap();
    let wide =
        format!("\u{feff}{}", table(&rounds(0..1))).encode_utf16().flat_map(u16::to_le_bytes).collect();
    let files: [(&str, Vec<u8>, usize); 4] = [
        ("in/wide.csv", wide, 8),
        ("in/packed.csv.gz", gzip.finish().unwrap(), 12),
        ("in/array.json", json!(rounds(2..3)).to_string().into(), 5),
        ("in/unended.csv", table(&rounds(3..4)).trim_end().into(), 3),
    ];
    files.iter().for_each(|(name, bytes, held)| scratch.write(name, &bytes[..bytes.len() - held]));
    let mut follower = follow(&scratch, &server);
    follower.awaits("wide.csv: 11 events sent");
    files.iter().for_each(|(name, bytes, held)| append(&scratch, name, &bytes[bytes.len() - held..]));
    await_folder(&scratch, &server, &[]);
    // No number that was cut short ever reached the log.
    assert_eq!(scratch.ok(&["export", "--store", "store.db", "--what", "removed"]).stdout, "");
}

#[test]
fn files_that_are_only_right_together_are_taken_together() {
    let scratch = Scratch::new();
    let server = Server::start(&scratch, &[]);
    let place = |name: &str, mjd: f64, dec_deg: f64| {
        scratch.write(
            name,
            lines(&[with(toa("B0000+00", mjd, 0.0), json!({ "ra_deg": 1, "dec_deg": dec_deg }))]),
        );
    };
    place("in/a.jsonl", 50_001.0, 10.0);
    place("in/b.jsonl", 50_002.0, 10.0);
    let mut follower = follow(&scratch, &server);
    server.awaits_events(2);
    place("in/a.jsonl", 50_001.0, 20.0);
    follower.awaits("can move a pulsar");
    std::thread::sleep(Duration::from_millis(700));
    place("in/b.jsonl", 50_002.0, 20.0);
    await_folder(&scratch, &server, &[]);
}

#[test]
fn file_that_never_rests_is_sent() {
    let scratch = Scratch::new();
    let server = Server::start(&scratch, &[]);
    scratch.write("in/a.jsonl", "");
    let (_follower, mut mjd) = (follow(&scratch, &server), 50_000.0);
    eventually(|| {
        mjd += 0.125;
        append(&scratch, "in/a.jsonl", lines(&[toa(PULSARS[0], mjd, 0.0)]).as_bytes());
        std::thread::sleep(Duration::from_millis(100));
        (server.status()["events"] != 0).then_some(())
    });
    await_folder(&scratch, &server, &[]);
}

#[test]
fn refused_file_is_sent_once_the_server_is_mended_and_again_to_a_new_store() {
    let scratch = Scratch::new();
    write_noise(&scratch, PULSARS[0]);
    let server = Server::start(&scratch, &["--noise", "old.json"]);
    scratch.write("in/a.jsonl", lines(&all_with(&rounds(0..2), json!({ "backend": "NEW" }))));
    scratch.write("in/b.jsonl", lines(&all_with(&rounds(2..3), json!({ "backend": "OLD" }))));
    let mut follower = follow(&scratch, &server);
    assert_mentions(&follower.awaits("a.jsonl:1"), &["NEW"]);
    server.awaits_events(12);
    scratch.ok(&["amend", "--noise", "new.json", "--to", &server.url]);
    let noise = ["--noise", "old.json", "new.json"];
    await_folder(&scratch, &server, &noise);

    let address = server.url["http://".len()..].to_owned();
    drop(server);
    let server =
        Server::start(&scratch, &[&["--store", "new.db", "--listen", &address], &noise[..]].concat());
    server.awaits_replay(&scratch);
}
