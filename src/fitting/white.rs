//! N⁻¹ for white noise and ECORR that change from sweep to sweep, on observations that do not.

use std::ops::Range;

use super::vectors::{add_scaled, dot, log_product, vectorised};
use crate::noise::{Effect, NoiseModel};
use crate::timing::Arrival;

/// TOAs that share an ECORR, or one that shares none.
#[derive(Clone, Debug)]
pub(super) struct Observation {
    pub(super) rows: Range<usize>,
    pub(super) groups: Range<usize>,
}

/// One ECORR in one observation.
#[derive(Clone, Debug)]
pub(super) struct Group {
    pub(super) term: usize,
    pub(super) observation: usize,
    /// Where its values for the observation's TOAs are, among masks and among patterns.
    pub(super) places: Range<usize>,
}

/// A pulsar's TOAs, as its white terms divide them.
pub(super) struct Observations {
    pub(super) all: Vec<Observation>,
    pub(super) groups: Vec<Group>,
    /// 1 for each TOA that a group takes.
    pub(super) masks: Vec<f64>,
    /// Each TOA's white term, and the square of its stated error.
    pub(super) terms: Vec<usize>,
    pub(super) variances_s2: Vec<f64>,
}

/// N⁻¹ = Λ − Σ ppᵀ, with one pattern p for each group, by Sherman and Morrison's formula.
#[derive(Clone)]
pub(super) struct White<'a> {
    pub(super) observations: &'a Observations,
    /// Λ.
    pub(super) weights: Vec<f64>,
    /// Each term's variance, if it is an ECORR.
    pub(super) ecorrs_s2: Vec<f64>,
    pub(super) patterns: Vec<f64>,
    /// The deviation of each group's delay given the data, with the groups before it integrated out.
    pub(super) deviations_s: Vec<f64>,
}

impl Observations {
    /// Every one of `toas`, which are in time order, has a white term in `model`.
    pub(super) fn new(model: &NoiseModel, toas: &[Arrival]) -> Self {
        let mut shared = Vec::new();
        for (place, term) in model.terms.iter().enumerate() {
            let Effect::Ecorr { least_toas, .. } = term.effect else { continue };
            let keep =
                |rows: &[usize]| shared.extend((rows.len() >= least_toas).then(|| (place, rows.to_vec())));
            term.selection.observations(toas, keep);
        }
        shared.sort_by_key(|(_, rows)| rows[0]);
        let (mut all, mut groups, mut masks) = (Vec::new(), Vec::new(), Vec::new());
        let mut start = 0;
        while start < toas.len() {
            let (first, mut next, mut end) = (groups.len(), groups.len(), start + 1);
            while let Some((_, rows)) = shared.get(next).filter(|(_, rows)| rows[0] < end) {
                (next, end) = (next + 1, end.max(rows[rows.len() - 1] + 1));
            }
            for (term, rows) in &shared[first..next] {
                let places = masks.len()..masks.len() + end - start;
                masks.resize(places.end, 0.0);
                rows.iter().for_each(|row| masks[places.start + row - start] = 1.0);
                groups.push(Group { term: *term, observation: all.len(), places });
            }
            all.push(Observation { rows: start..end, groups: first..next });
            start = end;
        }
        let white = |toa| {
            let takes = |term: &crate::noise::Term| {
                matches!(term.effect, Effect::White(_)) && term.selection.holds(toa)
            };
            model.terms.iter().position(takes).unwrap_or_default()
        };
        let (terms, variances_s2) = toas.iter().map(|toa| (white(toa), toa.error_s.powi(2))).unzip();
        Self { all, groups, masks, terms, variances_s2 }
    }
}

impl<'a> White<'a> {
    /// For terms with these `effects`.
    pub(super) fn new(observations: &'a Observations, effects: impl Iterator<Item = Effect>) -> Self {
        let (coefficients, ecorrs_s2): (Vec<_>, _) = effects
            .map(|effect| match effect {
                Effect::White(white) => (white.coefficients(), 0.0),
                Effect::Ecorr { log10_s, .. } => ((1.0, 0.0), 100f64.powf(log10_s)),
                _ => ((1.0, 0.0), 0.0),
            })
            .unzip();
        let weight = |(&term, variance_s2): (&usize, &f64)| {
            let (efac, added_s2): (f64, f64) = coefficients[term];
            (efac * efac * variance_s2 + added_s2).recip()
        };
        let mut white = Self {
            observations,
            weights: observations.terms.iter().zip(&observations.variances_s2).map(weight).collect(),
            ecorrs_s2,
            patterns: vec![0.0; observations.masks.len()],
            deviations_s: vec![0.0; observations.groups.len()],
        };
        observations.all.iter().for_each(|observation| white.factorise(observation));
        white
    }

