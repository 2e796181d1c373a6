//! Flags that several commands share.

use std::path::PathBuf;
use std::time::Duration;

use crate::Result;
use crate::coupling::Null;
use crate::formats::config::{self, Config};
use crate::formats::{ReadOptions, Unit};
use crate::noise::{DmUnits, Equad};
use crate::pipeline::Inputs;
use crate::stream::{Settings, Weights};
use crate::time::DAY_S;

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
    /// What noise keys ending in log10_equad mean: tempo2 (EFAC scales them) or temponest (it does not)
    #[arg(long, alias = "equad-convention", value_name = "CONVENTION", help_heading = "Pulsars")]
    equad: Option<Equad>,
    /// The units of DM noise: enterprise, temponest, or auto for those that the data prefer [default: auto]
    #[arg(long, value_name = "UNITS", help_heading = "Pulsars")]
    dm_units: Option<DmUnits>,
}

impl FilterArgs {
    pub(super) fn over(&self, mut settings: Settings) -> Settings {
        overlay!(self => settings; from_mjd, to_mjd, only, exclude, equad, dm_units);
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
    #[arg(long, help_heading = "Steps")]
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
#[cfg(feature = "python")]
pub(crate) fn archive_options() -> Vec<String> {
    use clap::Args;
    let flags = ReadArgs::augment_args(FilterArgs::augment_args(clap::Command::new("")));
    flags.get_arguments().map(|flag| flag.get_id().to_string()).collect()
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
