//! Starts the server's parts, and stops them in order.

mod demo;
mod http;
mod jetstream;

use std::net::SocketAddr;
use std::path::PathBuf;
use std::time::Duration;

use futures_util::{Stream, StreamExt, stream};
use tokio::net::TcpListener;
use tokio::sync::watch;

pub(crate) use self::http::Tokens;
use self::jetstream::Bridge;
use crate::error::failure;
use crate::formats::ReadOptions;
use crate::live::analysis::{Analyst, Plan};
use crate::live::derive::alerts::Thresholds;
use crate::live::ingest::engine::Engine;
use crate::live::ingest::health::Duty;
use crate::live::ingest::provisional;
use crate::live::ingest::writer::Handle;
use crate::live::now;
use crate::live::wire::nats::NatsOptions;
use crate::store::setup::Setup;
use crate::{Error, Result};

/// Everything that `serve` is told.
pub(crate) struct Server {
    pub(crate) store: PathBuf,
    pub(crate) setup: Setup,
    pub(crate) rebuild: bool,
    pub(crate) listen: SocketAddr,
    pub(crate) token_file: Option<PathBuf>,
    /// Reads the files of noise and positions again, or gives the fault of each that has one.
    pub(crate) reload: Box<dyn Fn() -> Result<Setup, Vec<Error>>>,
    pub(crate) reading: ReadOptions,
    pub(crate) idle_after: Duration,
    pub(crate) thresholds: Thresholds,
    pub(crate) analysis: Option<Plan>,
    pub(crate) nats: Option<(String, NatsOptions)>,
    pub(crate) demo: bool,
    /// The page at `/`.
    pub(crate) dashboard: String,
}

impl Server {
    fn tokens(&self) -> Result<Option<Tokens>> {
        self.token_file.as_deref().map(Tokens::read).transpose()
    }

    /// Takes up whichever of the tokens and the models can be read, and gives the fault if any cannot.
    async fn reload(&self, handle: &Handle, tokens: &watch::Sender<Option<Tokens>>) -> Option<Error> {
        let tokens =
            self.tokens().map(|new| tokens.send_if_modified(|old| std::mem::replace(old, new) != *old));
        let mut errors = match (self.reload)() {
            Ok(setup) => Vec::from_iter(handle.run(|engine| engine.reload(setup, now())).await.err()),
            Err(errors) => errors,
        };
        errors.extend(tokens.err());
        let causes: Vec<_> = errors.iter().map(|error| error.to_string()).collect();
        let causes: Vec<_> = causes.iter().filter_map(|cause| cause.lines().next()).collect();
        let again = format!("then run `kill -HUP {}` again", std::process::id());
        let mut remedies: Vec<_> =
            errors.iter().map(|error| error.help().unwrap_or("mend the file")).chain([&*again]).collect();
        remedies.dedup();
        let fault = failure("the reload failed, and what could not be read is as before", causes.join("; "));
        (!errors.is_empty()).then(|| fault.with_help(remedies.join("; ")))
    }
}

/// Serves until SIGTERM or Ctrl-C.
pub(crate) fn serve(server: Server) -> Result<()> {
    let tokens = server.tokens()?;
    if !server.listen.ip().is_loopback() && tokens.is_none() {
        let message = format!(
            "{} is not a loopback address, so anyone who reaches it could post events",
            server.listen
        );
        return Err(Error::invalid(message, "pass --token-file FILE, or listen on 127.0.0.1"));
    }
    spare_address_space();
    let runtime = tokio::runtime::Runtime::new()?;
    let reloads = runtime.block_on(async { reload_signals() })?;
    let listener = runtime.block_on(TcpListener::bind(server.listen)).map_err(|cause| {
        failure(&format!("cannot listen on {}", server.listen), cause)
            .with_help("choose another address with --listen")
    })?;
    let judging = (server.thresholds.clone(), server.reading.clone());
    let engine = Engine::open(&server.store, &server.setup, server.rebuild, judging, now())
        .map_err(|error| error.in_file(server.store.display()))?;
    let (handle, writer) = Handle::start(engine, server.idle_after, server.nats.is_some())?;
    let outcome = runtime.block_on(run(server, listener, &handle, tokens, reloads));
    // Readers close first, so that the writer's closing folds the WAL into the store.
    runtime.shutdown_timeout(Duration::from_secs(2));
    handle.stop();
    writer.join().map_err(|_| failure("the store's writer failed", "restart the server"))?;
    outcome.inspect(|()| tracing::info!("stopped"))
}

async fn run(
    server: Server,
    listener: TcpListener,
    handle: &Handle,
    tokens: Option<Tokens>,
    reloads: impl Stream<Item = ()>,
) -> Result<()> {
    let signalled = stop_signal()?;
    let (stop, stopping) = watch::channel(false);
    let bridge = match &server.nats {
        Some((url, options)) => {
            Some(Bridge::connect(url, options, handle.clone(), server.reading.clone()).await?)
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
    let tokens = watch::Sender::new(tokens);
    let reloading = reloads.for_each(async |()| {
        let fault = server.reload(handle, &tokens).await;
        if fault.is_none() {
            tracing::info!("reloaded");
        }
        handle.health.report(Duty::Reload, fault.as_ref());
    });
    tracing::info!("listening on http://{}", listener.local_addr()?);
    let (rules, shown) =
        ((&server.setup.settings, &server.reading), (&*server.dashboard, server.nats.is_some()));
    let analyst = server.analysis.clone().map(|plan| Analyst::new(plan, handle.clone()));
    let analysing = async {
        match &analyst {
            Some(analyst) => analyst.run().await,
            None => std::future::pending().await,
        }
    };
    let api = http::Api::new((handle.clone(), analyst.clone()), rules, shown, tokens.subscribe(), stopping)?;
    let serving = tokio::spawn(http::serve(listener, api));
    let outcome = tokio::select! {
        () = signalled => Ok(()),
        () = handle.ended() => Ok(()),
        () = reloading => Ok(()),
        () = provisional::watch_open_epochs(handle.clone()) => Ok(()),
        () = analysing => Ok(()),
        failed = feeders => failed,
    };
    stop.send_replace(true);
    analyst.iter().for_each(|analyst| analyst.stop());
    serving.await.map_err(|cause| failure("the HTTP server failed", cause)).and(outcome)
}

/// glibc reserves 64 MiB of addresses for each thread's arena, which would use up a `ulimit -v`.
fn spare_address_space() {
    #[cfg(all(target_os = "linux", target_env = "gnu"))]
    {
        let mut limit = libc::rlimit { rlim_cur: 0, rlim_max: 0 };
        // SAFETY: the one writes only to `limit`, and the other only tunes the allocator.
        unsafe {
            if libc::getrlimit(libc::RLIMIT_AS, &mut limit) == 0 && limit.rlim_cur != libc::RLIM_INFINITY {
                libc::mallopt(libc::M_ARENA_MAX, 1);
            }
        }
    }
}

#[cfg(unix)]
fn reload_signals() -> Result<impl Stream<Item = ()>> {
    let mut hangups = tokio::signal::unix::signal(tokio::signal::unix::SignalKind::hangup())?;
    Ok(stream::poll_fn(move |context| hangups.poll_recv(context)))
}

#[cfg(not(unix))]
fn reload_signals() -> Result<impl Stream<Item = ()>> {
    Ok(stream::pending())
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
