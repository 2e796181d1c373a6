//! `ptamodes send`.

use std::path::PathBuf;
use std::time::Duration;

use super::args::{ReadArgs, TimingArgs, duration, refuse_idle};
use super::figures::Figures;
use crate::Result;
use crate::formats::ReadOptions;
use crate::live::client::{Destination, Link, Outbox, Sender};
use crate::live::{NatsOptions, Tokens, source_name};
use crate::pipeline::Inputs;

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
    /// The source of events that name none
    #[arg(long, value_name = "NAME")]
    source: Option<String>,
    /// Swap each pulsar's whole series, from this source, for the one in these files: all of them or none
    #[arg(long, conflicts_with_all = ["follow", "speed"])]
    replace: bool,
    /// Take these very events out of the server's log, as if they had never been sent
    #[arg(long, conflicts_with_all = ["follow", "speed", "replace"])]
    withdraw: bool,
    /// The version of TOAs that give none [default: 0; with --replace, the time in seconds]
    #[arg(long, value_name = "N", value_parser = clap::value_parser!(u32).range(1..))]
    series_version: Option<u32>,
    /// Keep the server equal to this folder as its files appear, change and go, until interrupted
    #[arg(long, value_name = "DIR", conflicts_with_all = ["inputs", "speed"])]
    follow: Option<PathBuf>,
    /// What the server knows that folder by [default: from this machine's name and the folder's path]
    #[arg(long, value_name = "NAME", requires = "follow")]
    follow_name: Option<String>,
    /// Play an archive in time order, at this multiple of real time (86400 is a day a second)
    #[arg(long, value_name = "FACTOR", value_parser = crate::live::positive)]
    speed: Option<f64>,
    /// Positions for TOAs that have none: a table, par files or psrcat.db
    #[arg(long, value_name = "FILE")]
    pulsars: Vec<PathBuf>,
    /// The most events in one batch
    #[arg(long, default_value_t = 1000, value_name = "N", value_parser = clap::value_parser!(u32).range(1..))]
    batch_size: u32,
    #[command(flatten)]
    link: LinkArgs,
    #[command(flatten)]
    reading: ReadArgs,
    #[command(flatten)]
    timing: TimingArgs,
    #[command(flatten)]
    figures: Figures,
}

/// Where to send, and how.
#[derive(clap::Args)]
pub(super) struct LinkArgs {
    /// The server, as http:// or https://, or JetStream, as nats:// or tls://
    #[arg(long, value_name = "URL")]
    to: String,
    /// A file whose first line holds the token; else the variable PTAMODES_TOKEN holds it
    #[arg(long, value_name = "FILE")]
    token_file: Option<PathBuf>,
    /// The PEM certificate of the authority that signed an https server's, if not a public one
    #[arg(long, value_name = "FILE")]
    ca: Option<PathBuf>,
    /// How long to keep trying one batch [default: 60s; with --follow, for ever]
    #[arg(long, value_name = "DURATION", value_parser = duration)]
    retry_for: Option<Duration>,
    #[command(flatten)]
    jetstream: NatsOptions,
}

impl LinkArgs {
    /// The outbox, and whether it leads to JetStream. `patience` stands in for `--retry-for`.
    pub(super) fn outbox(self, batch_events: usize, patience: Duration) -> Result<(Outbox, bool)> {
        let own = [("--token-file", self.token_file.is_some()), ("--ca", self.ca.is_some())];
        match self.to.split_once("://") {
            Some(("nats" | "tls", _)) => {
                refuse_idle(own, "on JetStream, which takes --nats-creds and --nats-ca")?
            }
            Some(("http", _)) => {
                refuse_idle(own.into_iter().skip(1).chain(self.jetstream.flags()), "over http")?
            }
            Some(("https", _)) => refuse_idle(self.jetstream.flags(), "over https")?,
            _ => {}
        }
        let token = match &self.token_file {
            Some(path) => Tokens::read(path)?.first().map(str::to_owned),
            None => std::env::var("PTAMODES_TOKEN").ok(),
        };
        let link = Link::new(Destination {
            url: &self.to,
            token,
            authority: self.ca.as_deref(),
            nats: self.jetstream,
        })?;
        let is_jetstream = link.is_jetstream();
        Ok((Outbox::new(link, batch_events, self.retry_for.unwrap_or(patience)), is_jetstream))
    }
}

pub(super) fn run(args: Args) -> Result<()> {
    let patience = if args.follow.is_some() { Duration::MAX } else { Duration::from_secs(60) };
    let (mut outbox, is_jetstream) = args.link.outbox(args.batch_size as usize, patience)?;
    let inputs = Inputs {
        pulsars: args.pulsars,
        reading: args.reading.over(ReadOptions::default()),
        demanded: args.reading.given(),
        ..Inputs::new(args.inputs)
    };
    let sender = Sender::new(
        args.timing.over(inputs),
        args.source.as_deref().map(source_name),
        args.series_version,
        &mut outbox,
    )?;
    let outcome = match (&args.follow, args.speed) {
        (Some(folder), _) => sender.follow(folder, args.follow_name, &mut outbox),
        (None, Some(speed)) => sender.play(speed, &mut outbox),
        (None, None) if args.replace => sender.replace(&mut outbox),
        (None, None) if args.withdraw => sender.withdraw(&mut outbox),
        (None, None) => sender.send(&mut outbox),
    };
    let total = outbox.total;
    match is_jetstream {
        true if args.withdraw => {
            tracing::info!("the withdrawal of {} events is in the stream", total.accepted)
        }
        false if args.withdraw => tracing::info!("{} events withdrawn", total.removed),
        true => tracing::info!("{} events are in the stream", total.accepted),
        false => tracing::info!("{} events accepted, {} duplicates", total.accepted, total.duplicates),
    }
    if total.rows_added > 0 {
        tracing::info!("{} of the duplicates brought their design rows", total.rows_added);
    }
    outcome?;
    args.figures.print(|| {
        // JetStream only holds the events, and cannot tell what a server will make of them.
        let judged = |count: u64| (!is_jetstream).then_some(count);
        serde_json::json!({ "accepted": total.accepted, "duplicates": judged(total.duplicates), "removed": judged(total.removed), "rows_added": judged(total.rows_added) })
    })
}
