//! The split of a fixed observing time that leaves the most information on the quadrupole.
//!
//! A member given t times its present time has the weight w / ((1 − ρ)/t + ρ), ρ being the share of its
//! variance that is red noise. The information is a minimum of functions linear in the weights, and each
//! weight is concave in t, so the information is concave and its one summit is the best split.

use nalgebra::{DMatrix, DVector};

use super::trial::{harmonic_rows, information, innovation, root};
use super::{Array, Score};
use crate::Result;
use crate::coupling::Harmonics;

/// The search ends once no split can have more than this share more information.
const TOLERANCE: f64 = 1e-8;
const MOST_STEPS: usize = 20_000;

/// A split of the observing time, and the array that it makes.
#[derive(Clone, Debug)]
pub(crate) struct Split {
    /// Each member's time over its present time. Their mean is 1.
    pub(crate) factors: Vec<f64>,
    pub(crate) weights: Vec<f64>,
    pub(crate) score: Score,
    /// A bound on the share by which any other split has more information.
    pub(crate) shortfall: f64,
}

struct Problem<'a> {
    rows: DMatrix<f64>,
    /// Each member's harmonics as a column, which is contiguous.
    columns: DMatrix<f64>,
    nuisance: usize,
    present: Vec<f64>,
    red_shares: &'a [f64],
    floor: f64,
}

/// A split, with the logarithm of its information and that logarithm's gradient.
struct Point {
    times: DVector<f64>,
    height: f64,
    slope: DVector<f64>,
}

impl Problem<'_> {
    /// Each member's weight, and its derivative by the member's time.
    fn weights(&self, times: &DVector<f64>) -> (Vec<f64>, Vec<f64>) {
        (self.present.iter().zip(self.red_shares).zip(times))
            .map(|((weight, red), time)| {
                let divisor = 1.0 - red + red * time;
                (weight * time / divisor, weight * (1.0 - red) / (divisor * divisor))
            })
            .unzip()
    }

    fn at(&self, times: DVector<f64>) -> Point {
        let (weights, rates) = self.weights(&times);
        let r = root(&self.rows, weights);
        let total = information(&r, self.nuisance);
        let members = self.columns.as_slice().chunks_exact(self.columns.nrows()).zip(rates);
        let slopes = members.map(|(y, rate)| rate * innovation(&r, self.nuisance, y).0 / total);
        Point { height: total.ln(), slope: DVector::from_iterator(times.len(), slopes), times }
    }

    /// The nearest split to `times` that has a mean of 1 and nothing below the floor.
    fn project(&self, times: DVector<f64>) -> DVector<f64> {
        let times = times.add_scalar(-times.max());
        let mut sorted: Vec<f64> = times.iter().copied().collect();
        sorted.sort_by(|a, b| b.total_cmp(a));
        let mut excess = (self.floor - 1.0) * times.len() as f64;
        let mut level = f64::NEG_INFINITY;
        for (place, time) in sorted.iter().enumerate() {
            excess += time;
            level = level.max(excess / (place + 1) as f64);
        }
        times.map(|time| self.floor + (time - level).max(0.0))
    }

    /// By concavity, no split beats `point` by more than its tangent plane does at the best corner.
    fn shortfall(&self, point: &Point) -> f64 {
        let steepest = point.slope.max();
        point
            .slope
            .iter()
            .zip(&point.times)
            .map(|(slope, time)| (steepest - slope) * (time - self.floor))
            .sum()
    }

    /// Spectral projected gradient (Barzilai-Borwein steps, with a line search that may dip a little).
    fn climb(&self) -> Point {
        let mut point = self.at(DVector::from_element(self.present.len(), 1.0));
        let (mut step, mut recent) = (1.0, [point.height; 10]);
        for turn in 0..MOST_STEPS {
            if self.shortfall(&point) <= TOLERANCE {
                break;
            }
            let way = self.project(&point.times + &point.slope * step) - &point.times;
            let (rise, base) = (way.dot(&point.slope), recent.into_iter().fold(f64::INFINITY, f64::min));
            let found = (0..40).map(|halvings| 0.5f64.powi(halvings)).find_map(|share| {
                let next = self.at(&point.times + &way * share);
                (next.height >= base + 1e-4 * share * rise).then_some(next)
            });
            let Some(next) = found else { break };
            let moved = &next.times - &point.times;
            let curvature = moved.dot(&(&point.slope - &next.slope));
            step = if curvature > 0.0 { (moved.norm_squared() / curvature).min(1e12) } else { 1e12 };
            recent[turn % recent.len()] = next.height;
            point = next;
        }
        point
    }
}

/// The best split in which each member keeps at least `floor` of its time, unless K is singular.
///
/// The members are taken to have equal times at present. `red_shares` holds each one's ρ.
pub(crate) fn best_split(array: &Array, red_shares: &[f64], floor: f64) -> Result<Option<Split>> {
    if array.score()?.information.is_none() {
        return Ok(None);
    }
    let rows = harmonic_rows(array).columns(0, Harmonics::QUADRUPOLE.end).into_owned();
    let problem = Problem {
        columns: rows.transpose(),
        rows,
        nuisance: array.harmonics.nuisance(),
        present: array.members.iter().map(|member| member.weight).collect(),
        red_shares,
        floor,
    };
    let summit = problem.climb();
    let (weights, _) = problem.weights(&summit.times);
    let sky: Vec<_> = array.members.iter().map(|member| member.position).zip(weights.clone()).collect();
    Ok(Some(Split {
        score: Score::of(&sky, &array.harmonics)?,
        shortfall: problem.shortfall(&summit),
        factors: summit.times.data.into(),
        weights,
    }))
}
