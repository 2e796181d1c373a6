//! One pulsar's fit, from its TOAs to all that is kept of it.

use std::borrow::Cow;

use rayon::prelude::*;
use serde::{Deserialize, Serialize};

use super::carry::DrawStatistics;
use super::outliers::{self, LISTED_SIGMA, Outlier};
use super::presence::{self, Presence};
use super::problem::{IMPERCEPTIBLE, NEGLIGIBLE, Problem};
use super::run::{Run, Watch};
use super::settings::Fitting;
use super::terms::{Listed, term};
use super::timing::Timing;
use super::verdict;
use super::{dips, pictures};
use crate::noise::{Effect, NoiseModel, Selection};
use crate::posterior::{Diagnosis, Prior, sorted};
use crate::spectral::{Frame, Measured, Measuring};
use crate::timing::Series;
use crate::{Name, Result};

/// The most dips that are added, and the most times that outliers are clipped and warm-up is done again.
const MOST_DIPS: usize = 4;
const MOST_CLIPPINGS: usize = 6;

/// How the search for dips stands.
#[derive(Clone, Copy, PartialEq)]
enum Search {
    Open,
    /// The last has been added, and must now pass under the noise that is fitted beside it.
    Trial,
    Ended,
}

/// What one pulsar's fit depends on.
#[derive(Clone, Copy)]
pub(crate) struct Job<'a> {
    pub(crate) series: &'a Series,
    /// Its terms are fitted too.
    pub(crate) given: &'a NoiseModel,
    pub(crate) frame: Frame,
    pub(crate) settings: &'a Fitting,
}

/// One parameter that was sampled.
#[derive(Clone, Debug, Serialize, Deserialize)]
pub(crate) struct Sampled {
    pub(crate) name: String,
    pub(crate) prior: Prior,
    pub(crate) diagnosis: Diagnosis,
    /// Chain after chain.
    pub(crate) values: Vec<f64>,
}

#[derive(Clone, Debug, Serialize, Deserialize)]
pub(crate) struct FittedNoise {
    pub(crate) pulsar: Name,
    /// The model at the medians, as a noise dictionary; and `false` if it is at the likeliest draw instead.
    pub(crate) keys: Vec<(String, f64)>,
    pub(crate) at_medians: bool,
    /// The statistics under that.
    pub(crate) measured: Measured,
    pub(crate) carried: Vec<DrawStatistics>,
    pub(crate) parameters: Vec<Sampled>,
    /// Those that the priors hold.
    pub(crate) fixed: Vec<String>,
    /// Of each draw, less a constant.
    pub(crate) log_likelihoods: Vec<f64>,
    pub(crate) chains: usize,
    /// In each chain, warm-up included.
    pub(crate) sweeps: usize,
    /// What is wrong, unless it has converged; and whether that is because it was stopped.
    pub(crate) unconverged: Option<String>,
    pub(crate) stopped: bool,
    pub(crate) terms: Vec<Presence>,
    /// The usual terms that it does not have, each with the reason.
    pub(crate) left_out: Vec<(String, String)>,
    pub(crate) outliers: Vec<Outlier>,
    pub(crate) warnings: Vec<String>,
    /// JSON.
    pub(crate) pictures: String,
}

impl FittedNoise {
    /// The processes and delays that the data call for. A run that has not converged says nothing.
    pub(crate) fn present(&self) -> Vec<&str> {
        if self.unconverged.is_some() { Vec::new() } else { presence::called_for(&self.terms) }
    }
}

