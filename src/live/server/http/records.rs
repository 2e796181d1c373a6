//! The routes that give records.

use std::io::{self, BufWriter, Write};
use std::sync::Arc;
use std::time::Duration;

use axum::body::{Body, Bytes};
use axum::extract::rejection::QueryRejection;
use axum::extract::{Query, State};
use axum::http::{HeaderMap, StatusCode, Uri, header};
use axum::response::sse::{self, KeepAlive, Sse};
use axum::response::{IntoResponse, Response};
use futures_util::{StreamExt, stream};
use rusqlite::Connection;
use serde::Deserialize;
use serde_json::{Value, json};
use tokio::sync::mpsc;
use tokio_stream::wrappers::ReceiverStream;

use super::{Api, Refusal};
use crate::coupling::Harmonics;
use crate::formats::tables::csv_out;
use crate::live::derive::refresh;
use crate::live::state;
use crate::steps::{Outlier, Step};
use crate::store::eras;
use crate::store::records::{self, Rendered, Revision};
use crate::stream::{ArrayRecord, Cell, Cells, EpochRecord};
use crate::{Error, Result};

/// How long a reader may stall. It holds a snapshot, which keeps the WAL from being folded in.
const STALL_TIMEOUT: Duration = Duration::from_secs(30);

#[derive(Clone, Copy, Default, PartialEq, Deserialize)]
#[serde(rename_all = "lowercase")]
pub(super) enum Format {
    #[default]
    Json,
    Jsonl,
    Csv,
}

#[derive(Default, Deserialize)]
#[serde(default, deny_unknown_fields)]
pub(super) struct Selection {
    from_mjd: Option<f64>,
    to_mjd: Option<f64>,
    pub(super) provisional: bool,
    pub(super) format: Format,
}

impl Format {
    pub(super) fn media_type(self) -> &'static str {
        match self {
            Self::Json => "application/json",
            Self::Jsonl => "application/x-ndjson",
            Self::Csv => "text/csv; charset=utf-8",
        }
    }
}

impl Selection {
    /// As it is meant on the route `uri`.
    pub(super) fn at(self, uri: &Uri) -> Result<Self> {
        if [self.from_mjd, self.to_mjd].into_iter().flatten().any(f64::is_nan) {
            return Err(Error::invalid("from_mjd or to_mjd is not a number", "give an MJD"));
        }
        Ok(Self { format: if uri.path().ends_with(".csv") { Format::Csv } else { self.format }, ..self })
    }

    pub(super) fn span(&self) -> std::ops::Range<f64> {
        self.from_mjd.unwrap_or(f64::MIN)..self.to_mjd.unwrap_or(f64::MAX)
    }
}

/// `/v1/epochs`, `/v1/array`, `/v1/steps` and `/v1/outliers`, and their `.csv`.
pub(super) async fn table(
    State(api): State<Arc<Api>>,
    uri: Uri,
    selection: Result<Query<Selection>, QueryRejection>,
) -> Result<Response, Refusal> {
    let selection = selection?.0.at(&uri)?;
    let kind =
        ["epoch", "step", "outlier"].into_iter().find(|kind| uri.path().contains(kind)).unwrap_or("array");
    // What is stored stays readable while the disk takes nothing more, and is marked as behind the log.
    let stale = api.handle.settle().await.is_err().then_some([("ptamodes-stale", "true")]);
    api.handle.file.check()?;
    let media_type = selection.format.media_type();
    let (chunks, body) = mpsc::channel(4);
    let (pipe, harmonics) = (Pipe(chunks.clone(), tokio::runtime::Handle::current()), api.harmonics);
    let writing = tokio::spawn(async move {
        api.handle
            .read(move |db| {
                write_table(db, kind, &selection, harmonics, &mut BufWriter::with_capacity(64 << 10, pipe))
            })
            .await
    });
    drop(chunks);
    // An error at the end breaks the connection, so that half a table is never taken for the whole.
    let outcome = stream::once(async {
        writing.await.map_err(io::Error::other)?.map(|()| Bytes::new()).map_err(io::Error::other)
    });
    Ok((
        [(header::CONTENT_TYPE, media_type)],
        stale,
        Body::from_stream(ReceiverStream::new(body).map(Ok).chain(outcome)),
    )
        .into_response())
}

