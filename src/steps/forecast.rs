//! A pulsar's latest cells, predicted from its earlier ones.

use faer::Mat;
use serde::{Deserialize, Serialize};

use super::cell::{Cell, Channel};
use super::{Cause, Surprise};
use crate::time::YEAR_DAYS;
use crate::{Name, linalg};

/// The prior of each channel's offset, of each step's, and of the slope over a year.
const PRIOR_S: f64 = 10e-6;
/// The share of itself that is added to each variance, so that rounding cannot make the covariance indefinite.
const ROUNDING: f64 = 1e-13;
/// Two cells are in two bands if a DM moves one this many times as far as the other.
const TWO_BANDS: f64 = 1.5;

/// A step that has been found. The cells that it touches, after its epoch, get an offset of their own.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub(super) struct StepOffset {
    pub(super) epoch: i64,
    pub(super) cause: Cause,
    /// The one pulsar in which a source or a backend was seen to step.
    pub(super) pulsar: Option<Name>,
}

impl StepOffset {
    pub(super) fn weight(&self, pulsar: &Name, cell: &Cell) -> f64 {
        if self.pulsar.as_ref().is_none_or(|only| only == pulsar) {
            self.cause.weight(pulsar, cell)
        } else {
            0.0
        }
    }
}

/// The errors of prediction e of one pulsar's latest cells, whose covariance is C.
#[derive(Clone)]
pub(super) struct Forecast {
    pub(super) pulsar: Name,
    pub(super) direction: [f64; 3],
    pub(super) cells: Vec<Cell>,
    /// Each channel of the earlier cells, with the MJD of its last TOA there.
    ends: Vec<(Channel, f64)>,
    /// Each cell's error of prediction, and its deviation.
    errors_s: Vec<[f64; 2]>,
    /// C⁻¹ and C⁻¹e. A cell that is left out has zeros.
    precision: Mat<f64>,
    weighted: Vec<f64>,
}

impl Forecast {
    /// Predicts `cells` from the first `earlier`, of which there is at least one. Each comes with its place in the
    /// list that its covariances count back through.
    pub(super) fn new(
        (pulsar, direction): (&Name, [f64; 3]),
        cells: &[(usize, &Cell)],
        earlier: usize,
        allowances: &[StepOffset],
    ) -> Option<Self> {
        let steps: Vec<Vec<f64>> = (allowances.iter())
            .map(|step| {
                let weight =
                    |cell: &Cell| if cell.epoch > step.epoch { step.weight(pulsar, cell) } else { 0.0 };
                cells.iter().map(|(_, cell)| weight(cell)).collect::<Vec<_>>()
            })
            .filter(|weights| weights.iter().any(|weight| *weight != 0.0))
            .collect();
        let Centred { mut values, channels } = Centred::new(cells, earlier, &steps);
        let lower = linalg::cholesky(covariance(cells, &channels, &steps))?;
        linalg::solve_lower(lower.as_ref(), linalg::column_mut(&mut values));

        let mut ends: Vec<(Channel, f64)> = Vec::new();
        for ((_, cell), &channel) in cells[..earlier].iter().zip(&channels) {
            match ends.get_mut(channel) {
                Some((_, end)) => *end = end.max(cell.mean.span[1]),
                None => ends.push((cell.channel.clone(), cell.mean.span[1])),
            }
        }
        let (past, white) = values.split_at(earlier);
        let freedom = earlier.saturating_sub(ends.len() + 1).max(1) as f64;
        let widening = (linalg::dot(past, past) / freedom).max(1.0);

        let count = white.len();
        let lower = lower.get(earlier.., earlier..);
        let errors_s: Vec<_> = (linalg::apply(lower, white).into_iter().zip(lower.row_iter()))
            .map(|(error, row)| [error, (widening * row.squared_norm_l2()).sqrt()])
            .collect();
        let mut root = Mat::from_fn(count, count, |i, j| f64::from(i == j) / widening.sqrt());
        linalg::solve_upper(lower.transpose(), root.as_mut());
        let weighted = linalg::apply(root.as_ref(), white).iter().map(|sum| sum / widening.sqrt()).collect();
        widening.is_finite().then(|| Self {
            pulsar: pulsar.clone(),
            direction,
            cells: cells[earlier..].iter().map(|(_, cell)| cell.bare()).collect(),
            ends,
            errors_s,
            precision: linalg::gram(root.as_ref()),
            weighted,
        })
    }

