//! The flags of a server's analysis.

use std::ffi::OsString;
use std::path::PathBuf;
use std::time::Duration;

use clap::parser::ValueSource;
use clap::{Arg, ArgMatches, Command, CommandFactory, Parser};

use crate::cli::args::{DesignArgs, duration, refuse_idle};
use crate::cli::noise::FitArgs;
use crate::cli::reduce::NuisanceArgs;
use crate::cli::sample::{OptionArgs, SamplingArgs};
use crate::coupling::Null;
use crate::fitting::{FitNoise, Fitting};
use crate::live::Plan;
use crate::pipeline::{Framing, Inputs};
use crate::spectral::{Degree, Reduction};
use crate::stream::Settings;
use crate::{Error, Result};

/// What `--demo` samples with, so that its posteriors keep up with its events.
const DEMO: [&str; 3] = ["--ess=100", "--frequencies=5", "--gamma=13/3"];
const DEMO_COMPONENTS: usize = 10;

#[derive(clap::Args)]
#[command(next_help_heading = "Analysis", mut_arg("fit_noise", |flag| flag.num_args(0..=1).default_missing_value("always")))]
pub(super) struct AnalysisArgs {
    /// How long the log must be quiet before it is analysed; one that never is waits 30 times as long [default: 10s]
    #[arg(long, value_name = "DURATION", value_parser = duration)]
    analyse_after: Option<Duration>,
    /// Make no refit, modes or statistics
    #[arg(long)]
    no_analysis: bool,
    /// Also keep a posterior, as `sample` makes it
    #[arg(long)]
    posterior: bool,
    /// How many frequencies the modes keep [default: 14]
    #[arg(long, value_name = "N")]
    mode_frequencies: Option<usize>,
    /// On how many frequencies the statistics fit red noise and errors [default: 30]
    #[arg(long, value_name = "N")]
    components: Option<usize>,
    /// T of the statistics, where the frequencies are k/T [default: the log's span]
    #[arg(long, value_name = "SECONDS")]
    span_s: Option<f64>,
    /// Where fits of the noise are kept [default: ~/.cache/ptamodes]
    #[arg(long, value_name = "DIR")]
    cache_dir: Option<PathBuf>,
    #[command(flatten)]
    nuisance: NuisanceArgs,
    #[command(flatten)]
    design: DesignArgs,
    #[command(flatten)]
    fit: FitArgs,
    #[command(flatten)]
    sampling: PosteriorArgs,
}

impl AnalysisArgs {
    /// The plan of a server with these `settings`, whose `--config` gave `inputs`.
    pub(super) fn plan(&self, settings: &Settings, inputs: &Inputs, demo: bool) -> Result<Option<Plan>> {
        let of_posterior = self.sampling.0.iter().map(|(flag, _)| (&**flag, true));
        if self.no_analysis {
            let own = [
                ("--analyse-after", self.analyse_after.is_some()),
                ("--posterior", self.posterior),
                ("--mode-frequencies", self.mode_frequencies.is_some()),
                ("--components", self.components.is_some()),
                ("--span-s", self.span_s.is_some()),
                ("--cache-dir", self.cache_dir.is_some()),
                ("a flag for fitting the noise", self.fit.fitting() != Fitting::default()),
            ];
            let all =
                own.into_iter().chain(self.nuisance.flags()).chain(self.design.flags()).chain(of_posterior);
            return refuse_idle(all, "under --no-analysis").map(|()| None);
        }
        let samples = self.posterior || demo;
        refuse_idle(of_posterior.filter(|_| !samples), "without --posterior")?;
        refuse_idle(
            self.nuisance.flags().into_iter().filter(|_| settings.null == Null::None),
            "under --null none",
        )?;
        let refit = self.nuisance.reduction();
        let frequencies = self.mode_frequencies.unwrap_or(refit.frequencies.min(refit.null_frequencies));
        let modes = Reduction { null: settings.null, lmax: Degree::Up(settings.lmax), frequencies, ..refit };
        modes.check()?;
        let components = self.components.or(demo.then_some(DEMO_COMPONENTS));
        let mut timing = self.design.over(inputs.clone()).timing;
        timing.cache_dir = self.cache_dir.clone().or(timing.cache_dir);
        timing.check()?;
        let usual =
            DEMO.into_iter().filter(|_| demo).map(String::from).chain([format!("--lmax={}", settings.lmax)]);
        let posterior = samples.then(|| self.sampling.over(usual)).transpose()?;
        let posterior = posterior.map(|SampleFlags { model, sampling }| model.with(sampling)).transpose()?;
        let mut fitting = Fitting {
            seed: posterior.as_ref().map_or(0, |(_, sampling)| sampling.seed),
            ..self.fit.fitting()
        };
        if demo && fitting.fit_noise == FitNoise::Auto {
            fitting.fit_noise = FitNoise::Never;
        }
        fitting.check()?;
        let framing = Framing { components, span_s: self.span_s, fitting, ..Framing::default() };
        framing.pairs()?;
        let usual_wait = if demo { Duration::from_millis(100) } else { Duration::from_secs(10) };
        Ok(Some(Plan {
            after: self.analyse_after.unwrap_or(usual_wait),
            timing,
            refit,
            modes,
            framing,
            posterior,
        }))
    }
}

