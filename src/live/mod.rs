//! The server, its store and its senders: the only sockets.
//!
//! The server runs the same digests and roster as [`crate::stream::Processor`]. Where that forgets an
//! epoch once it closes, the server keeps each digest and the roster after it, and so can revise.

mod alerts;
mod batch;
mod demo;
mod engine;
mod fresh;
mod health;
mod http;
mod ingest;
mod intake;
mod lookout;
mod nats;
mod orders;
mod parcel;
mod rebuild;
mod refresh;
mod renew;
mod rosters;
mod rules;
pub(crate) mod send;
mod series;
mod server;
mod setup;
mod sources;
mod state;
mod steps;
mod store;
mod writer;

pub(crate) use alerts::{Thresholds, positive};
pub(crate) use batch::source_name;
pub(crate) use http::Tokens;
pub(crate) use nats::NatsOptions;
pub(crate) use parcel::Amendment;
pub(crate) use server::{Server, serve};
pub(crate) use setup::Setup;
pub(crate) use store::{Stored, backup};

/// Gives TLS its cryptography, unless the program that embeds us has chosen its own.
fn choose_tls() {
    let _ = rustls::crypto::aws_lc_rs::default_provider().install_default();
}

/// A short name for `path` on this machine.
fn place_name(path: &std::path::Path) -> std::io::Result<String> {
    use sha2::Digest;
    let place = (std::fs::read_to_string("/etc/hostname").ok(), path.canonicalize()?);
    Ok(sha2::Sha256::digest(format!("{place:?}"))[..4].iter().map(|byte| format!("{byte:02x}")).collect())
}

/// Seconds since 1970.
fn now() -> f64 {
    chrono::Utc::now().timestamp_micros() as f64 / 1e6
}

fn rfc3339(unix_s: f64) -> String {
    let time = chrono::DateTime::from_timestamp_micros((unix_s * 1e6) as i64).unwrap_or_default();
    time.to_rfc3339_opts(chrono::SecondsFormat::Millis, true)
}

fn failure(what: &str, cause: impl std::fmt::Display) -> crate::Error {
    crate::Error::new(crate::ErrorKind::Io, format!("{what}: {cause}"))
}
