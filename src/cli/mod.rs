//! The command line: parse, call, print.

mod amend;
mod args;
mod export;
mod figures;
mod inspect;
mod log;
mod plan;
mod reduce;
mod replay;
mod report;
mod sample;
mod send;
mod serve;
mod simulate;
mod statistics;
mod summary;

use std::ffi::OsString;
use std::io::Write;

use clap::{CommandFactory, Parser, Subcommand};

#[cfg(feature = "python")]
pub(crate) use self::args::archive_options;
use crate::{ErrorKind, Result};

/// The exit code after Ctrl-C, as shells have it.
const INTERRUPTED: u8 = 130;

/// Harmonic coupling and clean modes for pulsar timing arrays
#[derive(Parser)]
#[command(
    name = "ptamodes",
    bin_name = "ptamodes",
    version,
    max_term_width = 110,
    after_help = "\
Examples:
  ptamodes simulate --out sim --clock-us 2
  ptamodes replay sim --out run --report
  ptamodes sample sim --noise sim/noise.json --out posterior
  ptamodes replay --help"
)]
struct Cli {
    #[command(subcommand)]
    command: Command,
    /// Print only warnings and errors
    #[arg(short, long, global = true, help_heading = "Messages")]
    quiet: bool,
}

#[derive(Subcommand)]
#[allow(clippy::large_enum_variant, reason = "there is one, for the whole run")]
enum Command {
    Replay(replay::Args),
    Sample(sample::Args),
    Statistics(statistics::Args),
    Reduce(reduce::Args),
    Report(report::Args),
    Plan(plan::Args),
    Serve(serve::Args),
    Send(send::Args),
    Amend(amend::Args),
    Export(export::ExportArgs),
    Backup(export::BackupArgs),
    Inspect(inspect::Args),
    Simulate(simulate::Args),
    /// Print a shell's completions
    #[command(
        after_help = "Example:\n  ptamodes completions bash > ~/.local/share/bash-completion/completions/ptamodes"
    )]
    Completions {
        /// The shell
        shell: clap_complete::Shell,
    },
}

/// Runs the command line `args`, whose first is the program's name, and gives its exit code.
pub fn run(args: impl IntoIterator<Item = impl Into<OsString> + Clone>) -> u8 {
    let cli = match Cli::try_parse_from(args) {
        Ok(cli) => cli,
        Err(usage) => {
            // Nobody is left to tell if the terminal itself has gone.
            let _ = usage.print();
            return usage.exit_code() as u8;
        }
    };
    log::start(cli.quiet);
    let outcome = match cli.command {
        Command::Replay(args) => replay::run(args),
        Command::Sample(args) => match sample::run(args) {
            Ok(sample::Ending::Interrupted) => return INTERRUPTED,
            outcome => outcome.map(drop),
        },
        Command::Statistics(args) => statistics::run(args),
        Command::Reduce(args) => reduce::run(args),
        Command::Report(args) => report::run(args),
        Command::Plan(args) => plan::run(args),
        Command::Serve(args) => serve::run(args),
        Command::Send(args) => send::run(args),
        Command::Amend(args) => amend::run(args),
        Command::Export(args) => export::export(args),
        Command::Backup(args) => export::backup(args),
        Command::Inspect(args) => inspect::run(args),
        Command::Simulate(args) => simulate::run(args),
        Command::Completions { shell } => completions(shell),
    };
    match outcome {
        Err(error) if error.kind() != ErrorKind::BrokenPipe => {
            tracing::error!("{error}");
            1
        }
        _ => 0,
    }
}

fn completions(shell: clap_complete::Shell) -> Result<()> {
    let mut script = Vec::new();
    clap_complete::generate(shell, &mut Cli::command(), "ptamodes", &mut script);
    Ok(std::io::stdout().write_all(&script)?)
}
