//! `POST /v1/events`.

use std::sync::Arc;
use std::sync::atomic::Ordering::Relaxed;
use std::time::Duration;

use axum::body::{Body, Bytes, HttpBody};
use axum::extract::rejection::QueryRejection;
use axum::extract::{Query, RawQuery, State};
use axum::http::StatusCode;
use axum::{Extension, Json};
use futures_util::StreamExt;
use percent_encoding::percent_decode_str;
use serde::Deserialize;
use tokio::sync::{OwnedSemaphorePermit, Semaphore};

use super::guard::Grant;
use super::{Api, Refusal};
use crate::error::failure;
use crate::formats::{ReadOptions, Unit};
use crate::live::wire::batch::{Delivery, Receipt, Speaker, source_name};
use crate::{Error, Result, limits};

const BODY_TIMEOUT: Duration = Duration::from_secs(60);
/// Plain text of up to this length makes few events.
const LIGHT_BYTES: usize = 256 << 10;
/// And of up to this length, it is read in less time than another thread takes to wake.
const TINY_BYTES: usize = 4 << 10;

/// What bounds the memory that posts take, however many come at once.
pub(super) struct PostBudget {
    /// One permit for each batch on its way to the store.
    batches: Arc<Semaphore>,
    /// One for each byte of their bodies.
    bytes: Arc<Semaphore>,
    /// One for each that is being read, and another for each that may be large once it is.
    reading: Arc<Semaphore>,
    heavy: Arc<Semaphore>,
}

impl Default for PostBudget {
    fn default() -> Self {
        let [batches, bytes, reading, heavy] = [limits::QUEUED_BATCHES, limits::QUEUED_BYTES, 2, 2]
            .map(|permits| Arc::new(Semaphore::new(permits)));
        Self { batches, bytes, reading, heavy }
    }
}

fn claim(budget: &Arc<Semaphore>, permits: usize) -> Result<OwnedSemaphorePermit, Refusal> {
    Arc::clone(budget).try_acquire_many_owned(permits as u32).map_err(|_| {
        Refusal::new(
            StatusCode::TOO_MANY_REQUESTS,
            "the queue of batches is full",
            "send it again after Retry-After",
        )
    })
}

/// What the body may not say of itself.
#[derive(Deserialize)]
#[serde(deny_unknown_fields)]
pub(super) struct Parameters {
    source: Option<String>,
    pulsar: Option<String>,
    unit: Option<Unit>,
    columns: Option<String>,
}

/// A name as its sender meant it. In a query `+` is a space to a form's encoder, and a plus to one who types it.
fn meant(query: &str, field: &str, decoded: Option<String>) -> Result<Option<String>> {
    let written = query.split('&').find_map(|pair| pair.strip_prefix(field)?.strip_prefix('='));
    let Some(written) = written else { return Ok(decoded) };
    let refuse =
        |fault: &str| Error::value(field, written, fault, "write a plus as %2B and a space as %20, in UTF-8");
    let is_pulsar = field == "pulsar";
    let bare = written.strip_prefix("PSR+").filter(|_| is_pulsar).unwrap_or(written);
    let is_sign = |at: usize| {
        let around = bare.as_bytes().get(at.saturating_sub(4)..at + 2).unwrap_or_default();
        is_pulsar && around.iter().filter(|byte| byte.is_ascii_digit()).count() == 5
    };
    if !bare.match_indices('+').all(|(at, _)| is_sign(at)) {
        return Err(refuse("whose `+` could be a plus or a space"));
    }
    percent_decode_str(bare)
        .decode_utf8()
        .map(|name| Some(name.into_owned()))
        .map_err(|_| refuse("which is not UTF-8"))
}

