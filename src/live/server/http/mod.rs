//! The HTTP interface: its routes and its connections.

mod analysis;
mod guard;
mod metrics;
mod post;
mod records;
mod refusal;
mod status;

use std::sync::Arc;
use std::time::Duration;

use axum::http::{StatusCode, header};
use axum::routing::{get, post};
use axum::{Router, middleware};
use hyper_util::rt::{TokioIo, TokioTimer};
use hyper_util::server::graceful::GracefulShutdown;
use hyper_util::service::TowerToHyperService;
use tokio::io::AsyncWriteExt;
use tokio::net::{TcpListener, TcpStream};
use tokio::sync::{Semaphore, watch};

pub(crate) use self::guard::Tokens;
use self::refusal::Refusal;
use crate::coupling::Harmonics;
use crate::formats::ReadOptions;
use crate::live::analysis::Analyst;
use crate::live::ingest::writer::Handle;
use crate::stream::Settings;
use crate::{Result, limits};

/// How long a client may take over its headers, or stay connected with nothing to ask.
const HEADER_TIMEOUT: Duration = Duration::from_secs(20);
/// How long requests under way may take once the server is told to stop.
const DRAIN_TIMEOUT: Duration = Duration::from_secs(10);

const PAGE_POLICY: &str = "default-src 'none'; script-src 'unsafe-inline'; style-src 'unsafe-inline'; \
                           img-src data: blob:; connect-src 'self'; frame-ancestors 'none'";

pub(super) struct Api {
    handle: Handle,
    analyst: Option<Arc<Analyst>>,
    settings: Settings,
    harmonics: Harmonics,
    reading: ReadOptions,
    /// They change when the server reloads.
    tokens: watch::Receiver<Option<Tokens>>,
    dashboard: String,
    reads_stream: bool,
    /// In seconds since 1970.
    started: f64,
    budget: post::PostBudget,
    counters: status::Counters,
    stopping: watch::Receiver<bool>,
}

impl Api {
    pub(super) fn new(
        (handle, analyst): (Handle, Option<Arc<Analyst>>),
        (settings, reading): (&Settings, &ReadOptions),
        (dashboard, reads_stream): (&str, bool),
        tokens: watch::Receiver<Option<Tokens>>,
        stopping: watch::Receiver<bool>,
    ) -> Result<Arc<Self>> {
        Ok(Arc::new(Self {
            handle,
            analyst,
            settings: settings.clone(),
            harmonics: settings.check()?.harmonics,
            reading: reading.clone(),
            tokens,
            dashboard: dashboard.to_owned(),
            reads_stream,
            started: crate::live::now(),
            budget: post::PostBudget::default(),
            counters: status::Counters::default(),
            stopping,
        }))
    }

    async fn stopped(&self) {
        // A dropped sender means the same.
        let _ = self.stopping.clone().wait_for(|stopping| *stopping).await;
    }
}

fn routes(api: &Arc<Api>) -> Router {
    let page = api.dashboard.clone();
    let page_headers =
        [(header::CONTENT_TYPE, "text/html; charset=utf-8"), (header::CONTENT_SECURITY_POLICY, PAGE_POLICY)];
    let openapi = ([(header::CONTENT_TYPE, "application/json")], include_str!("openapi.json"));
    Router::new()
        .route("/v1/events", post(post::events))
        .route("/v1/epochs", get(records::table))
        .route("/v1/epochs.csv", get(records::table))
        .route("/v1/array", get(records::table))
        .route("/v1/array.csv", get(records::table))
        .route("/v1/steps", get(records::table))
        .route("/v1/steps.csv", get(records::table))
        .route("/v1/outliers", get(records::table))
        .route("/v1/outliers.csv", get(records::table))
        .route("/v1/analysis", get(analysis::status))
        .route("/v1/refit/epochs", get(analysis::refit_epochs))
        .route("/v1/refit/epochs.csv", get(analysis::refit_epochs))
        .route("/v1/refit.csv", get(analysis::main_file))
        .route("/v1/modes.npz", get(analysis::main_file))
        .route("/v1/statistics.npz", get(analysis::main_file))
        .route("/v1/posterior", get(analysis::main_file))
        .route("/v1/posterior/{*file}", get(analysis::posterior_file))
        .route("/v1/evidence", get(analysis::evidence))
        .route("/v1/evidence.csv", get(analysis::evidence))
        .route("/v1/records", get(records::stream))
        .route("/v1/status", get(status::status))
        .route("/v1/rejected", get(status::rejected))
        .route("/metrics", get(metrics::metrics))
        .route_layer(middleware::from_fn_with_state(Arc::clone(api), guard::authorise))
        .route("/healthz", get(status::health))
        .route("/openapi.json", get(move || async move { openapi }))
        .route("/", get(move || async move { (page_headers, page) }))
        .fallback(async || Refusal::new(StatusCode::NOT_FOUND, "there is no such route", "see /openapi.json"))
        .layer(middleware::from_fn_with_state(Arc::clone(api), guard::same_site))
        .with_state(Arc::clone(api))
}

/// Serves until told to stop, and then finishes the requests under way.
pub(super) async fn serve(listener: TcpListener, api: Arc<Api>) {
    let (routes, graceful) = (routes(&api), GracefulShutdown::new());
    let connections = Arc::new(Semaphore::new(limits::CONNECTIONS));
    let refusals = Arc::new(Semaphore::new(limits::CONNECTIONS));
    loop {
        let accepted = tokio::select! {
            accepted = listener.accept() => accepted,
            () = api.stopped() => break,
        };
        let Ok((socket, _)) = accepted else {
            // Out of file descriptors, most likely: some will soon be free.
            tokio::time::sleep(Duration::from_millis(50)).await;
            continue;
        };
        let Ok(permit) = Arc::clone(&connections).try_acquire_owned() else {
            if let Ok(permit) = Arc::clone(&refusals).try_acquire_owned() {
                tokio::spawn(async move {
                    (tokio::time::timeout(Duration::from_secs(1), turn_away(socket)).await, permit)
                });
            }
            continue;
        };
        let _ = socket.set_nodelay(true);
        let connection = hyper::server::conn::http1::Builder::new()
            .timer(TokioTimer::new())
            .header_read_timeout(HEADER_TIMEOUT)
            .serve_connection(TokioIo::new(socket), TowerToHyperService::new(routes.clone()));
        let connection = graceful.watch(connection);
        tokio::spawn(async move { (connection.await, permit) });
    }
    drop(listener);
    if tokio::time::timeout(DRAIN_TIMEOUT, graceful.shutdown()).await.is_err() {
        tracing::warn!("some clients did not finish in time, and were cut off");
    }
}

async fn turn_away(mut socket: TcpStream) -> std::io::Result<()> {
    socket.write_all(b"HTTP/1.1 503 Service Unavailable\r\nretry-after: 1\r\nconnection: close\r\ncontent-length: 0\r\n\r\n").await?;
    socket.shutdown().await?;
    // Closing with the request unread would reset the connection before the answer is seen.
    tokio::io::copy(&mut socket, &mut tokio::io::sink()).await.map(drop)
}
