//! A whole analysis: the draws, the evidence, and the checks that go with them.

mod files;
mod pace;
mod pictures;
mod summary;
mod verdict;

use std::time::Duration;

use rayon::prelude::*;
use serde_json::Value;

pub(crate) use self::files::save;
pub(crate) use self::pace::{Pace, Stop};
use crate::posterior::{BayesFactor, Draws, Evidence, FittedErrors, Goal, Model, Options, Sampler, Survey};
use crate::spectral::Correlation;
use crate::{Error, Result};

/// The effective draws of the runs that only check the main one.
const BRIEF_ESS: usize = 250;

/// The shares of the time limit by which the main run, its evidence, and the standard analysis must end.
const DEADLINES: [f64; 3] = [0.7, 0.8, 0.9];

/// The settings of a run. Each has a flag of the same name.
#[derive(Clone, Copy, Debug)]
pub(crate) struct Sampling {
    pub(crate) ess: usize,
    pub(crate) chains: usize,
    pub(crate) seed: u64,
    pub(crate) bayes_factor: bool,
    pub(crate) time_limit: Duration,
}

impl Sampling {
    pub(crate) fn check(&self, correlation: Correlation) -> Result<()> {
        if !(1..=1_000_000).contains(&self.ess) {
            return Err(Error::value("--ess", self.ess, "which is out of range", "give from 1 to 1000000"));
        }
        if !(2..=256).contains(&self.chains) {
            return Err(Error::value(
                "--chains",
                self.chains,
                "which is out of range",
                "give from 2 to 256: R̂ compares them",
            ));
        }
        if self.bayes_factor && correlation == Correlation::Uncorrelated {
            let message = "--bayes-factor compares a correlated model with the uncorrelated one, which is the one chosen";
            return Err(Error::invalid(message, "leave out --correlation uncorrelated"));
        }
        Ok(())
    }
}

/// What a model was found at.
#[derive(Debug)]
enum Found {
    Draws(Draws),
    /// One point, and its ln L.
    Point(Vec<f64>, f64),
}

/// One model's results.
#[derive(Debug)]
struct Fit {
    model: Model,
    found: Found,
    evidence: Evidence,
}

#[derive(Debug)]
pub(crate) struct Analysis {
    fit: Fit,
    /// The standard analysis, unless it is the main one or Ctrl-C came first.
    standard: Option<Fit>,
    errors: FittedErrors,
    /// With whether the uncorrelated model's run converged.
    bayes_factor: Option<(BayesFactor, bool)>,
    sampling: Option<Sampling>,
    pub(crate) stop: Option<Stop>,
    origin: Value,
    /// What was noticed beyond what the statistics already warn of.
    pub(crate) warnings: Vec<String>,
}

impl Analysis {
    pub(crate) fn sample(model: Model, origin: Value, sampling: Sampling, pace: &mut Pace) -> Result<Self> {
        sampling.check(model.options.correlation)?;
        let Sampling { ess, chains, seed, time_limit, .. } = sampling;
        let goal = Goal { ess, chains, seed, run: 0, brief: false };
        let brief = |run| Goal { ess: ess.min(BRIEF_ESS), run, brief: true, ..goal };
        let [sampled, read, checked] = DEADLINES.map(|share| time_limit.mul_f64(share));
        let draws = draw(&model, goal, "Sampling", pace.until(sampled))?;
        let errors = FittedErrors::of_draws(&model, &draws);
        let evidence = survey(&model, &draws, pace.until(read))?;
        let fit = Fit { model, found: Found::Draws(draws), evidence };

        let is_standard =
            !fit.model.options.is_defended() && fit.model.options.correlation == Correlation::Uncorrelated;
        let wanted = !is_standard && !pace.is_interrupted();
        let standard =
            wanted.then(|| fit.standard([brief(1), brief(2)], [checked, time_limit], pace)).transpose()?;
        let standard = standard.filter(|_| !pace.is_interrupted());
        let mut bayes_factor = None;
        if let (Found::Draws(draws), true) = (&fit.found, sampling.bayes_factor && !pace.is_interrupted()) {
            let apart = fit.model.uncorrelated();
            let others =
                draw(&apart, Goal { ess, ..brief(3) }, "The uncorrelated model", pace.until(time_limit))?;
            bayes_factor = compare([(&fit.model, draws), (&apart, &others)], pace)?
                .map(|factor| (factor, others.converged));
        }
        let (sampling, stop) = (Some(sampling), pace.stop());
        Ok(Self { fit, standard, errors, bayes_factor, sampling, stop, origin, warnings: Vec::new() }
            .judged())
    }

    /// Evaluates one point, which came with these `unused` values.
    pub(crate) fn at(model: Model, origin: Value, point: Vec<f64>, unused: &[String]) -> Result<Self> {
        let warnings = verdict::of_point(&model, &point, unused);
        let errors = FittedErrors::at(&model, &point)?;
        let plain = model.options.is_defended().then(|| (model.undefended(), model.without_errors(&point)));
        let (fit, standard) =
            rayon::join(|| Fit::at(model, point), || plain.map(|(model, point)| Fit::at(model, point)));
        let (fit, standard) = (fit?, standard.transpose()?);
        Ok(Self { fit, standard, errors, bayes_factor: None, sampling: None, stop: None, origin, warnings }
            .judged())
    }

