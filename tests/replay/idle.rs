//! Nothing given is passed over in silence, and no input is written over.

use crate::common::{Scratch, assert_mentions, fixture};

fn with_array() -> Scratch {
    let scratch = Scratch::new();
    scratch.write("in/x.csv", std::fs::read(fixture("decade.csv")).unwrap());
    scratch.write("noise.json", std::fs::read(fixture("decade.noise.json")).unwrap());
    scratch
}

fn words(line: &str) -> Vec<&str> {
    line.split(' ').collect()
}

#[test]
#[cfg(unix)]
fn no_command_replaces_an_input_by_any_of_its_names() {
    let scratch = with_array();
    std::os::unix::fs::symlink("in/x.csv", scratch.path("link")).unwrap();
    std::os::unix::fs::symlink("in", scratch.path("folder")).unwrap();
    scratch.write("own/array.csv", scratch.read("in/x.csv"));
    scratch.write("own/draws.csv", scratch.read("in/x.csv"));
    scratch.write("own/drops.csv", scratch.read("in/x.csv"));
    scratch.write("list.csv", "pulsar,ra_deg,dec_deg\nA,1,2\n");
    scratch.ok(&words("replay in --out run"));
    let inputs = [
        "in/x.csv",
        "noise.json",
        "own/array.csv",
        "own/draws.csv",
        "own/drops.csv",
        "list.csv",
        "run/records.jsonl",
    ];
    let before = inputs.map(|name| scratch.read(name));
    for line in [
        "statistics in/x.csv --out in/x.csv",
        "statistics in --out link",
        "reduce link --out folder/x.csv",
        "reduce in --noise noise.json --out noise.json",
        "replay own/array.csv --out own",
        "sample own/draws.csv --out own",
        "plan own/drops.csv --out own",
        "simulate --pulsars list.csv --out list.csv",
        "report run --out run/records.jsonl",
    ] {
        assert_mentions(&scratch.refused(&words(line)), &["would replace the input"]);
    }
    assert_eq!(inputs.map(|name| scratch.read(name)), before);
}

#[test]
fn outputs_among_the_inputs_are_not_read_again() {
    let scratch = with_array();
    let said = |line: &str| scratch.ok(&words(line)).stdout;
    let lines = [
        "replay in --json --report --out in",
        "sample in --components 3 --ess 10 --json --out in",
        "plan in --json --out in",
    ];
    assert_eq!(lines.map(said), lines.map(said));
}

#[test]
fn statistics_in_subfolders_are_read_and_their_flags_checked() {
    let scratch = with_array();
    let pulsars: Vec<_> =
        scratch.table("in/x.csv").into_iter().map(|row| row["pulsar"].clone()).take(3).collect();
    for (pulsar, out) in pulsars.iter().zip(["parts/a.npz", "parts/b.npz", "parts/late/c.npz"]) {
        scratch
            .ok(&words(&format!("statistics in --components 65 --span-s 4e8 --only {pulsar} --out {out}")));
    }
    assert_mentions(&scratch.ok(&words("statistics parts --out all.npz")).stderr, &["3, at 65 frequencies"]);
    for (line, cause) in [
        ("sample all.npz --start-mjd 59000", "these statistics start at MJD 55"),
        ("sample parts/a.npz in --to-mjd 57000", "--to-mjd cannot apply"),
        ("sample parts/a.npz in --backends L", "--backends cannot apply"),
        ("statistics all.npz --sources gbt --out some.npz", "--sources cannot apply"),
        ("reduce all.npz", "NumPy archive"),
        ("replay parts", "NumPy archives"),
    ] {
        assert_mentions(&scratch.refused(&words(line)), &[cause]);
    }
}

#[test]
fn flag_with_no_effect_is_refused() {
    let scratch = with_array();
    for line in [
        "replay in --unit us --out run",
        "reduce in --pulsar J1909-3744",
        "statistics in --columns mjd,residual_us,error_us --out s.npz",
        "reduce in --null none --null-scale-us 1",
        "plan in --step-sigma 4",
        "serve --demo --nats-stream A",
        "send in --to http://127.0.0.1:1 --nats-stream A",
        "send in --to nats://127.0.0.1:1 --ca noise.json",
    ] {
        assert_mentions(&scratch.refused(&words(line)), &["has no effect"]);
    }
    for line in ["sample in --at noise.json --ess 5", "replay in --no-steps --step-sigma 4"] {
        assert_mentions(&scratch.pipe(&words(line), b"").stderr, &["cannot be used with"]);
    }
    scratch.write("all.toml", "unit = 'us'");
    assert_mentions(
        &scratch.ok(&words("replay in --config all.toml --json")).stderr,
        &["warning: --unit has no effect"],
    );
    assert!(!scratch.pipe(&words("sample in --spectrum flat"), b"").stderr.contains("phi"));
}

#[test]
fn gravest_warning_is_last_and_marked() {
    let scratch = with_array();
    scratch.write(
        "noise.json",
        scratch.read("noise.json").replace("_efac\": 1.0", "_efac\": 0.3").replacen('{', "{\"x\": 1,", 1),
    );
    let said = scratch.ok(&words("statistics in --noise noise.json --out s.npz")).stderr;
    let lines: Vec<_> = said.lines().rev().collect();
    assert!(
        lines[0].starts_with("warning: χ² rejects") && lines[1].starts_with("*** DO NOT TRUST"),
        "{said}"
    );
}

#[test]
#[cfg(target_os = "linux")]
fn full_disk_gives_one_error_and_no_librarys_complaint() {
    let scratch = with_array();
    let mut command = std::process::Command::new("sh");
    command.args([
        "-c",
        "trap '' XFSZ; ulimit -f 40; exec \"$0\" statistics in --out s.npz",
        env!("CARGO_BIN_EXE_ptamodes"),
    ]);
    let said = String::from_utf8(command.current_dir(scratch.path("")).output().unwrap().stderr).unwrap();
    assert!(
        said.contains("s.npz: File too large") && !said.contains("Zip") && !scratch.path("s.npz").exists(),
        "{said}"
    );
}
