//! `ptamodes statistics`.

use std::path::PathBuf;

use super::args::ArchiveArgs;
use super::figures::{Figures, shown};
use super::noise::FitArgs;
use crate::Result;
use crate::fitting::Fitting;
use crate::formats::files::atomic;
use crate::formats::results::npz;
use crate::pipeline::{Framing, Gathered, Inputs};
use crate::stream::Settings;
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
    fit: FitArgs,
    /// The seed of a fit's random numbers
    #[arg(long, default_value_t = 0)]
    seed: u64,
    #[command(flatten)]
    figures: Figures,
}

/// The data of a posterior.
#[derive(clap::Args)]
pub(super) struct DataArgs {
    /// Files or folders of residuals, of par and tim files or of statistics, or - for standard input
    #[arg(required_unless_present = "config", value_name = "INPUT", help_heading = None)]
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
    archive: ArchiveArgs,
}

impl DataArgs {
    pub(super) fn parts(&self, fitting: Fitting) -> Result<(Inputs, Settings, Framing)> {
        let (inputs, selection) = self.archive.inputs(&self.inputs)?;
        let Self { components, span_s, start_mjd, .. } = *self;
        Ok((inputs, selection, Framing { components, span_s, start_mjd, fitting, ..Framing::default() }))
    }

    /// Reads them, and logs what there is to say of them.
    pub(super) fn gather(&self, fitting: Fitting) -> Result<Gathered> {
        let (inputs, selection, framing) = self.parts(fitting)?;
        let gathered = Gathered::new(&inputs, Default::default(), &selection, framing)?;
        gathered.statistics.warnings.iter().for_each(|warning| tracing::warn!("{warning}"));
        gathered.notes.iter().for_each(|note| tracing::info!("{note}"));
        Ok(gathered)
    }
}

pub(super) fn run(args: Args) -> Result<()> {
    atomic::folder_and_name(&args.out)?;
    let Gathered { statistics, origin, .. } =
        args.data.gather(Fitting { seed: args.seed, ..args.fit.fitting() })?;
    atomic::write_file(&args.out, |file| npz::statistics::write(file, &statistics))?;
    let (span_s, start_mjd) = (statistics.span_s, statistics.start_mjd);
    let lines = [
        ("Pulsars", format!("{}, at {} frequencies", statistics.pulsars.len(), statistics.components())),
        ("Span", format!("{:.1} years (--span-s {span_s} --start-mjd {start_mjd:.3})", span_s / YEAR_S)),
        ("Written to", args.out.display().to_string()),
    ];
    tracing::info!("{}", super::log::labelled(lines));
    args.figures.print(|| {
        serde_json::json!({
            "pulsars": statistics.pulsars.len(),
            "components": statistics.components(),
            "span_s": span_s,
            "start_mjd": start_mjd,
            "residuals": origin["residuals"],
            "noise": statistics.pulsars.iter().map(|pulsar| (pulsar.name.to_string(), pulsar.noise.to_string().into())).collect::<serde_json::Map<_, _>>(),
            "noise_keys": origin["noise_keys"],
            "warnings": statistics.warnings,
            "out": shown(Some(&args.out)),
        })
    })
}
