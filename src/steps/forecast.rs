//! A pulsar's latest cells, predicted from its earlier ones.

use faer::Mat;
use serde::{Deserialize, Serialize};

use super::cell::{Cell, Channel};
use super::{Cause, Surprise};
use crate::time::YEAR_DAYS;
use crate::{Name, linalg};

/// The prior of each channel's offset, and of the slope over a year.
pub(super) const PRIOR_S: f64 = 10e-6;
/// The share of itself that is added to each variance, so that rounding cannot make the covariance indefinite.
const ROUNDING: f64 = 1e-13;

/// A step that has been found, and that later predictions allow for.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub(super) struct Allowance {
    pub(super) epoch: i64,
    pub(super) cause: Cause,
    pub(super) variance_s2: f64,
}

/// The errors of prediction of one pulsar's latest cells.
pub(super) struct Forecast {
    pub(super) pulsar: Name,
    pub(super) direction: [f64; 3],
    pub(super) cells: Vec<Cell>,
    /// The Cholesky factor of their covariance, given the earlier cells.
    lower: Mat<f64>,
    /// The errors, whitened by it.
    white: Vec<f64>,
}

impl Forecast {
    /// Predicts the cells after the first `earlier`, of which there is at least one. All have their covariances.
    pub(super) fn new(
        (pulsar, direction): (&Name, [f64; 3]),
        cells: &[Cell],
        earlier: usize,
        allowances: &[Allowance],
    ) -> Option<Self> {
        // Each offset's prior is centred on the data, so that a level far from zero is no surprise.
        let mut channels: Vec<(&Channel, f64)> = Vec::new();
        let (mut places, mut white) = (Vec::with_capacity(cells.len()), Vec::with_capacity(cells.len()));
        let mut parameters = 1;
        for (row, cell) in cells.iter().enumerate() {
            let place = channels.iter().position(|(known, _)| **known == cell.channel).unwrap_or_else(|| {
                channels.push((&cell.channel, cells[row.min(earlier - 1)].mean.residual_s()));
                parameters += usize::from(row < earlier);
                channels.len() - 1
            });
            places.push(place);
            white.push(cell.mean.residual_s() - channels[place].1);
        }
        let lower = linalg::cholesky(covariance(pulsar, cells, &places, allowances))?;
        linalg::solve_lower(lower.as_ref(), linalg::column_mut(&mut white));

        let (past, latest) = white.split_at(earlier);
        let freedom = earlier.saturating_sub(parameters).max(1) as f64;
        let widening = (past.iter().map(|error| error * error).sum::<f64>() / freedom).max(1.0).sqrt();
        widening.is_finite().then(|| Self {
            pulsar: pulsar.clone(),
            direction,
            cells: cells[earlier..].iter().map(Cell::bare).collect(),
            lower: Mat::from_fn(latest.len(), latest.len(), |i, j| {
                widening * lower[(earlier + i, earlier + j)]
            }),
            white: latest.iter().map(|error| error / widening).collect(),
        })
    }

    /// pᵀC⁻¹p and pᵀC⁻¹e, for a pattern p over the cells and their errors e.
    pub(super) fn weigh(&self, pattern: &[f64]) -> [f64; 2] {
        let mut whitened = pattern.to_vec();
        for row in 0..whitened.len() {
            let explained: f64 = (0..row).map(|column| self.lower[(row, column)] * whitened[column]).sum();
            whitened[row] = (whitened[row] - explained) / self.lower[(row, row)];
        }
        [&whitened, &self.white].map(|other| whitened.iter().zip(other).map(|(a, b)| a * b).sum())
    }

    /// Each cell against its prediction. `step_s` is what `cause` adds to the cells of this pulsar that it touches.
    pub(super) fn surprises(&self, cause: &Cause, step_s: f64) -> impl Iterator<Item = Surprise> {
        self.cells.iter().enumerate().map(move |(row, cell)| {
            let entries = (0..=row).map(|column| self.lower[(row, column)]);
            Surprise {
                pulsar: self.pulsar.clone(),
                source: cell.channel.source.clone(),
                backend: cell.channel.backend.clone(),
                mjd: cell.mean.mjd(),
                surprise_s: entries.clone().zip(&self.white).map(|(entry, white)| entry * white).sum(),
                error_s: entries.map(|entry| entry * entry).sum::<f64>().sqrt(),
                expected_s: cause.touches(&self.pulsar, &cell.channel).then_some(step_s),
            }
        })
    }
}

/// The lower triangle of the cells' covariance. `channels` numbers each one's channel.
fn covariance(pulsar: &Name, cells: &[Cell], channels: &[usize], allowances: &[Allowance]) -> Mat<f64> {
    let origin = cells[0].mean.mjd();
    let years: Vec<_> = cells.iter().map(|cell| (cell.mean.mjd() - origin) / YEAR_DAYS).collect();
    let mut matrix = Mat::zeros(cells.len(), cells.len());
    for j in 0..cells.len() {
        let column = matrix.col_as_slice_mut(j);
        for i in j..cells.len() {
            let trend = f64::from(channels[i] == channels[j]) + years[i] * years[j];
            column[i] = cells[i].covariances_s2[i - j] + PRIOR_S * PRIOR_S * trend;
        }
        column[j] += cells[j].mean.variance_s2();
    }
    for Allowance { epoch, cause, variance_s2 } in allowances {
        let is_touched =
            |&row: &usize| cells[row].epoch >= *epoch && cause.touches(pulsar, &cells[row].channel);
        let touched: Vec<_> = (0..cells.len()).filter(is_touched).collect();
        // A step that falls midway is in each cell of its own epoch to a different extent, and whole in all later ones.
        let (own, later) = touched.split_at(touched.partition_point(|&row| cells[row].epoch == *epoch));
        own.iter().for_each(|&row| matrix[(row, row)] += variance_s2);
        for (place, &i) in later.iter().enumerate() {
            later[..=place].iter().for_each(|&j| matrix[(i, j)] += variance_s2);
        }
    }
    (0..cells.len()).for_each(|row| matrix[(row, row)] *= 1.0 + ROUNDING);
    matrix
}
