//! `POST /v1/events`.

use std::sync::Arc;
use std::sync::atomic::Ordering::Relaxed;
use std::time::Duration;

use axum::body::{Body, HttpBody};
use axum::extract::rejection::QueryRejection;
use axum::extract::{Query, State};
use axum::http::StatusCode;
use axum::{Extension, Json};
use futures_util::StreamExt;
use serde::Deserialize;
use serde_json::{Value, json};

use super::guard::Grant;
use super::{Api, Refusal};
use crate::formats::{ReadOptions, Unit};
use crate::live::failure;
use crate::live::ingest::Batch;
use crate::{Error, Name, Result, limits};

const BODY_TIMEOUT: Duration = Duration::from_secs(60);

/// What the body may not say of itself.
#[derive(Deserialize)]
#[serde(deny_unknown_fields)]
pub(super) struct Parameters {
    source: Option<String>,
    pulsar: Option<String>,
    unit: Option<Unit>,
    columns: Option<String>,
}

pub(super) async fn events(
    State(api): State<Arc<Api>>,
    Extension(grant): Extension<Grant>,
    parameters: Result<Query<Parameters>, QueryRejection>,
    body: Body,
) -> Result<Json<Value>, Refusal> {
    let outcome = take(&api, grant, parameters?.0, body).await;
    outcome.inspect_err(|_| {
        api.counters.refused_batches.fetch_add(1, Relaxed);
    })
}

async fn take(api: &Api, grant: Grant, parameters: Parameters, body: Body) -> Result<Json<Value>, Refusal> {
    if body.size_hint().lower() > limits::BODY_BYTES {
        return Err(too_large());
    }
    let busy = |_| {
        Refusal::new(
            StatusCode::TOO_MANY_REQUESTS,
            "the queue of batches is full",
            "send it again after Retry-After",
        )
    };
    let _place = api.queue.try_acquire().map_err(busy)?;
    let slow = |_| {
        Refusal::new(StatusCode::REQUEST_TIMEOUT, "the body took too long to arrive", "send smaller batches")
    };
    let bytes = tokio::time::timeout(BODY_TIMEOUT, receive(body)).await.map_err(slow)??;
    let options = ReadOptions {
        unit: parameters.unit.or(api.reading.unit),
        columns: parameters.columns.or_else(|| api.reading.columns.clone()),
        pulsar: parameters.pulsar.or_else(|| api.reading.pulsar.clone()),
        skip_bad: false,
    };
    let parsed = tokio::task::spawn_blocking(move || Batch::parse(&bytes, &options)).await;
    let mut batch = parsed
        .map_err(|cause| failure("the batch could not be read", cause))?
        .map_err(|error| Refusal::with_status(StatusCode::BAD_REQUEST, error))?;
    assign_source(&mut batch, parameters.source.map(Name::from), &grant)?;
    let warnings = std::mem::take(&mut batch.warnings);
    let receipt = api.handle.ingest(batch).await?;
    api.counters.duplicates.fetch_add(receipt.duplicates, Relaxed);
    Ok(Json(
        json!({ "accepted": receipt.accepted, "duplicates": receipt.duplicates, "withdrawn": receipt.withdrawn, "warnings": warnings }),
    ))
}

async fn receive(body: Body) -> Result<Vec<u8>, Refusal> {
    let (mut chunks, mut bytes) = (body.into_data_stream(), Vec::new());
    while let Some(chunk) = chunks.next().await {
        bytes.extend_from_slice(
            &chunk
                .map_err(|cause| Error::invalid(format!("the body is cut off: {cause}"), "send it again"))?,
        );
        if bytes.len() as u64 > limits::BODY_BYTES {
            return Err(too_large());
        }
    }
    Ok(bytes)
}

fn too_large() -> Refusal {
    let message = format!("the body is larger than the limit of {} MiB", limits::BODY_BYTES >> 20);
    Refusal::new(StatusCode::PAYLOAD_TOO_LARGE, message, "send it in parts, as `ptamodes send` does")
}

/// Gives events that name no source the request's or the token's, and holds a bound token to its own.
fn assign_source(batch: &mut Batch, given: Option<Name>, grant: &Grant) -> Result<(), Refusal> {
    let Some(default) = given.or_else(|| grant.source.clone()) else { return Ok(()) };
    for (event, line) in &mut batch.events {
        let Some(source) = event.source_mut() else { continue };
        let source = source.get_or_insert_with(|| default.clone());
        if let Some(bound) = grant.source.as_ref().filter(|bound| *bound != source) {
            let error = Error::value(
                "source",
                source,
                &format!("but the token is bound to {bound}"),
                "use that source's own token",
            );
            return Err(Refusal::with_status(StatusCode::FORBIDDEN, error.at_line(*line)));
        }
        event.check().map_err(|error| error.at_line(*line))?;
    }
    Ok(())
}