/// The flags of `sample` for its model and its run.
#[derive(Parser)]
#[command(no_binary_name = true, args_override_self = true)]
struct SampleFlags {
    #[command(flatten)]
    model: OptionArgs,
    #[command(flatten)]
    sampling: SamplingArgs,
}

/// Those of them that were given: each as `serve` names it, and as a word for `sample`. They cannot be flattened into
/// `serve`'s own, since both have a `--lmax`.
struct PosteriorArgs(Vec<(String, OsString)>);

impl PosteriorArgs {
    /// Each flag as `serve` has it, with its name in `sample`.
    fn flags() -> Vec<(Arg, String)> {
        let of_serve = |flag: &Arg| {
            let (own, name) = (flag.clone().help_heading("Posterior"), flag.get_long()?.to_owned());
            let help = "The highest degree of the correlation, from 2 to 10, or all [default: --lmax]";
            let renamed =
                || own.clone().id("posterior_lmax").long("posterior-lmax").default_value(None).help(help);
            Some((if name == "lmax" { renamed() } else { own }, name))
        };
        SampleFlags::command().get_arguments().filter_map(of_serve).collect()
    }

    fn over(&self, usual: impl Iterator<Item = String>) -> Result<SampleFlags> {
        SampleFlags::try_parse_from(
            usual.map(OsString::from).chain(self.0.iter().map(|(_, word)| word.clone())),
        )
        .map_err(|usage| Error::invalid(usage.kind().to_string(), "see `ptamodes sample --help`"))
    }
}

impl clap::Args for PosteriorArgs {
    fn augment_args(command: Command) -> Command {
        command.args(Self::flags().into_iter().map(|(flag, _)| flag))
    }

    fn augment_args_for_update(command: Command) -> Command {
        Self::augment_args(command)
    }
}

impl clap::FromArgMatches for PosteriorArgs {
    fn from_arg_matches(matches: &ArgMatches) -> Result<Self, clap::Error> {
        let mut given = Vec::new();
        for (flag, name) in Self::flags() {
            let id = flag.get_id().as_str();
            let values =
                matches.get_raw(id).filter(|_| matches.value_source(id) == Some(ValueSource::CommandLine));
            for value in values.into_iter().flatten() {
                let mut word = OsString::from(format!("--{name}"));
                if flag.get_action().takes_values() {
                    word.extend(["=".as_ref(), value]);
                }
                given.push((format!("--{}", flag.get_long().unwrap_or_default()), word));
            }
        }
        Ok(Self(given))
    }

    fn update_from_arg_matches(&mut self, matches: &ArgMatches) -> Result<(), clap::Error> {
        Self::from_arg_matches(matches).map(|given| *self = given)
    }
}