    /// Brings one observation's patterns up to date with the variances.
    pub(super) fn factorise(&mut self, observation: &Observation) {
        let Observations { groups, masks, .. } = self.observations;
        for place in observation.groups.clone() {
            let (group, weights) = (&groups[place], &self.weights[observation.rows.clone()]);
            let (mask, (earlier, own)) =
                (&masks[group.places.clone()], self.patterns.split_at_mut(group.places.start));
            let own = &mut own[..mask.len()];
            own.iter_mut().zip(mask.iter().zip(weights)).for_each(|(to, (mask, weight))| *to = mask * weight);
            for other in &groups[observation.groups.start..place] {
                let pattern = &earlier[other.places.clone()];
                add_scaled(own, -dot(pattern, mask), pattern);
            }
            let variance_s2 = self.ecorrs_s2[group.term];
            let deviation_s = (variance_s2 / (1.0 + variance_s2 * dot(own, mask).max(0.0))).sqrt();
            own.iter_mut().for_each(|value| *value *= deviation_s);
            self.deviations_s[place] = deviation_s;
        }
    }

    /// What one group multiplies det N by.
    pub(super) fn spread(&self, group: usize) -> f64 {
        self.ecorrs_s2[self.observations.groups[group].term] / self.deviations_s[group].powi(2)
    }

    pub(super) fn log_determinant(&self) -> f64 {
        let spreads: Vec<_> = (0..self.deviations_s.len()).map(|group| self.spread(group)).collect();
        log_product(&spreads) - log_product(&self.weights)
    }

    /// Takes each group's delay out of `noise_s`, and gives those: a draw, or their means if `deviate` gives zeros.
    pub(super) fn remove_ecorr(&self, noise_s: &mut [f64], mut deviate: impl FnMut() -> f64) -> Vec<f64> {
        let (Observations { all, groups, masks, .. }, mut delays_s) =
            (self.observations, self.deviations_s.clone());
        for (group, delay_s) in groups.iter().zip(&mut delays_s).rev() {
            let own_s = &mut noise_s[all[group.observation].rows.clone()];
            *delay_s *= dot(&self.patterns[group.places.clone()], own_s) + deviate();
            add_scaled(own_s, -*delay_s, &masks[group.places.clone()]);
        }
        delays_s
    }

    /// aᵀN⁻¹b, for values on one observation.
    pub(super) fn inner(&self, observation: &Observation, a: &[f64], b: &[f64]) -> f64 {
        let terms = a.iter().zip(b).zip(&self.weights[observation.rows.clone()]);
        let shared = self.observations.groups[observation.groups.clone()].iter().map(|group| {
            let pattern = &self.patterns[group.places.clone()];
            dot(pattern, a) * dot(pattern, b)
        });
        terms.map(|((a, b), weight)| a * b * weight).sum::<f64>() - shared.sum::<f64>()
    }

    /// Multiplies `rows`, one for each of an observation's TOAs, by N⁻¹.
    #[inline(always)]
    pub(super) fn solve_within(&self, observation: &Observation, rows: &mut [f64], buffer: &mut Vec<f64>) {
        let (groups, width) =
            (&self.observations.groups[observation.groups.clone()], rows.len() / observation.rows.len());
        buffer.clear();
        buffer.resize(groups.len() * width, 0.0);
        for (group, shared) in groups.iter().zip(buffer.chunks_exact_mut(width)) {
            for (row, share) in rows.chunks_exact(width).zip(&self.patterns[group.places.clone()]) {
                add_scaled(shared, *share, row);
            }
        }
        for (place, (row, weight)) in
            rows.chunks_exact_mut(width).zip(&self.weights[observation.rows.clone()]).enumerate()
        {
            for value in row.iter_mut() {
                *value *= weight;
            }
            for (group, shared) in groups.iter().zip(buffer.chunks_exact(width)) {
                add_scaled(row, -self.patterns[group.places.start + place], shared);
            }
        }
    }

    /// N⁻¹ times `rows`, one for each TOA.
    pub(super) fn solve(&self, rows: &[f64]) -> Vec<f64> {
        let (width, mut out) = (rows.len() / self.weights.len(), rows.to_vec());
        vectorised(
            #[inline(always)]
            || {
                if width == 1 {
                    out.iter_mut().zip(&self.weights).for_each(|(value, weight)| *value *= weight);
                    for group in &self.observations.groups {
                        let own = self.observations.all[group.observation].rows.clone();
                        let pattern = &self.patterns[group.places.clone()];
                        add_scaled(&mut out[own.clone()], -dot(pattern, &rows[own]), pattern);
                    }
                    return;
                }
                let mut buffer = Vec::new();
                for observation in &self.observations.all {
                    let own = &mut out[width * observation.rows.start..width * observation.rows.end];
                    self.solve_within(observation, own, &mut buffer);
                }
            },
        );
        out
    }
}
