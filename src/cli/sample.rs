//! `ptamodes sample`.

use std::path::PathBuf;
use std::sync::Arc;
use std::sync::atomic::AtomicBool;
use std::time::Duration;

use signal_hook::consts::{SIGINT, SIGTERM};
use signal_hook::flag;

use super::args::duration;
use super::figures::Figures;
use super::noise::FitArgs;
use super::statistics::DataArgs;
use crate::Result;
use crate::fitting::Fitting;
use crate::formats::files::atomic::Staging;
use crate::formats::noise::read_point;
use crate::formats::results::folders::OF_POSTERIOR;
use crate::pipeline::InputFile;
use crate::pipeline::sample::{Analysis, Pace, Sampling, Stop};
use crate::posterior::{Clock, Ephemeris, Model, Options, PriorChoice, SpectralShape};
use crate::spectral::{Correlation, Degree};

/// Sample the background with pulsars' red noise, the clock and the planets
#[derive(clap::Args)]
#[command(after_help = "\
Examples:
  ptamodes sample DR2new/ --clock-files clockfiles --out posterior
  ptamodes sample release/ --noise white.json --out posterior
  ptamodes sample statistics.npz --planets-within-km 10 --clock-within-ns 10 --bayes-factor --out tight
  ptamodes sample statistics.npz --spectrum free --out spectrum
  ptamodes sample statistics.npz --clock none --ephemeris none --lmax all --bayes-factor --out standard
  ptamodes sample statistics.npz --gamma 13/3 --prior gw_log10_A=-18,-12,linear --out limit")]
pub(super) struct Args {
    /// The folder to write; without it, only the summary is given
    #[arg(short, long, value_name = "DIR")]
    out: Option<PathBuf>,
    /// Sample nothing, and evaluate the one point that this JSON dictionary gives
    #[arg(long, value_name = "POINT.json", conflicts_with_all = ["bayes_factor", "ess", "chains", "seed", "time_limit"])]
    at: Option<PathBuf>,
    #[command(flatten)]
    model: OptionArgs,
    #[command(flatten)]
    sampling: SamplingArgs,
    #[command(flatten)]
    fit: FitArgs,
    #[command(flatten)]
    data: DataArgs,
    #[command(flatten)]
    figures: Figures,
}

#[derive(clap::Args)]
#[command(next_help_heading = "Model")]
pub(super) struct OptionArgs {
    /// The background's spectrum: power-law, free, broken-power-law or turnover
    #[arg(long, default_value_t)]
    spectrum: SpectralShape,
    /// On how many frequencies the background is [default: 14]
    #[arg(long, value_name = "N")]
    frequencies: Option<usize>,
    /// Hold the background's γ at this, such as 13/3
    #[arg(long, value_parser = fraction, allow_hyphen_values = true)]
    gamma: Option<f64>,
    /// The background's correlation: hd or uncorrelated
    #[arg(long, default_value_t)]
    correlation: Correlation,
    /// The highest degree of the correlation, from 2 to 10, or all for Hellings-Downs itself
    #[arg(long, default_value = "2")]
    lmax: Degree,
    /// The clock's error: free (a size fitted at each frequency), wide (any up to 100 µs) or none
    #[arg(long, default_value_t)]
    clock: Clock,
    /// The ephemeris's error: planets (their orbits and masses, of one fitted size), free, wide or none
    #[arg(long, default_value_t)]
    ephemeris: Ephemeris,
    /// The most that each of the clock's modes may be; 0 is --clock none [default: 10000]
    #[arg(long, value_name = "NS")]
    clock_within_ns: Option<f64>,
    /// The most that Jupiter and Saturn may be misplaced; 0 is --ephemeris none [default: 6325]
    #[arg(long, value_name = "KM")]
    planets_within_km: Option<f64>,
    /// A uniform prior for one parameter or a family, such as red_noise_gamma=1,6. One value fixes it; `,linear`
    /// after a logarithm's range makes it uniform in the amplitude. May be repeated
    #[arg(long, value_name = "NAME=LOW,HIGH")]
    prior: Vec<PriorChoice>,
}

