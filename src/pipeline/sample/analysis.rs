//! The runs of one analysis: the model that was asked for, the standard analysis, and their Bayes factors.

use std::time::Duration;

use rayon::prelude::*;
use serde_json::Value;

use super::{Pace, Sampling, Stop, warnings};
use crate::Result;
use crate::posterior::{
    BayesFactor, Draws, Evidence, FittedErrors, Goal, Model, Options, Point, Purpose, Sampler, Survey,
    Visibility,
};
use crate::spectral::Correlation;

/// The effective draws of the standard analysis's runs.
const BRIEF_ESS: usize = 250;

/// The shares of the time limit by which the main run, its evidence, and the standard analysis's runs must end.
const DEADLINES: [f64; 3] = [0.7, 0.8, 0.9];

/// What a model was found at.
#[derive(Debug)]
pub(super) enum Found {
    Draws(Draws),
    /// One point, and its ln L.
    Point(Point, f64),
}

/// One model's results.
#[derive(Debug)]
pub(super) struct Fit {
    pub(super) model: Model,
    pub(super) found: Found,
    pub(super) evidence: Evidence,
    /// With whether the uncorrelated model's run converged.
    pub(super) bayes_factor: Option<(BayesFactor, bool)>,
    /// Where the draws have converged.
    pub(super) visibility: Option<Visibility>,
}

#[derive(Debug)]
pub(crate) struct Analysis {
    pub(super) fit: Fit,
    /// The standard analysis, unless it is the main one or Ctrl-C came first.
    pub(super) standard: Option<Fit>,
    pub(super) errors: FittedErrors,
    pub(super) sampling: Option<Sampling>,
    pub(crate) stop: Option<Stop>,
    pub(super) origin: Value,
    /// What was noticed beyond what the statistics already warn of.
    pub(crate) warnings: Vec<String>,
}

impl Sampling {
    pub(super) fn goal(&self, run: u32, purpose: Purpose) -> Goal {
        Goal { ess: self.ess, chains: self.chains, seed: self.seed, run, purpose }
    }

    /// That of the run over whose draws the standard analysis of a model with these `options` averages its S/N.
    pub(super) fn standard_goal(&self, options: &Options) -> Goal {
        match (options.is_defended(), options.is_correlated()) {
            (false, false) => self.goal(0, Purpose::Posterior),
            (false, true) if self.bayes_factor => self.goal(2, Purpose::Averages),
            (_, true) => Goal { ess: self.ess.min(BRIEF_ESS), ..self.goal(2, Purpose::Averages) },
            (true, false) => Goal { ess: self.ess.min(BRIEF_ESS), ..self.goal(2, Purpose::Background) },
        }
    }
}

impl Analysis {
    pub(crate) fn sample(model: Model, origin: Value, sampling: Sampling, pace: &mut Pace) -> Result<Self> {
        sampling.check(&model.options)?;
        let [sampled, read, _] = DEADLINES.map(|share| sampling.time_limit.mul_f64(share));
        let draws = draw(&model, sampling.goal(0, Purpose::Posterior), "Sampling", pace.until(sampled))?;
        let errors = FittedErrors::of_draws(&model, &draws);
        let evidence = survey(&model, &draws, pace.until(read))?;
        let mut fit = Fit::new(model, draws, evidence, true)?;

        let options = fit.model.options.clone();
        let wanted = (options.is_defended() || options.is_correlated()) && !pace.is_interrupted();
        let standard =
            wanted.then(|| fit.standard(sampling, pace)).transpose()?.filter(|_| !pace.is_interrupted());
        if !options.is_defended() {
            fit.bayes_factor = standard.as_ref().and_then(|standard| standard.bayes_factor);
        } else if let Some(draws) = fit.draws().filter(|_| sampling.bayes_factor && !pace.is_interrupted()) {
            let (apart, goal) =
                (fit.model.correlated(Correlation::Uncorrelated)?, sampling.goal(3, Purpose::Averages));
            let others = draw(&apart, goal, "The uncorrelated model", pace.until(sampling.time_limit))?;
            fit.bayes_factor = compare([(&fit.model, draws), (&apart, &others)], pace)?;
        }
        let (sampling, stop) = (Some(sampling), pace.stop());
        Self { fit, standard, errors, sampling, stop, origin, warnings: Vec::new() }.judged()
    }

    /// Evaluates the one point that has these `values`, and came with these `unused` ones.
    pub(crate) fn at(model: Model, origin: Value, values: Vec<f64>, unused: &[String]) -> Result<Self> {
        let (warnings, point) = (warnings::of_point(&model, &values, unused), model.point(values)?);
        let errors = FittedErrors::at(&model, &point)?;
        let plain = model.options.is_defended().then(|| model.undefended()).transpose()?;
        let plain = plain.map(|plain| (plain.point_from(&model, &point), plain));
        let (fit, standard) =
            rayon::join(|| Fit::at(model, point), || plain.map(|(point, model)| Fit::at(model, point)));
        Self {
            fit: fit?,
            standard: standard.transpose()?,
            errors,
            sampling: None,
            stop: None,
            origin,
            warnings,
        }
        .judged()
    }

