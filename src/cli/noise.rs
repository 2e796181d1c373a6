//! `ptamodes noise`, and the flags by which other commands fit the noise.

use std::path::PathBuf;
use std::time::Duration;

use super::args::duration;
use super::figures::Figures;
use super::statistics::DataArgs;
use crate::Result;
use crate::fitting::{FitNoise, Fitting};
use crate::formats::files::atomic::Staging;
use crate::formats::results::folders::OF_NOISE;
use crate::pipeline::noise::{NoiseFit, save};
use crate::posterior::PriorChoice;

/// Sample each pulsar's white, red, DM and other noise from its TOAs
#[derive(clap::Args)]
#[command(after_help = "\
Examples:
  ptamodes noise DR2new/ --clock-files clockfiles --out noise
  ptamodes noise J1909-3744.par J1909-3744.tim --clip-sigma 5 --prior chrom_gp_log10_A=-20 --out J1909
  ptamodes noise release/ --only J1909-3744 --span-s 505861299 --out parts/J1909-3744")]
pub(super) struct Args {
    /// The folder to write
    #[arg(short, long, value_name = "DIR")]
    out: PathBuf,
    /// The effective draws wanted of every parameter
    #[arg(long, value_name = "N", default_value_t = Fitting::default().ess, help_heading = HEADING)]
    ess: usize,
    /// How many chains each pulsar has
    #[arg(long, value_name = "N", default_value_t = Fitting::default().chains, help_heading = HEADING)]
    chains: usize,
    /// The seed of the random numbers
    #[arg(long, default_value_t = 0, help_heading = HEADING)]
    seed: u64,
    /// A uniform prior for one parameter, or for all that end alike, such as efac=0.5,3. One value fixes it. May be repeated
    #[arg(long, value_name = "NAME=LOW,HIGH", help_heading = HEADING)]
    prior: Vec<PriorChoice>,
    /// When to stop and keep what there is, such as 90s or 2h [default: none]
    #[arg(long, value_name = "TIME", value_parser = duration, help_heading = HEADING)]
    time_limit: Option<Duration>,
    #[command(flatten)]
    common: CommonArgs,
    #[command(flatten)]
    data: DataArgs,
    #[command(flatten)]
    figures: Figures,
}

const HEADING: &str = "Fitting the noise";

#[derive(Clone, Debug, clap::Args)]
#[command(next_help_heading = HEADING)]
struct CommonArgs {
    /// How many draws of each pulsar's noise a posterior is marginalised over; with 0 it holds the medians
    #[arg(long, value_name = "N", default_value_t = Fitting::default().noise_draws)]
    noise_draws: usize,
    /// Leave out TOAs that are this far from what the others predict [default: keep them]
    #[arg(long, value_name = "SIGMA")]
    clip_sigma: Option<f64>,
}

/// The flags of a fit, in a command that has others of the same names.
#[derive(Clone, Debug, clap::Args)]
#[command(next_help_heading = HEADING)]
pub(super) struct FitArgs {
    /// always, never, or auto: fit the pulsars that were given no noise, if χ² rejects any of them
    #[arg(long, value_name = "WHEN", default_value_t)]
    fit_noise: FitNoise,
    /// The effective draws wanted of every parameter of the noise
    #[arg(long, value_name = "N", default_value_t = Fitting::default().ess)]
    noise_ess: usize,
    /// As --prior of `ptamodes noise`
    #[arg(long, value_name = "NAME=LOW,HIGH")]
    noise_prior: Vec<PriorChoice>,
    /// As --time-limit of `ptamodes noise`
    #[arg(long, value_name = "TIME", value_parser = duration)]
    noise_time_limit: Option<Duration>,
    #[command(flatten)]
    common: CommonArgs,
}

impl FitArgs {
    /// The settings of a fit whose seed is 0.
    pub(super) fn fitting(&self) -> Fitting {
        let Self { fit_noise, noise_ess: ess, noise_prior: prior, noise_time_limit: time_limit, common } =
            self.clone();
        let CommonArgs { noise_draws, clip_sigma } = common;
        Fitting { fit_noise, ess, noise_draws, clip_sigma, prior, time_limit, ..Fitting::default() }
    }
}

pub(super) fn run(args: Args) -> Result<()> {
    let Args {
        out,
        ess,
        chains,
        seed,
        prior,
        time_limit,
        common: CommonArgs { noise_draws, clip_sigma },
        data,
        figures,
    } = args;
    let fitting = Fitting {
        fit_noise: FitNoise::Always,
        ess,
        chains,
        seed,
        noise_draws,
        clip_sigma,
        prior,
        time_limit,
    };
    Staging::new(&out)?.spare_inputs(OF_NOISE)?;
    let fit = NoiseFit::new(data.gather(fitting)?)?;
    save(Staging::new(&out)?, &fit.files()?)?;
    let written = ("Written to".to_owned(), out.join("report.html").display().to_string());
    tracing::info!("{}", super::log::labelled(fit.lines().into_iter().chain([written])));
    figures.print(|| fit.summary())
}