impl Job<'_> {
    /// The keys of the parameters that a fit starts with. `None` if the timing model leaves nothing of the TOAs.
    pub(crate) fn keys(&self) -> Result<Option<Vec<String>>> {
        let timing = Timing::new(self.series);
        if timing.columns() >= self.series.toas.len() {
            return Ok(None);
        }
        let model = Listed::new(self.series, &timing, self.given, self.frame).model;
        let (parameters, _) = super::parameters::Parameters::new(&model, &self.settings.prior)?;
        Ok(Some(parameters.all.into_iter().map(|parameter| parameter.name).collect()))
    }

    /// ln L less a constant, at each of some points whose values are in the order of [`keys`](Self::keys).
    #[cfg(feature = "python")]
    pub(crate) fn log_likelihoods(&self, points: &[Vec<f64>]) -> Result<Vec<f64>> {
        let timing = Timing::new(self.series);
        let model = Listed::new(self.series, &timing, self.given, self.frame).model;
        let problem = Problem::new(self.series, &timing, model, self.frame.span_s, &[])?;
        points.iter().map(|point| Ok(problem.solve(point, IMPERCEPTIBLE)?.log_likelihood)).collect()
    }

    /// Warms up again after each dip that is found, and after outliers are clipped.
    pub(crate) fn fit(&self, watch: Watch) -> Result<FittedNoise> {
        let Self { given, frame, settings, .. } = *self;
        // Pulsars that shared their random numbers would share their errors.
        let seed = self
            .series
            .name
            .bytes()
            .fold(settings.seed, |seed, byte| (seed ^ u64::from(byte)).wrapping_mul(0x100_0000_01b3));
        let (mut series, mut dips, mut clipped, mut clippings) =
            (Cow::Borrowed(self.series), Vec::new(), Vec::new(), 0);
        let mut search = Search::Open;
        loop {
            let timing = Timing::new(&series);
            let Listed { mut model, left_out } = Listed::new(&series, &timing, given, frame);
            for dip in &dips {
                let is_free = |name: &String| model.terms.iter().all(|term| term.name.as_str() != name);
                let name = (1..).map(|number| format!("dmexp_{number}")).find(is_free).unwrap_or_default();
                model.terms.push(term(name, Selection::default(), Effect::Delay(*dip)));
            }
            let problem = Problem::new(&series, &timing, model, frame.span_s, &settings.prior)?;
            drop(timing);
            let mut run = Run::new(&problem, settings, seed, watch)?;
            let centre = run.centre().0;
            let solved = problem.solve(&centre, NEGLIGIBLE)?;
            if search == Search::Trial && !dips::is_confirmed(&problem, &solved, &centre) {
                (search, _) = (Search::Ended, dips.pop());
                continue;
            }
            let is_open = search != Search::Ended && !run.stopped && dips.len() < MOST_DIPS;
            if let Some(dip) = is_open.then(|| dips::find(&problem, &centre)).transpose()?.flatten() {
                dips.push(dip);
                search = Search::Trial;
                continue;
            }
            // Outliers may have hidden a dip, so it goes on if any are clipped.
            search = Search::Open;
            let limit = settings.clip_sigma.filter(|_| !run.stopped && clippings < MOST_CLIPPINGS);
            let wild = limit
                .map(|sigma| outliers::worst_of_each_day(outliers::find(&problem, &solved, sigma)))
                .unwrap_or_default();
            if wild.is_empty() {
                run.converge(watch)?;
                return self.finish(&run, left_out, clipped, seed);
            }
            let rows: Vec<_> = wild.iter().map(|(row, _)| *row).collect();
            clipped.extend(wild.into_iter().map(|(_, outlier)| Outlier { clipped: true, ..outlier }));
            drop((run, solved));
            drop(problem);
            (series, clippings) = (Cow::Owned(outliers::without(&series, &rows)), clippings + 1);
        }
    }

    fn finish(
        &self,
        run: &Run,
        left_out: Vec<(String, String)>,
        mut outliers: Vec<Outlier>,
        seed: u64,
    ) -> Result<FittedNoise> {
        let (problem, (centre, at_medians)) = (run.problem, run.centre());
        let (solved, model) = (problem.solve(&centre, IMPERCEPTIBLE)?, problem.model_at(&centre));
        outliers
            .extend(outliers::find(problem, &solved, LISTED_SIGMA).into_iter().map(|(_, outlier)| outlier));
        outliers.sort_by(|a, b| a.mjd.total_cmp(&b.mjd));
        let (prior, gammas) =
            (problem.parameters.prior(problem.law(0).start + 1), sorted(run.of(problem.law(0).start + 1)));
        let margin = 0.4 * (gammas[gammas.len() - 1] - gammas[0]);
        let gammas = (prior.low.max(gammas[0] - margin), prior.high.min(gammas[gammas.len() - 1] + margin));
        let carry = |point| DrawStatistics::new(problem, point, gammas);
        let carried: Vec<_> = run.spread(self.settings.noise_draws).into_par_iter().map(carry).collect();
        let sampled = |&(place, diagnosis): &(usize, Diagnosis)| {
            let parameter = &problem.parameters.all[place];
            Sampled { name: parameter.name.clone(), prior: parameter.prior, diagnosis, values: run.of(place) }
        };
        let fixed = problem.parameters.all.iter().filter(|parameter| parameter.prior.is_fixed());
        Ok(FittedNoise {
            pulsar: problem.series.name.clone(),
            keys: model.keys(),
            at_medians,
            measured: Measuring::new(problem.series, &model, self.frame)?.finish(problem.series, |_| false),
            carried: carried.into_iter().collect::<Result<_>>()?,
            parameters: run.diagnoses.iter().map(sampled).collect(),
            fixed: fixed.map(|parameter| parameter.name.clone()).collect(),
            log_likelihoods: run.all().map(|draw| draw.log_likelihood).collect(),
            chains: run.draws.len(),
            sweeps: run.sweeps,
            unconverged: verdict::unconverged(run, self.settings.ess),
            stopped: run.stopped && !run.converged,
            terms: presence::presences(run, &solved, &centre),
            left_out,
            outliers,
            warnings: verdict::warnings(run, &centre),
            pictures: pictures::pictures(run, &solved, &centre, seed).to_string(),
        })
    }
}
