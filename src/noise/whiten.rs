//! White noise and ECORR, divided out.

use std::ops::Range;

use super::selection::Selection;
use super::{Effect, NoiseModel};
use crate::Result;
use crate::timing::Arrival;

/// TOAs share an ECORR while they are within this of the first.
const OBSERVATION_NS: i64 = 1_000_000_000;

/// What the one TOA of an observation gets.
#[derive(Clone, Copy, Debug, PartialEq)]
pub(crate) enum Lone {
    /// ECORR, if its term says so.
    ByTerm,
    /// ECORR, since the observation may have TOAs that are not among these.
    Shares,
}

impl Selection {
    /// Gives `each` the rows of every observation that it makes of `toas`, which are in time order.
    pub(crate) fn observations(&self, toas: &[Arrival], mut each: impl FnMut(&[usize])) {
        let mut rows: Vec<usize> = Vec::new();
        for (row, toa) in toas.iter().enumerate().filter(|(_, toa)| self.holds(toa)) {
            if rows.first().is_some_and(|&first| toa.mjd.ns() - toas[first].mjd.ns() >= OBSERVATION_NS) {
                each(&rows);
                rows.clear();
            }
            rows.push(row);
        }
        if !rows.is_empty() {
            each(&rows);
        }
    }
}

/// One ECORR in one observation: (I + e·uuᵀ)^(−½) = I − shrink·uuᵀ, where u is a delay common to its TOAs, whitened
/// for all that comes before.
struct Reflection {
    rows: Range<usize>,
    /// Where u starts among the patterns.
    pattern: usize,
    shrink: f64,
}

/// A square root W of N⁻¹ = WᵀW, for some TOAs in time order.
pub(crate) struct Whitener {
    /// 1/σ of each, without ECORR.
    scales: Vec<f64>,
    variances_s2: Vec<f64>,
    reflections: Vec<Reflection>,
    patterns: Vec<f64>,
}

/// TOAs that share no ECORR with any others.
#[derive(Clone, Debug)]
pub(crate) struct Block {
    pub(crate) rows: Range<usize>,
    reflections: Range<usize>,
}

impl Whitener {
    pub(crate) fn new(noise: &NoiseModel, toas: &[Arrival], lone: Lone) -> Result<Self> {
        let mut known = Vec::new();
        let mut variances_s2 = Vec::with_capacity(toas.len());
        for run in toas.chunk_by(|a, b| (a.backend, a.dataset) == (b.backend, b.dataset)) {
            let names = (run[0].backend, run[0].dataset);
            let place = known.iter().position(|(met, _)| *met == names).unwrap_or(known.len());
            if place == known.len() {
                known.push((names, noise.white_noise(names.0, names.1)?.coefficients()));
            }
            let (efac, added_s2) = known[place].1;
            variances_s2.extend(run.iter().map(|toa| (efac * toa.error_s).powi(2) + added_s2));
        }
        let scales = variances_s2.iter().map(|variance: &f64| variance.sqrt().recip()).collect();
        let (mut members, mut observations) = (Vec::new(), Vec::new());
        for term in &noise.terms {
            let Effect::Ecorr { log10_s, least_toas } = term.effect else { continue };
            let variance_s2 = 100f64.powf(log10_s);
            term.selection.observations(toas, |rows| {
                if lone == Lone::Shares || rows.len() >= least_toas {
                    observations.push((members.len()..members.len() + rows.len(), variance_s2));
                    members.extend_from_slice(rows);
                }
            });
        }
        observations.sort_by_key(|(places, _)| members[places.start]);
        let mut whitener = Self { scales, variances_s2, reflections: Vec::new(), patterns: Vec::new() };
        let mut cluster = Block { rows: 0..0, reflections: 0..0 };
        for (places, variance_s2) in observations {
            whitener.share(&members[places], variance_s2, &mut cluster);
        }
        Ok(whitener)
    }

