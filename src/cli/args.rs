//! Flags that several commands share.

use std::path::PathBuf;
use std::time::Duration;

use crate::coupling::Null;
use crate::formats::config::{self, Config};
use crate::formats::{Engine, ReadOptions, TimingModel, Unit};
use crate::noise::{Conventions, DmUnits, Equad};
use crate::pipeline::Inputs;
use crate::stream::{Settings, Weights};
use crate::time::DAY_S;
use crate::{Error, Result};

/// Replaces each setting for which a flag was given.
macro_rules! overlay {
    ($flags:expr => $settings:expr; $($name:ident),*) => {
        $(if let Some(value) = &$flags.$name {
            $settings.$name = value.clone().into();
        })*
    };
}

#[derive(Clone, Debug, Default, clap::Args)]
#[command(next_help_heading = "Reading")]
pub(super) struct ReadArgs {
    /// The unit of residuals and errors whose columns give none: s, ms, us or ns
    #[arg(long)]
    unit: Option<Unit>,
    /// The columns of a table with no header, such as mjd,residual_us,error_us or '{bat} {post} {err}'
    #[arg(long, value_name = "NAMES")]
    columns: Option<String>,
    /// The pulsar of rows that name none
    #[arg(long, value_name = "NAME")]
    pulsar: Option<String>,
    /// Go on past bad rows, and list each with its reason
    #[arg(long)]
    skip_bad: bool,
}

impl ReadArgs {
    pub(super) fn over(&self, mut options: ReadOptions) -> ReadOptions {
        overlay!(self => options; unit, columns, pulsar);
        options.skip_bad |= self.skip_bad;
        options
    }

    /// The flags that were given.
    pub(super) fn given(&self) -> Vec<&'static str> {
        let flags = [
            ("--unit", self.unit.is_some()),
            ("--columns", self.columns.is_some()),
            ("--pulsar", self.pulsar.is_some()),
        ];
        flags.into_iter().filter_map(|(flag, given)| given.then_some(flag)).collect()
    }
}

#[derive(Clone, Debug, Default, clap::Args)]
#[command(next_help_heading = "Par and tim files")]
pub(super) struct TimingArgs {
    /// The program that reads them: tempo2, pint, or auto for each one's own files [default: auto]
    #[arg(long, value_name = "NAME")]
    timing_engine: Option<Engine>,
    /// An ephemeris in place of the par files', such as DE440
    #[arg(long, value_name = "NAME")]
    ephem: Option<String>,
    /// A release's own clock files, which take the place of the engine's
    #[arg(long, value_name = "DIR")]
    clock_files: Option<PathBuf>,
    /// Where conversions and fits are kept [default: ~/.cache/ptamodes]
    #[arg(long, value_name = "DIR")]
    cache_dir: Option<PathBuf>,
    /// How long the engine may take over one pulsar [default: 90, and 0.03 a TOA]
    #[arg(long, value_name = "SECONDS")]
    timing_limit_s: Option<f64>,
}

impl TimingArgs {
    /// Lays these flags over `inputs`.
    pub(super) fn over(&self, mut inputs: Inputs) -> Inputs {
        overlay!(self => inputs.timing; timing_engine, ephem, clock_files, cache_dir, timing_limit_s);
        let flags = [
            ("--timing-engine", self.timing_engine.is_some()),
            ("--ephem", self.ephem.is_some()),
            ("--clock-files", self.clock_files.is_some()),
            ("--timing-limit-s", self.timing_limit_s.is_some()),
        ];
        inputs.demanded.extend(flags.into_iter().filter_map(|(flag, given)| given.then_some(flag)));
        inputs
    }
}

/// The timing models of a joint fit.
#[derive(Clone, Debug, Default, clap::Args)]
#[command(next_help_heading = "Timing model")]
pub(super) struct DesignArgs {
    /// given (the design matrix), inferred, quadratic, or auto for the first of those that the inputs allow [default: auto]
    #[arg(long, value_name = "MODEL")]
    timing_model: Option<TimingModel>,
    /// The length of the DM windows of an inferred model, in place of the par file's
    #[arg(long, value_name = "DAYS")]
    dmx_days: Option<f64>,
}

