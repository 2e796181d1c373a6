//! The checks that a referee asks of a posterior. Each adds a table to its folder, and figures to its summary.

mod ladder;
mod sentences;
mod slices;
mod standard;

use std::cell::OnceCell;
use std::sync::Arc;
use std::time::Duration;

use serde::{Deserialize, Serialize};

pub use self::ladder::Rung;
pub(crate) use self::slices::Residuals;
pub use self::standard::{Misfit, NullTest};
use super::analysis::draw;
use super::{Pace, Posterior, Sampling, Stop, Summary};
use crate::error::gravest_last;
use crate::formats::files::atomic::in_memory;
use crate::formats::tables::csv_out::write_table;
use crate::posterior::{CrossPower, Draws, Goal, Model, Options, SpectralShape};
use crate::spectral::Correlation;
use crate::stream::Cells;
use crate::{Error, Result, word_enum};

word_enum! {
    /// One of the checks.
    pub enum Check as "--checks" {
        /// The Bayes factor under ever wider bounds on the errors.
        #[default]
        Ladder = "ladder",
        /// Each pulsar's dropout factor, and the S/N without it.
        Pulsars = "pulsars",
        /// The S/N under phase shifts and sky scrambles.
        Nulls = "nulls",
        /// The correlation's Legendre coefficients.
        Multipoles = "multipoles",
        /// The correlation in bins of angle.
        Correlations = "correlations",
        /// The evidence in the data up to each year.
        Slices = "slices",
    }
}

impl Check {
    pub(super) const ALL: [Self; 6] =
        [Self::Ladder, Self::Pulsars, Self::Nulls, Self::Multipoles, Self::Correlations, Self::Slices];

    pub(super) fn file(self) -> &'static str {
        crate::formats::results::folders::OF_CHECKS[self as usize]
    }
}

/// The settings of the checks. Each but the last has a flag of the same name.
#[derive(Clone, Debug, PartialEq)]
#[non_exhaustive]
pub struct Checking {
    /// Which to make. With none, all that can be.
    pub checks: Vec<Check>,
    /// How many phase shifts, and how many sky scrambles. `None` is 10,000.
    pub trials: Option<usize>,
    /// The effective draws of each further run. `None` is 400, or the posterior's own if they are fewer.
    pub ess: Option<usize>,
    /// When to stop and keep the checks that are whole.
    pub time_limit: Duration,
    /// The spectrum that was sampled, if that was a function of the caller's own.
    pub spectrum: Option<SpectralShape>,
}

impl Default for Checking {
    fn default() -> Self {
        Self {
            checks: Vec::new(),
            trials: None,
            ess: None,
            time_limit: Sampling::default().time_limit,
            spectrum: None,
        }
    }
}

/// What the checks add to a summary.
#[derive(Clone, Debug, Default, Serialize, Deserialize)]
#[serde(default)]
#[non_exhaustive]
pub struct Checks {
    /// Those that have been made.
    pub done: Vec<Check>,
    /// From the tightest bounds to the widest.
    pub ladder: Vec<Rung>,
    /// The standard analysis's S/N against its phase shifts.
    pub phase_shift: Option<NullTest>,
    /// The same against its sky scrambles.
    pub sky_scramble: Option<NullTest>,
    /// The binned correlations against Hellings-Downs.
    pub correlations: Option<Misfit>,
    /// What each check that has a figure to give comes to, in a sentence.
    pub(super) sentences: std::collections::BTreeMap<Check, String>,
}

/// A check's rows. `None` if it was cut short.
type Rows = Option<Vec<Cells>>;

/// What the checks work on.
struct Work<'a> {
    /// As it was sampled.
    summary: &'a Summary,
    model: Model,
    /// The posterior's own, but for the effective draws and the time.
    sampling: Sampling,
    trials: usize,
    /// The uncorrelated model with no errors, and its draws once they are made.
    standard: (Model, OnceCell<Draws>),
    cross_power: OnceCell<CrossPower>,
    pace: &'a mut Pace,
    checks: Checks,
    warnings: Vec<String>,
}

impl Work<'_> {
    /// `None` if the run is cut short.
    fn draws(&mut self, model: &Model, goal: Goal, stage: &str) -> Result<Option<Draws>> {
        let draws = self.pace.stop().is_none().then(|| draw(model, goal, stage, self.pace)).transpose()?;
        Ok(draws.filter(|draws| draws.converged))
    }

    /// Those over which the summary's standard S/N was averaged.
    fn standard_draws(&mut self) -> Result<Option<Draws>> {
        if self.standard.1.get().is_none() {
            let goal = self.summary.settings.sampling.standard_goal(&self.model.options);
            let Some(draws) = self.draws(&self.standard.0.clone(), goal, "The standard analysis")? else {
                return Ok(None);
            };
            self.standard.1 = draws.into();
        }
        Ok(self.standard.1.get().cloned())
    }
}

