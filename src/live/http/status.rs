//! The routes that tell how the server is.

use std::sync::Arc;
use std::sync::atomic::AtomicU64;
use std::sync::atomic::Ordering::Relaxed;

use axum::Json;
use axum::extract::State;
use axum::http::header;
use axum::response::IntoResponse;
use rusqlite::Connection;
use serde_json::{Value, json};

use super::{Api, Refusal};
use crate::live::health::Duty;
use crate::live::sources::Sources;
use crate::live::state::Progress;
use crate::live::store::{META, eras, records, rejected};
use crate::live::{alerts, now, rfc3339, steps};
use crate::steps::Cause;
use crate::stream::Settings;
use crate::time::Mjd;
use crate::{Error, ErrorKind, Result};

/// What is counted since the server started, and not stored.
#[derive(Default)]
pub(super) struct Counters {
    pub(super) duplicates: AtomicU64,
    pub(super) refused_batches: AtomicU64,
}

pub(super) async fn health(State(api): State<Arc<Api>>) -> Result<&'static str, Refusal> {
    let faults = api.handle.faults();
    let Some(first) = faults.values().next() else { return Ok("ok\n") };
    let causes: Vec<_> = faults.values().map(Error::message).collect();
    Err(Error::new(ErrorKind::Io, causes.join("; "))
        .with_help(first.help().unwrap_or("see the server's log"))
        .into())
}

pub(super) async fn status(State(api): State<Arc<Api>>) -> Result<Json<Value>, Refusal> {
    // The status is most wanted when the store cannot be written.
    if !api.handle.is_stuck() {
        let _ = api.handle.settle().await;
    }
    let settings = api.settings.clone();
    let mut status = api.handle.read(move |db| describe(db, &settings)).await?;
    let describe = |(duty, fault): (Duty, Error)| json!({ "part": duty.name(), "error": fault.message(), "help": fault.help() });
    status["faults"] = api.handle.faults().into_iter().map(describe).collect();
    status["started"] = rfc3339(api.started).into();
    Ok(Json(status))
}

fn describe(db: &Connection, settings: &Settings) -> Result<Value> {
    let (grid, progress) = (settings.check()?, META.get::<Progress>(db, "progress")?.unwrap_or_default());
    let sources = Sources::load(db)?.0.into_iter().map(|(name, source)| {
        json!({
            "source": name,
            "watermark_mjd": source.watermark(grid.lateness_ns).map(Mjd::days),
            "newest_mjd": source.newest.map(Mjd::days),
            "idle": source.idle,
            "retired": source.retired.is_some(),
            "last_seen": rfc3339(source.last_seen),
            "silent_s": (now() - source.last_seen).round(),
            "events": source.events,
        })
    });
    let [rejected_ever, rejected, _] = rejected::counts(db)?;
    Ok(json!({
        "version": env!("CARGO_PKG_VERSION"),
        "settings": settings,
        "events": progress.events,
        "changes": progress.changes,
        "sequence": eras::last_sequence(db)?,
        "last_event_id": eras::id(db, eras::last_sequence(db)?)?,
        "watermark_mjd": progress.watermark.map(Mjd::days),
        "closed_before_mjd": progress.watermark.map(|watermark| grid.start(grid.epoch(watermark)).days()),
        "nats_sequence": progress.nats_sequence,
        "nats_lost": progress.nats_lost,
        "rejected": rejected,
        "rejected_ever": rejected_ever,
        "sources": sources.collect::<Vec<_>>(),
        "alerts": records::newest(db, "alert", 50)?,
    }))
}

/// The last JetStream messages that were set aside.
pub(super) async fn rejected(State(api): State<Arc<Api>>) -> Result<Json<Vec<Value>>, Refusal> {
    Ok(Json(api.handle.read(rejected::newest).await?))
}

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
            ("provisional_steps", "Steps in open epochs.", true),
        ] {
            let steps = alerts.iter().filter(|(_, alert)| alert["provisional"] == provisional);
            let count = |kind| steps.clone().filter(|(_, alert)| alert["step"]["kind"] == kind).count();
            self.family(name, help, Cause::KINDS.map(|kind| (label("kind", kind), count(kind).into())));
        }
        let dates = alerts.iter().filter_map(|(_, alert)| alert["step"]["after_mjd"].as_f64());
        self.single("last_step_mjd", "After when the latest step began.", dates.reduce(f64::max));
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
        let mut count = db.prepare(
            "SELECT count(*) FROM records WHERE key BETWEEN 'alert:' || ?1 || ':' AND 'alert:' || ?1 || ';'",
        )?;
        let alerts = alerts::KINDS.iter().map(|kind| {
            Ok((label("kind", kind), count.query_row([kind], |row| row.get::<_, i64>(0))?.into()))
        });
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
    for (name, key, help) in [
        ("events_total", "events", "Events in the log."),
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