/// Carries bytes from a blocking thread into a response.
struct Pipe(mpsc::Sender<Bytes>, tokio::runtime::Handle);

impl Write for Pipe {
    fn write(&mut self, bytes: &[u8]) -> io::Result<usize> {
        let sent = self.1.block_on(self.0.send_timeout(Bytes::copy_from_slice(bytes), STALL_TIMEOUT));
        sent.map(|()| bytes.len()).map_err(|_| io::ErrorKind::BrokenPipe.into())
    }

    fn flush(&mut self) -> io::Result<()> {
        Ok(())
    }
}

fn write_table(
    db: &Connection,
    kind: &str,
    selection: &Selection,
    harmonics: Harmonics,
    out: &mut impl Write,
) -> Result<()> {
    let (as_csv, span) = (selection.format == Format::Csv, selection.span());
    let marked = as_csv && selection.provisional;
    let (opening, between, after, closing) = match selection.format {
        Format::Json => ("[", ",\n", "", "]\n"),
        Format::Jsonl => ("", "", "\n", ""),
        Format::Csv => ("", "", "", ""),
    };
    if as_csv {
        let mut columns = match kind {
            "epoch" => EpochRecord::blank(harmonics).cells(),
            "step" => Step::columns(),
            "outlier" => Outlier::columns(),
            _ => ArrayRecord::blank(harmonics).cells(),
        };
        if marked {
            columns.integer("provisional", 0);
        }
        csv_out::write_header(out, &columns)?;
    }
    out.write_all(opening.as_bytes())?;
    let mut before = "";
    let mut write_row = |text: &str, provisional: bool| match marked {
        true => Ok(writeln!(out, "{},{provisional}", text.trim_end())?),
        false => Ok(write!(out, "{}{text}{after}", std::mem::replace(&mut before, between))?),
    };
    // Steps and outliers are read out of their epochs' records.
    let (listed, rows_as_csv) = (["step", "outlier"].into_iter().find(|listed| *listed == kind), as_csv);
    let (kind, as_csv) = if listed.is_some() { ("epoch", false) } else { (kind, as_csv) };
    let mut doubtful = Vec::new();
    let mut write = |text: &str, provisional: bool| match listed {
        Some(listed) => {
            let mut record: Lists = serde_json::from_str(text).map_err(io::Error::from)?;
            doubtful = std::mem::take(&mut record.provisional_steps);
            let (rows, columns) = if listed == "step" {
                (record.steps, Step::columns())
            } else {
                (record.outliers, Outlier::columns())
            };
            let columns = rows_as_csv.then_some(&columns);
            rows.into_iter().try_for_each(|row| write_row(&rendered(row, columns, provisional)?, provisional))
        }
        None => write_row(text, provisional),
    };
    records::each(db, kind, span.clone(), as_csv, |text| write(text, false))?;
    if selection.provisional {
        refresh::provisional(db, &mut state::State::load(db)?, |record| match Rendered::new(record)? {
            record if record.kind != kind || !span.contains(&record.mjd) => Ok(()),
            record if as_csv => write(&record.csv, true),
            record => write(
                &records::extended(
                    &record.json,
                    &json!({ "key": record.key, "revision": 0, "provisional": true }),
                ),
                true,
            ),
        })?;
    }
    for step in doubtful.into_iter().filter(|_| selection.provisional && listed == Some("step")) {
        write_row(&rendered(step, rows_as_csv.then(Step::columns).as_ref(), true)?, true)?;
    }
    out.write_all(closing.as_bytes())?;
    Ok(out.flush()?)
}

