//! The proposals, which warm-up shapes and which then stay fixed.

use std::f64::consts::LN_10;

use faer::Mat;

use super::proposals::Proposals;
use super::{Basin, Chain};
use crate::Result;
use crate::posterior::{Model, Origin, Point, SpectralShape};

/// How many standard deviations wide a slice's interval starts.
const WIDTH: f64 = 6.0;

/// Reflections are kept on a line where at least this share of them were taken.
const LEAST_TAKEN: f64 = 0.75;

/// How the amplitude follows another parameter, so that the power stays where the data fix it best.
#[derive(Clone, Copy, Debug)]
enum Shear {
    None,
    /// The amplitude's place, and how far it moves for each unit of the other.
    Linear(usize, f64),
    /// The amplitude's place, and the frequency whose φ it holds.
    Pivot(usize, usize),
}

/// A direction among the background's parameters.
#[derive(Clone, Debug)]
pub(super) struct Line {
    pub(super) place: usize,
    shear: Shear,
    /// Where it usually is: a constant, and a slope on each of some other parameters.
    centre: (f64, Vec<(usize, f64)>),
    /// Infinite while it is unknown.
    pub(super) deviation: f64,
    pub(super) reflection_chance: f64,
}

impl Line {
    pub(super) fn width(&self) -> f64 {
        WIDTH * self.deviation
    }

    pub(super) fn centre(&self, values: &[f64]) -> f64 {
        self.centre.0 + self.centre.1.iter().map(|(place, slope)| slope * values[*place]).sum::<f64>()
    }

    /// The background's parameters where its own has this `value`, unless they are out of the priors.
    pub(super) fn moved(
        &self,
        model: &Model,
        (from, phi_s2): (&[f64], &[f64]),
        value: f64,
    ) -> Result<Option<Vec<f64>>> {
        let mut values = from.to_vec();
        values[self.place] = value;
        match self.shear {
            Shear::None => {}
            Shear::Linear(amplitude, slope) => values[amplitude] += slope * (value - from[self.place]),
            Shear::Pivot(amplitude, pair) => {
                values[amplitude] += 0.5 * (phi_s2[pair] / model.background_s2(&values)?[pair]).log10();
            }
        }
        Ok(Some(values).filter(|values| model.parameters.log_prior(values).is_finite()))
    }
}

#[derive(Clone, Debug)]
pub(crate) struct Tuning {
    pub(super) lines: Vec<Line>,
    pub(super) red: Vec<Proposals>,
    /// P of each of the background's modes.
    pub(super) information: Mat<f64>,
    /// Where a chain may jump to, if the posterior has modes that lie apart; and in what share of its sweeps.
    pub(super) basins: Vec<Basin>,
    pub(super) jump_chance: f64,
}

impl Tuning {
    /// From the points that `chains` have `visited`, which may be none.
    pub(crate) fn new(model: &Model, chains: &[Chain], visited: &[&Point], basins: Vec<Basin>) -> Self {
        let lines = lines(model, visited);
        let red = model.red.iter().map(|places| {
            let laws = visited.iter().map(|point| places.map(|place| point.values[place]));
            Proposals::new(places.map(|place| model.parameters.all[place].prior), laws.collect())
        });
        let (patterns, low) = chains[0].information.shape();
        let information = Mat::from_fn(patterns, low, |pattern, j| {
            chains.iter().map(|chain| chain.information[(pattern, j)].max(0.0)).sum::<f64>()
                / chains.len() as f64
        });
        // A jump costs two exact likelihoods, and some four sweeps besides.
        let jump_chance = 2.0 / (4.0 + 2.0 * model.cost());
        Self { lines, red: red.collect(), information, basins, jump_chance }
    }

    /// The same, but leaving the background where it is.
    pub(crate) fn holding_background(self) -> Self {
        Self { lines: Vec::new(), ..self }
    }

    /// Keeps reflections on the lines where `chains` have mostly taken them, and ends them on the others.
    pub(crate) fn judge_reflections(&mut self, chains: &[Chain]) {
        for line in &mut self.lines {
            let counts = chains.iter().map(|chain| chain.reflections[line.place]);
            let [tried, taken] = counts.fold([0, 0], |sum, one| [sum[0] + one[0], sum[1] + one[1]]);
            line.reflection_chance =
                f64::from(line.reflection_chance > 0.0 && taken as f64 > LEAST_TAKEN * tried as f64);
        }
    }

    pub(crate) fn has_basins(&self) -> bool {
        !self.basins.is_empty()
    }

    pub(crate) fn take_basins(&mut self) -> Vec<Basin> {
        std::mem::take(&mut self.basins)
    }
}

/// One for each of the background's parameters that is not fixed.
fn lines(model: &Model, visited: &[&Point]) -> Vec<Line> {
    let mean = |of: &dyn Fn(&Point) -> f64| {
        visited.iter().map(|point| of(point)).sum::<f64>() / visited.len() as f64
    };
    let covariance = |a: &dyn Fn(&Point) -> f64, b: &dyn Fn(&Point) -> f64| {
        let means = (mean(a), mean(b));
        mean(&|point| (a(point) - means.0) * (b(point) - means.1))
    };
    let value = |place: usize| move |point: &Point| point.values[place];
    let shape = &model.options.spectrum;
    let free: Vec<_> =
        model.parameters.free_among(model.places(Origin::Background)).map(|(place, _)| place).collect();
    let named = model.parameters.place("gw_log10_A").filter(|place| free.contains(place));
    let amplitude =
        if matches!(shape, SpectralShape::Custom(_)) { named.or(free.first().copied()) } else { named };

    // Until more is known, the data are taken to fix the power best at the second frequency.
    let spread = |pair: usize| {
        let log = |point: &Point| point.background_s2[pair].ln();
        covariance(&log, &log)
    };
    let surest = (0..model.frequencies()).min_by(|a, b| spread(*a).total_cmp(&spread(*b)));
    let pivot = surest.filter(|pair| spread(*pair) > 0.0).unwrap_or(model.frequencies().min(2) - 1);
    let shear = |place: usize| {
        let Some(amplitude) = amplitude.filter(|amplitude| *amplitude != place) else { return Shear::None };
        let slope = covariance(&value(amplitude), &value(place)) / covariance(&value(place), &value(place));
        match shape {
            SpectralShape::BrokenPowerLaw | SpectralShape::Turnover => Shear::Pivot(amplitude, pivot),
            _ if slope.is_finite() => Shear::Linear(amplitude, slope),
            SpectralShape::PowerLaw => {
                Shear::Linear(amplitude, model.data.frequencies.logs[pivot] / (2.0 * LN_10))
            }
            _ => Shear::None,
        }
    };
    let line = |&place: &usize| {
        let slopes: Vec<_> = (free.iter().map(|other| (*other, shear(*other))))
            .filter_map(|(other, shear)| match shear {
                Shear::Linear(amplitude, slope) if amplitude == place => Some((other, slope)),
                _ => None,
            })
            .collect();
        let left = |point: &Point| {
            point.values[place]
                - slopes.iter().map(|(other, slope)| slope * point.values[*other]).sum::<f64>()
        };
        let deviation =
            Some(covariance(&left, &left).sqrt()).filter(|size| *size > 0.0).unwrap_or(f64::INFINITY);
        Line {
            place,
            shear: shear(place),
            centre: (mean(&left), slopes),
            deviation,
            reflection_chance: if deviation.is_finite() { 0.6 } else { 0.0 },
        }
    };
    free.iter().map(line).collect()
}