    /// What the field's standard model gives, if that is known.
    fn undefended(&self) -> Option<&Fit> {
        let Options { correlation, .. } = self.fit.model.options;
        let is_alike = self.fit.draws().is_none() || correlation == Correlation::Uncorrelated;
        self.standard.as_ref().or(Some(&self.fit).filter(|fit| is_alike && !fit.model.options.is_defended()))
    }
}

impl Fit {
    /// What the field's standard analysis finds. It averages the optimal statistic over an uncorrelated model's
    /// draws, since a correlated model favours those at which the statistic is high.
    fn standard(&self, goals: [Goal; 2], deadlines: [Duration; 2], pace: &mut Pace) -> Result<Self> {
        let (model, stage) = (self.model.undefended(), "The standard analysis");
        let mut draws = match self.draws().filter(|_| !self.model.options.is_defended()) {
            Some(draws) => draws.clone(),
            None => draw(&model, goals[0], stage, pace.until(deadlines[0]))?,
        };
        let evidence = if model.options.correlation == Correlation::Uncorrelated {
            survey(&model, &draws, pace.until(deadlines[1]))?
        } else {
            let apart = draw(&model.uncorrelated(), goals[1], stage, pace.until(deadlines[0]))?;
            draws.converged &= apart.converged;
            survey(&model, &apart, pace.until(deadlines[1]))?
        };
        Ok(Self { model, found: Found::Draws(draws), evidence })
    }

    fn at(model: Model, point: Vec<f64>) -> Result<Self> {
        let mut survey = Survey::new(&model, vec![&point]);
        survey.advance(1)?;
        let (evidence, log_likelihood) = (survey.finish(), model.log_likelihood(&point)?);
        Ok(Self { model, found: Found::Point(point, log_likelihood), evidence })
    }

    fn draws(&self) -> Option<&Draws> {
        match &self.found {
            Found::Draws(draws) => Some(draws),
            Found::Point(..) => None,
        }
    }

    /// Every value that the parameter in `place` took.
    fn values(&self, place: usize) -> Vec<f64> {
        match &self.found {
            Found::Draws(draws) => draws.of(place),
            Found::Point(point, _) => vec![point[place]],
        }
    }
}

fn draw(model: &Model, goal: Goal, stage: &'static str, pace: &mut Pace) -> Result<Draws> {
    let mut sampler = Sampler::new(model, goal);
    pace.run(stage, |sweeps| {
        sampler.advance(sweeps)?;
        let draws = sampler.draws();
        let state = match verdict::mixing(model, draws) {
            Some((ess, r_hat)) => format!("{ess:.0} of {} effective draws, R̂ {r_hat:.2}", goal.ess),
            None if draws.warmed_up => "the first draws".to_owned(),
            None => "warming up".to_owned(),
        };
        Ok((draws.sweeps, if draws.converged { 0 } else { sampler.sweeps_left() }, state))
    })?;
    sampler.finish()
}

fn survey(model: &Model, draws: &Draws, pace: &mut Pace) -> Result<Evidence> {
    let points = draws.spread(Survey::size(model)).into_iter().map(|draw| &draw.point[..]);
    let mut survey = Survey::new(model, points.collect());
    pace.run("The optimal statistic", |count| {
        survey.advance(count * rayon::current_num_threads().max(4))?;
        let (done, all) = survey.progress();
        Ok((done, all - done, String::new()))
    })?;
    Ok(survey.finish())
}

/// The Bayes factor of the first model over the second, unless Ctrl-C comes first.
fn compare(
    [(ours, our_draws), (theirs, their_draws)]: [(&Model, &Draws); 2],
    pace: &mut Pace,
) -> Result<Option<BayesFactor>> {
    // The time limit has already cut the runs short, and so these too.
    let draws = [our_draws.spread(2000), their_draws.spread(if ours.is_dear() { 400 } else { 2000 })];
    let mut ratios = Vec::new();
    let all: Vec<_> = draws.iter().flatten().enumerate().collect();
    pace.until(Duration::MAX).run("The Bayes factor", |count| {
        let next = &all[ratios.len()..all.len().min(ratios.len() + count * rayon::current_num_threads())];
        let each = next.par_iter().map(|&(place, draw)| {
            let own =
                if place < draws[0].len() { draw.log_likelihood } else { ours.log_likelihood(&draw.point)? };
            Ok(own - theirs.log_likelihood(&draw.point)?)
        });
        ratios.extend(each.collect::<Result<Vec<_>>>()?);
        Ok((ratios.len(), all.len() - ratios.len(), String::new()))
    })?;
    let split = (ratios.len() == all.len()).then(|| ratios.split_at(draws[0].len()));
    Ok(split.map(|(first, second)| BayesFactor::new(first, second, our_draws.chains.len())))
}