pub(super) async fn events(
    State(api): State<Arc<Api>>,
    Extension(grant): Extension<Grant>,
    RawQuery(query): RawQuery,
    parameters: Result<Query<Parameters>, QueryRejection>,
    body: Body,
) -> Result<Json<Receipt>, Refusal> {
    let outcome = async {
        let (Query(given), query) = (parameters?, query.unwrap_or_default());
        let options = ReadOptions {
            unit: given.unit.or(api.reading.unit),
            columns: given.columns.or_else(|| api.reading.columns.clone()),
            pulsar: meant(&query, "pulsar", given.pulsar)?.or_else(|| api.reading.pulsar.clone()),
            skip_bad: false,
        };
        let source = meant(&query, "source", given.source)?.as_deref().map(source_name);
        take(&api, options, Speaker { source, bound: grant.source }, body).await
    };
    outcome.await.map(Json).inspect_err(|_| {
        api.counters.refused_batches.fetch_add(1, Relaxed);
    })
}

async fn take(
    api: &Arc<Api>,
    options: ReadOptions,
    speaker: Speaker,
    body: Body,
) -> Result<Receipt, Refusal> {
    if body.size_hint().lower() > limits::BODY_BYTES {
        return Err(too_large());
    }
    let place = claim(&api.budget.batches, 1)?;
    let slow = |_| {
        Refusal::new(StatusCode::REQUEST_TIMEOUT, "the body took too long to arrive", "send smaller batches")
    };
    let (bytes, space) =
        tokio::time::timeout(BODY_TIMEOUT, receive(body, &api.budget)).await.map_err(slow)??;
    // In a task of its own, which a client that hangs up does not end: the permits last as long as the memory.
    let api = Arc::clone(api);
    let taking = tokio::spawn(async move {
        // Every packed or binary format has a zero byte.
        let is_heavy =
            bytes.len() > LIGHT_BYTES || memchr::memchr(0, &bytes).is_some() || bytes.starts_with(b"\x1f");
        let _held = (place, space, if is_heavy { api.budget.heavy.acquire().await.ok() } else { None });
        let is_tiny = !is_heavy && bytes.len() <= TINY_BYTES;
        let read = move || Delivery::read(&bytes, &options, speaker);
        let delivery = if is_tiny {
            read()
        } else {
            let _reading = api.budget.reading.acquire().await;
            tokio::task::spawn_blocking(read).await.map_err(unread)?
        };
        if let Err(error) = delivery.content {
            return Err(Refusal::of_input(error));
        }
        let mut receipt = api.handle.ingest(delivery).await?;
        api.counters.duplicates.fetch_add(receipt.duplicates, Relaxed);
        if receipt.amended && api.reads_stream {
            receipt
                .warnings
                .push("only this server is amended: send it to the stream to reach a standby".to_owned());
        }
        Ok(receipt)
    });
    taking.await.map_err(unread)?
}

fn unread(cause: tokio::task::JoinError) -> Error {
    failure("the batch could not be read", cause)
}

async fn receive(body: Body, budget: &PostBudget) -> Result<(Bytes, OwnedSemaphorePermit), Refusal> {
    let stated = body.size_hint().lower() as usize;
    let mut space = claim(&budget.bytes, stated)?;
    let (mut chunks, mut bytes) = (body.into_data_stream(), Vec::with_capacity(stated));
    while let Some(chunk) = chunks.next().await {
        let chunk = chunk
            .map_err(|cause| Error::invalid(format!("the body is cut off: {cause}"), "send it again"))?;
        if (bytes.len() + chunk.len()) as u64 > limits::BODY_BYTES {
            return Err(too_large());
        }
        bytes.extend_from_slice(&chunk);
        space.merge(claim(&budget.bytes, bytes.capacity().saturating_sub(space.num_permits()))?);
    }
    Ok((bytes.into(), space))
}

fn too_large() -> Refusal {
    let message = format!("the body is larger than the limit of {} MiB", limits::BODY_BYTES >> 20);
    Refusal::new(StatusCode::PAYLOAD_TOO_LARGE, message, "send it in parts, as `ptamodes send` does")
}
