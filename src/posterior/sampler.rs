//! Several chains, run until they have converged.
//!
//! The caller keeps the clock and asks for some sweeps at a time. Each chain has its own stream of random numbers,
//! and every decision is taken at a set sweep, so the draws depend neither on the threads nor on how much is asked.

use faer::Mat;
use rayon::prelude::*;

use super::chain::{Chain, Draw, Tuning};
use super::diagnostics::Judge;
use super::{Diagnosis, Model};
use crate::Result;

/// Every R̂ must be under this.
pub(crate) const R_HAT_LIMIT: f64 = 1.05;

/// The sweeps of warm-up after which the proposals are shaped anew, each time from those since the last.
const WARM_UP: [usize; 4] = [25, 25, 50, 150];

/// The fewest draws in a chain that can be judged.
const LEAST_DRAWS: usize = 4;

/// When a run is done.
#[derive(Clone, Copy, Debug)]
pub(crate) struct Goal {
    /// The effective draws wanted of each of the background's parameters.
    pub(crate) ess: usize,
    pub(crate) chains: usize,
    pub(crate) seed: u64,
    /// Tells the runs of one analysis apart.
    pub(crate) run: u32,
    /// Whether only the background matters, so that neither ln L nor the others' R̂ is needed.
    pub(crate) brief: bool,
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
    /// In each chain, warm-up included.
    pub(crate) sweeps: usize,
    /// Sweeps to a draw.
    pub(crate) thinning: usize,
}

pub(crate) struct Sampler<'a> {
    model: &'a Model,
    goal: Goal,
    chains: Vec<Chain<'a>>,
    tuning: Tuning,
    draws: Draws,
    /// How many stages of warm-up are done.
    stage: usize,
    /// Sweeps until the next decision, and a guess at how many will follow it.
    until: usize,
    beyond: usize,
}

impl<'a> Sampler<'a> {
    pub(crate) fn new(model: &'a Model, goal: Goal) -> Self {
        let stream = |chain: usize| u64::from(goal.run) << 32 | chain as u64;
        let chains: Vec<_> =
            (0..goal.chains).map(|chain| Chain::new(model, goal.seed, stream(chain))).collect();
        let draws = Draws {
            chains: vec![Vec::new(); goal.chains],
            diagnoses: Vec::new(),
            converged: false,
            warmed_up: false,
            sweeps: 0,
            thinning: 1,
        };
        let (tuning, until) = (Tuning::new(model, &[], &chains[0].information), WARM_UP[0]);
        Self { model, goal, chains, tuning, draws, stage: 0, until, beyond: 8 * goal.ess / goal.chains }
    }

    pub(crate) fn draws(&self) -> &Draws {
        &self.draws
    }

    /// A guess at the sweeps that each chain has still to make.
    pub(crate) fn sweeps_left(&self) -> usize {
        self.until + self.beyond + WARM_UP.iter().skip(self.stage + 1).sum::<usize>()
    }

    /// Whether each draw needs its ln L computed apart.
    fn needs_likelihood(&self) -> bool {
        !self.goal.brief && !Chain::knows_likelihood(self.model)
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
        let (model, tuning, dear) = (self.model, &self.tuning, for_keeping && self.needs_likelihood());
        let (thinning, warmed_up, until) = (self.draws.thinning, self.draws.warmed_up, self.until);
        let run = |(chain, kept): (&mut Chain, &mut Vec<Draw>)| {
            for left in (until - sweeps..until).rev() {
                let mut draw = if warmed_up { chain.sweep(tuning)? } else { chain.warm(tuning)? };
                if left % thinning == 0 {
                    if dear {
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
        let information: Mat<f64> = self.chains[1..]
            .iter()
            .fold(self.chains[0].information.clone(), |sum, chain| sum + &chain.information);
        let visited: Vec<_> = self.draws.chains.iter().flatten().map(|draw| &draw.point[..]).collect();
        // The first stage is mostly the way in from the starts.
        let visited = if self.stage == 0 { &[] } else { &visited[..] };
        self.tuning = Tuning::new(self.model, visited, &(information / self.goal.chains as f64));
        self.draws.chains.iter_mut().for_each(Vec::clear);
        self.stage += 1;
        if let Some(sweeps) = WARM_UP.get(self.stage) {
            self.until = *sweeps;
            return;
        }
        // A dear ln L is worth computing only for draws that are nearly independent.
        (self.draws.warmed_up, self.draws.thinning) =
            (true, if self.needs_likelihood() { (self.model.cost() as usize / 4 + 2).min(12) } else { 2 });
        self.until = self.draws.thinning * (self.goal.ess / self.goal.chains / 2).max(50).next_multiple_of(2);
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
        let most = if self.needs_likelihood() && self.model.is_dear() { 2 } else { 4 }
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
        let (draws, parameters) = (&self.draws, &self.model.parameters);
        let judge = Judge::new(self.goal.chains, draws.chains[0].len());
        let mut places = parameters.free();
        places.retain(|place| !self.goal.brief || parameters.background.contains(place));
        let diagnoses = places.into_par_iter().map(|place| (place, judge.diagnose(&draws.of(place), tails)));
        self.draws.diagnoses = diagnoses.collect();
        let shortfalls = self.draws.diagnoses.iter().flat_map(|(place, diagnosis)| {
            let wanted = if parameters.background.contains(place) { self.goal.ess as f64 } else { 0.0 };
            [wanted / diagnosis.ess, (diagnosis.r_hat - 1.0) / (R_HAT_LIMIT - 1.0)]
        });
        let shortfall =
            shortfalls.map(|ratio| if ratio.is_nan() { f64::INFINITY } else { ratio }).fold(0.0, f64::max);
        self.draws.converged = self.draws.warmed_up && shortfall < 1.0;
        shortfall
    }

    /// Ends the run, whether or not it has converged. One that has hardly begun still gives a few draws.
    pub(crate) fn finish(mut self) -> Result<Draws> {
        if !self.draws.warmed_up {
            self.draws.chains.iter_mut().for_each(Vec::clear);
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
        self.chains.iter().flatten().map(|draw| draw.point[place]).collect()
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