    /// Has `rows` share a variance. `cluster` is the latest run of observations that overlap.
    fn share(&mut self, rows: &[usize], variance_s2: f64, cluster: &mut Block) {
        let (count, end) = (self.reflections.len(), rows[rows.len() - 1] + 1);
        if rows[0] >= cluster.rows.end {
            *cluster = Block { rows: rows[0]..end, reflections: count..count };
        }
        cluster.rows.end = cluster.rows.end.max(end);
        let start = self.patterns.len();
        self.patterns.resize(start + cluster.rows.len(), 0.0);
        let (earlier, pattern) = self.patterns.split_at_mut(start);
        rows.iter().for_each(|&row| pattern[row - cluster.rows.start] = self.scales[row]);
        for reflection in &self.reflections[cluster.reflections.clone()] {
            reflection.apply(earlier, pattern, cluster.rows.start);
        }
        let weight: f64 = pattern.iter().map(|u| u * u).sum();
        let shrink = (1.0 - (1.0 + variance_s2 * weight).sqrt().recip()) / weight;
        self.reflections.push(Reflection { rows: cluster.rows.clone(), pattern: start, shrink });
        cluster.reflections.end += 1;
    }

    /// All the TOAs.
    pub(crate) fn whole(&self) -> Block {
        Block { rows: 0..self.scales.len(), reflections: 0..self.reflections.len() }
    }

    /// The TOAs in blocks of about `length`.
    pub(crate) fn blocks(&self, length: usize) -> Vec<Block> {
        let (mut blocks, mut last) = (Vec::new(), Block { rows: 0..0, reflections: 0..0 });
        while last.rows.end < self.scales.len() {
            let (mut end, mut next) = ((last.rows.end + length).min(self.scales.len()), last.reflections.end);
            while let Some(reflection) =
                self.reflections.get(next).filter(|reflection| reflection.rows.start < end)
            {
                (end, next) = (end.max(reflection.rows.end), next + 1);
            }
            last = Block { rows: last.rows.end..end, reflections: last.reflections.end..next };
            blocks.push(last.clone());
        }
        blocks
    }

    /// Replaces the `values` of one block's TOAs by W·`values`.
    pub(crate) fn apply(&self, block: &Block, values: &mut [f64]) {
        values.iter_mut().zip(&self.scales[block.rows.clone()]).for_each(|(value, scale)| *value *= scale);
        for reflection in &self.reflections[block.reflections.clone()] {
            reflection.apply(&self.patterns, values, block.rows.start);
        }
    }

    /// Replaces a value for each TOA by N⁻¹·`values`.
    pub(crate) fn solve(&self, values: &mut [f64]) {
        self.apply(&self.whole(), values);
        self.reflections.iter().rev().for_each(|reflection| reflection.apply(&self.patterns, values, 0));
        values.iter_mut().zip(&self.scales).for_each(|(value, scale)| *value *= scale);
    }

    /// N⁻¹1: each TOA's weight in their mean.
    pub(crate) fn weights(&self) -> Vec<f64> {
        if self.reflections.is_empty() {
            return self.variances_s2.iter().map(|variance| variance.recip()).collect();
        }
        let mut ones = vec![1.0; self.scales.len()];
        self.solve(&mut ones);
        ones
    }

    /// 1/σ of each TOA, without ECORR.
    pub(crate) fn scales(&self) -> &[f64] {
        &self.scales
    }
}

impl Reflection {
    /// The first of `values` is that of the row `first`.
    #[inline]
    fn apply(&self, patterns: &[f64], values: &mut [f64], first: usize) {
        let (values, pattern) =
            (&mut values[self.rows.start - first..self.rows.end - first], &patterns[self.pattern..]);
        let shared = self.shrink * values.iter().zip(pattern).map(|(value, u)| value * u).sum::<f64>();
        values.iter_mut().zip(pattern).for_each(|(value, u)| *value -= shared * u);
    }
}
