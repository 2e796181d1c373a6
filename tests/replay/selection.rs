//! `--backends` and `--sources`, against files that were filtered beforehand.

use rand::{RngExt, SeedableRng};
use rand_chacha::ChaCha8Rng;
use serde_json::{Map, Value, json};

use crate::common::{Scratch, assert_mentions};

const HEADER: &str = "pulsar,mjd,residual_us,error_us,freq_mhz,backend,source";
const PULSARS: [&str; 11] = [
    "J0030+0451",
    "J0437-4715",
    "J0613-0200",
    "J0740+6620",
    "J1012+5307",
    "J1024-0719",
    "J1600-3053",
    "J1713+0747",
    "J1909-3744",
    "J2145-0750",
    "J2317+1439",
];
/// Each backend, with its source. The last pulsar is seen only from Arecibo.
const BACKENDS: [(&str, &str); 4] =
    [("L_PUPPI", "ao"), ("L_GUPPI", "gbt"), ("800_GUPPI", "gbt"), ("", "gbt")];

/// A table of the TOAs whose backend and source are `kept`. With `full`, each has an id and a design row.
fn table(full: bool, kept: impl Fn(&str, &str) -> bool) -> String {
    let (mut rng, mut rows) = (ChaCha8Rng::seed_from_u64(1), String::new());
    for day in 0..400 {
        for (place, pulsar) in PULSARS.into_iter().enumerate() {
            let which = if place + 1 == PULSARS.len() { 0 } else { (day + place) % BACKENDS.len() };
            let (backend, source) = BACKENDS[which];
            let (residual_us, freq_mhz) = (rng.random_range(-1.0..1.0), 800 + 300 * which);
            let mjd = 55_000 + 5 * day;
            let mut row = format!("{pulsar},{mjd}.25,{residual_us:.4},0.5,{freq_mhz},{backend},{source}");
            if full {
                // Without Arecibo, the first jump has no TOAs and the second repeats the offset.
                row +=
                    &format!(",{place}-{day},1,{},{}", u8::from(source == "ao"), u8::from(source == "gbt"));
            }
            rows.extend(kept(backend, source).then_some(row + "\n"));
        }
    }
    let more = if full { ",id,design_Offset,design_JUMP1,design_JUMP2" } else { "" };
    format!("{HEADER}{more}\n{rows}")
}

/// Every backend has white noise and a process of its own.
fn noise() -> String {
    let mut keys = Map::new();
    for pulsar in PULSARS {
        keys.insert(format!("{pulsar}_efac"), json!(1.1));
        for (place, (backend, _)) in BACKENDS[..3].iter().enumerate() {
            keys.insert(format!("{pulsar}_{backend}_efac"), json!(1.0 + 0.2 * place as f64));
            keys.insert(format!("{pulsar}_{backend}_log10_ecorr"), json!(-6.8));
            keys.insert(format!("{pulsar}_group_noise_{backend}_log10_A"), json!(-13.5));
            keys.insert(format!("{pulsar}_group_noise_{backend}_gamma"), json!(2.0));
        }
    }
    Value::Object(keys).to_string()
}

fn run(scratch: &Scratch, line: &str) -> String {
    scratch.ok(&line.split(' ').collect::<Vec<_>>()).stdout
}

type Kept = fn(&str, &str) -> bool;

const CASES: [(&str, Kept); 3] = [
    ("--backends *_GUPPI", |backend, _| backend.ends_with("GUPPI")),
    ("--sources gbt", |_, source| source == "gbt"),
    ("--backends L_*,800_GUPPI --sources g*", |backend, source| !backend.is_empty() && source == "gbt"),
];

#[test]
fn replay_is_that_of_a_file_filtered_beforehand() {
    let scratch = Scratch::new();
    scratch.write("noise.json", noise());
    for (full, (flags, kept)) in [false, true].into_iter().flat_map(|full| CASES.map(|case| (full, case))) {
        let all = table(full, |_, _| true);
        let (header, rows) = all.split_once('\n').unwrap();
        scratch.write(
            "reversed.csv",
            format!("{header}\n{}", rows.lines().rev().collect::<Vec<_>>().join("\n")),
        );
        scratch.write("all.csv", &all);
        scratch.write("some.csv", table(full, kept));
        let expected = run(&scratch, "replay some.csv --noise noise.json");
        assert!(expected != run(&scratch, "replay all.csv --noise noise.json"));
        for input in ["all.csv", "reversed.csv"] {
            assert!(
                run(&scratch, &format!("replay {input} --noise noise.json {flags}")) == expected,
                "{flags}"
            );
        }
        let line = format!("replay - --noise noise.json {flags}");
        let piped = scratch.pipe(&line.split(' ').collect::<Vec<_>>(), all.as_bytes());
        assert!(piped.stdout == expected, "{flags}: {}", piped.stderr);
    }
}

#[test]
fn joint_fits_are_those_of_a_file_filtered_beforehand() {
    let scratch = Scratch::new();
    scratch.write("noise.json", noise());
    scratch.write("all.csv", table(true, |_, _| true));
    for (flags, kept) in CASES {
        scratch.write("some.csv", table(true, kept));
        let results = |input: &str| {
            let summary = run(&scratch, &format!("reduce {input} --noise noise.json --json"));
            let summary: Value = serde_json::from_str(&summary).unwrap();
            let snr = summary["snr"].as_f64().unwrap();
            (snr, run(&scratch, &format!("replay {input} --noise noise.json --refit")))
        };
        assert!(results(&format!("all.csv {flags}")) == results("some.csv"), "{flags}");
    }
}

#[test]
fn config_file_selects_and_the_run_records_it() {
    let scratch = Scratch::new();
    scratch.write("all.csv", table(false, |_, _| true));
    scratch.write("split.toml", "backends = [\"L_*\"]\nsources = \"gbt\"\n");
    run(&scratch, "replay all.csv --config split.toml --out run");
    let described: Value = serde_json::from_str(&scratch.read("run/run.json")).unwrap();
    assert_eq!(described["settings"]["backends"], json!(["L_*"]));
    assert_eq!(described["settings"]["sources"], json!(["gbt"]));
    assert_eq!([&described["counts"]["used"], &described["counts"]["excluded"]], [1000, 3400]);

    let snr = |flags: &str| {
        let summary = run(&scratch, &format!("reduce all.csv --json {flags}"));
        serde_json::from_str::<Value>(&summary).unwrap()["snr"].as_f64().unwrap()
    };
    assert_eq!(snr("--config split.toml"), snr("--backends L_GUPPI"));
}

#[test]
fn name_that_no_toa_has_is_refused_with_those_that_exist() {
    let scratch = Scratch::new();
    scratch.write("all.csv", table(false, |_, _| true));
    for command in ["replay", "reduce", "plan"] {
        let said = scratch.refused(&[command, "all.csv", "--backends", "L_*,*ASP"]);
        assert_mentions(&said, &["no TOA has: `*ASP`", "800_GUPPI, L_GUPPI, L_PUPPI"]);
        assert_mentions(&scratch.refused(&[command, "all.csv", "--sources", "GBT"]), &["`GBT`", "ao, gbt"]);
    }
    scratch.write("bare.csv", "pulsar,mjd,residual_us,error_us\nJ1909-3744,55000,1,1\n");
    assert_mentions(&scratch.refused(&["replay", "bare.csv", "--sources", "*"]), &["name no source"]);
}
