//! The white noise, given what the timing model and the processes leave. Each backend then stands alone.

use std::collections::BTreeSet;
use std::ops::Range;

use rand::RngExt;
use rand_distr::StandardNormal;

use super::Chain;
use super::proposer::{Proposer, swapped};
use crate::fitting::problem::Problem;
use crate::fitting::vectors::{dot, log_product, vectorised};
use crate::fitting::white::{Group, Observation, White};
use crate::noise::{Effect, Term};
use crate::posterior::{accepts, slice};

/// The slice-sampling steps that an EQUAD or an ECORR takes in a sweep.
const STEPS: usize = 2;
/// The Metropolis steps that a backend's EFAC, EQUAD and ECORR take together, at the usual effort.
const JOINT_STEPS: f64 = 4.0;

/// Two ECORRs may stand in for one another if, where they meet, one has this share of the other's TOAs.
const RIVALS: f64 = 0.4;

/// An ECORR's term, with the observations that have it.
type Observed = (usize, BTreeSet<usize>);

/// The TOAs of each white term, and the groups of each ECORR.
#[derive(Clone, Debug)]
pub(super) struct Backends {
    whites: Vec<Backend>,
    ecorrs: Vec<(usize, Vec<usize>)>,
    /// Each two ECORRs that mostly take the same TOAs, with the observations that either has.
    rivals: Vec<([usize; 2], Vec<usize>)>,
}

#[derive(Clone, Debug)]
struct Backend {
    /// The place of its EFAC, which its EQUAD follows.
    first: usize,
    /// A TOA that the timing model absorbs says nothing of its variance, would only hold a chain back, and is not here.
    rows: Vec<usize>,
    ecorr: Option<OwnEcorr>,
}

#[derive(Clone, Debug)]
struct OwnEcorr {
    place: usize,
    /// Each group, with its TOAs among the backend's.
    groups: Vec<(usize, Range<usize>)>,
    proposer: Proposer,
    steps: usize,
}

impl Backends {
    pub(super) fn new(problem: &Problem, visited: &[&[f64]], efforts: &[f64]) -> Self {
        let (observations, terms) = (&problem.observations, || problem.model.terms.iter().enumerate());
        let groups = |term: usize| {
            (0..observations.groups.len()).filter(move |group| observations.groups[*group].term == term)
        };
        let ecorrs = || terms().filter(|(_, term)| matches!(term.effect, Effect::Ecorr { .. }));
        let backend = |(place, term): (usize, &Term)| {
            let rows: Vec<_> = (0..problem.toas.len())
                .filter(|row| observations.terms[*row] == place && !problem.absorbed[*row])
                .collect();
            let first = problem.parameters.of_term[place].start;
            let among = |group: usize| {
                let (own, observation) =
                    (&observations.groups[group], &observations.all[observations.groups[group].observation]);
                let taken = || {
                    observation
                        .rows
                        .clone()
                        .zip(&observations.masks[own.places.clone()])
                        .filter(|(_, mask)| **mask > 0.0)
                        .map(|(row, _)| row)
                };
                let ends = [taken().min(), taken().max().map(|last| last + 1)];
                let [start, end] = ends.map(|end| rows.partition_point(|row| Some(*row) < end));
                (group, start..end)
            };
            let ecorr = ecorrs().find(|(_, other)| other.selection == term.selection).map(|(ecorr, _)| {
                let places = [first, first + 1, problem.parameters.of_term[ecorr].start];
                let steps =
                    (JOINT_STEPS * places.iter().map(|place| efforts[*place]).fold(0.0, f64::max)) as usize;
                let proposer = Proposer::new(&problem.parameters, places.into_iter(), visited);
                OwnEcorr { place: places[2], groups: groups(ecorr).map(among).collect(), proposer, steps }
            });
            Backend { first, rows, ecorr }
        };
        let observed = |term: usize| {
            groups(term).map(|group| observations.groups[group].observation).collect::<BTreeSet<_>>()
        };
        let each: Vec<_> = ecorrs().map(|(term, _)| (term, observed(term))).collect();
        let pairs = each.iter().enumerate().flat_map(|(place, a)| each[..place].iter().map(move |b| (a, b)));
        let rival = |(a, b): (&Observed, &Observed)| {
            let (either, both) = (Vec::from_iter(&a.1 | &b.1), &a.1 & &b.1);
            let toas = |term: usize| -> f64 {
                let shared = groups(term)
                    .map(|group| &observations.groups[group])
                    .filter(|group| both.contains(&group.observation));
                shared.flat_map(|group| &observations.masks[group.places.clone()]).sum()
            };
            let (ours, theirs) = (toas(a.0), toas(b.0));
            (!both.is_empty() && ours.min(theirs) > RIVALS * ours.max(theirs)).then_some(([a.0, b.0], either))
        };
        Self {
            rivals: pairs.filter_map(rival).collect(),
            whites: terms()
                .filter(|(_, term)| matches!(term.effect, Effect::White(_)))
                .map(backend)
                .collect(),
            ecorrs: ecorrs().map(|(term, _)| (term, groups(term).collect())).collect(),
        }
    }
}

