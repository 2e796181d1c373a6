//! One attempt to hand a batch to a server or to JetStream.

use std::path::Path;
use std::time::Duration;

use async_nats::jetstream::Context;
use serde_json::Value;
use tokio::runtime::Runtime;
use ureq::tls::{Certificate, RootCerts, TlsConfig};

use crate::live::ingest::Receipt;
use crate::live::{NatsOptions, failure, nats};
use crate::{Error, Result};

const REQUEST_TIMEOUT: Duration = Duration::from_secs(120);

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
    Nats { context: Option<Box<Context>>, runtime: Box<Runtime>, url: String, options: NatsOptions },
}

impl Link {
    pub(crate) fn new(to: Destination) -> Result<Self> {
        crate::live::choose_tls();
        match to.url.split_once("://") {
            Some(("nats" | "tls", _)) => Ok(Self::Nats {
                context: None,
                runtime: Box::new(Runtime::new()?),
                url: to.url.to_owned(),
                options: to.nats,
            }),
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
                let url =
                    format!("{}/v1/events", to.url.trim_end_matches('/').trim_end_matches("/v1/events"));
                Ok(Self::Http { agent: config.build().into(), url, token: to.token })
            }
            _ => Err(Error::invalid(
                "--to is not an http, https, nats or tls URL",
                "write it as http://127.0.0.1:8750 or nats://HOST:4222",
            )),
        }
    }

    pub(crate) fn is_jetstream(&self) -> bool {
        matches!(self, Self::Nats { .. })
    }

    /// Sends `lines`, which hold `count` events. An error of kind `Io` may pass, after the pause with it.
    pub(super) fn send(&mut self, lines: &[u8], count: u64) -> Result<Receipt, (Error, Duration)> {
        match self {
            Self::Http { agent, url, token } => post(agent, url, token.as_deref(), lines),
            Self::Nats { context, runtime, url, options } => {
                let publish = async {
                    let connected = match context {
                        Some(context) => context,
                        None => {
                            let fresh = options.connect(url).await?;
                            options.events_stream(&fresh).await?;
                            context.insert(Box::new(fresh))
                        }
                    };
                    // With no id: a message that was set aside must get through when sent again.
                    nats::publish(connected, options.subject("events"), None, lines.to_vec()).await
                };
                runtime
                    .block_on(publish)
                    .map(|()| Receipt { accepted: count, ..Receipt::default() })
                    .map_err(|error| (error, Duration::ZERO))
            }
        }
    }
}

fn post(
    agent: &ureq::Agent,
    url: &str,
    token: Option<&str>,
    lines: &[u8],
) -> Result<Receipt, (Error, Duration)> {
    let help = "check --to, and that the server runs; sending again is safe";
    let unreached = |cause: ureq::Error| {
        let untrusted = cause.to_string().contains("certificate");
        let help = if untrusted { "check --to, and name a private authority with --ca" } else { help };
        (failure("the server cannot be reached", cause).with_help(help), Duration::ZERO)
    };
    let mut request = agent.post(url).content_type("application/x-ndjson");
    if let Some(token) = token {
        request = request.header("authorization", format!("Bearer {token}"));
    }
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
        answer["line"].as_u64().into_iter().fold(error, Error::at_line)
    };
    Err((error, Duration::from_secs(pause.into())))
}
