//! NATS JetStream, between sites and machines.

pub(crate) mod streams;

use std::path::PathBuf;
use std::time::Duration;

use async_nats::jetstream::{self, Context};
use async_nats::{ConnectErrorKind, ConnectOptions, ServerAddr};
use base64::prelude::{BASE64_STANDARD, Engine};
use serde_json::Value;

use self::streams::Found;
use crate::error::failure;
use crate::{Error, Result};

/// The most that a message's payload may be: 1 MiB, less room for headers.
pub(crate) const PAYLOAD_BYTES: usize = 1_000_000;

/// How to reach JetStream, and which stream to use.
#[derive(Clone, Debug, clap::Args)]
#[command(next_help_heading = "JetStream")]
pub(crate) struct NatsOptions {
    /// The stream of events; its subjects start with this name in lower case
    #[arg(long, default_value = "PTAMODES", value_name = "NAME", value_parser = stream_name)]
    nats_stream: String,
    /// How many NATS servers hold each message
    #[arg(long, default_value_t = 1, value_name = "N", value_parser = clap::value_parser!(u8).range(1..=5))]
    nats_replicas: u8,
    /// A .creds file, or a file holding an NKey seed, user:password or a token
    #[arg(long, value_name = "FILE")]
    nats_creds: Option<PathBuf>,
    /// The PEM certificate of the authority that signed the NATS servers'; it turns TLS on
    #[arg(long, value_name = "FILE")]
    nats_ca: Option<PathBuf>,
    /// Our own PEM certificate, for servers that verify clients
    #[arg(long, value_name = "FILE", requires = "nats_key")]
    nats_cert: Option<PathBuf>,
    /// Its private key
    #[arg(long, value_name = "FILE", requires = "nats_cert")]
    nats_key: Option<PathBuf>,
}

fn stream_name(text: &str) -> Result<String, &'static str> {
    let plain =
        !text.is_empty() && text.bytes().all(|byte| byte.is_ascii_alphanumeric() || b"-_".contains(&byte));
    plain.then(|| text.to_owned()).ok_or("use letters, digits, - and _")
}

impl NatsOptions {
    /// Each flag, with whether it was given.
    pub(crate) fn flags(&self) -> [(&'static str, bool); 5] {
        [
            ("--nats-stream", self.nats_stream != "PTAMODES"),
            ("--nats-replicas", self.nats_replicas > 1),
            ("--nats-creds", self.nats_creds.is_some()),
            ("--nats-ca", self.nats_ca.is_some()),
            ("--nats-cert", self.nats_cert.is_some()),
        ]
    }

    /// The subject `what`, such as `events`.
    pub(crate) fn subject(&self, what: &str) -> String {
        format!("{}.{what}", self.nats_stream.to_lowercase())
    }

    /// Connects to any of `urls`, split by commas. An error of kind `Io` may pass with time.
    pub(crate) async fn connect(&self, urls: &str) -> Result<Context> {
        crate::live::choose_tls();
        // A URL may hold a password, so no message repeats it.
        let servers: Vec<ServerAddr> =
            (urls.split(',').map(|url| url.trim().parse()).collect::<Result<_, _>>()).map_err(|_| {
                Error::invalid("the NATS URL cannot be read", "write nats://HOST:4222 or tls://HOST:4222")
            })?;
        let mut options = ConnectOptions::new().name("ptamodes").ping_interval(Duration::from_secs(5));
        options = match (
            &self.nats_creds,
            servers.iter().find_map(|server| Some((server.username()?, server.password()))),
        ) {
            (Some(path), _) => with_credentials(options, path)?,
            (None, Some((user, Some(password)))) => {
                options.user_and_password(user.to_owned(), password.to_owned())
            }
            (None, Some((token, None))) => options.token(token.to_owned()),
            (None, None) => options,
        };
        for path in [&self.nats_ca, &self.nats_cert, &self.nats_key].into_iter().flatten() {
            path.metadata().map_err(|cause| Error::io(path, cause))?;
        }
        if let Some(authority) = &self.nats_ca {
            options = options.add_root_certificates(authority.clone()).require_tls(true);
        }
        if let Some((certificate, key)) = self.nats_cert.clone().zip(self.nats_key.clone()) {
            options = options.add_client_certificate(certificate, key).require_tls(true);
        }
        let client = options.connect(servers).await.map_err(|cause| match cause.kind() {
            ConnectErrorKind::Authentication | ConnectErrorKind::AuthorizationViolation => {
                Error::invalid(format!("NATS refused the credentials: {cause}"), "check --nats-creds")
            }
            kind if kind == ConnectErrorKind::Tls || cause.to_string().contains("certificate") => {
                Error::invalid(
                    format!("TLS with NATS failed: {cause}"),
                    "check --nats-ca, --nats-cert and --nats-key",
                )
            }
            _ => {
                failure("NATS cannot be reached", cause).with_help("check the URL, and that the server runs")
            }
        })?;
        Ok(jetstream::new(client))
    }
}

fn with_credentials(options: ConnectOptions, path: &std::path::Path) -> Result<ConnectOptions> {
    let text = std::fs::read_to_string(path).map_err(|cause| Error::io(path, cause))?;
    Ok(match text.trim() {
        secret if secret.contains("-----BEGIN") => {
            options.credentials(secret).map_err(|cause| Error::io(path, cause))?
        }
        secret if secret.starts_with("SU") && secret.len() == 58 => options.nkey(secret.to_owned()),
        secret => match secret.split_once(':') {
            Some((user, password)) => options.user_and_password(user.to_owned(), password.to_owned()),
            None => options.token(secret.to_owned()),
        },
    })
}

/// Publishes, and waits for the stream to have the message. One with a `Nats-Msg-Id` is taken only once.
pub(crate) async fn publish(
    context: &Context,
    subject: String,
    headers: &[(&'static str, String)],
    payload: Vec<u8>,
) -> Result<()> {
    let mut map = async_nats::HeaderMap::new();
    headers.iter().for_each(|(name, value)| map.insert(*name, value.as_str()));
    let unheard = |cause| {
        failure("JetStream did not take a message", cause)
            .with_help("check that the NATS servers run, and have room")
    };
    context
        .publish_with_headers(subject, map, payload.into())
        .await
        .map_err(unheard)?
        .await
        .map(drop)
        .map_err(unheard)
}

/// The time, in nanoseconds since 1970, and the headers of the message that `which` asks for.
pub(crate) async fn stored_message(
    context: &Context,
    stream: &Found,
    which: Value,
) -> Result<Option<(i64, String)>> {
    /// Of nats-server's server/errors.json.
    const NO_MESSAGE_FOUND: u64 = 10037;
    let unread =
        |cause: &dyn std::fmt::Display| failure(&format!("the stream {} cannot be read", stream.name), cause);
    let answer: Value = context
        .request(format!("STREAM.MSG.GET.{}", stream.name), &which)
        .await
        .map_err(|cause| unread(&cause))?;
    if answer["error"]["err_code"] == NO_MESSAGE_FOUND {
        return Ok(None);
    }
    let text = |key: &str| answer["message"][key].as_str().unwrap_or_default();
    let time = chrono::DateTime::parse_from_rfc3339(text("time"))
        .map_err(|_| unread(&answer["error"]["description"]))?;
    let headers = BASE64_STANDARD.decode(text("hdrs")).unwrap_or_default();
    Ok(Some((time.timestamp_nanos_opt().unwrap_or(0), String::from_utf8_lossy(&headers).into_owned())))
}