    /// The cells that are not left out, with their places.
    pub(super) fn kept(&self) -> impl Iterator<Item = (usize, &Cell)> + Clone {
        self.cells.iter().enumerate().filter(|(row, _)| self.precision[(*row, *row)] > 0.0)
    }

    pub(super) fn has_two_bands(&self) -> bool {
        let scales = self.kept().map(|(_, cell)| cell.mean.scale(2.0));
        scales.clone().fold(0.0, f64::max) > TWO_BANDS * scales.fold(f64::INFINITY, f64::min)
    }

    /// The last TOA that `cause` touches among those that the prediction rests on.
    pub(super) fn last_before(&self, cause: &Cause) -> Option<f64> {
        let touched = self.ends.iter().filter(|(channel, _)| cause.touches(&self.pulsar, channel));
        touched.map(|(_, end)| *end).reduce(f64::max)
    }

    /// What a step of `cause`, of unit size, adds to each cell.
    pub(super) fn pattern(&self, cause: &Cause, onset_mjd: f64) -> impl Iterator<Item = f64> {
        self.cells.iter().map(move |cell| cause.weight(&self.pulsar, cell) * cell.mean.share_after(onset_mjd))
    }

    /// pᵀC⁻¹p and pᵀC⁻¹e, for a pattern p over the cells.
    pub(super) fn weigh(&self, pattern: &[f64]) -> [f64; 2] {
        let along = |values: &[f64]| values.iter().zip(pattern).map(|(a, b)| a * b).sum::<f64>();
        let entries = pattern.iter().enumerate().filter(|(_, entry)| **entry != 0.0);
        [
            entries.map(|(row, entry)| entry * along(self.precision.col_as_slice(row))).sum(),
            along(&self.weighted),
        ]
    }

    /// Leaves out these cells, and gives the χ² that they held.
    pub(super) fn leave_out(&mut self, rows: &[usize]) -> f64 {
        let mut gain = 0.0;
        for &row in rows {
            let (column, own) = (self.precision.col_as_slice(row).to_vec(), self.weighted[row]);
            if column[row] <= 0.0 {
                continue;
            }
            gain += own * own / column[row];
            for (other, entry) in column.iter().enumerate() {
                let share = entry / column[row];
                self.weighted[other] -= share * own;
                let entries = self.precision.col_as_slice_mut(other);
                entries.iter_mut().zip(&column).for_each(|(to, entry)| *to -= share * entry);
                entries[row] = 0.0;
            }
            self.precision.col_as_slice_mut(row).fill(0.0);
            self.weighted[row] = 0.0;
        }
        gain
    }

    /// The χ² that leaving out these cells would take away.
    pub(super) fn held_by(&self, rows: &[usize]) -> f64 {
        let block = Mat::from_fn(rows.len(), rows.len(), |i, j| self.precision[(rows[i], rows[j])]);
        let mut own: Vec<_> = rows.iter().map(|&row| self.weighted[row]).collect();
        linalg::cholesky(block).map_or(0.0, |lower| {
            linalg::solve_lower(lower.as_ref(), linalg::column_mut(&mut own));
            linalg::dot(&own, &own)
        })
    }

    /// Takes a step of known size out of the errors.
    pub(super) fn subtract(&mut self, cause: &Cause, onset_mjd: f64, step_s: f64) {
        let step: Vec<_> = self.pattern(cause, onset_mjd).map(|entry| entry * step_s).collect();
        let taken = linalg::apply(self.precision.as_ref(), &step);
        self.weighted.iter_mut().zip(taken).for_each(|(to, taken)| *to -= taken);
        self.errors_s.iter_mut().zip(step).for_each(|([error, _], step)| *error -= step);
    }

