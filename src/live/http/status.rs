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
use crate::Result;
use crate::live::sources::Sources;
use crate::live::state::Progress;
use crate::live::store::{META, records};
use crate::live::{alerts, now, rfc3339};
use crate::stream::Settings;
use crate::time::Mjd;

/// What is counted since the server started, and not stored.
#[derive(Default)]
pub(super) struct Counters {
    pub(super) duplicates: AtomicU64,
    pub(super) refused_batches: AtomicU64,
}

pub(super) async fn health(State(api): State<Arc<Api>>) -> Result<&'static str, Refusal> {
    api.handle.fault().map_or(Ok("ok\n"), |fault| Err(fault.into()))
}

pub(super) async fn status(State(api): State<Arc<Api>>) -> Result<Json<Value>, Refusal> {
    // The status is most wanted when the store cannot be written.
    let _ = api.handle.settle().await;
    let settings = api.settings.clone();
    Ok(Json(api.handle.read(move |db| describe(db, &settings)).await?))
}

fn describe(db: &Connection, settings: &Settings) -> Result<Value> {
    let (grid, progress) = (settings.check()?, META.get::<Progress>(db, "progress")?.unwrap_or_default());
    let sources = Sources::load(db)?.0.into_iter().map(|(name, source)| {
        json!({
            "source": name,
            "watermark_mjd": source.watermark(grid.lateness_ns).map(Mjd::days),
            "newest_mjd": source.newest.map(Mjd::days),
            "idle": source.idle,
            "last_seen": rfc3339(source.last_seen),
            "silent_s": (now() - source.last_seen).round(),
            "events": source.events,
        })
    });
    Ok(json!({
        "version": env!("CARGO_PKG_VERSION"),
        "settings": settings,
        "events": progress.events,
        "sequence": records::last_sequence(db)?,
        "watermark_mjd": progress.watermark.map(Mjd::days),
        "closed_before_mjd": progress.watermark.map(|watermark| grid.start(grid.epoch(watermark)).days()),
        "nats_sequence": progress.nats_sequence,
        "rejected": db.query_row("SELECT count(*) FROM rejected", [], |row| row.get::<_, i64>(0))?,
        "sources": sources.collect::<Vec<_>>(),
        "alerts": records::newest(db, "alert", 50)?,
    }))
}

/// The last JetStream messages that were set aside.
pub(super) async fn rejected(State(api): State<Arc<Api>>) -> Result<Json<Vec<Value>>, Refusal> {
    let read = |db: &Connection| {
        let mut select = db.prepare("SELECT sequence, time, reason, substr(payload, 1, 2000) FROM rejected ORDER BY sequence DESC LIMIT 100")?;
        let rows = select.query_map([], |row| {
            let (sequence, time, reason): (i64, String, String) = (row.get(0)?, row.get(1)?, row.get(2)?);
            let start = String::from_utf8_lossy(row.get_ref(3)?.as_bytes_or_null()?.unwrap_or_default());
            Ok(json!({ "sequence": sequence, "time": time, "reason": reason, "payload_start": start }))
        });
        Ok(rows?.collect::<Result<_, _>>()?)
    };
    Ok(Json(api.handle.read(read).await?))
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

    fn single(&mut self, name: &str, help: &str, value: impl Into<Value>) {
        self.family(name, help, [(String::new(), value.into())]);
    }
}

fn label(name: &str, value: &str) -> String {
    format!("{{{name}=\"{}\"}}", value.replace('\\', "\\\\").replace('"', "\\\"").replace('\n', "\\n"))
}

pub(super) async fn metrics(State(api): State<Arc<Api>>) -> Result<impl IntoResponse, Refusal> {
    let Json(status) = status(State(Arc::clone(&api))).await?;
    let read = |db: &Connection| {
        let mut count = db.prepare(
            "SELECT count(*) FROM records WHERE key BETWEEN 'alert:' || ?1 || ':' AND 'alert:' || ?1 || ';'",
        )?;
        let alerts = alerts::KINDS.iter().map(|kind| {
            Ok((label("kind", kind), count.query_row([kind], |row| row.get::<_, i64>(0))?.into()))
        });
        Ok((alerts.collect::<Result<Vec<_>>>()?, records::newest(db, "epoch", 1)?.pop().unwrap_or_default()))
    };
    let (alerts, epoch) = api.handle.read(read).await?;
    let mut out = Exposition::default();
    out.single("healthy", "Whether the last write to the store succeeded.", api.handle.fault().is_none());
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
    for (name, key, help) in [
        ("events_total", "events", "Events in the log."),
        ("records_total", "sequence", "Revisions of records, and alerts."),
        ("rejected_messages_total", "rejected", "JetStream messages set aside."),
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
    ] {
        out.single(&format!("epoch_{key}"), &format!("The last closed epoch's {key}."), epoch[key].clone());
    }
    Ok(([(header::CONTENT_TYPE, "text/plain; version=0.0.4; charset=utf-8")], out.0))
}
