//! The server and its senders: the only sockets.
//!
//! The server runs the same digests and roster as [`crate::stream::Processor`]. Where that forgets an
//! epoch once it closes, the server keeps each digest and the roster after it, and so can revise.
//!
//! Each folder imports only those before it: `wire`, `state`, `derive`, `ingest`, `analysis`, `server`, `client`.

mod analysis;
pub(crate) mod client;
mod derive;
mod ingest;
mod server;
mod state;
mod wire;

pub(crate) use analysis::Plan;
pub(crate) use derive::alerts::{Thresholds, positive};
pub(crate) use server::{Server, Tokens, serve};
pub(crate) use wire::batch::source_name;
pub(crate) use wire::nats::NatsOptions;
pub(crate) use wire::parcel::Amendment;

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
