//! The columns of one pulsar's least-squares problem.

use std::ops::Range;

use faer::Mat;

use crate::noise::{Basis, Grid, NoiseModel, PowerLaw, Role, Weight, Whitener};
use crate::timing::{Arrival, Column, Series};
use crate::{Error, Result, limits};

/// A pair is left out where its variance times all the weight of the TOAs is under this: it moves ln L by less.
const IMPERCEPTIBLE: f64 = 1e-11;
/// Two spans that agree to this are one: a span loses its last digit on its way through text.
const SAME_SPAN: f64 = 1e-12;

/// √φ(k/T) for the sine, and again for the cosine, of each of the first `pairs`.
pub(super) fn deviations_s(law: PowerLaw, pairs: usize, span_s: f64) -> Vec<f64> {
    Grid::harmonics(span_s, pairs).deviations_s(law)
}

/// The frequencies k/T that statistics are on.
#[derive(Clone, Copy, Debug)]
pub(crate) struct Frame {
    pub(crate) span_s: f64,
    pub(crate) pairs: usize,
    /// Whether that many pairs of the red noise are left out of the noise, for a posterior to sample.
    pub(crate) keep_red: bool,
}

/// One process, scaled to have unit priors.
struct Scaled {
    basis: Basis,
    deviations_s: Vec<f64>,
    /// Whether every TOA sees it alike, as it does a background.
    is_achromatic: bool,
    /// Where the units of DM noise are in doubt: its term, and its amplitude in the others over that in these.
    doubt: Option<(usize, f64)>,
}

/// [timing model | processes | F | r]. The processes whose units are in doubt come last among them.
pub(super) struct Columns<'a> {
    toas: Vec<Arrival<'a>>,
    pub(super) whitener: Whitener,
    pub(super) design: Vec<&'a Column>,
    processes: Vec<Scaled>,
    fourier: Grid,
    /// √φ of the red noise, where that is on the first columns of F.
    pub(super) red_s: Vec<f64>,
    /// Less the delays.
    residuals_s: Vec<f64>,
}

impl<'a> Columns<'a> {
    pub(super) fn new(series: &'a Series, noise: &NoiseModel, frame: Frame) -> Result<Self> {
        let toas = series.arrivals();
        toas.iter().try_for_each(|toa| noise.check_frequency(toa))?;
        let whitener = Whitener::new(noise, &toas, crate::noise::Lone::ByTerm)?;
        let (mut processes, mut red_s) = (Vec::new(), Vec::new());
        for (place, (term, process)) in noise.processes().enumerate() {
            let process = if frame.keep_red { noise.beside_sampled(process) } else { *process };
            let mut basis = process.basis(&term.selection, &toas, series.position, frame.span_s);
            let grid = &mut basis.grid;
            let is_achromatic = process.weight == Weight::ACHROMATIC && term.selection.is_whole();
            if process.role == Role::Red {
                let is_on_f = grid.is_harmonic() && (grid.span_s / frame.span_s - 1.0).abs() < SAME_SPAN;
                if frame.keep_red {
                    let sampled_hz = (frame.pairs as f64 + 0.5) / frame.span_s;
                    grid.pairs.start +=
                        grid.bins().take_while(|(frequency_hz, _)| *frequency_hz < sampled_hz).count();
                } else if is_on_f && grid.pairs.start == 0 && term.selection.dataset.is_none() {
                    red_s = grid.deviations_s(process.law);
                    continue;
                }
            }
            let doubt = process.in_other_units().map(|factor| (place, factor));
            let weight: f64 = basis.weights.iter().zip(whitener.scales()).map(|(a, b)| (a * b).powi(2)).sum();
            let mut deviations_s = basis.grid.deviations_s(process.law);
            let loudest = weight * doubt.map_or(1.0, |(_, factor)| factor.max(1.0).powi(2));
            let last = deviations_s.iter().rposition(|size| size * size * loudest > IMPERCEPTIBLE);
            deviations_s.truncate(last.map_or(0, |last| last + 1));
            basis.grid.pairs.end = basis.grid.pairs.start + deviations_s.len() / 2;
            processes.push(Scaled { basis, deviations_s, is_achromatic, doubt });
        }
        processes.sort_by_key(|process| process.doubt.is_some());
        let delayed = series.toas.iter().zip(&toas);
        let residuals_s =
            delayed.map(|(toa, arrival)| toa.residual_s - noise.delay_s(arrival, series.position)).collect();
        let design = series.design.columns.iter().filter(|column| !column.rows().is_empty()).collect();
        let fourier = Grid::harmonics(frame.span_s, frame.pairs.max(red_s.len() / 2));
        let columns = Self { toas, whitener, design, processes, fourier, red_s, residuals_s };
        if columns.waves() > limits::NOISE_COLUMNS {
            let (name, waves, most) = (&series.name, columns.waves(), limits::NOISE_COLUMNS);
            let message =
                format!("the noise of {name} has {waves} sines and cosines, past the limit of {most}");
            return Err(Error::limit(message, "lower the `components` of its processes"));
        }
        Ok(columns)
    }