    /// One of some `rows` against what the earlier cells and all the other rows predict.
    pub(super) fn against_the_rest(&self, row: usize, rows: &[usize]) -> Surprise {
        let mut rest = self.clone();
        rest.leave_out(&rows.iter().copied().filter(|other| *other != row).collect::<Vec<_>>());
        let variance_s2 = rest.precision[(row, row)].recip();
        Surprise {
            surprise_s: rest.weighted[row] * variance_s2,
            error_s: variance_s2.sqrt(),
            ..self.surprise(row, None)
        }
    }

    /// One cell against its prediction.
    pub(super) fn surprise(&self, row: usize, expected_s: Option<f64>) -> Surprise {
        let (cell, [surprise_s, error_s]) = (&self.cells[row], self.errors_s[row]);
        let Channel { source, backend } = cell.channel.clone();
        let (pulsar, mjd) = (self.pulsar.clone(), cell.mean.mjd());
        Surprise { pulsar, source, backend, mjd, surprise_s, error_s, expected_s }
    }
}

/// The residuals less the centres of their offsets' priors. Those are put on the data, so that a level far from zero is
/// no surprise, and a step of a second leaves the digits to see one of a microsecond.
struct Centred {
    values: Vec<f64>,
    /// The number of each cell's channel, in the order in which they appear.
    channels: Vec<usize>,
}

impl Centred {
    fn new(cells: &[(usize, &Cell)], earlier: usize, steps: &[Vec<f64>]) -> Self {
        let (mut levels, mut sizes) = (Vec::<(&Channel, f64)>::new(), vec![None; steps.len()]);
        let mut this =
            Self { values: Vec::with_capacity(cells.len()), channels: Vec::with_capacity(cells.len()) };
        let mut last = 0.0;
        for (row, (_, cell)) in cells.iter().enumerate() {
            let known: f64 =
                steps.iter().zip(&sizes).map(|(step, size)| step[row] * size.unwrap_or(0.0)).sum();
            let mut value = cell.mean.residual_s() - known;
            let place = levels.iter().position(|(known, _)| **known == cell.channel);
            for (step, size) in steps.iter().zip(&mut sizes).filter(|(step, _)| step[row] != 0.0 && row > 0) {
                if size.is_none() {
                    let level = place.map_or(last, |place| levels[place].1);
                    *size = Some((std::mem::replace(&mut value, level) - level) / step[row]);
                }
            }
            let place = place.unwrap_or_else(|| {
                levels.push((&cell.channel, if row < earlier { value } else { last }));
                levels.len() - 1
            });
            if row < earlier {
                last = value;
            }
            this.channels.push(place);
            this.values.push(value - levels[place].1);
        }
        this
    }
}

/// The lower triangle of the cells' covariance.
fn covariance(cells: &[(usize, &Cell)], channels: &[usize], steps: &[Vec<f64>]) -> Mat<f64> {
    let origin = cells[0].1.mean.mjd();
    let years: Vec<_> = cells.iter().map(|(_, cell)| (cell.mean.mjd() - origin) / YEAR_DAYS).collect();
    let mut matrix = Mat::zeros(cells.len(), cells.len());
    for (j, (place, own)) in cells.iter().enumerate() {
        let column = matrix.col_as_slice_mut(j);
        for (i, (later, cell)) in cells.iter().enumerate().skip(j) {
            let trend = f64::from(channels[i] == channels[j]) + years[i] * years[j];
            column[i] = cell.covariances_s2[later - place] + PRIOR_S * PRIOR_S * trend;
        }
        for step in steps {
            (j..cells.len()).for_each(|i| column[i] += PRIOR_S * PRIOR_S * step[i] * step[j]);
        }
        column[j] = (column[j] + own.mean.variance_s2()) * (1.0 + ROUNDING);
    }
    matrix
}
