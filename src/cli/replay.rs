//! `ptamodes replay`.

use std::fs::File;
use std::io::{self, BufWriter, Seek, Write};
use std::path::{Path, PathBuf};

use indicatif::{ProgressBar, ProgressFinish, ProgressStyle};
use serde_json::json;

use super::args::{DesignArgs, ModelArgs, ReadArgs, SettingsArgs, TimingArgs, refuse_idle};
use super::figures::Figures;
use super::reduce::NuisanceArgs;
use super::summary::Summary;
use crate::error::gravest_last;
use crate::formats::config::Config;
use crate::formats::files::atomic::Staging;
use crate::formats::results::run_dir::{self, RecordFiles, TableFormat};
use crate::formats::tables::csv_out;
use crate::pipeline::{Archive, Inputs, Run, Sink, replay_into};
use crate::spectral::Reduction;
use crate::stream::{Cells, Record, Settings};
use crate::{Error, Result};

/// Run archived residuals through the processor
#[derive(clap::Args)]
#[command(after_help = "\
Examples:
  ptamodes replay events.csv --out run
  ptamodes replay release/ --noise white.json red.json --refit --out run --report
  ptamodes replay night.txt --columns '{bat} {post} {err}' --pulsar J1909-3744
  pipeline | ptamodes replay - > records.jsonl")]
pub(super) struct Args {
    /// Files or folders of events or of par and tim files, or - for standard input
    #[arg(required_unless_present = "config", value_name = "INPUT")]
    inputs: Vec<PathBuf>,
    /// The folder to write; without it or --json, records go to standard output as JSON Lines
    #[arg(short, long, value_name = "DIR")]
    out: Option<PathBuf>,
    /// The format of the tables of epochs, the array and steps [default: csv]
    #[arg(long, requires = "out")]
    format: Option<TableFormat>,
    /// Also write report.html
    #[arg(long, requires = "out")]
    report: bool,
    /// First fit timing models, clock and ephemeris errors jointly: for residuals that have been fitted
    #[arg(long)]
    refit: bool,
    #[command(flatten)]
    nuisance: NuisanceArgs,
    #[command(flatten)]
    models: ModelArgs,
    #[command(flatten)]
    settings: SettingsArgs,
    #[command(flatten)]
    reading: ReadArgs,
    #[command(flatten)]
    timing: TimingArgs,
    #[command(flatten)]
    design: DesignArgs,
    #[command(flatten)]
    figures: Figures,
}

enum Output<'a> {
    Folder(&'a Staging, TableFormat, &'a Settings, Box<RecordFiles>),
    /// Only the summary is wanted.
    Nowhere,
    /// Standard output, as epochs close.
    Live,
    /// Held back from standard output until the run has succeeded.
    Spool(BufWriter<File>),
}

struct Recorder<'a> {
    output: Output<'a>,
    summary: Summary,
}

impl Sink for Recorder<'_> {
    fn record(&mut self, record: Record) -> Result<()> {
        self.summary.note(&record);
        match &mut self.output {
            Output::Folder(staging, .., files) => {
                files.push(&record).map_err(|error| error.in_file(staging.target().display()))
            }
            Output::Nowhere => Ok(()),
            Output::Live => run_dir::write_json_line(&mut io::stdout().lock(), &record),
            Output::Spool(file) => run_dir::write_json_line(file, &record)
                .map_err(|error| error.in_file(std::env::temp_dir().display())),
        }
    }

    fn restart(&mut self) -> Result<()> {
        self.summary = Summary::default();
        self.output = match self.output {
            Output::Folder(staging, format, settings, _) => Output::folder(staging, format, settings)?,
            Output::Nowhere => Output::Nowhere,
            Output::Live | Output::Spool(_) => Output::spool()?,
        };
        Ok(())
    }
}

impl<'a> Output<'a> {
    fn folder(staging: &'a Staging, format: TableFormat, settings: &'a Settings) -> Result<Self> {
        Ok(Self::Folder(staging, format, settings, Box::new(RecordFiles::create(staging, format, settings)?)))
    }

    fn spool() -> Result<Self> {
        Ok(Self::Spool(BufWriter::new(
            tempfile::tempfile().map_err(|error| Error::io(std::env::temp_dir(), error))?,
        )))
    }

    fn finish(self) -> Result<()> {
        match self {
            Self::Folder(staging, .., files) => {
                files.finish().map_err(|error| error.in_file(staging.target().display()))
            }
            Self::Nowhere | Self::Live => Ok(()),
            Self::Spool(mut file) => {
                file.rewind()?;
                io::copy(file.get_mut(), &mut io::stdout().lock())?;
                Ok(io::stdout().flush()?)
            }
        }
    }
}