    /// How many follow the timing model's, before r.
    pub(super) fn waves(&self) -> usize {
        self.processes.iter().map(|process| process.deviations_s.len()).sum::<usize>()
            + 2 * self.fourier.pairs.len()
    }

    /// How many are those of processes whose units are not in doubt.
    pub(super) fn settled(&self) -> usize {
        self.processes
            .iter()
            .filter(|process| process.doubt.is_none())
            .map(|process| process.deviations_s.len())
            .sum()
    }

    /// Of each process whose units are in doubt: its place among the noise's, its other amplitude, and its columns.
    pub(super) fn doubts(&self) -> Vec<(usize, f64, usize)> {
        let each = self.processes.iter();
        each.filter_map(|process| {
            process.doubt.map(|(place, factor)| (place, factor, process.deviations_s.len()))
        })
        .collect()
    }

    /// For each column of the processes, whether every TOA sees it alike.
    pub(super) fn achromatic(&self) -> impl Iterator<Item = bool> {
        self.processes
            .iter()
            .flat_map(|process| std::iter::repeat_n(process.is_achromatic, process.deviations_s.len()))
    }

    /// Those of the timing model in `design` and all the others, at the TOAs `rows`.
    pub(super) fn rows(&self, rows: Range<usize>, design: &[usize]) -> Mat<f64> {
        let mut out = Mat::zeros(rows.len(), design.len() + self.waves() + 1);
        for (place, &column) in design.iter().enumerate() {
            let column = self.design[column];
            out.col_as_slice_mut(place)
                .iter_mut()
                .zip(rows.clone())
                .for_each(|(to, row)| *to = column.at(row));
        }
        let (times_s, mut first) =
            (|| self.toas[rows.clone()].iter().map(|toa| toa.mjd.seconds()), design.len());
        for Scaled { basis, deviations_s, .. } in &self.processes {
            let weights = basis.weights[rows.clone()].iter().copied();
            basis.grid.fill(times_s().zip(weights), out.subcols_mut(first, deviations_s.len()));
            for size in deviations_s {
                out.col_as_slice_mut(first).iter_mut().for_each(|value| *value *= size);
                first += 1;
            }
        }
        let last = out.ncols() - 1;
        self.fourier.fill(times_s().map(|time_s| (time_s, 1.0)), out.get_mut(.., first..last));
        out.col_as_slice_mut(last).copy_from_slice(&self.residuals_s[rows]);
        out
    }

    /// What has been subtracted from each residual of `series`.
    pub(super) fn delays_s(&self, series: &Series) -> impl Iterator<Item = f64> {
        series.toas.iter().zip(&self.residuals_s).map(|(toa, left_s)| toa.residual_s - left_s)
    }
}
