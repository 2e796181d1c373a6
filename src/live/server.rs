//! Starts the server's parts, and stops them in order.

use std::net::SocketAddr;
use std::path::PathBuf;
use std::time::Duration;

use tokio::net::TcpListener;
use tokio::sync::watch;

use super::engine::Engine;
use super::writer::Handle;
use super::{NatsOptions, Setup, Thresholds, Tokens, demo, failure, http, nats, now};
use crate::formats::ReadOptions;
use crate::{Error, Result};

/// Everything that `serve` is told.
pub(crate) struct Server {
    pub(crate) store: PathBuf,
    pub(crate) setup: Setup,
    pub(crate) rebuild: bool,
    pub(crate) listen: SocketAddr,
    pub(crate) tokens: Option<Tokens>,
    pub(crate) reading: ReadOptions,
    pub(crate) idle_after: Duration,
    pub(crate) thresholds: Thresholds,
    pub(crate) nats: Option<(String, NatsOptions)>,
    pub(crate) demo: bool,
    /// The page at `/`.
    pub(crate) dashboard: String,
}

/// Serves until SIGTERM or Ctrl-C.
pub(crate) fn serve(server: Server) -> Result<()> {
    if !server.listen.ip().is_loopback() && server.tokens.is_none() {
        let message = format!(
            "{} is not a loopback address, so anyone who reaches it could post events",
            server.listen
        );
        return Err(Error::invalid(message, "pass --token-file FILE, or listen on 127.0.0.1"));
    }
    let runtime = tokio::runtime::Runtime::new()?;
    let listener = runtime.block_on(TcpListener::bind(server.listen)).map_err(|cause| {
        failure(&format!("cannot listen on {}", server.listen), cause)
            .with_help("choose another address with --listen")
    })?;
    let engine = Engine::open(&server.store, &server.setup, server.rebuild, server.thresholds.clone(), now())
        .map_err(|error| error.in_file(server.store.display()))?;
    let (handle, writer) = Handle::start(engine, &server.store, server.idle_after)?;
    let outcome = runtime.block_on(run(server, listener, &handle));
    // Readers close first, so that the writer's closing folds the WAL into the store.
    runtime.shutdown_timeout(Duration::from_secs(2));
    handle.stop();
    writer.join().map_err(|_| failure("the store's writer failed", "restart the server"))?;
    outcome.inspect(|()| tracing::info!("stopped"))
}

async fn run(server: Server, listener: TcpListener, handle: &Handle) -> Result<()> {
    let signalled = stop_signal()?;
    let (stop, stopping) = watch::channel(false);
    let bridge = match &server.nats {
        Some((url, options)) => {
            Some(nats::Bridge::connect(url, options, handle.clone(), server.reading.clone()).await?)
        }
        None => None,
    };
    let feeders = async {
        match bridge {
            Some(bridge) => bridge.run().await,
            None if server.demo => demo::feed(handle).await?,
            None => {}
        }
        std::future::pending().await
    };
    tracing::info!("listening on http://{}", listener.local_addr()?);
    let api = http::Api::new(handle.clone(), &server, stopping)?;
    let serving = tokio::spawn(http::serve(listener, api));
    let outcome = tokio::select! {
        () = signalled => Ok(()),
        () = handle.ended() => Ok(()),
        failed = feeders => failed,
    };
    stop.send_replace(true);
    serving.await.map_err(|cause| failure("the HTTP server failed", cause)).and(outcome)
}

#[cfg(unix)]
fn stop_signal() -> Result<impl Future<Output = ()>> {
    use tokio::signal::unix::{SignalKind, signal};
    let (mut terminate, mut interrupt) = (signal(SignalKind::terminate())?, signal(SignalKind::interrupt())?);
    Ok(async move {
        tokio::select! {
            _ = terminate.recv() => {}
            _ = interrupt.recv() => {}
        }
    })
}

#[cfg(not(unix))]
fn stop_signal() -> Result<impl Future<Output = ()>> {
    Ok(async { tokio::signal::ctrl_c().await.unwrap_or_default() })
}
