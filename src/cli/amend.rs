//! `ptamodes amend`.

use std::path::PathBuf;
use std::time::Duration;

use super::send::LinkArgs;
use crate::Result;
use crate::live::{Amendment, source_name};
use crate::pipeline::{Files, Inputs, Models};
use crate::store::setup::Additions;

/// Give a running server noise values or positions, or retire a source
#[derive(clap::Args)]
#[command(after_help = "\
Examples:
  ptamodes amend --to http://127.0.0.1:8750 --noise new-backend.json
  ptamodes amend --to nats://broker:4222 --pulsars J1909-3744.par --retire arecibo")]
pub(super) struct Args {
    #[command(flatten)]
    changes: Changes,
    #[command(flatten)]
    link: LinkArgs,
}

#[derive(clap::Args)]
#[group(required = true, multiple = true)]
struct Changes {
    /// Noise dictionaries, whose values override the server's
    #[arg(long, value_name = "FILE", num_args = 1..)]
    noise: Vec<PathBuf>,
    /// Positions, which override the server's: a table, par files or psrcat.db
    #[arg(long, value_name = "FILE")]
    pulsars: Vec<PathBuf>,
    /// A source that is to stop holding epochs open, until it sends new events
    #[arg(long, value_name = "SOURCE")]
    retire: Vec<String>,
    /// A message that is set aside and need not be tried again, by its `sequence` in /v1/rejected
    #[arg(long, value_name = "SEQUENCE")]
    dismiss: Vec<u64>,
}

pub(super) fn run(args: Args) -> Result<()> {
    let Changes { noise, pulsars, retire, dismiss } = args.changes;
    let models = Models::load(&Inputs { noise, pulsars, ..Inputs::default() }, &Files::default())?;
    models.warnings.iter().for_each(|warning| tracing::warn!("{warning}"));
    let retire = retire.iter().map(|source| source_name(source)).collect();
    let (mut outbox, is_jetstream) = args.link.outbox(1, Duration::from_secs(60))?;
    let places = models.places.iter().map(|(key, (position, _))| (key, *position));
    outbox.amend(Amendment {
        add: Additions::new(&models.noise, places, &models.catalogue),
        retire,
        dismiss,
    })?;
    tracing::info!(
        "{}",
        if is_jetstream { "the amendment is in the stream" } else { "the server is amended" }
    );
    Ok(())
}
