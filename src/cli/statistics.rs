//! `ptamodes statistics`.

use std::path::PathBuf;

use super::args::{FilterArgs, ModelArgs, ReadArgs};
use super::figures::{Figures, shown};
use crate::Result;
use crate::formats::files::atomic;
use crate::formats::results::npz;
use crate::pipeline::{Framing, Gathered};
use crate::time::YEAR_S;

/// Compress residuals into all that `sample` needs: some 30 kB a pulsar
#[derive(clap::Args)]
#[command(after_help = "\
Examples:
  ptamodes statistics release/ --noise white.json --out statistics.npz
  ptamodes statistics J1909-3744.feather --noise white.json --span-s 505861299 --out parts/J1909-3744.npz
  ptamodes statistics parts/ --out statistics.npz")]
pub(super) struct Args {
    #[command(flatten)]
    data: DataArgs,
    /// The NumPy archive to write
    #[arg(short, long, value_name = "FILE.npz", help_heading = None)]
    out: PathBuf,
    #[command(flatten)]
    figures: Figures,
}

/// The data of a posterior.
#[derive(clap::Args)]
pub(super) struct DataArgs {
    /// Files or folders of residuals or of statistics, or - for standard input
    #[arg(required = true, value_name = "INPUT", help_heading = None)]
    inputs: Vec<PathBuf>,
    /// On how many frequencies red noise and errors are fitted [default: 30]
    #[arg(long, value_name = "N", help_heading = "Frequencies")]
    components: Option<usize>,
    /// T, where the frequencies are k/T: the whole array's span, when these inputs are part of it [default: theirs]
    #[arg(long, value_name = "SECONDS", help_heading = "Frequencies")]
    span_s: Option<f64>,
    /// Where that span starts [default: the first TOA]
    #[arg(long, value_name = "MJD", help_heading = "Frequencies")]
    start_mjd: Option<f64>,
    #[command(flatten)]
    models: ModelArgs,
    #[command(flatten)]
    filters: FilterArgs,
    #[command(flatten)]
    reading: ReadArgs,
}

impl DataArgs {
    /// Reads them, and logs what there is to say of them.
    pub(super) fn gather(&self) -> Result<Gathered> {
        let inputs = self.models.inputs(&self.inputs, &self.reading, &Default::default());
        let framing = Framing { components: self.components, span_s: self.span_s, start_mjd: self.start_mjd };
        let gathered =
            Gathered::new(&inputs, Default::default(), &self.filters.over(Default::default()), framing)?;
        gathered.statistics.warnings.iter().for_each(|warning| tracing::warn!("{warning}"));
        gathered.notes.iter().for_each(|note| tracing::info!("{note}"));
        Ok(gathered)
    }
}

pub(super) fn run(args: Args) -> Result<()> {
    atomic::folder_and_name(&args.out)?;
    let statistics = args.data.gather()?.statistics;
    atomic::write_file(&args.out, |file| npz::statistics::write(file, &statistics))?;
    let (span_s, start_mjd) = (statistics.span_s, statistics.start_mjd);
    let lines = [
        ("Pulsars", format!("{}, at {} frequencies", statistics.members.len(), statistics.components())),
        ("Span", format!("{:.1} years (--span-s {span_s} --start-mjd {start_mjd:.3})", span_s / YEAR_S)),
        ("Written to", args.out.display().to_string()),
    ];
    tracing::info!("{}", super::log::labelled(lines));
    args.figures.print(|| {
        serde_json::json!({
            "pulsars": statistics.members.len(),
            "components": statistics.components(),
            "span_s": span_s,
            "start_mjd": start_mjd,
            "warnings": statistics.warnings,
            "out": shown(Some(&args.out)),
        })
    })
}
