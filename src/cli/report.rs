//! `ptamodes report`.

use std::io::{self, BufWriter, Write};
use std::path::{Path, PathBuf};

use crate::Result;
use crate::formats::files::atomic::write_file;
use crate::report::{check_run, write_report};

/// Turn a run's outputs into one HTML file that works offline
#[derive(clap::Args)]
#[command(after_help = "\
Examples:
  ptamodes report run
  ptamodes report run --out drift.html")]
pub(super) struct Args {
    /// A folder that `ptamodes replay --out` wrote
    #[arg(value_name = "RUN_DIR")]
    run: PathBuf,
    /// The file to write, or - for standard output [default: RUN_DIR/report.html]
    #[arg(short, long, value_name = "FILE")]
    out: Option<PathBuf>,
}

pub(super) fn run(args: Args) -> Result<()> {
    check_run(&args.run)?;
    let out = args.out.unwrap_or_else(|| args.run.join("report.html"));
    if out == Path::new("-") {
        let mut out = BufWriter::new(io::stdout().lock());
        write_report(&args.run, &mut out)?;
        return Ok(out.flush()?);
    }
    write_file(&out, |file| write_report(&args.run, file))?;
    tracing::info!("Written to {}", out.display());
    Ok(())
}
