//! Several chains, run until they have converged.
//!
//! The caller keeps the clock and asks for some sweeps at a time. Each chain has its own stream of random numbers,
//! and every decision is taken at a set sweep, so the draws depend neither on the threads nor on how much is asked.

use rayon::prelude::*;

use super::chain::{Chain, Draw};
use super::diagnostics::Judge;
use super::warm_up::WarmUp;
use super::{Diagnosis, Model, Origin, Point};
use crate::Result;

/// Every R̂ must be under the first, and those of the background's parameters under the second.
pub(crate) const R_HAT_LIMIT: f64 = 1.05;
pub(crate) const BACKGROUND_R_HAT_LIMIT: f64 = 1.01;

/// The fewest draws in a chain that can be judged.
const LEAST_DRAWS: usize = 4;

/// What a run is for, which sets what must converge.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Purpose {
    /// Every parameter is given, and each draw's ln L.
    Posterior,
    /// Only the background's parameters are given.
    Background,
    /// Nothing is given but averages over the draws.
    Averages,
}

/// When a run is done.
#[derive(Clone, Copy, Debug)]
pub(crate) struct Goal {
    /// The effective draws wanted of each of the background's parameters.
    pub(crate) ess: usize,
    pub(crate) chains: usize,
    pub(crate) seed: u64,
    /// Tells the runs of one analysis apart.
    pub(crate) run: u32,
    pub(crate) purpose: Purpose,
}

/// What a run gave.
#[derive(Clone, Debug)]
pub(crate) struct Draws {
    /// All of one length.
    pub(crate) chains: Vec<Vec<Draw>>,
    /// For each parameter that is not fixed, its place and its diagnosis.
    pub(crate) diagnoses: Vec<(usize, Diagnosis)>,
    pub(crate) converged: bool,
    pub(crate) warmed_up: bool,
    /// Whether warm-up found modes that lie apart, so that the chains tried jumps between them.
    pub(crate) jumped: bool,
    /// In each chain, warm-up included.
    pub(crate) sweeps: usize,
    /// Sweeps to a draw.
    pub(crate) thinning: usize,
}

pub(crate) struct Sampler<'a> {
    model: &'a Model,
    goal: Goal,
    /// More than the goal's, early in warm-up.
    chains: Vec<Chain<'a>>,
    warm_up: WarmUp,
    draws: Draws,
    /// Sweeps until the next decision, and a guess at how many will follow it.
    until: usize,
    beyond: usize,
}

impl<'a> Sampler<'a> {
    pub(crate) fn new(model: &'a Model, goal: Goal) -> Result<Self> {
        let (warm_up, chains) = WarmUp::new(model, goal)?;
        let draws = Draws {
            chains: vec![Vec::new(); chains.len()],
            diagnoses: Vec::new(),
            converged: false,
            warmed_up: false,
            jumped: false,
            sweeps: 0,
            thinning: 1,
        };
        let (until, beyond) = (warm_up.sweeps(), 4 * goal.ess / goal.chains + 150);
        Ok(Self { model, goal, chains, warm_up, draws, until, beyond })
    }

    pub(crate) fn draws(&self) -> &Draws {
        &self.draws
    }

    /// A guess at the sweeps that each chain has still to make.
    pub(crate) fn sweeps_left(&self) -> usize {
        self.until + self.beyond
    }

    /// Whether each draw needs its ln L computed apart.
    fn needs_likelihood(&self) -> bool {
        self.goal.purpose == Purpose::Posterior && !Chain::knows_likelihood(self.model)
    }

    /// Makes up to this many sweeps of every chain.
    pub(crate) fn advance(&mut self, sweeps: usize) -> Result<()> {
        self.sweep(sweeps.min(self.until), self.draws.warmed_up)?;
        match (self.until, self.draws.warmed_up) {
            (0, false) => self.tune(),
            (0, true) => self.decide(),
            _ => {}
        }
        Ok(())
    }

    fn sweep(&mut self, sweeps: usize, for_keeping: bool) -> Result<()> {
        let (model, tuning, is_apart) =
            (self.model, &self.warm_up.tuning, for_keeping && self.needs_likelihood());
        let (thinning, warmed_up, until) = (self.draws.thinning, self.draws.warmed_up, self.until);
        let run = |(chain, kept): (&mut Chain, &mut Vec<Draw>)| {
            for left in (until - sweeps..until).rev() {
                let mut draw = chain.sweep(tuning, !warmed_up)?;
                if left % thinning == 0 {
                    if is_apart {
                        draw.log_likelihood = model.log_likelihood(&draw.point)?;
                    }
                    kept.push(draw);
                }
            }
            Ok(())
        };
        let chains = self.chains.par_iter_mut().zip(&mut self.draws.chains).with_max_len(1);
        chains.map(run).collect::<Vec<Result<()>>>().into_iter().collect::<Result<()>>()?;
        self.until -= sweeps;
        self.draws.sweeps += sweeps;
        Ok(())
    }

