//! NATS JetStream, between sites and machines.

mod bridge;

use std::path::PathBuf;
use std::time::Duration;

use async_nats::jetstream::stream::{Config, RetentionPolicy, StorageType, Stream};
use async_nats::jetstream::{self, Context};
use async_nats::{ConnectErrorKind, ConnectOptions, ServerAddr};

pub(super) use self::bridge::Bridge;
use super::failure;
use crate::{Error, Result};

/// The most that a message's payload may be: 1 MiB, less room for headers.
pub(super) const PAYLOAD_BYTES: usize = 1_000_000;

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
    /// The subject `what`, such as `events`.
    pub(super) fn subject(&self, what: &str) -> String {
        format!("{}.{what}", self.nats_stream.to_lowercase())
    }

    /// Connects to any of `urls`, split by commas. An error of kind `Io` may pass with time.
    pub(super) async fn connect(&self, urls: &str) -> Result<Context> {
        super::choose_tls();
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

    pub(super) async fn events_stream(&self, context: &Context) -> Result<Stream> {
        self.stream(context, self.nats_stream.clone(), vec![self.subject("events"), self.subject("events.>")])
            .await
    }

    async fn records_stream(&self, context: &Context) -> Result<Stream> {
        self.stream(
            context,
            format!("{}_RECORDS", self.nats_stream),
            vec![self.subject("records.>"), self.subject("rejected")],
        )
        .await
    }

    /// Makes the stream, or checks the one there: `get_or_create_stream` does not compare settings.
    async fn stream(&self, context: &Context, name: String, subjects: Vec<String>) -> Result<Stream> {
        let wanted = Config { name, subjects, num_replicas: self.nats_replicas.into(), ..Config::default() };
        let stream = context.get_or_create_stream(wanted.clone()).await.map_err(|cause| {
            failure(&format!("the stream {} cannot be opened", wanted.name), cause).with_help(
                "run NATS 2.10 or later with JetStream on, and with at least --nats-replicas servers",
            )
        })?;
        let found = &stream.cached_info().config;
        let captured = |subject: &String| {
            found.subjects.iter().any(|known| {
                known == subject || known.strip_suffix('>').is_some_and(|stem| subject.starts_with(stem))
            })
        };
        let faults = [
            (!captured(&wanted.subjects[0]), format!("does not take the subject {}", wanted.subjects[0])),
            (found.storage != StorageType::File, "is kept in memory".to_owned()),
            (found.retention != RetentionPolicy::Limits, "drops messages once they are read".to_owned()),
            (
                found.num_replicas < wanted.num_replicas,
                format!("has {} replicas, not {}", found.num_replicas, wanted.num_replicas),
            ),
        ];
        if let Some((_, fault)) = faults.iter().find(|(is_so, _)| *is_so) {
            return Err(Error::invalid(
                format!("the stream {} {fault}", wanted.name),
                "change it in NATS, or choose another --nats-stream",
            ));
        }
        if !found.max_age.is_zero()
            || found.max_bytes > 0
            || found.max_messages > 0
            || found.max_messages_per_subject > 0
        {
            tracing::warn!(
                "the stream {} discards old messages, which a new or stopped server would miss",
                wanted.name
            );
        }
        Ok(stream)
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

/// Publishes, and waits for the stream to have the message. One with an `id` is taken only once.
pub(super) async fn publish(
    context: &Context,
    subject: String,
    id: Option<String>,
    payload: Vec<u8>,
) -> Result<()> {
    let mut headers = async_nats::HeaderMap::new();
    if let Some(id) = id {
        headers.insert(async_nats::header::NATS_MESSAGE_ID, id);
    }
    let unheard = |cause| {
        failure("JetStream did not take a message", cause).with_help("check that the NATS servers run")
    };
    context
        .publish_with_headers(subject, headers, payload.into())
        .await
        .map_err(unheard)?
        .await
        .map(drop)
        .map_err(unheard)
}
