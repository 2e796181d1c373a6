//! `ptamodes check`.

use std::path::PathBuf;
use std::time::Duration;

use super::args::{duration, refuse_idle};
use super::figures::Figures;
use super::noise::FitArgs;
use super::sample::on_interrupt;
use super::statistics::DataArgs;
use crate::Result;
use crate::fitting::Fitting;
use crate::formats::files::atomic::Staging;
use crate::pipeline::request::Request;
use crate::pipeline::sample::{Check, Checking, Pace, Posterior, Stop};

/// Add the checks that a referee asks for to a posterior's folder and its report
#[derive(clap::Args)]
#[command(
    after_help = "\
Examples:
  ptamodes check posterior
  ptamodes check posterior --checks ladder,nulls --trials 100000
  ptamodes check posterior release/ --noise white.json --checks slices",
    mut_arg("inputs", |flag| flag.index(2).required_unless_present(clap::builder::Resettable::Reset).help(
        "The residuals for the slices, with the flags that made statistics of them [default: those that were sampled]"
    ))
)]
pub(super) struct Args {
    /// A folder that `ptamodes sample --out` wrote
    #[arg(index = 1, value_name = "FOLDER")]
    folder: PathBuf,
    /// Some of ladder, pulsars, nulls, multipoles, correlations and slices, split by commas [default: all]
    #[arg(long, value_name = "NAMES", value_delimiter = ',')]
    checks: Vec<Check>,
    /// How many phase shifts, and how many sky scrambles [default: 10000]
    #[arg(long, value_name = "N")]
    trials: Option<usize>,
    /// The effective draws of each further run [default: 400, or the posterior's if they are fewer]
    #[arg(long, value_name = "N")]
    ess: Option<usize>,
    /// When to stop and keep the checks that are whole, such as 90s or 2h
    #[arg(long, value_name = "TIME", value_parser = duration, default_value = "1h")]
    time_limit: Duration,
    #[command(flatten)]
    data: DataArgs,
    #[command(flatten)]
    fit: FitArgs,
    #[command(flatten)]
    figures: Figures,
}

/// Gives the exit code.
pub(super) fn run(Args { folder, checks, trials, ess, time_limit, data, fit, figures }: Args) -> Result<u8> {
    let posterior = Posterior::load(&folder)?;
    Staging::new(&folder)?;
    let seed = posterior.summary().settings.sampling.seed;
    let (inputs, selection, framing) = data.parts(Fitting { seed, ..fit.fitting() })?;
    let has_inputs = !inputs.paths.is_empty() || !inputs.datasets.is_empty();
    let has_flags = Request::new(&inputs, &selection, &framing).is_none_or(|request| request.has_flags())
        || framing.fitting.time_limit.is_some();
    refuse_idle([("a flag for the residuals", has_flags && !has_inputs)], "unless they are given too")?;
    let residuals = has_inputs.then(|| (inputs, Default::default(), selection, framing));

    let mut pace = Pace::new(on_interrupt()?, tracing::enabled!(tracing::Level::INFO));
    let checking = Checking { checks, trials, ess, time_limit, spectrum: None };
    let (checked, warnings) = posterior
        .checked(&checking, residuals, &mut pace)
        .map_err(|error| error.in_file(folder.display()))?;
    let stop = pace.stop();
    drop(pace);
    checked.save(&folder)?;
    let written = ("Written to".to_owned(), folder.join("report.html").display().to_string());
    tracing::info!("{}", super::log::labelled(checked.summary().check_lines().into_iter().chain([written])));
    warnings.iter().for_each(|warning| tracing::warn!("{warning}"));
    figures.print(|| checked.summary().to_json())?;
    Ok(if stop == Some(Stop::Interrupted) { super::INTERRUPTED } else { 0 })
}
