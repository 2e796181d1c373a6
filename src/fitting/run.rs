//! One pulsar's chains, run until they have converged.
//!
//! Each chain has its own stream of random numbers, and every decision is taken at a set sweep, so the draws do not
//! depend on the threads.

use rayon::prelude::*;

use super::chain::{Chain, Draw, Tuning};
use super::problem::{NEGLIGIBLE, Problem};
use super::settings::Fitting;
use crate::Result;
use crate::posterior::{Diagnosis, Judge, R_HAT_LIMIT, quantile, sorted};

/// The sweeps of warm-up after which the proposals are shaped anew, each time from those since the last.
const WARM_UP: [usize; 3] = [12, 24, 44];
/// A run gives up after this many sweeps of all its chains for each effective draw that is wanted.
const PATIENCE: usize = 200;
/// The fewest draws in a chain that can be judged.
const LEAST_DRAWS: usize = 4;

/// Says whether a run must end now. It is told what share of its work seems to be done.
pub(super) type Watch<'a> = &'a (dyn Fn(f64) -> bool + Sync);

pub(super) struct Run<'a> {
    pub(super) problem: &'a Problem<'a>,
    settings: &'a Fitting,
    chains: Vec<Chain<'a>>,
    tuning: Tuning,
    /// Of each chain, all of one length.
    pub(super) draws: Vec<Vec<Draw>>,
    /// For each parameter that is not fixed, its place and its diagnosis.
    pub(super) diagnoses: Vec<(usize, Diagnosis)>,
    pub(super) converged: bool,
    /// Whether it was told to end.
    pub(super) stopped: bool,
    /// In each chain, warm-up included; and how many it seems to need.
    pub(super) sweeps: usize,
    needed: usize,
}

impl<'a> Run<'a> {
    /// Chains that have been warmed up.
    pub(super) fn new(
        problem: &'a Problem<'a>,
        settings: &'a Fitting,
        seed: u64,
        watch: Watch,
    ) -> Result<Self> {
        let mut run = Self {
            problem,
            settings,
            chains: (0..settings.chains).map(|chain| Chain::new(problem, seed, chain as u64)).collect(),
            tuning: Tuning::new(problem),
            draws: vec![Vec::new(); settings.chains],
            diagnoses: Vec::new(),
            converged: false,
            stopped: false,
            sweeps: 0,
            needed: WARM_UP.iter().sum::<usize>() + 8 * settings.ess / settings.chains,
        };
        for (stage, sweeps) in WARM_UP.into_iter().enumerate() {
            run.draws.iter_mut().for_each(Vec::clear);
            run.sweep(sweeps, true, watch)?;
            // The first stage is mostly the way in from the starts.
            if stage > 0 {
                run.tune();
            }
            if run.stopped {
                break;
            }
        }
        Ok(run)
    }

    fn sweep(&mut self, sweeps: usize, is_warming: bool, watch: Watch) -> Result<()> {
        let (problem, tuning, done, needed) = (self.problem, &self.tuning, self.sweeps, self.needed);
        let run = |(chain, draws): (&mut Chain, &mut Vec<Draw>)| {
            for sweep in 0..sweeps {
                if draws.len() >= LEAST_DRAWS && watch((done + sweep) as f64 / needed as f64) {
                    return Ok(true);
                }
                draws.push(if is_warming {
                    chain.warm(tuning)?
                } else {
                    chain.sweep(tuning).ok_or_else(|| problem.too_extreme())?
                });
            }
            Ok(false)
        };
        let each: Vec<Result<_>> =
            self.chains.par_iter_mut().zip(&mut self.draws).with_max_len(1).map(run).collect();
        self.stopped = each.into_iter().collect::<Result<Vec<_>>>()?.contains(&true);
        let length = self.draws.iter().map(Vec::len).min().unwrap_or_default();
        self.draws.iter_mut().for_each(|draws| draws.truncate(length / 2 * 2));
        self.sweeps += sweeps;
        Ok(())
    }

    fn tune(&mut self) {
        let visited: Vec<_> = self.all().map(|draw| &draw.point[..]).collect();
        self.tuning = self.tuning.after(self.problem, &visited, self.chains.len());
    }

    /// Draws until every parameter has converged, patience runs out, or `watch` says to stop.
    pub(super) fn converge(&mut self, watch: Watch) -> Result<()> {
        if self.stopped {
            self.judge();
            return Ok(());
        }
        let Fitting { ess, chains, noise_draws, .. } = *self.settings;
        self.draws.iter_mut().for_each(Vec::clear);
        let mut more = (2 * ess.max(noise_draws)).div_ceil(chains).max(20);
        loop {
            self.sweep(more.next_multiple_of(2), false, watch)?;
            let (shortfall, have) = (self.judge(), self.draws[0].len());
            self.converged = shortfall < 1.0;
            if self.converged || self.stopped || have * chains >= PATIENCE * ess.max(100) {
                return Ok(());
            }
            self.tune();
            more = (have as f64 * (0.7 * (shortfall - 1.0)).clamp(0.15, 1.0)) as usize;
            self.needed = self.sweeps + more.max((have as f64 * (shortfall.min(10.0) - 1.0)) as usize);
        }
    }

    /// Gives how many times as many draws the goal seems to need.
    fn judge(&mut self) -> f64 {
        let (parameters, judge) =
            (&self.problem.parameters, Judge::new(self.draws.len(), self.draws[0].len()));
        let free = parameters.free(0..parameters.all.len()).into_iter();
        self.diagnoses = free.map(|place| (place, judge.diagnose(&self.of(place), false))).collect();
        let ratios = self.diagnoses.iter().flat_map(|(_, one)| {
            [self.settings.ess as f64 / one.ess, (one.r_hat - 1.0) / (R_HAT_LIMIT - 1.0)]
        });
        ratios.map(|ratio| if ratio.is_nan() { f64::INFINITY } else { ratio }).fold(0.0, f64::max)
    }

    /// Chain after chain.
    pub(super) fn all(&self) -> impl Iterator<Item = &Draw> + Clone {
        self.draws.iter().flatten()
    }

    /// One parameter's values.
    pub(super) fn of(&self, place: usize) -> Vec<f64> {
        self.all().map(|draw| draw.point[place]).collect()
    }

    /// Up to `count` points, evenly spaced.
    pub(super) fn spread(&self, count: usize) -> Vec<&[f64]> {
        let all: Vec<_> = self.all().collect();
        let count = count.min(all.len());
        (0..count).map(|k| &all[(2 * k + 1) * all.len() / (2 * count)].point[..]).collect()
    }

    /// The medians, and `true`. Where terms stand in for one another those may fit worse than any draw, and then it
    /// is the likeliest draw.
    pub(super) fn centre(&self) -> (Vec<f64>, bool) {
        let medians: Vec<_> =
            (0..self.problem.start.len()).map(|place| quantile(&sorted(self.of(place)), 0.5)).collect();
        let worst = self.all().map(|draw| draw.log_likelihood).fold(f64::INFINITY, f64::min);
        let fits =
            self.problem.solve(&medians, NEGLIGIBLE).is_ok_and(|solved| solved.log_likelihood >= worst - 1.0);
        match self.all().max_by(|a, b| a.log_likelihood.total_cmp(&b.log_likelihood)).filter(|_| !fits) {
            Some(best) => (best.point.clone(), false),
            None => (medians, true),
        }
    }
}
