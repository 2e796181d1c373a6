//! T = [timing model | each process's sines and cosines], which is never formed.
//!
//! The TOAs of one observation share their sines, and differ only by each process's weight. Time is counted from the
//! middle of the pulsar's span.

use std::ops::Range;

use faer::{Mat, MatMut, MatRef};

use super::moments::{Products, Transform};
use super::timing::Timing;
use super::vectors::{add_scaled, vectorised};
use super::white::{Observations, White};
use crate::linalg;
use crate::noise::{Basis, Grid};
use crate::time::{DAY_S, Mjd};
use crate::timing::Series;

/// One process's columns.
pub(super) struct Waves {
    pub(super) grid: Grid,
    pub(super) columns: Range<usize>,
    /// About how much the stated errors say of each coefficient.
    pub(super) information: f64,
    /// Which of the distinct weights it has, and its first row in the table of sines.
    weight: usize,
    first: usize,
}

/// The sparse columns that reach one observation, and their values, TOA by TOA.
#[derive(Default)]
struct ObservationColumns {
    columns: Vec<usize>,
    values: Vec<f64>,
}

pub(super) struct Columns {
    /// How many of the timing model's are dense, and how many it has.
    dense: usize,
    pub(super) timing: usize,
    pub(super) processes: Vec<Waves>,
    pub(super) middle: Mjd,
    /// Of each observation.
    pub(super) times_s: Vec<f64>,
    spans: Vec<Range<usize>>,
    /// For each TOA, `width` values: the dense columns, room for the data, and the distinct weights.
    rows: Vec<f64>,
    width: usize,
    weights: usize,
    locals: Vec<ObservationColumns>,
    /// A column for each observation.
    sines: Mat<f64>,
    transform: Transform,
    /// For each two processes, the later first.
    products: Vec<(usize, usize, Products)>,
}

/// Buffers that [`Columns::gram`] keeps from one call to the next.
#[derive(Clone, Default)]
pub(super) struct GramBuffers {
    solved: Vec<f64>,
    sums: Vec<f64>,
}

impl Columns {
    pub(super) fn new(
        series: &Series,
        timing: &Timing,
        observations: &Observations,
        bases: Vec<Basis>,
    ) -> Self {
        let (first, last) = (series.toas[0].mjd, series.toas[series.toas.len() - 1].mjd);
        let middle = Mjd::from_ns(first.ns() + (last.ns() - first.ns()) / 2);
        let spans: Vec<_> = observations.all.iter().map(|observation| observation.rows.clone()).collect();
        let time_s = |rows: &Range<usize>| {
            let each = series.toas[rows.clone()].iter().map(|toa| toa.mjd.days_since(middle) * DAY_S);
            each.sum::<f64>() / rows.len() as f64
        };
        let times_s: Vec<_> = spans.iter().map(time_s).collect();
        let (sines, firsts) = table(&bases, &times_s);
        let (mut weights, mut processes, mut end) = (Vec::new(), Vec::new(), timing.columns());
        for (Basis { grid, weights: own }, first) in bases.into_iter().zip(firsts) {
            let information = 0.5
                * own
                    .iter()
                    .zip(&series.toas)
                    .map(|(weight, toa)| (weight / toa.error_s).powi(2))
                    .sum::<f64>();
            let weight = weights.iter().position(|known| *known == own).unwrap_or(weights.len());
            weights.extend((weight == weights.len()).then_some(own));
            let columns = end..end + 2 * grid.pairs.len();
            end = columns.end;
            processes.push(Waves { grid, columns, information, weight, first });
        }

        let dense = timing.dense.ncols();
        let width = (dense + 1 + weights.len()).next_multiple_of(4);
        let mut rows = vec![0.0; width * series.toas.len()];
        for (toa, row) in rows.chunks_exact_mut(width).enumerate() {
            row.iter_mut().zip(timing.dense.row(toa).iter()).for_each(|(to, value)| *to = *value);
            row[dense + 1..].iter_mut().zip(&weights).for_each(|(to, weights)| *to = weights[toa]);
        }
        let local = |rows: &Range<usize>| {
            let entries = &timing.sparse[rows.clone()];
            let mut columns: Vec<_> = entries.iter().flatten().map(|(column, _)| dense + column).collect();
            columns.sort_unstable();
            columns.dedup();
            let value = |entries: &[(usize, f64)], column| {
                entries.iter().find(|entry| dense + entry.0 == column).map_or(0.0, |entry| entry.1)
            };
            let values = entries
                .iter()
                .flat_map(|entries| columns.iter().map(|column| value(entries, *column)))
                .collect();
            ObservationColumns { columns, values }
        };
        let frequencies_hz: Vec<Vec<_>> = processes
            .iter()
            .map(|waves| waves.grid.bins().map(|(frequency_hz, _)| frequency_hz).collect())
            .collect();
        let top_hz = frequencies_hz.iter().flatten().copied().fold(0.0, f64::max);
        let transform = Transform::new(&times_s, series.span_s().max(1.0), top_hz);
        let pairs = (0..processes.len()).flat_map(|p| (0..=p).map(move |q| (p, q)));
        let products =
            pairs.map(|(p, q)| (p, q, transform.products(&frequencies_hz[p], &frequencies_hz[q]))).collect();
        let (locals, weights, timing) = (spans.iter().map(local).collect(), weights.len(), timing.columns());
        Self {
            dense,
            timing,
            processes,
            middle,
            times_s,
            spans,
            rows,
            width,
            weights,
            locals,
            sines,
            transform,
            products,
        }
    }

