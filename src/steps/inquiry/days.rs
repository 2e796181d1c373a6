//! Observing days, and whether a step rests on just one.

use super::Suspect;
use crate::steps::evidence::{Normal, direction};
use crate::steps::forecast::Forecast;

/// Slices that start within this many days of the first are one observing day's.
pub(super) const SESSION_DAYS: f64 = 0.75;
/// What a step must keep without its best days, in σ².
pub(super) const AGREES: f64 = 9.0;

/// The slices of one day: for each pulsar observed, its place among the forecasts and its rows there.
pub(super) type Day = Vec<(usize, Vec<usize>)>;

/// The days of some slices, each given as its start, its pulsar's place and its row.
pub(super) fn days(slices: impl Iterator<Item = (f64, usize, usize)>) -> Vec<Day> {
    let mut slices: Vec<_> = slices.collect();
    slices.sort_by(|a, b| a.0.total_cmp(&b.0));
    let (mut days, mut rest) = (Vec::new(), &mut slices[..]);
    while let Some(&(first, ..)) = rest.first() {
        let day;
        (day, rest) = rest.split_at_mut(rest.partition_point(|(start, ..)| *start < first + SESSION_DAYS));
        day.sort_by_key(|&(_, place, row)| (place, row));
        let pulsars = day.chunk_by(|a, b| a.1 == b.1);
        days.push(pulsars.map(|own| (own[0].1, own.iter().map(|slice| slice.2).collect())).collect());
    }
    days
}

impl Suspect {
    /// The days of the slices that it moves.
    pub(super) fn days(&self, forecasts: &[Forecast]) -> Vec<Day> {
        days(self.evidence.witnesses.iter().flat_map(|witness| {
            let forecast = &forecasts[witness.place];
            let pattern: Vec<_> = forecast.pattern(&self.evidence.cause, self.onset_mjd()).collect();
            let moved = forecast.kept().filter(move |(row, _)| pattern[*row] != 0.0);
            moved.map(|(row, cell)| (cell.mean.span[0], witness.place, row))
        }))
    }

    fn normal(&self, forecast: &Forecast) -> Normal {
        let pattern: Vec<_> = forecast.pattern(&self.evidence.cause, self.onset_mjd()).collect();
        Normal::new(direction(&self.evidence.cause, forecast), forecast.weigh(&pattern))
    }

    /// Whether it still shows without the `spared` days that it can least do without.
    pub(super) fn lasts(&self, forecasts: &[Forecast], spared: usize) -> bool {
        let (mut days, mut forecasts) = (self.days(forecasts), forecasts.to_vec());
        let mut left = 0.0;
        for _ in 0..spared {
            let mut normals = vec![Normal::default(); forecasts.len()];
            for witness in &self.evidence.witnesses {
                normals[witness.place] = self.normal(&forecasts[witness.place]);
            }
            let without = |day: &Day| {
                let mut normals = normals.clone();
                for (place, rows) in day {
                    let mut rest = forecasts[*place].clone();
                    rest.leave_out(rows);
                    normals[*place] = self.normal(&rest);
                }
                normals.into_iter().sum::<Normal>().along(&self.evidence.cause, &self.fit)
            };
            let Some((best, rest)) = days.iter().map(without).enumerate().min_by(|a, b| a.1.total_cmp(&b.1))
            else {
                return false;
            };
            days.remove(best).iter().for_each(|(place, rows)| _ = forecasts[*place].leave_out(rows));
            left = rest;
        }
        left >= AGREES
    }

    /// The day on which an error of its cause, gone by the next, fits best; and that χ².
    pub(super) fn best_day(&self, forecasts: &[Forecast]) -> Option<(Day, f64)> {
        let cause = &self.evidence.cause;
        let fitted = self.days(forecasts).into_iter().filter_map(|day| {
            let normals = day.iter().map(|(place, rows)| {
                let forecast = &forecasts[*place];
                let pattern: Vec<_> =
                    (0..forecast.cells.len()).map(|row| f64::from(rows.contains(&row))).collect();
                Normal::new(direction(cause, forecast), forecast.weigh(&pattern))
            });
            let fit = normals.sum::<Normal>().solve(cause)?;
            Some((day, fit.chi_squared))
        });
        fitted.max_by(|a, b| a.1.total_cmp(&b.1))
    }
}
