//! The routes that tell how the server is.

use std::sync::Arc;
use std::sync::atomic::AtomicU64;

use axum::Json;
use axum::extract::State;
use rusqlite::Connection;
use serde_json::{Value, json};

use super::{Api, Refusal, analysis};
use crate::live::ingest::health::Duty;
use crate::live::now;
use crate::live::state::Progress;
use crate::live::state::sources::Sources;
use crate::pipeline::LEAKS;
use crate::store::setup::Setup;
use crate::store::{META, designs, eras, records, rejected};
use crate::time::{Mjd, rfc3339};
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
    let own = Arc::clone(&api);
    let mut status = api.handle.read(move |db| describe(db, &own)).await?;
    let describe = |(duty, fault): (Duty, Error)| json!({ "part": duty.name(), "error": fault.message(), "help": fault.help() });
    status["faults"] = api.handle.faults().into_iter().map(describe).collect();
    status["started"] = rfc3339(api.started).into();
    Ok(Json(status))
}

fn describe(db: &Connection, api: &Api) -> Result<Value> {
    let (settings, is_fitted) = (&api.settings, designs::exist(db)?);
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
        "noise_pulsars": META.get::<Setup>(db, "setup")?.unwrap_or_default().models()?.1.pulsars(),
        "events": progress.events,
        "position": progress.position,
        "epochs_leak": is_fitted,
        "warnings": Vec::from_iter(is_fitted.then(|| format!("{LEAKS}: /v1/epochs leaks so, and /v1/refit/epochs does not"))),
        "analysis": analysis::describe(api, db)?,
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