    pub(super) fn len(&self) -> usize {
        self.processes.last().map_or(self.timing, |waves| waves.columns.end)
    }

    fn row(&self, toa: usize) -> &[f64] {
        &self.rows[toa * self.width..][..self.width]
    }

    fn dense(&self) -> MatRef<'_, f64> {
        MatRef::from_column_major_slice(&self.rows, self.width, self.rows.len() / self.width)
            .subrows(0, self.dense)
    }

    fn sines_of(&self, waves: &Waves) -> MatRef<'_, f64> {
        self.sines.subrows(waves.first, waves.columns.len())
    }

    /// Writes the lower triangle of [T | r]ᵀN⁻¹[T | r] into `gram`.
    pub(super) fn gram(
        &self,
        white: &White,
        residuals_s: &[f64],
        buffers: &mut GramBuffers,
        gram: &mut Mat<f64>,
    ) {
        let (&Self { dense, timing, width, weights, .. }, last) = (self, self.len());
        gram.resize_with(last + 1, last + 1, |_, _| 0.0);
        gram.subcols_mut(0, timing).fill(0.0);
        buffers.solved.clone_from(&self.rows);
        buffers.sums.clear();
        buffers.sums.resize(width * weights * self.spans.len(), 0.0);
        vectorised(
            #[inline(always)]
            || self.weigh(white, residuals_s, buffers, gram),
        );
        let solved = MatRef::from_column_major_slice(&buffers.solved, width, residuals_s.len());
        let crossed = linalg::product(solved.subrows(0, dense + 1), self.dense().transpose());
        gram.get_mut(..dense, ..dense).copy_from(crossed.subrows(0, dense));
        gram.get_mut(last, ..dense).copy_from(crossed.row(dense));
        gram[(last, last)] = solved.row(dense).iter().zip(residuals_s).map(|(a, b)| a * b).sum();
        let sums = MatRef::from_column_major_slice(&buffers.sums, width * weights, self.spans.len());
        for waves in &self.processes {
            let crossed = linalg::product(
                self.sines_of(waves),
                sums.subrows(width * waves.weight, dense + 1).transpose(),
            );
            gram.get_mut(waves.columns.clone(), ..dense).copy_from(crossed.subcols(0, dense));
            gram.get_mut(last, waves.columns.clone()).copy_from(crossed.col(dense).transpose());
        }
        vectorised(
            #[inline(always)]
            || {
                let mut moments: Vec<_> = (0..weights * weights).map(|_| None).collect();
                for (p, q, products) in &self.products {
                    let (p, q) = (&self.processes[*p], &self.processes[*q]);
                    let (a, b) = (p.weight.max(q.weight), p.weight.min(q.weight));
                    if moments[a * weights + b].is_none() {
                        let each = sums.row(width * a + dense + 1 + b).iter().copied();
                        moments[a * weights + b] = Some(self.transform.moments(each));
                    }
                    if let Some(moments) = &moments[a * weights + b] {
                        products.fill(moments, gram.get_mut(p.columns.clone(), q.columns.clone()));
                    }
                }
            },
        );
    }

    /// Multiplies the rows by N⁻¹, sums them over each observation under each weight, and fills in the sparse columns.
    #[inline(always)]
    fn weigh(&self, white: &White, residuals_s: &[f64], buffers: &mut GramBuffers, gram: &mut Mat<f64>) {
        let (&Self { dense, width, weights, .. }, last) = (self, self.len());
        let (mut spare, mut sparse, mut crossed) = (Vec::new(), Vec::new(), vec![0.0; width]);
        for (place, (observation, local)) in white.observations.all.iter().zip(&self.locals).enumerate() {
            let rows = &mut buffers.solved[width * observation.rows.start..width * observation.rows.end];
            for (row, residual_s) in rows.chunks_exact_mut(width).zip(&residuals_s[observation.rows.clone()])
            {
                row[dense] = *residual_s;
            }
            white.solve_within(observation, rows, &mut spare);
            let sums = &mut buffers.sums[place * width * weights..][..width * weights];
            for (toa, row) in observation.rows.clone().zip(rows.chunks_exact(width)) {
                for (sum, weight) in sums.chunks_exact_mut(width).zip(&self.row(toa)[dense + 1..]) {
                    add_scaled(sum, *weight, row);
                }
            }
            let count = local.columns.len();
            if count == 0 {
                continue;
            }
            sparse.clone_from(&local.values);
            white.solve_within(observation, &mut sparse, &mut spare);
            for (own, &column) in local.columns.iter().enumerate() {
                crossed.fill(0.0);
                let to = gram.col_as_slice_mut(column);
                for (toa, row) in rows.chunks_exact(width).enumerate() {
                    let value = local.values[toa * count + own];
                    add_scaled(&mut crossed, value, row);
                    for other in own..count {
                        to[local.columns[other]] += value * sparse[toa * count + other];
                    }
                }
                // Those with the dense columns wait above the diagonal.
                add_scaled(&mut to[..dense], 1.0, &crossed);
                to[last] += crossed[dense];
                self.add_sines(place, &crossed[dense + 1..], to);
            }
        }
        for column in dense..self.timing {
            (0..dense).for_each(|row| gram[(column, row)] = gram[(row, column)]);
        }
    }

    /// Adds to `out` each process's sines at one observation, times the one of `sums` that has its weight.
    #[inline(always)]
    fn add_sines(&self, observation: usize, sums: &[f64], out: &mut [f64]) {
        let sines = self.sines.col_as_slice(observation);
        for waves in &self.processes {
            add_scaled(&mut out[waves.columns.clone()], sums[waves.weight], &sines[waves.first..]);
        }
    }

    /// Adds to `out` Tᵀ times `values`, which are those of the TOAs of some `observations`.
    pub(super) fn add_crossed(&self, observations: Range<usize>, values: &[f64], out: &mut [f64]) {
        let (first, mut sums) = (self.spans[observations.start].start, vec![0.0; self.width]);
        vectorised(
            #[inline(always)]
            || {
                for observation in observations {
                    let (rows, local) = (self.spans[observation].clone(), &self.locals[observation]);
                    let values = &values[rows.start - first..rows.end - first];
                    if values.iter().all(|value| *value == 0.0) {
                        continue;
                    }
                    sums.fill(0.0);
                    for (place, (toa, value)) in rows.zip(values).enumerate() {
                        add_scaled(&mut sums, *value, self.row(toa));
                        for (column, entry) in
                            local.columns.iter().zip(&local.values[place * local.columns.len()..])
                        {
                            out[*column] += value * entry;
                        }
                    }
                    add_scaled(&mut out[..self.dense], 1.0, &sums);
                    self.add_sines(observation, &sums[self.dense + 1..], out);
                }
            },
        );
    }

    /// T times each column of `coefficients`: their values TOA by TOA.
    pub(super) fn apply(&self, coefficients: MatRef<f64>) -> Vec<f64> {
        let (count, toas) = (coefficients.ncols(), self.rows.len() / self.width);
        let (turned, mut out) = (coefficients.transpose().to_owned(), vec![0.0; count * toas]);
        let to = MatMut::from_column_major_slice_mut(&mut out, count, toas);
        linalg::multiply(to, turned.subcols(0, self.dense), self.dense());
        for waves in &self.processes {
            let own = coefficients.get(waves.columns.clone(), ..);
            let used =
                (0..own.nrows()).rfind(|&row| own.row(row).norm_max() > 0.0).map_or(0, |last| last + 1);
            let mut series = vec![0.0; count * self.spans.len()];
            let to = MatMut::from_column_major_slice_mut(&mut series, count, self.spans.len());
            linalg::multiply(to, own.subrows(0, used).transpose(), self.sines_of(waves).subrows(0, used));
            vectorised(
                #[inline(always)]
                || {
                    for (rows, series) in self.spans.iter().zip(series.chunks_exact(count)) {
                        for toa in rows.clone() {
                            add_scaled(
                                &mut out[toa * count..][..count],
                                self.row(toa)[self.dense + 1 + waves.weight],
                                series,
                            );
                        }
                    }
                },
            );
        }
        for (rows, local) in
            self.spans.iter().zip(&self.locals).filter(|(_, local)| !local.columns.is_empty())
        {
            for (toa, entries) in rows.clone().zip(local.values.chunks_exact(local.columns.len())) {
                for (column, entry) in local.columns.iter().zip(entries) {
                    add_scaled(&mut out[toa * count..][..count], *entry, turned.col_as_slice(*column));
                }
            }
        }
        out
    }
}

