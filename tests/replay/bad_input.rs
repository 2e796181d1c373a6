//! Every refusal names the file, the line, the value and the remedy, and leaves no output.

use std::io::Write;

use crate::common::{Scratch, assert_mentions, fixture};

const GOOD: &str =
    "pulsar,mjd,residual_us,error_us\nJ0030+0451,55000.5,1.25,0.25\nJ0030+0451,55100.5,1.25,0.75\n";

#[track_caller]
fn refuses(name: &str, contents: impl AsRef<[u8]>, expected: &[&str]) {
    let scratch = Scratch::new();
    scratch.write(name, contents);
    assert_mentions(&scratch.refused(&["replay", name]), expected);
    assert_mentions(&scratch.refused(&["replay", name, "--out", "new/run"]), expected);
    assert_eq!(std::fs::read_dir(scratch.path("")).unwrap().count(), 1);
}

#[test]
fn bad_values_are_refused_where_they_stand() {
    for (row, expected) in [
        ("J0030+0451,55200,NaN,1", "residual_us is NaN"),
        ("J0030+0451,55200,-inf,1", "residual_us is -inf"),
        ("J0030+0451,55200,,1", "residual_us is missing"),
        ("J0030+0451,55200,1 us,1", "residual_us is 1 us"),
        ("J0030+0451,55200,1,0", "error_us is 0, which is not positive"),
        ("J0030+0451,55200,1,-0.5", "error_us is -0.5, which is not positive"),
        ("J0030+0451,2459001.5,1,1", "mjd is 2459001.5, which looks like a Julian date"),
        ("J0030+0451,2020.4,1,1", "looks like a year"),
        ("J0030+0451,-5,1,1", "mjd is -5"),
        ("J0030+0451,NaN,1,1", "mjd is NaN"),
        ("J0030+0451,2021-02-30T00:00:00,1,1", "mjd is 2021-02-30"),
        ("J0030+0451,01/02/2024,1,1", "mjd is 01/02/2024"),
        ("B0950+08,55200,1,1", "B0950+08 has no position"),
        (",55200,1,1", "pulsar is missing"),
        ("J0030+0451,55200,1,5,0,5", "6 cells"),
        ("\"J0030+0451,55200,1,1", "never closed"),
    ] {
        refuses("night.csv", format!("{GOOD}{row}\n"), &["night.csv:4: ", expected]);
    }
}

#[test]
fn bad_headers_are_refused_by_what_they_lack() {
    for (text, expected) in [
        ("# night\npulsar,mjd,residual_s\nJ0030+0451,55000,0\n", ["night.csv:2", "`error_s`"]),
        ("mjd,residual_s,error_s\n55000,0,1\n", ["night.csv:1", "--pulsar"]),
        ("pulsar,mjd,residual,error\nJ0030+0451,55000,0,1\n", ["night.csv:1", "--unit"]),
        ("pulsar,mjd,residual_s,err\nJ0030+0451,55000,0,1\n", ["`err` has no unit", "--unit"]),
        ("pulsar,mjd,residual_s,residual_us,error_s\n", ["night.csv:1", "both"]),
        ("J0030+0451,55000,0,1\npulsar,mjd,residual_s,error_s\n", ["night.csv:1", "--columns"]),
        (
            "pulsar;mjd;residual_us;error_us\nJ0030+0451;55000,5;1,5;1\nJ0030+0451;55001;1.234;1\n",
            ["night.csv:3", "thousands"],
        ),
        ("", ["night.csv:1", "no table"]),
        ("FORMAT 1\nobs.ar 1400 55000.1 0.5 pks\n", ["night.csv:1", "par-and-tim"]),
    ] {
        refuses("night.csv", text, &expected);
    }
    refuses("J0030+0451.tim", "anything", &["J0030+0451.tim", "has no par file"]);
}

#[test]
fn bad_json_is_refused_at_its_line() {
    let good = "{\"pulsar\":\"J0030+0451\",\"mjd\":55000,\"residual_s\":0,\"error_s\":1e-6}\n";
    for (line, expected) in [
        (good.replace(":0,", ":NaN,"), "NaN"),
        (good.replace(":0,", ":[0],"), "residual_s is [0]"),
        (good.replace("residual_s", "resdual_s"), "residual_s is missing"),
        (good[..40].to_owned(), "cut off"),
        ("{\"type\":\"arrive\"}".to_owned(), "type is arrive"),
        ("{\"type\":\"retract\"}".to_owned(), "id is missing"),
    ] {
        refuses("night.jsonl", format!("{good}{line}"), &["night.jsonl:2: ", expected]);
    }
}

fn gzip(chunks: impl IntoIterator<Item = impl AsRef<[u8]>>) -> Vec<u8> {
    let mut packer = flate2::write::GzEncoder::new(Vec::new(), flate2::Compression::default());
    chunks.into_iter().for_each(|chunk| packer.write_all(chunk.as_ref()).unwrap());
    packer.finish().unwrap()
}

