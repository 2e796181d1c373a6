//! `/metrics`.

use std::sync::Arc;
use std::sync::atomic::Ordering::Relaxed;

use axum::Json;
use axum::extract::State;
use axum::http::header;
use axum::response::IntoResponse;
use rusqlite::Connection;
use serde_json::Value;

use super::Api;
use super::status::status;
use crate::Result;
use crate::live::analysis::status::STATES;
use crate::live::derive::{alerts, steps};
use crate::live::ingest::health::Duty;
use crate::steps::Cause;
use crate::store::records;

/// Prometheus's text format.
#[derive(Default)]
struct Exposition(String);

impl Exposition {
    /// One family. A sample whose value is null does not exist, and is left out.
    fn family(&mut self, name: &str, help: &str, samples: impl IntoIterator<Item = (String, Value)>) {
        let kind = if name.ends_with("_total") { "counter" } else { "gauge" };
        self.0 += &format!("# HELP ptamodes_{name} {help}\n# TYPE ptamodes_{name} {kind}\n");
        for (labels, value) in samples.into_iter().filter(|(_, value)| !value.is_null()) {
            let value = value.as_bool().map_or(value, |flag| u8::from(flag).into());
            self.0 += &format!("ptamodes_{name}{labels} {value}\n");
        }
    }

    /// The steps whose alerts stand.
    fn steps(&mut self, alerts: &[(String, Value)]) {
        for (name, help, provisional) in [
            ("steps", "Steps in closed epochs.", false),
            ("provisional_steps", "Steps in open epochs, or that rest on too few observing days.", true),
        ] {
            let steps = alerts.iter().filter(|(_, alert)| alert["provisional"] == provisional);
            let count = |kind| steps.clone().filter(|(_, alert)| alert["step"]["kind"] == kind).count();
            self.family(name, help, Cause::KINDS.map(|kind| (label("kind", kind), count(kind).into())));
        }
        let dates = alerts.iter().filter_map(|(_, alert)| alert["step"]["after_mjd"].as_f64());
        self.single("last_step_mjd", "After when the latest step began.", dates.reduce(f64::max));
    }

    /// From the answer to `/v1/analysis`.
    fn analysis(&mut self, analysis: &Value) {
        let states = STATES.map(|state| (label("state", state), (analysis["state"] == state).into()));
        self.family("analysis_state", "Which state the analysis is in.", states);
        for (name, key, help) in [
            ("analysis_position", "position", "The position of the log that each product is of."),
            ("analysis_seconds", "seconds", "How long each product took to make."),
            ("analysis_successes_total", "successes", "How often each was made since the start."),
            ("analysis_failures_total", "failures", "How often each could not be made since the start."),
        ] {
            let products = analysis["products"].as_object().into_iter().flatten();
            self.family(
                name,
                help,
                products.map(|(product, about)| (label("product", product), about[key].clone())),
            );
        }
        let left_out = analysis["left_out"]
            .as_array()
            .map(|all| all.iter().filter_map(|one| one["toas"].as_u64()).sum::<u64>());
        self.single(
            "analysis_left_out_toas",
            "TOAs left out of the analysis for want of a design row.",
            left_out,
        );
        for key in ["log10_A", "snr", "undefended_snr", "trusted"] {
            let (name, help) =
                (format!("evidence_{}", key.to_lowercase()), format!("The last posterior's {key}."));
            self.single(&name, &help, analysis["evidence"][key].clone());
        }
    }

    fn single(&mut self, name: &str, help: &str, value: impl Into<Value>) {
        self.family(name, help, [(String::new(), value.into())]);
    }
}

fn label(name: &str, value: &str) -> String {
    format!("{{{name}=\"{}\"}}", value.replace('\\', "\\\\").replace('"', "\\\"").replace('\n', "\\n"))
}

pub(super) async fn metrics(State(api): State<Arc<Api>>) -> impl IntoResponse {
    // Where the store cannot be read, the health alone is given.
    let Json(status) = status(State(Arc::clone(&api))).await.unwrap_or_default();
    let read = |db: &Connection| {
        let alerts = alerts::KINDS
            .iter()
            .map(|kind| Ok((label("kind", kind), records::alerts_raised(db, kind)?.into())));
        Ok((alerts.collect::<Result<Vec<_>>>()?, records::newest(db, "epoch", 1)?.pop().unwrap_or_default()))
    };
    let (alerts, epoch) = api.handle.read(read).await.unwrap_or_default();
    let (mut out, faults) = (Exposition::default(), api.handle.faults());
    out.single("healthy", "Whether nothing is stuck.", faults.is_empty());
    let stuck = Duty::ALL.map(|(duty, name)| (label("part", name), faults.contains_key(&duty).into()));
    out.family("fault", "Whether each part is stuck.", stuck);
    out.single("wal_bytes", "The size of the store's WAL.", api.handle.file.wal_bytes());
    out.single(
        "duplicates_total",
        "Repeated events posted since the start.",
        api.counters.duplicates.load(Relaxed),
    );
    out.single(
        "refused_batches_total",
        "Posts refused since the start.",
        api.counters.refused_batches.load(Relaxed),
    );
    out.family("alerts_total", "Alerts raised.", alerts);
    if let Ok(standing) = api.handle.read(steps::standing).await {
        out.steps(&standing);
    }
    out.analysis(&status["analysis"]);
    for (name, key, help) in [
        ("events_total", "events", "Events in the log."),
        ("log_position", "position", "The position of the log."),
        ("records_total", "sequence", "Revisions of records, and alerts."),
        ("rejected_messages_total", "rejected_ever", "JetStream messages set aside."),
        ("set_aside_messages", "rejected", "Those of them not taken since."),
        ("lost_messages_total", "nats_lost", "JetStream messages that were gone before they were read."),
        ("watermark_mjd", "watermark_mjd", "The watermark of all sources together."),
    ] {
        out.single(name, help, status[key].clone());
    }
    for (name, key, help) in [
        ("source_events_total", "events", "Events from each source."),
        ("source_watermark_mjd", "watermark_mjd", "Each source's watermark."),
        ("source_idle", "idle", "Whether a source has stopped counting."),
        ("source_silent_seconds", "silent_s", "The time since a source was heard from."),
    ] {
        let sources = status["sources"].as_array().into_iter().flatten();
        out.family(
            name,
            help,
            sources.map(|source| {
                (label("source", source["source"].as_str().unwrap_or_default()), source[key].clone())
            }),
        );
    }
    for key in [
        "start_mjd",
        "pulsars",
        "members",
        "condition_number",
        "max_coupling",
        "signal_retained",
        "drift",
        "clock_s",
        "clock_step_s",
        "clock_step_error_s",
    ] {
        out.single(&format!("epoch_{key}"), &format!("The last closed epoch's {key}."), epoch[key].clone());
    }
    ([(header::CONTENT_TYPE, "text/plain; version=0.0.4; charset=utf-8")], out.0)
}
