//! One Markov chain. A sweep draws each process's power law and each delay with all coefficients integrated out, then
//! those coefficients, and then the white noise given them.

mod backends;
mod delays;
mod processes;
mod proposer;
mod tuning;

use rand::{RngExt, SeedableRng};
use rand_chacha::ChaCha8Rng;
use rand_distr::StandardNormal;

use self::proposer::Proposer;
pub(super) use self::tuning::Tuning;
use super::columns::GramBuffers;
use super::problem::{NEGLIGIBLE, Problem, Solved, TIMING_MODEL};
use super::system::{Factor, System};
use crate::Result;
use crate::posterior::accepts;

/// A state of the chain.
#[derive(Clone, Debug)]
pub(super) struct Draw {
    pub(super) point: Vec<f64>,
    pub(super) log_likelihood: f64,
}

pub(super) struct Chain<'a> {
    problem: &'a Problem<'a>,
    rng: ChaCha8Rng,
    point: Vec<f64>,
    system: System,
    buffers: GramBuffers,
}

impl<'a> Chain<'a> {
    /// Starts with each process anywhere in its priors.
    pub(super) fn new(problem: &'a Problem<'a>, seed: u64, stream: u64) -> Self {
        let mut rng = ChaCha8Rng::seed_from_u64(seed);
        rng.set_stream(stream);
        let (point, system) = (problem.start.clone(), System::new(&problem.columns));
        let mut chain = Self { problem, rng, point, system, buffers: GramBuffers::default() };
        chain.scatter();
        chain
    }

    fn scatter(&mut self) {
        for place in (0..self.problem.processes.len()).flat_map(|process| self.problem.law(process)) {
            self.point[place] = self.problem.parameters.prior(place).across(self.rng.random());
        }
    }

    /// As `sweep`, but starts afresh if its start was too extreme to compute with.
    pub(super) fn warm(&mut self, tuning: &Tuning) -> Result<Draw> {
        for _ in 0..100 {
            match self.sweep(tuning) {
                Some(draw) => return Ok(draw),
                None => self.scatter(),
            }
        }
        Err(self.problem.too_extreme())
    }

    /// Steps white noise with every coefficient integrated out, at the price of a Gram matrix a step. An ECORR needs that
    /// where DMX or a process can take its delays.
    fn draw_held_back(&mut self, proposers: &[Proposer]) {
        let (problem, mut here) = (self.problem, None);
        let value = |point: &[f64]| {
            problem.solve(point, NEGLIGIBLE).map_or(f64::NEG_INFINITY, |solved| solved.log_likelihood)
        };
        for proposer in proposers {
            let is_independent = self.rng.random_bool(0.8);
            let Some((moved, ratio)) = proposer.propose(&mut self.rng, &self.point, is_independent) else {
                continue;
            };
            let there = value(&moved);
            if accepts(&mut self.rng, there - *here.get_or_insert_with(|| value(&self.point)) + ratio) {
                (self.point, here) = (moved, Some(there));
            }
        }
    }

    /// `None` if rounding has defeated it.
    pub(super) fn sweep(&mut self, tuning: &Tuning) -> Option<Draw> {
        self.draw_held_back(&tuning.held_back);
        let (problem, mut factor) = (self.problem, Factor::default());
        let (white, residuals_s) = (problem.white(&self.point), problem.undelayed_s(&self.point));
        problem.columns.gram(&white, &residuals_s, &mut self.buffers, &mut self.system.gram);
        let (stage, rest) = self.system.eliminate(&[TIMING_MODEL], NEGLIGIBLE)?;
        factor.0.push(stage);
        let chi_squared = self.draw_processes(&tuning.processes, &rest, Some(&mut factor))?;
        let mut solved = Solved::new(&self.system, white, factor, residuals_s, chi_squared);
        let draw = Draw { point: self.point.clone(), log_likelihood: solved.log_likelihood };
        for (term, proposer) in problem.delays.iter().zip(&tuning.delays) {
            self.draw_delay(*term, proposer, &mut solved);
        }
        let coefficients = solved.draw_coefficients(|| self.rng.sample(StandardNormal));
        let noise_s = solved.less(&problem.columns, &coefficients);
        self.draw_white(solved.white, &noise_s, &tuning.backends);
        draw.log_likelihood.is_finite().then_some(draw)
    }
}