#[test]
fn cut_off_files_are_refused() {
    refuses("night.csv", &GOOD[..GOOD.len() - 7], &["night.csv:3", "cut off"]);
    refuses("night.csv", &GOOD[..GOOD.len() - 2], &["night.csv:3", "error_us is 0.7", "cut off"]);
    refuses(
        "night.csv",
        "pulsar,mjd,residual_s,error_s\nJ0030+0451,55000,0,2e-7\nJ0030+0451,55001,0,1.2345",
        &["night.csv:3", "cut off"],
    );
    let packed = gzip([std::fs::read(fixture("array.csv")).unwrap()]);
    refuses("night.csv.gz", &packed[..packed.len() / 2], &["night.csv.gz:", "cut off"]);
}

#[test]
fn failed_run_leaves_the_earlier_one_whole() {
    let scratch = Scratch::new();
    scratch.write("night.csv", GOOD);
    scratch.ok(&["replay", "night.csv", "--out", "run"]);
    let before = scratch.read("run/epochs.csv");
    scratch.write("night.csv", format!("{GOOD}J0030+0451,55900,1,1\nJ0030+0451,55901,x,1\n"));
    scratch.refused(&["replay", "night.csv", "--out", "run"]);
    assert_eq!(
        (scratch.read("run/epochs.csv"), std::fs::read_dir(scratch.path("run")).unwrap().count()),
        (before, 6)
    );
}

#[test]
fn skip_bad_lists_every_row_that_it_leaves_out() {
    let scratch = Scratch::new();
    scratch.write("good.csv", GOOD);
    scratch.write("night.csv", format!("{GOOD}J0030+0451,55200,NaN,1\nJ0030+0451,55201\n"));
    let outcome = scratch.ok(&["replay", "night.csv", "--skip-bad", "--out", "run"]);
    assert_mentions(
        &outcome.stderr,
        &["left out night.csv:4: residual_us is NaN", "left out night.csv:5", "2 used, 2 refused"],
    );
    assert_eq!(
        scratch.table("run/skipped.csv").iter().map(|row| &row["line"]).collect::<Vec<_>>(),
        ["4", "5"]
    );
    assert_eq!(scratch.read("run/records.jsonl"), scratch.ok(&["replay", "good.csv"]).stdout);
}

#[test]
fn suspect_magnitudes_are_warned_of() {
    let scratch = Scratch::new();
    for (text, warned) in [
        (GOOD.to_owned(), false),
        (GOOD.replace("_us", "_s"), true),
        (GOOD.replace("residual_us", "residual_s"), true),
    ] {
        scratch.write("night.csv", text);
        assert_eq!(scratch.ok(&["replay", "night.csv"]).stderr.contains("night.csv: the typical"), warned);
    }
}

#[test]
fn oversized_input_is_refused_by_its_limit() {
    refuses("long.csv", format!("{GOOD}{}\n", "x".repeat(2 << 20)), &["long.csv:4", "limit of 1 MiB"]);
    let pulsars: String = (0..10_001).map(|number| format!("P{number},55200,1,1\n")).collect();
    refuses("many.csv", format!("{GOOD}{pulsars}"), &["many.csv:10003", "limit of 10000 pulsars"]);
    let megabyte = gzip([format!("#{}\n", "x".repeat(1 << 19)).repeat(2)]);
    refuses(
        "bomb.csv.gz",
        [gzip([GOOD]), megabyte.repeat(2000)].concat(),
        &["bomb.csv.gz", "limit of 100 to 1"],
    );
    let scratch = Scratch::new();
    scratch.write("night.csv", GOOD);
    assert_mentions(
        &scratch.refused(&["replay", "night.csv", "--epoch-days", "0.0001"]),
        &["night.csv:3", "limit of 1000000"],
    );
}

#[test]
fn json_below_a_comment_is_not_taken_for_a_table() {
    let event = r#"{"type": "toa", "pulsar": "J0030+0451", "mjd": 55000, "residual_s": 0, "error_s": 1e-6}"#;
    refuses("night.jsonl", format!("// tonight\n{event}\n"), &["night.jsonl:2", "this is JSON"]);
}

#[test]
fn a_spreadsheets_day_numbers_draw_a_warning() {
    let scratch = Scratch::new();
    scratch.write("sheet.csv", "pulsar,date,residual_us,error_us\nJ0030+0451,43982.5,1,1\n");
    assert_mentions(&scratch.ok(&["replay", "sheet.csv"]).stderr, &["end in 1979", "add 15018"]);
}

#[test]
fn oversized_lists_of_pulsars_are_refused() {
    let scratch = Scratch::new();
    scratch.write("night.csv", GOOD);
    let long = format!("pulsar,ra_deg,dec_deg\n{}", "A,1,2\n".repeat(100_001));
    for (list, expected) in [("A".repeat(33 << 20), "limit of 32 MiB"), (long, "list.csv:100002")] {
        scratch.write("list.csv", list);
        assert_mentions(&scratch.refused(&["replay", "night.csv", "--pulsars", "list.csv"]), &[expected]);
    }
}
