//! One attempt to hand a batch to a server or to JetStream.

use std::path::Path;
use std::time::Duration;

use async_nats::jetstream::Context;
use serde_json::Value;
use tokio::runtime::Runtime;
use ureq::tls::{Certificate, RootCerts, TlsConfig};

use crate::error::failure;
use crate::live::wire::batch::Receipt;
use crate::live::wire::nats::{self, NatsOptions};
use crate::{Error, Result};

const REQUEST_TIMEOUT: Duration = Duration::from_secs(120);

/// The field of an error that no change to the events would mend.
pub(super) const OF_THE_LINK: &str = "--to";

/// Where batches go.
pub(crate) struct Destination<'a> {
    pub(crate) url: &'a str,
    pub(crate) token: Option<String>,
    /// The authority that signed an HTTPS server's certificate, if it is not a public one.
    pub(crate) authority: Option<&'a Path>,
    pub(crate) nats: NatsOptions,
}

pub(crate) enum Link {
    Http { agent: ureq::Agent, url: String, token: Option<String> },
    Nats(Box<Stream>),
}

pub(crate) struct Stream {
    connected: Option<(Context, usize)>,
    runtime: Runtime,
    url: String,
    options: NatsOptions,
}

/// An error of kind `Io` may pass, after the pause with it.
pub(super) struct Failed {
    pub(super) error: Error,
    pub(super) pause: Duration,
}

impl From<Error> for Failed {
    fn from(error: Error) -> Self {
        Self { error, pause: Duration::ZERO }
    }
}

pub(super) type Attempt<T> = Result<T, Failed>;

impl Link {
    pub(crate) fn new(to: Destination) -> Result<Self> {
        crate::live::choose_tls();
        match to.url.split_once("://") {
            Some(("nats" | "tls", _)) => Ok(Self::Nats(Box::new(Stream {
                connected: None,
                runtime: Runtime::new()?,
                url: to.url.to_owned(),
                options: to.nats,
            }))),
            Some(("http" | "https", _)) if to.url.parse::<ureq::http::Uri>().is_ok() => {
                let mut config = ureq::Agent::config_builder()
                    .http_status_as_error(false)
                    .max_redirects(0)
                    .timeout_global(Some(REQUEST_TIMEOUT));
                if let Some(path) = to.authority {
                    let pem = std::fs::read(path).map_err(|cause| Error::io(path, cause))?;
                    let unreadable = |cause: ureq::Error| {
                        Error::invalid(cause.to_string(), "give a PEM certificate").in_file(path.display())
                    };
                    let roots =
                        RootCerts::new_with_certs(&[Certificate::from_pem(&pem).map_err(unreadable)?]);
                    config = config.tls_config(TlsConfig::builder().root_certs(roots).build());
                }
                let url = to.url.trim_end_matches('/').trim_end_matches("/v1/events").to_owned();
                Ok(Self::Http { agent: config.build().into(), url, token: to.token })
            }
            _ => Err(Error::invalid(
                "--to is not an http, https, nats or tls URL",
                "write it as http://127.0.0.1:8750 or nats://HOST:4222",
            )),
        }
    }

    pub(crate) fn is_jetstream(&self) -> bool {
        matches!(self, Self::Nats(_))
    }

    /// The most bytes in one batch.
    pub(super) fn capacity(&mut self) -> Attempt<usize> {
        match self {
            Self::Http { .. } => Ok(nats::PAYLOAD_BYTES),
            Self::Nats(stream) => stream.with(async |_, capacity, _| Ok(capacity)),
        }
    }

    /// Sends one body or message. JetStream gives no receipt, and takes one with an `id` only once.
    pub(super) fn send(&mut self, payload: &[u8], id: Option<String>) -> Attempt<Option<Receipt>> {
        match self {
            Self::Http { agent, url, token } => post(agent, url, token.as_deref(), payload).map(Some),
            Self::Nats(stream) => stream.with(async |context, _, options| {
                let headers = id.map(|id| ("Nats-Msg-Id", id));
                nats::publish(context, options.subject("events"), headers.as_slice(), payload.to_vec())
                    .await
                    .map(|()| None)
            }),
        }
    }