impl Posterior {
    /// The same with more checks, and what is to be said of their making. Slices take any `residuals` in place of the
    /// inputs that the summary names.
    pub(crate) fn checked(
        &self,
        checking: &Checking,
        residuals: Option<Residuals>,
        pace: &mut Pace,
    ) -> Result<(Self, Vec<String>)> {
        let summary = self.summary();
        let (model, sampling, trials) = self.to_check(checking)?;
        let is_wanted = |check: &Check| checking.checks.is_empty() || checking.checks.contains(check);
        let mut wanted: Vec<_> = Check::ALL.into_iter().filter(is_wanted).collect();
        let idle = [
            ("--trials", checking.trials.is_some(), Check::Nulls),
            ("an input", residuals.is_some(), Check::Slices),
        ];
        if let Some((flag, _, check)) =
            idle.iter().find(|(_, given, check)| *given && !wanted.contains(check))
        {
            return Err(Error::invalid(
                format!("{flag} has no effect without the check `{check}`"),
                "leave it out",
            ));
        }
        let (mut warnings, mut found) = (Vec::new(), None);
        if wanted.contains(&Check::Slices) {
            match slices::Source::find(summary, &model, residuals) {
                Err(error) if checking.checks.is_empty() && error.field() == Some(slices::ABSENT) => {
                    warnings.push(format!(
                        "there are no slices, as {}: {}",
                        error.message(),
                        error.help().unwrap_or_default()
                    ));
                    wanted.pop();
                }
                source => found = Some(source?),
            }
        }
        let standard = (model.undefended()?.correlated(Correlation::Uncorrelated)?, OnceCell::new());
        let (checks, pace) = (summary.checks.clone(), pace.until(checking.time_limit));
        let mut work = Work {
            summary,
            model,
            sampling,
            trials,
            standard,
            cross_power: OnceCell::new(),
            pace,
            checks,
            warnings,
        };
        let (mut files, mut unmade) = (Vec::new(), Vec::new());
        // The ladder and the slices come last, so that a limit on the time costs the fewest checks.
        wanted.sort_by_key(|check| matches!(check, Check::Ladder | Check::Slices));
        for check in wanted {
            let rows = match check {
                _ if work.pace.stop().is_some() => None,
                Check::Ladder => work.ladder()?,
                Check::Pulsars => work.pulsars()?,
                Check::Nulls => work.nulls()?,
                Check::Multipoles => work.multipoles()?,
                Check::Correlations => work.correlations()?,
                Check::Slices => found.take().map_or(Ok(None), |source| work.slices(&source))?,
            };
            match rows {
                Some(rows) => {
                    files.push(in_memory(check.file(), |out| write_table(out, rows))?);
                    work.checks.done.push(check);
                }
                None => unmade.push(check.to_string()),
            }
        }
        let Work { mut checks, mut warnings, pace, .. } = work;
        if !unmade.is_empty() {
            let (cause, remedy) = pace.stop().unwrap_or(Stop::TimeLimit).cause_and_remedy();
            warnings.push(format!(
                "these checks were not made, as {cause}: {}. To make them, {remedy}",
                unmade.join(", ")
            ));
        }
        checks.done.retain(|check| files.iter().chain(self.files()).any(|(name, _)| name == check.file()));
        checks.done.sort();
        checks.done.dedup();
        let mut summary = Summary { checks, ..summary.clone() };
        summary.conclude();
        warnings.extend(summary.warnings.iter().filter(|warning| crate::error::is_grave(warning)).cloned());
        Ok((self.clone().with(summary, files)?, gravest_last(warnings)))
    }

    /// Its model, the settings of further runs and the number of trials; unless it cannot be checked.
    fn to_check(&self, checking: &Checking) -> Result<(Model, Sampling, usize)> {
        let summary = self.summary();
        match summary.converged {
            None => {
                return Err(Error::invalid(
                    "this holds one point, and no draws to check",
                    "run `ptamodes sample` without --at",
                ));
            }
            Some(false) => {
                let help =
                    "run `ptamodes sample` again to its end, with a higher --time-limit if it reached that";
                return Err(Error::invalid("this run has not converged, so there is nothing to check", help));
            }
            Some(true) => {}
        }
        let (trials, own) = (checking.trials.unwrap_or(10_000), summary.settings.sampling);
        if !(1..=10_000_000).contains(&trials) {
            return Err(Error::value("--trials", trials, "which is out of range", "give from 1 to 10000000"));
        }
        let spectrum = match (&summary.settings.model.spectrum, &checking.spectrum) {
            (SpectralShape::Custom(_), Some(given @ SpectralShape::Custom(_))) | (given, None) => {
                given.clone()
            }
            (sampled, Some(_)) => {
                return Err(Error::invalid(
                    format!("the spectrum that was sampled is {sampled}"),
                    "leave out `spectrum`",
                ));
            }
        };
        let model =
            Model::new(Arc::new(self.statistics()?), Options { spectrum, ..summary.settings.model.clone() })?;
        let ess = checking.ess.unwrap_or(own.ess.min(400));
        let sampling = Sampling { ess, bayes_factor: false, time_limit: checking.time_limit, ..own };
        sampling.check(&model.options).map(|()| (model, sampling, trials))
    }
}