#[derive(clap::Args)]
#[command(next_help_heading = "Sampling")]
pub(super) struct SamplingArgs {
    /// The effective draws wanted of each of the background's parameters
    #[arg(long, value_name = "N", default_value_t = 1000)]
    ess: usize,
    /// How many chains to run; each uses one core at a time
    #[arg(long, value_name = "N", default_value_t = 4)]
    chains: usize,
    /// The seed of the random numbers
    #[arg(long, default_value_t = 0)]
    seed: u64,
    /// Also compare the correlation with none
    #[arg(long)]
    bayes_factor: bool,
    /// When to stop and keep what there is, such as 90s or 2h
    #[arg(long, value_name = "TIME", value_parser = duration, default_value = "1h")]
    time_limit: Duration,
}

impl OptionArgs {
    /// The settings of the model and of its run, unless they cannot be meant.
    pub(super) fn with(self, sampling: SamplingArgs) -> Result<(Options, Sampling)> {
        let Self { spectrum, frequencies, gamma, correlation, lmax, clock, ephemeris, prior, .. } = self;
        let (clock_within_ns, planets_within_km) = (self.clock_within_ns, self.planets_within_km);
        let options = Options {
            spectrum,
            frequencies,
            gamma,
            correlation,
            lmax,
            clock,
            ephemeris,
            clock_within_ns,
            planets_within_km,
            prior,
        };
        let SamplingArgs { ess, chains, seed, bayes_factor, time_limit } = sampling;
        let sampling = Sampling { ess, chains, seed, bayes_factor, time_limit };
        sampling.check(&options).map(|()| (options, sampling))
    }
}

fn fraction(text: &str) -> Result<f64, &'static str> {
    let (top, bottom) = text.split_once('/').unwrap_or((text, "1"));
    let value = top.trim().parse::<f64>().ok().zip(bottom.trim().parse::<f64>().ok()).map(|(a, b)| a / b);
    value.filter(|value| value.is_finite()).ok_or("write it as 4.33 or 13/3")
}

/// Gives the exit code.
pub(super) fn run(args: Args) -> Result<u8> {
    let (options, sampling) = args.model.with(args.sampling)?;
    // A folder that cannot be written is better found now, and one that is staged now would outlive a kill.
    let check_folder = || args.out.iter().try_for_each(|out| Staging::new(out)?.spare_inputs(OF_POSTERIOR));
    let gathered = check_folder()
        .and_then(|()| args.data.gather(Fitting { seed: sampling.seed, ..args.fit.fitting() }))?;
    check_folder()?;
    let (model, mut origin) = (Model::new(Arc::new(gathered.statistics), options)?, gathered.origin);
    let analysis = if let Some(path) = &args.at {
        let read = |bytes: &mut dyn std::io::Read, name: &str| {
            read_point(bytes, |values| model.parameters.values(values)).map_err(|error| error.in_file(name))
        };
        let ((point, unused), file) = InputFile::read(path, "point", read)?;
        origin["inputs"].as_array_mut().into_iter().for_each(|inputs| inputs.push(serde_json::json!(file)));
        Analysis::at(model, origin, point, &unused)?
    } else {
        let mut pace = Pace::new(on_interrupt()?, tracing::enabled!(tracing::Level::INFO));
        Analysis::sample(model, origin, sampling, &mut pace)?
    };
    let posterior = analysis.posterior()?;
    let mut lines = posterior.summary().lines();
    if let Some(folder) = &args.out {
        posterior.save(folder)?;
        lines.push(("Written to".to_owned(), folder.join("report.html").display().to_string()));
    }
    tracing::info!("{}", super::log::labelled(lines));
    analysis.warnings.iter().for_each(|warning| tracing::warn!("{warning}"));
    args.figures.print(|| posterior.summary().to_json())?;
    Ok(if analysis.stop == Some(Stop::Interrupted) { super::INTERRUPTED } else { 0 })
}

/// A flag that Ctrl-C, or a scheduler's notice, sets. A second Ctrl-C ends the program.
pub(super) fn on_interrupt() -> Result<Arc<AtomicBool>> {
    let interrupted = Arc::new(AtomicBool::new(false));
    flag::register_conditional_shutdown(SIGINT, super::INTERRUPTED.into(), Arc::clone(&interrupted))?;
    for signal in [SIGINT, SIGTERM] {
        flag::register(signal, Arc::clone(&interrupted))?;
    }
    Ok(interrupted)
}