pub(super) fn run(args: Args) -> Result<()> {
    let mut config = args.settings.config()?;
    config.extras.format = args.format.unwrap_or(config.extras.format);
    config.extras.refit |= args.refit;
    if args.nuisance.flags().iter().any(|(_, given)| *given) && !config.extras.refit {
        let message = "--null-frequencies and --null-scale-us bear only on the joint fit";
        return Err(Error::invalid(message, "add --refit, or leave them out"));
    }
    let reduction = args.nuisance.reduction();
    refuse_idle(args.design.flags().into_iter().filter(|_| !config.extras.refit), "without --refit")?;
    let inputs = args.design.over(args.timing.over(args.models.inputs(&args.inputs, &args.reading, &config)));
    let staging = args.out.as_deref().map(Staging::new).transpose()?;
    let output = match &staging {
        Some(staging) => Output::folder(staging, config.extras.format, &config.settings)?,
        None if args.figures.json => Output::Nowhere,
        None if args.inputs == [Path::new("-")] => Output::Live,
        None => Output::spool()?,
    };
    let mut recorder = Recorder { output, summary: Summary::default() };
    let (run, fitted) = if config.extras.refit {
        let mut archive = Archive::with_noise(&inputs, Default::default(), &config.settings)?;
        let fitted = archive.refit(&config.settings, &reduction)?;
        archive.replay(&config.settings, &mut recorder)?;
        (archive.run, Some(fitted))
    } else {
        let bar = progress_bar(matches!(recorder.output, Output::Live));
        let run = replay_into(&inputs, &config.settings, &mut recorder, &|read, total| {
            bar.set_length(total.unwrap_or(read));
            bar.set_position(read);
        })?;
        (run, None)
    };
    let Recorder { output, summary } = recorder;
    if summary.is_empty() {
        run.warn();
        return Err(run.nothing_left());
    }
    output.finish()?;
    if let Some(staging) = staging {
        describe(&staging, &run, &inputs, &config, &reduction)?;
        if let Some(rows) = fitted {
            staging.write("refit.csv", |file| csv_out::write_table(file, rows))?;
        }
        if args.report || config.extras.report {
            staging.write("report.html", |file| crate::report::write_report(staging.aside(), file))?;
        }
        run_dir::commit(staging)?;
    }
    run.warn();
    tracing::info!("{}", summary.text(&run, args.out.as_deref()));
    args.figures.print(|| summary.figures(&run, args.out.as_deref()))
}

/// Drawn only on a terminal, and never among records.
fn progress_bar(hidden: bool) -> ProgressBar {
    if hidden || !tracing::enabled!(tracing::Level::INFO) {
        return ProgressBar::hidden();
    }
    let style = ProgressStyle::with_template("{wide_bar} {bytes}/{total_bytes}, {eta} left");
    ProgressBar::new(0)
        .with_style(style.unwrap_or_else(|_| ProgressStyle::default_bar()))
        .with_finish(ProgressFinish::AndClear)
}

/// Writes `run.json`, and the list of rows left out.
fn describe(
    staging: &Staging,
    run: &Run,
    inputs: &Inputs,
    config: &Config,
    reduction: &Reduction,
) -> Result<()> {
    let description = json!({
        "format_version": run_dir::FORMAT_VERSION,
        "version": env!("CARGO_PKG_VERSION"),
        "settings": config.settings,
        "reading": inputs.reading,
        "timing": inputs.timing,
        "datasets": inputs.datasets,
        "refit": config.extras.refit,
        "null_frequencies": config.extras.refit.then_some(reduction.null_frequencies),
        "null_scale_us": config.extras.refit.then_some(reduction.null_scale_us),
        "inputs": run.inputs,
        "counts": run.counts,
        "warnings": gravest_last(run.warnings.clone()),
        "notes": run.notes,
        "noise_keys": run.noise_keys,
        "dm_units": run.dm_units(),
    });
    staging.write(run_dir::RUN, |file| run_dir::write_json(file, &description))?;
    if run.skipped.is_empty() {
        return Ok(());
    }
    let rows = run.skipped.iter().map(|error| {
        let mut row = Cells::default();
        row.text("file", error.file());
        row.integer("line", error.line().unwrap_or(0));
        row.text("reason", Some(error.message()));
        row
    });
    staging.write("skipped.csv", |file| csv_out::write_table(file, rows))
}
