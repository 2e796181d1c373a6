//! The routes that give the analysis.

use std::sync::Arc;

use axum::Json;
use axum::extract::rejection::QueryRejection;
use axum::extract::{Path, Query, State};
use axum::http::{StatusCode, Uri, header};
use axum::response::{IntoResponse, Response};
use rusqlite::Connection;
use serde_json::{Value, json};

use super::records::{Format, Selection};
use super::{Api, PAGE_POLICY, Refusal};
use crate::formats::results::folders::SUMMARY;
use crate::formats::tables::csv_out;
use crate::live::analysis::evidence::Evidence;
use crate::live::analysis::{Product, REFIT_EPOCHS, RefitEpochs};
use crate::store::results;
use crate::stream::EpochRecord;
use crate::{Error, Result};

const POSITION: &str = "ptamodes-position";

/// `/v1/analysis`.
pub(super) async fn status(State(api): State<Arc<Api>>) -> Result<Response, Refusal> {
    let analysis = api.handle.clone().read(move |db| describe(&api, db)).await?;
    let position = analysis["position"].as_u64().map(|position| [(POSITION, position.to_string())]);
    Ok((position, Json(analysis)).into_response())
}

pub(super) fn describe(api: &Api, db: &Connection) -> Result<Value> {
    api.analyst.as_ref().map_or_else(|| Ok(json!({ "state": "off" })), |analyst| analyst.describe(db))
}

/// Answers with what `read` makes of `product`, at the position that the same snapshot gives it.
async fn answer(
    api: &Api,
    product: Product,
    media_type: &'static str,
    read: impl FnOnce(&Connection) -> Result<Option<Vec<u8>>> + Send + 'static,
) -> Result<Response, Refusal> {
    let Some(analyst) = api.analyst.clone().filter(|analyst| analyst.makes(product)) else {
        let help = if api.analyst.is_some() {
            "start it with --posterior"
        } else {
            "start it without --no-analysis"
        };
        return Err(Refusal::new(
            StatusCode::NOT_FOUND,
            format!("this server makes no {}", product.name()),
            help,
        ));
    };
    let read = move |db: &Connection| {
        let position = analyst.position_of(db, product)?;
        Ok(match read(db)? {
            Some(bytes) => Ok((position, bytes)),
            None => Err(results::names(db, product.name())?),
        })
    };
    let (position, bytes) = api.handle.read(read).await?.map_err(|names| {
        Refusal::new(StatusCode::NOT_FOUND, "there is no such file", &format!("ask for {}", names.join(", ")))
    })?;
    let headers = [(header::CONTENT_TYPE, media_type), (header::CONTENT_SECURITY_POLICY, PAGE_POLICY)];
    Ok((headers, [(POSITION, position.to_string())], bytes).into_response())
}

async fn file(api: &Api, product: Product, name: String) -> Result<Response, Refusal> {
    let media_type = match name.rsplit('.').next() {
        Some("json") => Format::Json.media_type(),
        Some("csv") => Format::Csv.media_type(),
        Some("html") => "text/html; charset=utf-8",
        Some("txt") => "text/plain; charset=utf-8",
        _ => "application/octet-stream",
    };
    answer(api, product, media_type, move |db| results::get(db, product.name(), &name)).await
}

/// `/v1/refit.csv`, `/v1/modes.npz`, `/v1/statistics.npz` and `/v1/posterior`.
pub(super) async fn main_file(State(api): State<Arc<Api>>, uri: Uri) -> Result<Response, Refusal> {
    let name = uri.path().trim_start_matches("/v1/");
    let of_log = [Product::Refit, Product::Modes, Product::Statistics];
    match of_log.into_iter().find(|product| name.starts_with(product.name())) {
        Some(product) => file(&api, product, name.to_owned()).await,
        None => file(&api, Product::Posterior, SUMMARY.to_owned()).await,
    }
}

/// `/v1/posterior/FILE`.
pub(super) async fn posterior_file(
    State(api): State<Arc<Api>>,
    Path(name): Path<String>,
) -> Result<Response, Refusal> {
    file(&api, Product::Posterior, name).await
}

/// `/v1/refit/epochs` and its `.csv`.
pub(super) async fn refit_epochs(
    State(api): State<Arc<Api>>,
    uri: Uri,
    selection: Result<Query<Selection>, QueryRejection>,
) -> Result<Response, Refusal> {
    let selection = selection?.0.at(&uri)?;
    if selection.provisional {
        return Err(
            Error::invalid("the refit has every epoch, open or closed", "leave out `provisional`").into()
        );
    }
    let (format, span, harmonics) = (selection.format, selection.span(), api.harmonics);
    let read = move |db: &Connection| {
        let Some(stored) = results::get(db, Product::Refit.name(), REFIT_EPOCHS)? else { return Ok(None) };
        let RefitEpochs(epochs) = postcard::from_bytes(&stored).map_err(std::io::Error::other)?;
        let chosen = epochs.iter().filter(|(mjd, ..)| span.contains(mjd));
        let rows: Vec<&str> =
            chosen.map(|(_, csv, json)| if format == Format::Csv { &**csv } else { json }).collect();
        let mut bytes = Vec::new();
        match format {
            Format::Json => bytes.extend(format!("[{}]\n", rows.join(",\n")).into_bytes()),
            Format::Jsonl => rows.iter().for_each(|row| bytes.extend(row.bytes().chain([b'\n']))),
            Format::Csv => {
                csv_out::write_header(&mut bytes, &EpochRecord::blank(harmonics).cells())?;
                bytes.extend(rows.concat().into_bytes());
            }
        }
        Ok(Some(bytes))
    };
    answer(&api, Product::Refit, format.media_type(), read).await
}

/// `/v1/evidence` and its `.csv`.
pub(super) async fn evidence(State(api): State<Arc<Api>>, uri: Uri) -> Result<Response, Refusal> {
    let format = if uri.path().ends_with(".csv") { Format::Csv } else { Format::Json };
    let read = move |db: &Connection| {
        let (rows, mut bytes) = (results::evidence::<Evidence>(db, i64::MAX)?, Vec::new());
        match format {
            Format::Csv => csv_out::write_table(&mut bytes, rows.iter().map(Evidence::cells))?,
            _ => serde_json::to_writer(&mut bytes, &rows).map_err(std::io::Error::from)?,
        }
        Ok(Some(bytes))
    };
    answer(&api, Product::Posterior, format.media_type(), read).await
}