/// The lists in an epoch's record that have routes of their own.
#[derive(Deserialize)]
struct Lists {
    steps: Vec<Value>,
    provisional_steps: Vec<Value>,
    outliers: Vec<Value>,
}

/// One of their entries, as a CSV row of these `columns` or else as JSON.
fn rendered(mut entry: Value, columns: Option<&Cells>, provisional: bool) -> Result<String> {
    let Some(mut row) = columns.cloned() else {
        entry["provisional"] = provisional.into();
        return Ok(entry.to_string());
    };
    for (name, cell) in &mut row.0 {
        let value = &entry[&**name];
        *cell = match cell {
            Cell::Integer(_) => Cell::Integer(value.as_i64().unwrap_or_default()),
            Cell::Number(_) => Cell::Number(value.as_f64()),
            Cell::Text(_) => Cell::Text(value.as_str().map(str::to_owned)),
        };
    }
    let mut line = Vec::new();
    csv_out::write_row(&mut line, &row).map(|()| String::from_utf8_lossy(&line).into_owned())
}

#[derive(Deserialize)]
#[serde(deny_unknown_fields)]
pub(super) struct Resume {
    after: Option<i64>,
    /// With `false` the stream ends once it has given all that there is.
    wait: Option<bool>,
}

/// `/v1/records`. Each reader follows the table at its own pace, so none can slow the writer.
pub(super) async fn stream(
    State(api): State<Arc<Api>>,
    headers: HeaderMap,
    resume: Result<Query<Resume>, QueryRejection>,
) -> Result<Response, Refusal> {
    let unreadable = || {
        Refusal::new(
            StatusCode::BAD_REQUEST,
            "Last-Event-ID is not a number",
            "send the `id` of the last event received",
        )
    };
    let last_id = headers
        .get("last-event-id")
        .map(|id| id.to_str().ok().and_then(|id| id.parse().ok()).ok_or_else(unreadable));
    let (last_id, Query(Resume { after, wait })) = (last_id.transpose()?, resume?);
    let (given, waits) = (after.unwrap_or(0).max(0), wait.unwrap_or(true));
    let place = move |db: &Connection| match last_id {
        Some(id) => eras::sequence(db, i64::max(id, 0)),
        // The query may also give the `sequence` of the status.
        None if given <= eras::last_sequence(db)? => Ok(Some(given)),
        None => eras::sequence(db, given),
    };
    // An id that this store did not give is from another, such as before a restore: all of this one is news.
    let place = api.handle.read(place).await?;
    let (after, reset) = (place.unwrap_or(0), place.is_none().then(Revision::reset));
    let event = |revision: Revision| sse::Event::default().id(revision.id.to_string()).data(revision.json);
    let pages = stream::unfold((api.handle.clone(), Some(after)), move |(handle, after)| async move {
        let after = after?;
        let revisions = if waits {
            handle.revisions_after(after).await
        } else {
            handle.read(move |db| records::after(db, after)).await
        }
        .ok()?;
        let last = revisions.last().map(|revision| revision.sequence);
        // A stream also ends as the server stops, so only this tells a reader that it has all.
        let end = (last.is_none() && !waits).then(|| sse::Event::default().comment("caught up"));
        Some((stream::iter(revisions.into_iter().map(event).chain(end)), (handle, last)))
    });
    let events = stream::iter(reset.map(event)).chain(pages.flatten());
    let events = stream::iter([sse::Event::default().comment("connected")]).chain(events).map(Ok::<_, Error>);
    let mut tokens = api.tokens.clone();
    tokens.mark_unchanged();
    // A reader whose token is still good comes back, and resumes.
    let end = async move {
        tokio::select! {
            () = api.stopped() => {}
            _ = tokens.changed() => {}
        }
    };
    Ok(Sse::new(events.take_until(end)).keep_alive(KeepAlive::default()).into_response())
}
