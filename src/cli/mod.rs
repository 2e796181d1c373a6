//! The command line: parse, call, print.

#[cfg(feature = "live")]
mod amend;
mod args;
mod check;
mod convert;
#[cfg(feature = "live")]
mod export;
mod figures;
mod inspect;
mod log;
mod noise;
mod plan;
mod reduce;
mod replay;
mod report;
mod sample;
#[cfg(feature = "live")]
mod send;
#[cfg(feature = "live")]
mod serve;
mod simulate;
mod statistics;
mod summary;

use std::ffi::OsString;
use std::io::Write;

use clap::{CommandFactory, Parser, Subcommand};

#[cfg(feature = "python")]
pub(crate) use self::args::archive_options;
use crate::formats::files::guard::guarding;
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
  ptamodes sample sim --out posterior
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
    Check(check::Args),
    Noise(noise::Args),
    Statistics(statistics::Args),
    Reduce(reduce::Args),
    Convert(convert::Args),
    Report(report::Args),
    Plan(plan::Args),
    #[cfg(feature = "live")]
    Serve(serve::Args),
    #[cfg(feature = "live")]
    Send(send::Args),
    #[cfg(feature = "live")]
    Amend(amend::Args),
    #[cfg(feature = "live")]
    Export(export::ExportArgs),
    #[cfg(feature = "live")]
    Backup(export::BackupArgs),
    #[cfg(not(feature = "live"))]
    #[command(name = "serve", aliases = ["send", "amend", "export", "backup"], hide = true, disable_help_flag = true)]
    Live {
        #[arg(allow_hyphen_values = true)]
        args: Vec<OsString>,
    },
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
        // These write no file, and run until they are stopped.
        #[cfg(feature = "live")]
        command @ (Command::Serve(_) | Command::Send(_)) => command.run(),
        command => log::ending_with_the_gravest(|| guarding(|| command.run())),
    };
    outcome.unwrap_or_else(|error| {
        if error.kind() == ErrorKind::BrokenPipe {
            return 0;
        }
        tracing::error!("{error}");
        1
    })
}

impl Command {
    /// Gives the exit code.
    fn run(self) -> Result<u8> {
        match self {
            Self::Sample(args) => return sample::run(args),
            Self::Check(args) => return check::run(args),
            Self::Replay(args) => replay::run(args),
            Self::Noise(args) => noise::run(args),
            Self::Statistics(args) => statistics::run(args),
            Self::Reduce(args) => reduce::run(args),
            Self::Convert(args) => convert::run(args),
            Self::Report(args) => report::run(args),
            Self::Plan(args) => plan::run(args),
            #[cfg(feature = "live")]
            Self::Serve(args) => serve::run(args),
            #[cfg(feature = "live")]
            Self::Send(args) => send::run(args),
            #[cfg(feature = "live")]
            Self::Amend(args) => amend::run(args),
            #[cfg(feature = "live")]
            Self::Export(args) => export::export(args),
            #[cfg(feature = "live")]
            Self::Backup(args) => export::backup(args),
            #[cfg(not(feature = "live"))]
            Self::Live { .. } => {
                Err(crate::Error::needs_feature("serve, send, amend, export and backup", "live"))
            }
            Self::Inspect(args) => inspect::run(args),
            Self::Simulate(args) => simulate::run(args),
            Self::Completions { shell } => completions(shell),
        }
        .map(|()| 0)
    }
}

fn completions(shell: clap_complete::Shell) -> Result<()> {
    let mut script = Vec::new();
    clap_complete::generate(shell, &mut Cli::command(), "ptamodes", &mut script);
    Ok(std::io::stdout().write_all(&script)?)
}
