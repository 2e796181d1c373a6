//! A small array with timing models, and the batch commands to hold a server's analysis against.

use std::collections::{BTreeSet, HashMap};
use std::f64::consts::TAU;
use std::sync::Arc;

use arrow_array::{ArrayRef, Float64Array, RecordBatch};
use arrow_ipc::writer::FileWriter;
use rand::{RngExt, SeedableRng};
use rand_chacha::ChaCha8Rng;
use rand_distr::StandardNormal;
use serde_json::{Value, json};

use crate::common::Scratch;
use crate::harness::*;

pub const AT_ONCE: [&str; 2] = ["--analyse-after", "50ms"];
/// A posterior that takes a moment. The first two words are also for `statistics`.
pub const BRIEF: [&str; 10] =
    ["--components", "3", "--frequencies", "2", "--ess", "10", "--gamma", "13/3", "--chains", "2"];

/// Forty TOAs over six years, of white noise, each with its row. The last column is zero in most.
pub fn fit_of(pulsar: &str, seed: u64) -> Vec<Value> {
    let mut rng = ChaCha8Rng::seed_from_u64(
        pulsar.bytes().fold(seed, |seed, byte| seed.wrapping_mul(31) + u64::from(byte)),
    );
    let mut draw = |place: u32| {
        let days = f64::from(55 * place) + f64::from(rng.random_range(0..32)) / 4.0;
        let (years, (sin, cos)) = (days / 365.25, (TAU * days / 365.25).sin_cos());
        let mut row = json!({ "Offset": 1.0, "F0": years, "F1": years * years, "RAJ": sin, "DECJ": cos, "JUMP": f64::from(place > 30) });
        row.as_object_mut().unwrap().retain(|_, value| *value != 0.0);
        with(
            toa(pulsar, 55_010.0 + days, 1e-7 * rng.sample::<f64, _>(StandardNormal)),
            json!({ "design": row }),
        )
    };
    (0..40).map(&mut draw).collect()
}

pub fn array(seed: u64) -> Vec<Value> {
    PULSARS.iter().flat_map(|pulsar| fit_of(pulsar, seed)).collect()
}

pub fn without_rows(events: &[Value]) -> Vec<Value> {
    let mut events = events.to_vec();
    events
        .iter_mut()
        .for_each(|event| event.as_object_mut().unwrap().retain(|key, _| key != "design" && key != "fit"));
    events
}

fn parameters(toas: &[Value]) -> BTreeSet<&String> {
    toas.iter().flat_map(|toa| toa["design"].as_object().unwrap().keys()).collect()
}

/// The TOAs as CSV, with empty cells for the columns that are zero.
pub fn as_table(toas: &[Value]) -> String {
    let (own, parameters) = (["pulsar", "mjd", "residual_s", "error_s", "source", "fit"], parameters(toas));
    let text =
        |value: &Value| value.as_str().map_or_else(|| value.to_string().replace("null", ""), str::to_owned);
    let header =
        own.map(String::from).into_iter().chain(parameters.iter().map(|name| format!("design_{name}")));
    let row = |toa: &Value| {
        let cells = own.iter().map(|key| &toa[key]).chain(parameters.iter().map(|name| &toa["design"][name]));
        cells.map(text).collect::<Vec<_>>().join(",") + "\n"
    };
    header.collect::<Vec<_>>().join(",") + "\n" + &toas.iter().map(row).collect::<String>()
}

/// One pulsar's TOAs as enterprise writes them.
pub fn as_feather(toas: &[Value]) -> Vec<u8> {
    let column = |value: &dyn Fn(&Value) -> Option<f64>| -> ArrayRef {
        Arc::new(Float64Array::from_iter_values(toas.iter().map(|toa| value(toa).unwrap_or(0.0))))
    };
    let own = [("toas", "mjd", 86_400.0), ("residuals", "residual_s", 1.0), ("toaerrs", "error_s", 1.0)]
        .map(|(name, key, unit)| (name.to_owned(), column(&|toa| Some(toa[key].as_f64()? * unit))));
    let design = (parameters(toas).into_iter().enumerate())
        .map(|(place, name)| (format!("Mmat_{place}"), column(&|toa| toa["design"][name].as_f64())));
    let batch = RecordBatch::try_from_iter(own.into_iter().chain(design)).unwrap();
    let about = HashMap::from([("json".to_owned(), json!({ "name": toas[0]["pulsar"] }).to_string())]);
    let schema = Arc::new(batch.schema().as_ref().clone().with_metadata(about));
    let mut writer = FileWriter::try_new(Vec::new(), &schema).unwrap();
    writer.write(&batch.with_schema(schema).unwrap()).unwrap();
    writer.into_inner().unwrap()
}

/// Each route gives the very bytes that its command writes for `inputs`. `sampling` starts with `--components`.
#[track_caller]
pub fn assert_equals_batch(scratch: &Scratch, server: &Server, inputs: &[&str], sampling: Option<&[&str]>) {
    let run = |command: &[&str], flags: &[&str]| {
        scratch.ok(&[&command[..1], inputs, &command[1..], flags].concat())
    };
    let position = server.get("/v1/analysis").json()["log_position"].as_u64().unwrap();
    let check = |route: &str, file: &str| {
        let expected = (position, std::fs::read(scratch.path(file)).unwrap());
        assert!(server.download(&format!("/v1/{route}")) == expected, "{route} differs from {inputs:?}");
    };
    run(&["replay", "--refit", "--out", "refit"], &[]);
    check("refit/epochs.csv", "refit/epochs.csv");
    check("refit.csv", "refit/refit.csv");
    let records = scratch.read("refit/records.jsonl");
    let epochs: Vec<Value> = records
        .lines()
        .map(|line| serde_json::from_str(line).unwrap())
        .filter(|one: &Value| one["type"] == "epoch")
        .collect();
    assert!(server.records("/v1/refit/epochs") == epochs, "refit/epochs differs from {inputs:?}");
    run(&["reduce", "--out", "modes.npz"], &[]);
    check("modes.npz", "modes.npz");
    run(&["statistics", "--out", "statistics.npz"], sampling.map_or(&[], |flags| &flags[..2]));
    check("statistics.npz", "statistics.npz");
    let Some(flags) = sampling else { return };
    run(&["sample", "--out", "posterior"], flags);
    for name in ["draws.csv", "chain_1.txt", "pars.txt", "pairs.csv", "errors.csv"] {
        check(&format!("posterior/{name}"), &format!("posterior/{name}"));
    }
    let [ours, theirs] =
        [server.get("/v1/posterior").text, scratch.read("posterior/summary.json")].map(|text| {
            let mut summary: Value = serde_json::from_str(&text).unwrap();
            // Which files were read and how, and how many of their events were repeats or withdrawn.
            for key in ["inputs", "request", "command", "counts"] {
                summary[key] = Value::Null;
            }
            summary
        });
    assert_eq!(ours, theirs);
    let last = server.records("/v1/evidence").pop().unwrap();
    assert_eq!(last["log10_A"], theirs["parameters"]["gw_log10_A"]["q50"]);
    assert_eq!(
        [&last["snr"], &last["undefended_snr"]],
        [&theirs["optimal_statistic"]["snr"], &theirs["undefended"]["snr"]]
    );
}
