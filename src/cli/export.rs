//! `ptamodes export` and `ptamodes backup`.

use std::io::{self, BufWriter, Write};
use std::path::{Path, PathBuf};

use crate::formats::atomic::write_file;
use crate::formats::events_out::{self, ALL_COLUMNS};
use crate::{Error, Result, live};

/// Write a store's log as events that replay reads
#[derive(clap::Args)]
#[command(after_help = "\
Examples:
  ptamodes export --store array.db --out events.jsonl
  ptamodes export --store array.db | ptamodes replay - --out run")]
pub(super) struct ExportArgs {
    /// The store, which a server may be using
    #[arg(long, value_name = "FILE")]
    store: PathBuf,
    /// The file to write: CSV if it ends in .csv, else JSON Lines [default: standard output]
    #[arg(short, long, value_name = "FILE")]
    out: Option<PathBuf>,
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
    let Some(path) = args.out.filter(|path| path != Path::new("-")) else {
        let mut out = BufWriter::new(io::stdout().lock());
        live::export(&args.store, |event| events_out::write_json(&mut out, event))?;
        return Ok(out.flush()?);
    };
    refuse_overwriting(&args.store, &path)?;
    write_file(&path, |out| {
        if path.extension().is_some_and(|ending| ending == "csv") {
            writeln!(out, "{}", ALL_COLUMNS.join(","))?;
            return live::export(&args.store, |event| events_out::write_csv(out, event, &ALL_COLUMNS));
        }
        live::export(&args.store, |event| events_out::write_json(out, event))
    })
}

pub(super) fn backup(args: BackupArgs) -> Result<()> {
    refuse_overwriting(&args.store, &args.out)?;
    live::backup(&args.store, &args.out)
}

fn refuse_overwriting(store: &Path, out: &Path) -> Result<()> {
    match (store.canonicalize(), out.canonicalize()) {
        (Ok(store), Ok(out)) if store == out => {
            Err(Error::invalid("--out is the store itself", "choose another name"))
        }
        _ => Ok(()),
    }
}