    fn tune(&mut self) {
        self.draws.warmed_up = self.warm_up.next(self.model, &mut self.chains, &self.draws.chains);
        self.draws.jumped = self.warm_up.jumps();
        self.draws.chains = vec![Vec::new(); self.chains.len()];
        if !self.draws.warmed_up {
            self.until = self.warm_up.sweeps();
            return;
        }
        // A ln L that is computed apart is worth it only for draws that are nearly independent.
        if self.needs_likelihood() {
            self.draws.thinning = (self.model.cost() as usize / 4 + 2).min(12);
        }
        self.until = self.draws.thinning * (self.goal.ess / self.goal.chains).max(100).next_multiple_of(2);
        self.beyond = self.beyond.saturating_sub(self.until);
    }

    /// Judges the draws, and sets how many more to make before judging again.
    fn decide(&mut self) {
        let shortfall = self.judge(false);
        if self.draws.converged {
            return;
        }
        let have = self.draws.chains[0].len();
        let mut more = have as f64 * (1.03 * shortfall - 1.0).clamp(0.08, 1.5);
        self.beyond = ((have as f64 * (shortfall.min(100.0) - 1.0) - more).max(0.0)
            * self.draws.thinning as f64) as usize;
        // Keeping every other draw bounds the memory, and loses little while they are this many to an effective one.
        let most = if self.needs_likelihood() && self.model.has_costly_likelihood() { 2 } else { 4 }
            * self.goal.ess.max(500)
            / self.goal.chains;
        if have + more as usize > most.max(200) {
            for chain in &mut self.draws.chains {
                let kept = chain.drain(..).rev().step_by(2).take(have / 4 * 2);
                *chain = kept.collect::<Vec<_>>().into_iter().rev().collect();
            }
            (self.draws.thinning, more) = (2 * self.draws.thinning, more / 2.0);
        }
        self.until = self.draws.thinning * (more.ceil() as usize).next_multiple_of(2);
    }

    /// Gives how many times as many draws the goal seems to need.
    fn judge(&mut self, tails: bool) -> f64 {
        let (draws, background) = (&self.draws, self.model.places(Origin::Background));
        let judge = Judge::new(self.goal.chains, draws.chains[0].len());
        let mut places = self.model.parameters.free();
        places.retain(|place| self.goal.purpose == Purpose::Posterior || background.contains(place));
        let diagnoses = places.into_par_iter().map(|place| (place, judge.diagnose(&draws.of(place), tails)));
        self.draws.diagnoses = diagnoses.collect();
        let shortfalls = self.draws.diagnoses.iter().flat_map(|(place, diagnosis)| {
            let (ess, r_hat) = match (background.contains(place), self.goal.purpose) {
                (false, _) => (0, R_HAT_LIMIT),
                (true, Purpose::Averages) => (self.goal.ess, R_HAT_LIMIT),
                (true, _) => (self.goal.ess, BACKGROUND_R_HAT_LIMIT),
            };
            [ess as f64 / diagnosis.ess, (diagnosis.r_hat - 1.0) / (r_hat - 1.0)]
        });
        let shortfall =
            shortfalls.map(|ratio| if ratio.is_nan() { f64::INFINITY } else { ratio }).fold(0.0, f64::max);
        self.draws.converged = self.draws.warmed_up && shortfall < 1.0;
        shortfall
    }

    /// Ends the run, whether or not it has converged. One that has hardly begun still gives a few draws.
    pub(crate) fn finish(mut self) -> Result<Draws> {
        if !self.draws.warmed_up {
            self.warm_up.thin_out(self.model, &mut self.chains);
            self.draws.chains = vec![Vec::new(); self.chains.len()];
        }
        let lacking = LEAST_DRAWS.saturating_sub(self.draws.chains[0].len());
        if lacking > 0 {
            self.until = lacking * self.draws.thinning;
            self.sweep(self.until, true)?;
        }
        self.draws.chains.iter_mut().for_each(|chain| chain.truncate(chain.len() / 2 * 2));
        self.judge(true);
        Ok(self.draws)
    }
}

impl Draws {
    /// One parameter's values, chain after chain.
    pub(crate) fn of(&self, place: usize) -> Vec<f64> {
        self.chains.iter().flatten().map(|draw| draw.point.values[place]).collect()
    }

    /// The points of [`spread`](Self::spread).
    pub(crate) fn points(&self, count: usize) -> Vec<&Point> {
        self.spread(count).into_iter().map(|draw| &draw.point).collect()
    }

    /// About `count` draws, chain after chain: the same even number from each, evenly spaced.
    pub(crate) fn spread(&self, count: usize) -> Vec<&Draw> {
        let length = self.chains[0].len();
        let each = count.div_ceil(self.chains.len()).next_multiple_of(2).clamp(LEAST_DRAWS, length);
        self.chains
            .iter()
            .flat_map(|chain| (0..each).map(move |k| &chain[(2 * k + 1) * length / (2 * each)]))
            .collect()
    }
}