/// Σ ln(v + `added`) and Σ s/(v + `added`), over `variances` v and `squares` s.
fn sums(variances: &[f64], squares: &[f64], added: f64) -> (f64, f64) {
    vectorised(
        #[inline(always)]
        || {
            let (mut logs, mut ratios) = (0.0, [0.0; 4]);
            for (variances, squares) in variances.chunks(32).zip(squares.chunks(32)) {
                let ((variances, last_variances), (squares, last_squares)) =
                    (variances.as_chunks::<4>(), squares.as_chunks::<4>());
                let mut products = [1.0; 4];
                for (variances, squares) in variances.iter().zip(squares) {
                    for lane in 0..4 {
                        products[lane] *= variances[lane] + added;
                        ratios[lane] += squares[lane] / (variances[lane] + added);
                    }
                }
                for (lane, (variance, square)) in last_variances.iter().zip(last_squares).enumerate() {
                    products[lane] *= variance + added;
                    ratios[lane] += square / (variance + added);
                }
                logs += products[0].ln() + products[1].ln() + products[2].ln() + products[3].ln();
            }
            (logs, ratios.iter().sum())
        },
    )
}

impl Chain<'_> {
    /// Draws each ECORR's delays, then EFAC and EQUAD given those, and then ECORR with them integrated out.
    pub(super) fn draw_white(&mut self, white: White, noise_s: &[f64], backends: &Backends) {
        let (problem, observations, mut left_s) = (self.problem, white.observations, noise_s.to_vec());
        let delays_s = white.remove_ecorr(&mut left_s, || self.rng.sample(StandardNormal));
        for Backend { first, rows, ecorr } in &backends.whites {
            let (variances_s2, mut own_s): (Vec<_>, Vec<_>) =
                rows.iter().map(|&row| (observations.variances_s2[row], left_s[row])).unzip();
            self.draw_backend(
                *first,
                &variances_s2,
                &own_s.iter().map(|own_s| own_s * own_s).collect::<Vec<_>>(),
            );
            if let Some(ecorr) = ecorr {
                ecorr.groups.iter().for_each(|(group, rows)| {
                    own_s[rows.clone()].iter_mut().for_each(|own_s| *own_s += delays_s[*group])
                });
                self.draw_jointly(*first, ecorr, &variances_s2, &own_s);
            }
        }
        if backends.ecorrs.is_empty() {
            return;
        }
        let mut white = problem.white(&self.point);
        white
            .weights
            .iter_mut()
            .zip(&problem.absorbed)
            .filter(|(_, absorbed)| **absorbed)
            .for_each(|(weight, _)| *weight = 0.0);
        for (term, groups) in &backends.ecorrs {
            self.draw_ecorr(&mut white, *term, groups, noise_s);
        }
        for (terms, observations) in &backends.rivals {
            self.swap_ecorrs(&mut white, *terms, observations, noise_s);
        }
    }

    /// Has two ECORRs try to change places, on the `observations` that either has.
    fn swap_ecorrs(&mut self, white: &mut White, terms: [usize; 2], observations: &[usize], noise_s: &[f64]) {
        let (problem, all) = (self.problem, &white.observations.all);
        let places = terms.map(|term| problem.parameters.of_term[term].start);
        let mut value = |point: &[f64]| {
            terms
                .iter()
                .zip(places)
                .for_each(|(term, place)| white.ecorrs_s2[*term] = 100f64.powf(point[place]));
            let each = observations.iter().map(|place| &all[*place]).map(|observation| {
                white.factorise(observation);
                let own_s = &noise_s[observation.rows.clone()];
                white.inner(observation, own_s, own_s)
                    + observation.groups.clone().map(|group| white.spread(group)).product::<f64>().ln()
            });
            -0.5 * each.sum::<f64>()
        };
        let shift = 0.05 * self.rng.sample::<f64, _>(StandardNormal);
        let Some((moved, ratio)) =
            swapped(&problem.parameters, &self.point, &[(places[0], places[1], shift)])
        else {
            return;
        };
        if accepts(&mut self.rng, value(&moved) - value(&self.point) + ratio) {
            value(&moved);
            self.point = moved;
        }
    }

    /// With the backend's own ECORR integrated out. Where observations have few TOAs, EQUAD can stand in for it.
    fn draw_jointly(&mut self, first: usize, ecorr: &OwnEcorr, variances_s2: &[f64], own_s: &[f64]) {
        let (mut weights, mut weighted, mut spreads) =
            (vec![0.0; own_s.len()], vec![0.0; own_s.len()], vec![0.0; ecorr.groups.len()]);
        let mut value = |point: &[f64]| {
            let (scale, equad_s2, ecorr_s2) =
                (point[first].powi(2), 100f64.powf(point[first + 1]), 100f64.powf(point[ecorr.place]));
            vectorised(
                #[inline(always)]
                || {
                    for ((weight, weighted), (variance_s2, own_s)) in
                        weights.iter_mut().zip(&mut weighted).zip(variances_s2.iter().zip(own_s))
                    {
                        *weight = 1.0 / (scale * (variance_s2 + equad_s2));
                        *weighted = *weight * own_s;
                    }
                    let mut chi_squared = dot(&weighted, own_s);
                    for ((_, rows), spread) in ecorr.groups.iter().zip(&mut spreads) {
                        *spread = 1.0 + ecorr_s2 * weights[rows.clone()].iter().sum::<f64>();
                        chi_squared -=
                            ecorr_s2 * weighted[rows.clone()].iter().sum::<f64>().powi(2) / *spread;
                    }
                    0.5 * (log_product(&weights) - log_product(&spreads) - chi_squared)
                },
            )
        };
        let (parameters, mut here) = (&self.problem.parameters, value(&self.point));
        for step in 0..ecorr.steps {
            let proposed = match step % 4 {
                0 => swapped(
                    parameters,
                    &self.point,
                    &[(first + 1, ecorr.place, 0.1 * self.rng.sample::<f64, _>(StandardNormal))],
                ),
                turn => ecorr.proposer.propose(
                    &mut self.rng,
                    &self.point,
                    ecorr.proposer.is_independent(turn - 1),
                ),
            };
            let Some((moved, ratio)) = proposed else { continue };
            let there = value(&moved);
            if accepts(&mut self.rng, there - here + ratio) {
                (self.point, here) = (moved, there);
            }
        }
    }

    /// EFAC is at `first`, and EQUAD after it.
    fn draw_backend(&mut self, first: usize, variances_s2: &[f64], squares_s2: &[f64]) {
        let ([of_efac, of_equad], count) =
            ([first, first + 1].map(|place| self.problem.parameters.prior(place)), squares_s2.len() as f64);
        let (mut efac, mut equad) = (self.point[first], self.point[first + 1]);
        let mut found = sums(variances_s2, squares_s2, 100f64.powf(equad));
        for _ in 0..STEPS {
            // EFAC follows EQUAD so that χ² stays. The curve's Jacobian is EFAC itself.
            let (start, follows) = ((efac, found.1), !of_efac.is_fixed() && found.1 > 0.0);
            let value = |efac: f64, (logs, chi_squared): (f64, f64)| {
                of_efac.log_density(efac)
                    - (count - f64::from(follows)) * efac.ln()
                    - 0.5 * (logs + chi_squared / (efac * efac))
            };
            let here = value(efac, found);
            let density = |step: f64| {
                found = sums(variances_s2, squares_s2, 100f64.powf(equad + step));
                efac = if follows { start.0 * (found.1 / start.1).sqrt() } else { start.0 };
                value(efac, found) + of_equad.slope() * step
            };
            let step = slice(&mut self.rng, here, (of_equad.low - equad, of_equad.high - equad), density).0;
            equad += step;
            let density = |step: f64| -count * (efac + step).ln() - 0.5 * found.1 / (efac + step).powi(2);
            let step =
                slice(&mut self.rng, density(0.0), (of_efac.low - efac, of_efac.high - efac), density).0;
            efac = (efac + step).clamp(of_efac.low, of_efac.high);
        }
        (self.point[first], self.point[first + 1]) = (efac, equad);
    }

    fn draw_ecorr(&mut self, white: &mut White, term: usize, groups: &[usize], noise_s: &[f64]) {
        let (observations, place) = (white.observations, self.problem.parameters.of_term[term].start);
        let each = || {
            groups
                .iter()
                .map(|group| &observations.groups[*group])
                .map(|group| (group, &observations.all[group.observation]))
        };
        // Without this ECORR, each group's mean has a variance, to which it adds.
        white.ecorrs_s2[term] = 0.0;
        let mean = |(group, observation): (&Group, &Observation)| {
            white.factorise(observation);
            let mask = &observations.masks[group.places.clone()];
            let variance_s2 = white.inner(observation, mask, mask).max(1.0).recip();
            (
                variance_s2,
                (variance_s2 * white.inner(observation, mask, &noise_s[observation.rows.clone()])).powi(2),
            )
        };
        let (variances_s2, squares_s2): (Vec<_>, Vec<_>) = each().map(mean).unzip();
        let prior = self.problem.parameters.prior(place);
        let value = |log10_s: f64| {
            let (logs, chi_squared) = sums(&variances_s2, &squares_s2, 100f64.powf(log10_s));
            prior.slope() * log10_s - 0.5 * (logs + chi_squared)
        };
        let mut here = value(self.point[place]);
        for _ in 0..STEPS {
            let (now, step);
            now = self.point[place];
            (step, here) =
                slice(&mut self.rng, here, (prior.low - now, prior.high - now), |step| value(now + step));
            self.point[place] += step;
        }
        white.ecorrs_s2[term] = 100f64.powf(self.point[place]);
        each()
            .filter(|(_, observation)| observation.groups.len() > 1)
            .for_each(|(_, observation)| white.factorise(observation));
    }
}
