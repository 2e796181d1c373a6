//! How the chains step, as their earlier draws have shaped it.

use super::backends::Backends;
use super::processes::Node;
use super::proposer::Proposer;
use crate::fitting::problem::Problem;
use crate::noise::Effect;
use crate::posterior::effective_size;

/// Processes whose strengths are correlated by this much stand in for one another, and so also step together.
const RIVALS: f64 = 0.3;
/// The most processes that step together.
const MOST_RIVALS: usize = 3;
/// The fewest and the most Metropolis steps of a node at the usual effort, and their number times its columns.
const STEPS: (f64, f64, f64) = (2.0, 8.0, 480.0);
/// Effort grows on a parameter that takes more than this many sweeps to an independent draw, and falls on others.
const AIM: f64 = 2.5;
/// A parameter of the white noise that takes more than this many is held back by the coefficients that it is drawn with.
const HELD_BACK: f64 = 12.0;
const MOST_HELD: usize = 4;
const EFFORTS: (f64, f64) = (0.75, 6.0);

#[derive(Clone, Debug)]
pub(in crate::fitting) struct Tuning {
    pub(super) processes: Node,
    pub(super) delays: Vec<Proposer>,
    pub(super) backends: Backends,
    /// How many times the usual steps each parameter gets.
    efforts: Vec<f64>,
    /// For the parameters that have been held back: all together, and then each alone.
    pub(super) held_back: Vec<Proposer>,
}

impl Tuning {
    /// For chains that have yet to move.
    pub(in crate::fitting) fn new(problem: &Problem) -> Self {
        Self::of(problem, &[], vec![1.5; problem.start.len()], Vec::new())
    }

    /// Learns from the points that some `chains` have `visited`, chain after chain.
    pub(in crate::fitting) fn after(&self, problem: &Problem, visited: &[&[f64]], chains: usize) -> Self {
        let sweeps = |place: usize| {
            visited.len() as f64 / effective_size(visited.iter().map(|point| point[place]).collect(), chains)
        };
        let sweeps: Vec<_> = (0..self.efforts.len())
            .map(sweeps)
            .map(|sweeps| if sweeps.is_nan() { AIM } else { sweeps })
            .collect();
        let effort = |(effort, sweeps): (&f64, &f64)| {
            (effort * (sweeps / AIM).clamp(0.5, 3.0)).clamp(EFFORTS.0, EFFORTS.1)
        };
        let terms = problem.model.terms.iter().zip(&problem.parameters.of_term);
        let whites = terms.filter(|(term, _)| matches!(term.effect, Effect::White(_) | Effect::Ecorr { .. }));
        let was_held = |place: &usize| self.held_back.first().is_some_and(|all| all.places().contains(place));
        let held = whites
            .flat_map(|(_, places)| places.clone())
            .filter(|place| was_held(place) || sweeps[*place] > HELD_BACK);
        Self::of(
            problem,
            visited,
            self.efforts.iter().zip(&sweeps).map(effort).collect(),
            held.take(MOST_HELD).collect(),
        )
    }

    fn of(problem: &Problem, visited: &[&[f64]], efforts: Vec<f64>, held: Vec<usize>) -> Self {
        let parameters = &problem.parameters;
        let shape =
            |term: &usize| Proposer::new(parameters, parameters.of_term[*term].clone().skip(1), visited);
        let (processes, backends) =
            (tree(problem, visited, &efforts), Backends::new(problem, visited, &efforts));
        let sets = std::iter::once(&held[..]).filter(|all| !all.is_empty()).chain(held.chunks(1));
        let held_back =
            sets.map(|places| Proposer::new(parameters, places.iter().copied(), visited)).collect();
        Self { held_back, processes, delays: problem.delays.iter().map(shape).collect(), backends, efforts }
    }
}

/// Joins rivals first, and then the smallest.
fn tree(problem: &Problem, visited: &[&[f64]], efforts: &[f64]) -> Node {
    let width = |processes: &[usize]| {
        processes.iter().map(|process| problem.columns.processes[*process].columns.len()).sum::<usize>()
    };
    let node = |processes: Vec<usize>, halves: Option<Box<[Node; 2]>>, steps_at_once: bool| {
        let places = processes.iter().flat_map(|process| problem.law(*process)).filter(|_| steps_at_once);
        let proposer = Proposer::new(&problem.parameters, places, visited);
        let effort = proposer.places().iter().map(|place| efforts[*place]).fold(0.0, f64::max);
        let steps = (effort * (STEPS.2 / width(&processes) as f64).clamp(STEPS.0, STEPS.1)).round() as usize;
        Node { processes, proposer, steps, halves }
    };
    let strengths: Vec<_> =
        (0..problem.processes.len()).map(|process| strengths(problem, process, visited)).collect();
    let rivalry = |a: &Node, b: &Node| {
        let pairs = a.processes.iter().flat_map(|a| b.processes.iter().map(move |b| (*a, *b)));
        let correlation =
            pairs.map(|(a, b)| crate::linalg::dot(&strengths[a], &strengths[b]).abs()).fold(0.0, f64::max);
        if correlation > RIVALS && a.processes.len() + b.processes.len() <= MOST_RIVALS {
            correlation
        } else {
            0.0
        }
    };
    let mut nodes: Vec<_> = (0..strengths.len()).map(|process| node(vec![process], None, true)).collect();
    while nodes.len() > 1 {
        nodes.sort_by_key(|node| width(&node.processes));
        let pairs = (1..nodes.len()).flat_map(|b| (0..b).map(move |a| (a, b)));
        let closer = |best: (usize, usize, f64), (a, b)| {
            Some((a, b, rivalry(&nodes[a], &nodes[b]))).filter(|new| new.2 > best.2).unwrap_or(best)
        };
        let (a, b, correlation) = pairs.fold((0, 1, 0.0), closer);
        let (late, early) = (nodes.remove(b), nodes.remove(a));
        let processes = [&early.processes[..], &late.processes].concat();
        nodes.push(node(processes, Some(Box::new([early, late])), correlation > 0.0));
    }
    nodes.remove(0)
}

/// How much a process weighs in ln det C at each point, less the mean of that and scaled to unit length.
fn strengths(problem: &Problem, process: usize, visited: &[&[f64]]) -> Vec<f64> {
    let information = problem.columns.processes[process].information;
    let strength = |point: &&[f64]| {
        problem
            .spectrum_s2(process, &point[problem.law(process)])
            .map(|phi| (phi * information).ln_1p())
            .sum::<f64>()
            .sqrt()
    };
    let mut values: Vec<_> = visited.iter().map(strength).collect();
    let mean = values.iter().sum::<f64>() / values.len() as f64;
    let length = values.iter().map(|value| (value - mean).powi(2)).sum::<f64>().sqrt().max(1e-9);
    values.iter_mut().for_each(|value| *value = (*value - mean) / length);
    values
}
