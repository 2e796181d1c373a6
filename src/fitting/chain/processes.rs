//! The processes' power laws, each with all else integrated out. Halving their list makes that cost about two
//! factorisations.

use rand::RngExt;
use rand_distr::StandardNormal;

use super::Chain;
use super::proposer::{Proposer, swapped};
use crate::fitting::problem::NEGLIGIBLE;
use crate::fitting::system::{Factor, System};
use crate::posterior::accepts;

/// How often two processes that are not known to be rivals try to change places, so that no such mode is missed.
const SWAPS: f64 = 0.25;

/// Some processes, and how they are drawn.
#[derive(Clone, Debug)]
pub(in crate::fitting) struct Node {
    pub(super) processes: Vec<usize>,
    /// The Metropolis steps that move them all at once.
    pub(super) proposer: Proposer,
    pub(super) steps: usize,
    /// Then each of these is drawn with the other integrated out.
    pub(super) halves: Option<Box<[Node; 2]>>,
}

impl Chain<'_> {
    /// Has one process of each half take the other's power law, at about the size that the TOAs see.
    fn swap(&mut self, halves: &[Node; 2]) -> Option<(Vec<f64>, f64)> {
        let [a, b] =
            halves.each_ref().map(|half| half.processes[self.rng.random_range(..half.processes.len())]);
        let [ours, theirs] = [a, b].map(|process| &self.problem.columns.processes[process]);
        let shift = 0.5 * (theirs.information / ours.information).log10()
            + 0.1 * self.rng.sample::<f64, _>(StandardNormal);
        let [a, b] = [a, b].map(|process| self.problem.law(process).start);
        let overlap = ours.grid.pairs.start == theirs.grid.pairs.start;
        swapped(&self.problem.parameters, &self.point, &[(a, b, shift), (a + 1, b + 1, 0.0)])
            .filter(|_| overlap)
    }

    /// `system` holds the processes of `node`. With a `factor` it integrates them out into that, and gives the χ² left.
    pub(super) fn draw_processes(
        &mut self,
        node: &Node,
        system: &System,
        mut factor: Option<&mut Factor>,
    ) -> Option<f64> {
        let problem = self.problem;
        let value =
            |point: &[f64]| system.log_likelihood(&problem.variances(&node.processes, point), NEGLIGIBLE);
        let mut here = None;
        for step in 0..=node.steps {
            let proposed = match &node.halves {
                Some(halves) if step % 4 == 0 => {
                    (node.steps > 0 || self.rng.random_bool(SWAPS)).then(|| self.swap(halves)).flatten()
                }
                _ => node.proposer.propose(&mut self.rng, &self.point, node.proposer.is_independent(step)),
            };
            let Some((moved, ratio)) = proposed else { continue };
            let there = value(&moved);
            if accepts(&mut self.rng, there - *here.get_or_insert_with(|| value(&self.point)) + ratio) {
                (self.point, here) = (moved, Some(there));
            }
        }
        let without = |processes: &[usize], point: &[f64]| {
            system.eliminate(&problem.variances(processes, point), NEGLIGIBLE)
        };
        let Some([early, late]) = node.halves.as_deref() else {
            let Some(factor) = factor else { return Some(f64::NAN) };
            let (stage, rest) = without(&node.processes, &self.point)?;
            factor.0.push(stage);
            return Some(rest.chi_squared());
        };
        self.draw_processes(early, &without(&late.processes, &self.point)?.1, None)?;
        let (stage, rest) = without(&early.processes, &self.point)?;
        factor.iter_mut().zip([stage]).for_each(|(factor, stage)| factor.0.push(stage));
        self.draw_processes(late, &rest, factor)
    }
}
