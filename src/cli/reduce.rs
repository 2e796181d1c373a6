//! `ptamodes reduce`.

use std::path::{Path, PathBuf};

use serde_json::{Value, json};

use super::args::{ArchiveArgs, refuse_idle};
use super::figures::{Figures, shown};
use crate::Result;
use crate::coupling::Null;
use crate::formats::files::atomic;
use crate::noise::{Effect, NoiseModel, PowerLaw, Process, Role, Term};
use crate::pipeline::{ASSUMED, Archive};
use crate::spectral::{
    AmplitudeLikelihood, BINARY_GAMMA, Correlation, Degree, Modes, OptimalStatistic, Reduction, Statistics,
};
use crate::time::YEAR_S;

/// The prior on log₁₀A behind the summary's quantiles.
const PRIOR: (f64, f64) = (-18.0, -11.0);

/// Build the clean modes and their covariances for a sampler
#[derive(clap::Args)]
#[command(after_help = "\
Examples:
  ptamodes reduce release/ --noise white.json red.json --out modes.npz
  ptamodes reduce release/ --lmax all --frequencies 9 --out modes.npz
  ptamodes reduce release/ --null none --lmax all --out standard.npz")]
pub(super) struct Args {
    /// Files or folders of events or of par and tim files, or - for standard input
    #[arg(required_unless_present = "config", value_name = "INPUT")]
    inputs: Vec<PathBuf>,
    /// The NumPy archive to write; without it, only the summary is given
    #[arg(short, long, value_name = "FILE.npz")]
    out: Option<PathBuf>,
    /// The harmonics to remove: dipole, ecliptic, monopole or none
    #[arg(long, default_value_t)]
    null: Null,
    /// The highest degree kept, from 2 to 10, or all
    #[arg(long, default_value_t = Reduction::default().lmax)]
    lmax: Degree,
    /// How many frequencies to keep
    #[arg(long, value_name = "N", default_value_t = Reduction::default().frequencies)]
    frequencies: usize,
    #[command(flatten)]
    nuisance: NuisanceArgs,
    /// log10 of the background's amplitude for the summary's χ² and optimal statistic
    #[arg(long, value_name = "LOG10_A", allow_hyphen_values = true, default_value_t = ASSUMED.log10_amplitude)]
    gwb_log10_a: f64,
    #[command(flatten)]
    archive: ArchiveArgs,
    #[command(flatten)]
    figures: Figures,
}

/// The model of the clock and ephemeris errors in a joint fit.
#[derive(clap::Args)]
pub(super) struct NuisanceArgs {
    /// At how many frequencies clock and ephemeris errors are fitted [default: 30]
    #[arg(long, value_name = "N")]
    null_frequencies: Option<usize>,
    /// The width of the prior on each of their coefficients [default: 100]
    #[arg(long, value_name = "US")]
    null_scale_us: Option<f64>,
}