impl DesignArgs {
    /// Each with whether it was given.
    pub(super) fn flags(&self) -> [(&'static str, bool); 2] {
        [("--timing-model", self.timing_model.is_some()), ("--dmx-days", self.dmx_days.is_some())]
    }

    /// Lays these flags over `inputs`.
    pub(super) fn over(&self, mut inputs: Inputs) -> Inputs {
        overlay!(self => inputs.timing; timing_model, dmx_days);
        inputs.demanded.extend(self.dmx_days.map(|_| "--dmx-days"));
        inputs
    }
}

/// The inputs of a command that works on a whole archive at once.
#[derive(Clone, Debug, Default, clap::Args)]
pub(super) struct ArchiveArgs {
    /// A TOML file of data sets, and of the flags for pulsars, selection, reading and timing; flags override it
    #[arg(long, value_name = "FILE", help_heading = None)]
    config: Option<PathBuf>,
    #[command(flatten)]
    models: ModelArgs,
    #[command(flatten)]
    filters: FilterArgs,
    #[command(flatten)]
    reading: ReadArgs,
    #[command(flatten)]
    timing: TimingArgs,
    #[command(flatten)]
    design: DesignArgs,
}

impl ArchiveArgs {
    /// The inputs at `paths`, and the settings that select among them and say how their noise is read.
    pub(super) fn inputs(&self, paths: &[PathBuf]) -> Result<(Inputs, Settings)> {
        let config = self.config.as_deref().map(config::read).transpose()?.unwrap_or_default();
        let known = [archive_options(), ["pulsars", "noise", "dataset"].map(String::from).to_vec()].concat();
        let idle: Vec<_> = config.keys.iter().filter(|key| !known.contains(key)).collect();
        if !idle.is_empty() {
            tracing::warn!(
                "these keys of --config are for other commands, and are not used: {}",
                crate::error::some_of(idle)
            );
        }
        let inputs = self.design.over(self.timing.over(self.models.inputs(paths, &self.reading, &config)));
        Ok((
            Inputs { config: self.config.clone(), ..inputs },
            self.filters.over(config.settings.of_archive()),
        ))
    }
}

#[derive(Clone, Debug, Default, clap::Args)]
#[command(next_help_heading = "Pulsars")]
pub(super) struct ModelArgs {
    /// Positions, which overrule the inputs' own: a table of pulsar, ra_deg and dec_deg, par files, or psrcat.db
    #[arg(long, value_name = "FILE")]
    pulsars: Vec<PathBuf>,
    /// Noise dictionaries, in JSON or Feather files or folders of them; later ones override earlier ones, and all override embedded values
    #[arg(long, value_name = "FILE", num_args = 1..)]
    noise: Vec<PathBuf>,
}

impl ModelArgs {
    /// The inputs at `paths`. Flags replace the lists of `config`.
    pub(super) fn inputs(&self, paths: &[PathBuf], reading: &ReadArgs, config: &Config) -> Inputs {
        let either = |flags: &Vec<PathBuf>, listed: &Vec<PathBuf>| {
            if flags.is_empty() { listed } else { flags }.clone()
        };
        Inputs {
            paths: paths.to_vec(),
            pulsars: either(&self.pulsars, &config.extras.pulsars),
            noise: either(&self.noise, &config.extras.noise),
            reading: reading.over(config.reading.clone()),
            timing: config.timing.clone(),
            datasets: config.extras.dataset.clone(),
            config: None,
            toas_only: false,
            demanded: reading.given(),
        }
    }
}

/// The settings that bear on a joint fit too.
#[derive(Clone, Debug, Default, clap::Args)]
#[command(next_help_heading = "Selection")]
pub(super) struct FilterArgs {
    /// Leave out TOAs before this
    #[arg(long, value_name = "MJD")]
    from_mjd: Option<f64>,
    /// Leave out events from this time on
    #[arg(long, value_name = "MJD")]
    to_mjd: Option<f64>,
    /// Use only these pulsars, split by commas
    #[arg(long, value_name = "NAMES", value_delimiter = ',')]
    only: Option<Vec<String>>,
    /// Leave out these pulsars, split by commas
    #[arg(long, value_name = "NAMES", value_delimiter = ',')]
    exclude: Option<Vec<String>>,
    /// Use only the TOAs of these backends, split by commas; * stands for any text
    #[arg(long, value_name = "NAMES", value_delimiter = ',')]
    backends: Option<Vec<String>>,
    /// Use only the TOAs of these sources, such as telescopes, split by commas; * stands for any text
    #[arg(long, value_name = "NAMES", value_delimiter = ',')]
    sources: Option<Vec<String>>,
    /// What noise keys ending in log10_equad mean: tempo2 (EFAC scales them) or temponest (it does not)
    #[arg(long, alias = "equad-convention", value_name = "CONVENTION", help_heading = "Pulsars")]
    equad: Option<Equad>,
    /// The units of DM noise: enterprise, temponest, or auto for those that the data prefer in each noise file [default: auto]
    #[arg(long, value_name = "UNITS", help_heading = "Pulsars")]
    dm_units: Option<DmUnits>,
    /// Whose rules the noise keys follow: enterprise, epta, ppta, mpta, or auto for those that the files show [default: auto]
    #[arg(long, value_name = "NAME", help_heading = "Pulsars")]
    conventions: Option<Conventions>,
}

impl FilterArgs {
    pub(super) fn over(&self, mut settings: Settings) -> Settings {
        overlay!(self => settings; from_mjd, to_mjd, only, exclude, backends, sources);
        overlay!(self => settings; equad, dm_units, conventions);
        settings
    }
}

#[derive(Clone, Debug, Default, clap::Args)]
#[command(next_help_heading = "Settings")]
pub(super) struct SettingsArgs {
    /// A TOML file of settings, named as the flags are; flags override it
    #[arg(long, value_name = "FILE")]
    config: Option<PathBuf>,
    /// The length of an epoch [default: 30]
    #[arg(long, value_name = "DAYS")]
    epoch_days: Option<f64>,
    /// Where epoch 0 starts [default: 50000]
    #[arg(long, value_name = "MJD")]
    start_mjd: Option<f64>,
    /// The harmonics to remove: dipole, ecliptic, monopole or none [default: dipole]
    #[arg(long)]
    null: Option<Null>,
    /// The highest degree fitted, from 2 to 10 [default: 2]
    #[arg(long)]
    lmax: Option<usize>,
    /// How pulsars are weighted: noise, toa or equal [default: noise]
    #[arg(long)]
    weights: Option<Weights>,
    /// The span over which red noise's variance is summed [default: 10]
    #[arg(long, value_name = "YEARS")]
    noise_span_years: Option<f64>,
    /// How long a member may go without a TOA [default: 365]
    #[arg(long, value_name = "DAYS")]
    leave_after_days: Option<f64>,
    /// The condition number past which an epoch is flagged [default: 1e6]
    #[arg(long, value_name = "RATIO")]
    max_condition: Option<f64>,
    /// How far a stream's watermark trails its newest TOA [default: 7]
    #[arg(long, value_name = "DAYS")]
    lateness_days: Option<f64>,
    /// Do not watch for steps
    #[arg(long, help_heading = "Steps", conflicts_with_all = ["step_sigma", "step_window_days", "backend_source"])]
    no_steps: bool,
    /// The significance past which a cause is a step [default: 5]
    #[arg(long, value_name = "SIGMA", help_heading = "Steps")]
    step_sigma: Option<f64>,
    /// How much of its own past a pulsar is predicted from [default: 730]
    #[arg(long, value_name = "DAYS", help_heading = "Steps")]
    step_window_days: Option<f64>,
    /// Which source a backend belongs to, as '*GUPPI=Green Bank'; give it again for others, and the first that fits counts
    #[arg(long, value_name = "BACKEND=SOURCE", help_heading = "Steps")]
    backend_source: Option<Vec<String>>,
    #[command(flatten)]
    filters: FilterArgs,
}

impl SettingsArgs {
    /// The flags of the step watch, each with whether it was given.
    pub(super) fn of_steps(&self) -> [(&'static str, bool); 3] {
        [
            ("--step-sigma", self.step_sigma.is_some()),
            ("--step-window-days", self.step_window_days.is_some()),
            ("--backend-source", self.backend_source.is_some()),
        ]
    }

    /// The `--config` file, or the defaults, with the flags laid over its settings.
    pub(super) fn config(&self) -> Result<Config> {
        let mut config = self.config.as_deref().map(config::read).transpose()?.unwrap_or_default();
        overlay!(self => config.settings; epoch_days, start_mjd, null, lmax, weights, noise_span_years);
        overlay!(self => config.settings; leave_after_days, max_condition, lateness_days);
        overlay!(self => config.settings; step_sigma, step_window_days, backend_source);
        config.settings.no_steps |= self.no_steps;
        config.settings = self.filters.over(config.settings);
        config.settings.check()?;
        Ok(config)
    }
}

/// The names of the flags for reading and selecting that every command on a whole archive takes.
pub(crate) fn archive_options() -> Vec<String> {
    use clap::Args;
    let flags = ReadArgs::augment_args(FilterArgs::augment_args(clap::Command::new("")));
    let flags = TimingArgs::augment_args(DesignArgs::augment_args(flags));
    flags.get_arguments().map(|flag| flag.get_id().to_string()).collect()
}

/// Refuses the first of some flags that was given, since they have no effect for this `cause`.
pub(super) fn refuse_idle<'a>(flags: impl IntoIterator<Item = (&'a str, bool)>, cause: &str) -> Result<()> {
    match flags.into_iter().find(|(_, given)| *given) {
        Some((flag, _)) => {
            Err(Error::invalid(format!("{flag} has no effect {cause}"), "leave it out").with_field(flag))
        }
        None => Ok(()),
    }
}

/// A time such as `90s`, `15m`, `12h` or `14d`. A bare number is seconds.
pub(super) fn duration(text: &str) -> Result<Duration, &'static str> {
    let units = [("ms", 1e-3), ("s", 1.0), ("m", 60.0), ("h", 3600.0), ("d", DAY_S), ("", 1.0)];
    let seconds = units
        .iter()
        .find_map(|(unit, seconds)| Some(text.strip_suffix(unit)?.trim().parse::<f64>().ok()? * seconds));
    seconds
        .and_then(|seconds| Duration::try_from_secs_f64(seconds).ok())
        .ok_or("write it as 90s, 15m, 12h or 14d")
}