    /// A server's status, if it can be asked.
    pub(super) fn status(&self) -> Option<Value> {
        let Self::Http { agent, url, token } = self else { return None };
        let request = authorised(agent.get(format!("{url}/v1/status")), token.as_deref());
        serde_json::from_reader(request.call().ok()?.into_body().into_reader()).ok()
    }

    /// Something that changes whenever the other end may have lost what it took, if it can be asked.
    pub(super) fn peer(&mut self) -> Option<String> {
        match self {
            Self::Http { .. } => self.status()?["started"].as_str().map(str::to_owned),
            Self::Nats(stream) => stream
                .with(async |context, _, options| {
                    options
                        .events_stream(context)
                        .await
                        .map(|found| format!("{} {}", found.created(), found.first()))
                })
                .ok(),
        }
    }
}

impl Stream {
    /// Runs `work` on the connection, with the capacity of a message. After a failure the next one checks the stream anew.
    fn with<T>(&mut self, work: impl AsyncFnOnce(&Context, usize, &NatsOptions) -> Result<T>) -> Attempt<T> {
        let Self { connected, runtime, url, options } = self;
        let outcome: Result<T> = runtime.block_on(async {
            let (context, capacity) = match connected.take() {
                Some(connected) => connected,
                None => {
                    let context = options.connect(url).await?;
                    let capacity = options.events_stream(&context).await?.checked()?.capacity(&context);
                    (context, capacity)
                }
            };
            work(&context, capacity, options).await.inspect(|_| *connected = Some((context, capacity)))
        });
        Ok(outcome.map_err(|error| error.with_field(OF_THE_LINK))?)
    }
}

fn authorised<B>(request: ureq::RequestBuilder<B>, token: Option<&str>) -> ureq::RequestBuilder<B> {
    token
        .into_iter()
        .fold(request, |request, token| request.header("authorization", format!("Bearer {token}")))
}

fn post(agent: &ureq::Agent, url: &str, token: Option<&str>, lines: &[u8]) -> Attempt<Receipt> {
    let help = "check --to, and that the server runs; sending again is safe";
    let unreached = |cause: ureq::Error| {
        let untrusted = cause.to_string().contains("certificate");
        let help = if untrusted { "check --to, and name a private authority with --ca" } else { help };
        failure("the server cannot be reached", cause).with_help(help)
    };
    let request =
        authorised(agent.post(format!("{url}/v1/events")), token).content_type("application/x-ndjson");
    let mut response = request.send(lines).map_err(unreached)?;
    let status = response.status();
    let pause = response
        .headers()
        .get("retry-after")
        .and_then(|value| value.to_str().ok()?.parse::<u16>().ok())
        .unwrap_or(0);
    let answer: Value =
        serde_json::from_str(&response.body_mut().read_to_string().map_err(unreached)?).unwrap_or_default();
    if status.is_success()
        && answer["accepted"].is_u64()
        && let Ok(receipt) = serde_json::from_value(answer.clone())
    {
        return Ok(receipt);
    }
    let message = answer["error"]
        .as_str()
        .map_or_else(|| format!("the answer, {status}, is not a ptamodes server's"), str::to_owned);
    let error = if status.is_server_error() || matches!(status.as_u16(), 408 | 429) {
        failure("the server did not take a batch", message).with_help(help)
    } else {
        let error = Error::invalid(message, answer["help"].as_str().unwrap_or("check --to"));
        // Any other refusal is of the sender, whatever it sends.
        let of_events = status == 400 || (status == 403 && answer["field"].is_string());
        let error = if of_events { error } else { error.with_field(OF_THE_LINK) };
        answer["line"].as_u64().into_iter().fold(error, Error::at_line)
    };
    Err(Failed { error, pause: Duration::from_secs(pause.into()) })
}