    /// What the field's standard model gives, if that is known.
    pub(super) fn undefended(&self) -> Option<&Fit> {
        let options = &self.fit.model.options;
        let is_alike = self.fit.draws().is_none() || !options.is_correlated();
        self.standard.as_ref().or(Some(&self.fit).filter(|_| is_alike && !options.is_defended()))
    }
}

impl Fit {
    fn new(model: Model, draws: Draws, evidence: Evidence, is_main: bool) -> Result<Self> {
        let visibility = draws.converged.then(|| Visibility::new(&model, &draws, is_main)).transpose()?;
        Ok(Self { model, found: Found::Draws(draws), evidence, bayes_factor: None, visibility })
    }

    /// What the field's standard analysis finds. It averages the optimal statistic over an uncorrelated model's
    /// draws, since a correlated model favours those at which the statistic is high.
    fn standard(&self, sampling: Sampling, pace: &mut Pace) -> Result<Self> {
        let (model, stage) = (self.model.undefended()?, "The standard analysis");
        let deadline = sampling.time_limit.mul_f64(DEADLINES[2]);
        let uncorrelated = model.correlated(Correlation::Uncorrelated)?;
        let apart =
            draw(&uncorrelated, sampling.standard_goal(&self.model.options), stage, pace.until(deadline))?;
        let goal = Goal { ess: sampling.ess.min(BRIEF_ESS), ..sampling.goal(1, Purpose::Background) };
        let mut draws = match self.draws().filter(|_| !self.model.options.is_defended()) {
            Some(draws) => draws.clone(),
            None if model.options.is_correlated() => draw(&model, goal, stage, pace)?,
            None => apart.clone(),
        };
        draws.converged &= apart.converged;
        let evidence = survey(&model, &apart, pace.until(sampling.time_limit))?;
        let compared =
            sampling.bayes_factor.then(|| compare([(&model, &draws), (&uncorrelated, &apart)], pace));
        Ok(Self {
            bayes_factor: compared.transpose()?.flatten(),
            ..Self::new(model, draws, evidence, false)?
        })
    }

    fn at(model: Model, point: Point) -> Result<Self> {
        let mut survey = Survey::new(&model, vec![&point]);
        survey.advance(1)?;
        let (evidence, log_likelihood) = (survey.finish(), model.log_likelihood(&point)?);
        Ok(Self {
            model,
            found: Found::Point(point, log_likelihood),
            evidence,
            bayes_factor: None,
            visibility: None,
        })
    }

    pub(super) fn draws(&self) -> Option<&Draws> {
        match &self.found {
            Found::Draws(draws) => Some(draws),
            Found::Point(..) => None,
        }
    }

    /// Whether its figures may be shown.
    pub(super) fn is_finished(&self) -> bool {
        self.draws().is_none_or(|draws| draws.converged)
    }
}

pub(super) fn draw(model: &Model, goal: Goal, stage: &str, pace: &mut Pace) -> Result<Draws> {
    let mut sampler = Sampler::new(model, goal)?;
    pace.run(stage, |sweeps| {
        sampler.advance(sweeps)?;
        let draws = sampler.draws();
        let state = match warnings::mixing(model, draws) {
            Some((ess, r_hat)) => format!("{ess:.0} of {} effective draws, R̂ {r_hat:.2}", goal.ess),
            None if draws.warmed_up => "the first draws".to_owned(),
            None => "warming up".to_owned(),
        };
        Ok((draws.sweeps, if draws.converged { 0 } else { sampler.sweeps_left() }, state))
    })?;
    sampler.finish()
}

/// The optimal statistic over some of `draws`.
pub(super) fn survey(model: &Model, draws: &Draws, pace: &mut Pace) -> Result<Evidence> {
    let mut survey = Survey::new(model, draws.points(Survey::size(model)));
    pace.run("The optimal statistic", |count| {
        survey.advance(count * rayon::current_num_threads().max(4))?;
        let (done, all) = survey.progress();
        Ok((done, all - done, String::new()))
    })?;
    Ok(survey.finish())
}

/// The Bayes factor of the first model over the second, and whether both runs converged; unless Ctrl-C comes first.
pub(super) fn compare(
    [(ours, our_draws), (theirs, their_draws)]: [(&Model, &Draws); 2],
    pace: &mut Pace,
) -> Result<Option<(BayesFactor, bool)>> {
    let count = if ours.has_costly_likelihood() { 400 } else { 2000 };
    let is_known = !our_draws.chains[0][0].log_likelihood.is_nan();
    let draws = [our_draws.spread(if is_known { 2000 } else { count }), their_draws.spread(count)];
    let all: Vec<_> = draws.iter().flatten().enumerate().collect();
    // The time limit has already cut the runs short, and so these too.
    let deadline = pace.deadline();
    let ratios = pace.until(Duration::MAX).each("The Bayes factor", &all, |some| {
        let each = some.par_iter().map(|&(place, draw)| {
            let own = if is_known && place < draws[0].len() {
                draw.log_likelihood
            } else {
                ours.log_likelihood(&draw.point)?
            };
            Ok(own - theirs.log_likelihood(&draw.point)?)
        });
        each.collect()
    })?;
    pace.until(deadline);
    Ok(ratios.map(|ratios| {
        let (first, second) = ratios.split_at(draws[0].len());
        (
            BayesFactor::new(first, second, our_draws.chains.len()),
            our_draws.converged && their_draws.converged,
        )
    }))
}
