//! `ptamodes export` and `ptamodes backup`.

use std::fs::File;
use std::io::{self, BufWriter, Seek, Write};
use std::path::{Path, PathBuf};

use crate::formats::events::events_out;
use crate::formats::files::atomic::{Staging, write_file};
use crate::formats::results::run_dir;
use crate::formats::tables::csv_out;
use crate::store::{self, Stored};
use crate::{Error, Result};

/// Write a store's log as events that replay reads
#[derive(clap::Args)]
#[command(after_help = "\
Examples:
  ptamodes export --store array.db --out events.jsonl && ptamodes replay events.jsonl --out run
  ptamodes export --store array.db --what rejected --out set-aside/")]
pub(super) struct ExportArgs {
    /// The store, which a server may be using
    #[arg(long, value_name = "FILE")]
    store: PathBuf,
    /// The file to write: events as CSV if it ends in .csv, else as JSON Lines [default: standard output]
    #[arg(short, long, value_name = "FILE")]
    out: Option<PathBuf>,
    /// What to write
    #[arg(long, value_enum, default_value_t = What::Events)]
    what: What,
}

#[derive(Clone, Copy, PartialEq, clap::ValueEnum)]
enum What {
    /// The log
    Events,
    /// The events that `send --withdraw` and `send --follow` took out of the log
    Removed,
    /// The JetStream messages that are set aside, whole; --out is a folder, with a file for each
    Rejected,
    /// The noise values that `amend` added, for --noise
    Noise,
    /// The positions that `amend` added, for --pulsars
    Pulsars,
}

/// Copy a store whole, even while its server runs
#[derive(clap::Args)]
#[command(after_help = "Example:\n  ptamodes backup --store array.db --out backups/array.db")]
pub(super) struct BackupArgs {
    /// The store
    #[arg(long, value_name = "FILE")]
    store: PathBuf,
    /// The copy, which is itself a store
    #[arg(short, long, value_name = "FILE")]
    out: PathBuf,
}

pub(super) fn export(args: ExportArgs) -> Result<()> {
    let stored = Stored::open(&args.store)?;
    let Some(path) = args.out.filter(|path| path != Path::new("-")) else {
        // Through a file, since a stalled reader would hold the snapshot, and the server's WAL would grow.
        let spooled = |error: Error| error.in_file(std::env::temp_dir().display());
        let mut spool = BufWriter::new(tempfile::tempfile().map_err(|error| spooled(error.into()))?);
        write(stored, args.what, false, &mut spool).and_then(|()| Ok(spool.rewind()?)).map_err(spooled)?;
        io::copy(spool.get_mut(), &mut io::stdout().lock())?;
        return Ok(io::stdout().flush()?);
    };
    if args.what == What::Rejected {
        let staging = Staging::new(&path)?;
        for id in stored.rejected()? {
            staging.write(format!("{id}.txt"), |out| stored.write_rejected(id, out))?;
        }
        return staging.commit(&[]);
    }
    write_file(&path, |out| {
        write(stored, args.what, path.extension().is_some_and(|ending| ending == "csv"), out)
    })
}

fn write(stored: Stored, what: What, as_csv: bool, out: &mut BufWriter<File>) -> Result<()> {
    let additions = stored.additions()?;
    for (added, kind) in [(additions.noise.len(), "noise"), (additions.positions.len(), "pulsars")] {
        if what == What::Events && added > 0 {
            tracing::warn!(
                "the server was amended: give `replay --{kind}` what `export --what {kind}` writes"
            );
        }
    }
    match what {
        What::Events | What::Removed if as_csv => {
            let parameters = stored.design_columns(what == What::Removed)?;
            events_out::write_whole_header(out, &parameters)?;
            stored.events(what == What::Removed, |event| events_out::write_whole_csv(out, event, &parameters))
        }
        What::Events | What::Removed => {
            stored.events(what == What::Removed, |event| events_out::write_json(out, event))
        }
        What::Rejected => stored.rejected()?.into_iter().try_for_each(|id| {
            stored.write_rejected(id, out)?;
            Ok(writeln!(out)?)
        }),
        What::Noise => run_dir::write_json(out, &additions.noise),
        What::Pulsars => {
            writeln!(out, "pulsar,ra_deg,dec_deg")?;
            additions.positions.iter().try_for_each(|(pulsar, (ra_deg, dec_deg))| {
                csv_out::write_text(out, pulsar)?;
                Ok(writeln!(out, ",{ra_deg},{dec_deg}")?)
            })
        }
    }
}

pub(super) fn backup(args: BackupArgs) -> Result<()> {
    store::backup(&args.store, &args.out)
}
