//! `ptamodes send`.

use std::path::PathBuf;
use std::time::Duration;

use super::args::{ReadArgs, duration};
use crate::formats::ReadOptions;
use crate::live::send::{Destination, Link, Outbox, Sender};
use crate::live::{NatsOptions, Tokens};
use crate::pipeline::Inputs;
use crate::{Name, Result};

/// Send events to a server or to JetStream; it is safe to run twice
#[derive(clap::Args)]
#[command(after_help = "\
Examples:
  ptamodes send tonight.csv --to http://127.0.0.1:8750 --source parkes
  ptamodes send J1909-3744.feather --replace --to nats://broker:4222 --source parkes
  ptamodes send --follow residuals/ --to https://pta.example.org --token-file token")]
pub(super) struct Args {
    /// Files or folders in any format that replay reads, or - for standard input
    #[arg(value_name = "FILE", required_unless_present = "follow")]
    inputs: Vec<PathBuf>,
    /// The server, as http:// or https://, or JetStream, as nats:// or tls://
    #[arg(long, value_name = "URL")]
    to: String,
    /// The source of events that name none
    #[arg(long, value_name = "NAME")]
    source: Option<String>,
    /// Swap each pulsar's whole series, from this source, for the one in these files
    #[arg(long, conflicts_with_all = ["follow", "speed"])]
    replace: bool,
    /// The version of TOAs that give none [default: 0; with --replace, the time in seconds]
    #[arg(long, value_name = "N", value_parser = clap::value_parser!(u32).range(1..))]
    series_version: Option<u32>,
    /// Send the files in this folder as they appear and grow, until interrupted
    #[arg(long, value_name = "DIR", conflicts_with_all = ["inputs", "speed"])]
    follow: Option<PathBuf>,
    /// Play an archive in time order, at this multiple of real time (86400 is a day a second)
    #[arg(long, value_name = "FACTOR", value_parser = crate::live::positive)]
    speed: Option<f64>,
    /// Positions for TOAs that have none: a table, par files or psrcat.db
    #[arg(long, value_name = "FILE")]
    pulsars: Vec<PathBuf>,
    /// A file whose first line holds the token; else the variable PTAMODES_TOKEN holds it
    #[arg(long, value_name = "FILE")]
    token_file: Option<PathBuf>,
    /// The PEM certificate of the authority that signed an https server's, if not a public one
    #[arg(long, value_name = "FILE")]
    ca: Option<PathBuf>,
    /// The most events in one batch
    #[arg(long, default_value_t = 1000, value_name = "N", value_parser = clap::value_parser!(u32).range(1..))]
    batch_size: u32,
    /// How long to keep trying one batch [default: 60s; with --follow, for ever]
    #[arg(long, value_name = "DURATION", value_parser = duration)]
    retry_for: Option<Duration>,
    #[command(flatten)]
    reading: ReadArgs,
    #[command(flatten)]
    jetstream: NatsOptions,
}

pub(super) fn run(args: Args) -> Result<()> {
    let token = match &args.token_file {
        Some(path) => Tokens::read(path)?.first().map(str::to_owned),
        None => std::env::var("PTAMODES_TOKEN").ok(),
    };
    let link =
        Link::new(Destination { url: &args.to, token, authority: args.ca.as_deref(), nats: args.jetstream })?;
    let is_jetstream = link.is_jetstream();
    let retry_for =
        args.retry_for.unwrap_or(if args.follow.is_some() { Duration::MAX } else { Duration::from_secs(60) });
    let mut outbox = Outbox::new(link, args.batch_size as usize, retry_for);
    let inputs = Inputs {
        pulsars: args.pulsars,
        reading: args.reading.over(ReadOptions::default()),
        ..Inputs::new(args.inputs)
    };
    let sender = Sender::new(inputs, args.source.map(Name::from), args.series_version)?;
    let outcome = match (&args.follow, args.speed) {
        (Some(folder), _) => sender.follow(folder, &mut outbox),
        (None, Some(speed)) => sender.play(speed, &mut outbox),
        (None, None) if args.replace => sender.replace(&mut outbox),
        (None, None) => sender.send(&mut outbox),
    };
    let total = outbox.total;
    match is_jetstream {
        true => tracing::info!("{} events are in the stream", total.accepted),
        false => tracing::info!("{} events accepted, {} duplicates", total.accepted, total.duplicates),
    }
    outcome
}