/// The sines and cosines of `bases` at these times, and each one's first row. Harmonics of one span share their rows.
fn table(bases: &[Basis], times_s: &[f64]) -> (Mat<f64>, Vec<usize>) {
    let (mut grids, mut rows) = (Vec::<(Grid, usize)>::new(), 0);
    let mut first = |Basis { grid, .. }: &Basis| {
        let shares = bases
            .iter()
            .map(|other| &other.grid)
            .filter(|other| other.is_harmonic() && other.span_s == grid.span_s);
        let whole = match shares.map(|other| other.pairs.end).max().filter(|_| grid.is_harmonic()) {
            Some(count) => Grid::harmonics(grid.span_s, count),
            None => grid.clone(),
        };
        let skipped = 2 * (grid.pairs.start - whole.pairs.start);
        if let Some((_, start)) = grids.iter().find(|(known, _)| *known == whole) {
            return start + skipped;
        }
        let start = rows;
        rows += 2 * whole.pairs.len();
        grids.push((whole, start));
        start + skipped
    };
    let firsts = bases.iter().map(&mut first).collect();
    let mut sines = Mat::zeros(rows, times_s.len());
    for (grid, start) in grids {
        let to = sines.subrows_mut(start, 2 * grid.pairs.len()).transpose_mut();
        grid.fill(times_s.iter().map(|time_s| (*time_s, 1.0)), to);
    }
    (sines, firsts)
}