impl NuisanceArgs {
    /// Each with whether it was given.
    pub(super) fn flags(&self) -> [(&'static str, bool); 2] {
        [
            ("--null-frequencies", self.null_frequencies.is_some()),
            ("--null-scale-us", self.null_scale_us.is_some()),
        ]
    }

    pub(super) fn reduction(&self) -> Reduction {
        let defaults = Reduction::default();
        Reduction {
            null_frequencies: self.null_frequencies.unwrap_or(defaults.null_frequencies),
            null_scale_us: self.null_scale_us.unwrap_or(defaults.null_scale_us),
            ..defaults
        }
    }
}

pub(super) fn run(args: Args) -> Result<()> {
    let reduction = Reduction {
        null: args.null,
        lmax: args.lmax,
        frequencies: args.frequencies,
        ..args.nuisance.reduction()
    };
    reduction.check()?;
    refuse_idle(args.nuisance.flags().into_iter().filter(|_| args.null == Null::None), "under --null none")?;
    args.out.as_deref().map(atomic::folder_and_name).transpose()?;
    let (inputs, selection) = args.archive.inputs(&args.inputs)?;
    let mut archive = Archive::with_noise(&inputs, Default::default(), &selection)?;
    let law = PowerLaw::new(args.gwb_log10_a, BINARY_GAMMA);
    let statistics = archive.tested_statistics(None, &reduction, law);
    archive.run.warn();
    let mut statistics = statistics?;
    drop(archive.series);
    let modes = Modes::combine(&mut statistics, &reduction)?;
    let (summary, mut figures) = summary(&modes, &statistics, &archive.noise, law, args.out.as_deref())?;
    args.out.as_ref().map(|path| modes.save(path)).transpose()?;
    tracing::info!("{summary}");
    figures["warnings"] = json!(archive.run.messages());
    args.figures.print(|| figures)
}

/// In words, and as figures.
fn summary(
    modes: &Modes,
    pulsars: &[Statistics],
    noise: &[NoiseModel],
    law: PowerLaw,
    out: Option<&Path>,
) -> Result<(String, Value)> {
    let amplitudes = || {
        AmplitudeLikelihood::fixed_gamma(modes, BINARY_GAMMA, Correlation::HellingsDowns)?
            .quantiles(&[0.05, 0.5, 0.95], PRIOR)
    };
    let (amplitudes, (chi_squared, clean)) =
        rayon::join(amplitudes, || (modes.chi_squared(law), modes.optimal_statistic(law)));
    let (chi_squared, clean, amplitudes) = (chi_squared?, clean?, amplitudes?);
    let Reduction { null, lmax, frequencies, .. } = modes.reduction;
    let standard = OptimalStatistic::standard(pulsars, frequencies, law)?;

    let mut lines = Vec::new();
    let mut line = |label: &'static str, text: String| lines.push((label, text));
    let (toas, years) = (pulsars.iter().map(|pulsar| pulsar.toas).sum::<usize>(), modes.span_s / YEAR_S);
    line("Pulsars", format!("{}, with {toas} TOAs over {years:.1} years", pulsars.len()));
    let with = |is: fn(Role) -> bool| {
        noise.iter().filter(|model| model.processes().any(|(_, process)| is(process.role))).count()
    };
    let (white, red) =
        (noise.iter().filter(|model| model.has_white()).count(), with(|role| role == Role::Red));
    let (dm, scattering) =
        (with(|role| matches!(role, Role::Dispersion { .. })), with(|role| role == Role::Scattering));
    let is_other = |term: &Term| {
        matches!(term.effect, Effect::Delay(_) | Effect::Process(Process { role: Role::Other, .. }))
    };
    let others = noise.iter().filter(|model| model.terms.iter().any(is_other)).count();
    let rest = if others == 0 { String::new() } else { format!(", other terms for {others}") };
    line(
        "Noise, held fixed",
        format!("white for {white}, red for {red}, DM for {dm}, scattering for {scattering}{rest}"),
    );
    line(
        "Modes",
        format!("{} at {frequencies} frequencies (--null {null}, --lmax {lmax})", modes.data.len()),
    );
    line(
        "Amplitude",
        format!(
            "log10 A = {:.2} / {:.2} / {:.2} (5/50/95 %; γ = 13/3; prior uniform from {} to {})",
            amplitudes[0], amplitudes[1], amplitudes[2], PRIOR.0, PRIOR.1
        ),
    );
    let (freedom, assumed) = (modes.degrees_of_freedom, law.log10_amplitude);
    line(
        "χ²",
        format!(
            "{chi_squared:.1}, where {freedom:.0} ± {:.0} is expected at log10 A = {assumed}",
            (2.0 * freedom).sqrt()
        ),
    );
    line("Optimal statistic", format!("S/N {:.2}; with nothing removed, {:.2}", clean.snr, standard.snr));
    let kept = 100.0 * clean.expected_snr / standard.expected_snr.max(f64::MIN_POSITIVE);
    line(
        "Expected S/N",
        format!(
            "{:.2}; with nothing removed, {:.2}: cleaning keeps {kept:.0} %",
            clean.expected_snr, standard.expected_snr
        ),
    );
    if let Some(path) = out {
        line("Written to", path.display().to_string());
    }
    let figures = json!({
        "pulsars": pulsars.len(),
        "toas": toas,
        "span_years": years,
        "noise": { "white": white, "red": red, "dm": dm, "scattering": scattering, "other": others },
        "modes": modes.data.len(),
        "frequencies": frequencies,
        "null": format!("{null}"),
        "lmax": lmax.to_string(),
        "log10_A": { "q05": amplitudes[0], "q50": amplitudes[1], "q95": amplitudes[2], "prior": PRIOR },
        "assumed_log10_A": assumed,
        "chi_squared": chi_squared,
        "degrees_of_freedom": freedom,
        "snr": clean.snr,
        "standard_snr": standard.snr,
        "expected_snr": clean.expected_snr,
        "standard_expected_snr": standard.expected_snr,
        "snr_kept": kept / 100.0,
        "out": shown(out),
    });
    Ok((super::log::labelled(lines), figures))
}
