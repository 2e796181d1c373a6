//! Archives refitted jointly, and then replayed.

use super::{ASSUMED, Archive};
use crate::Result;
use crate::coupling::Estimate;
use crate::spectral::{Nuisance, Reduction, refit};
use crate::stream::{Cells, Settings};
use crate::time::days_to_ns;

/// The stem and the unit of each series in `refit.csv`.
const SERIES: [(&str, &str); 4] =
    [("clock", "s"), ("ephemeris_x", "m"), ("ephemeris_y", "m"), ("ephemeris_z", "m")];

impl Archive {
    /// Takes the joint fit out of the residuals, and gives the rows of `refit.csv`.
    ///
    /// The harmonics removed are those of `settings`, whatever `reduction` says.
    pub(crate) fn refit(&mut self, settings: &Settings, reduction: &Reduction) -> Result<Vec<Cells>> {
        let frequencies = reduction.frequencies.min(reduction.null_frequencies).max(1);
        let reduction = Reduction { null: settings.null, frequencies, ..*reduction };
        reduction.check()?;
        self.tested_statistics(None, &reduction, ASSUMED)?;
        // The refit would take the slow part of a clock step out, and spread it into the past.
        self.watch(settings)?;
        table(&refit(&mut self.series, &self.noise, &reduction)?, settings)
    }
}

/// One row at the middle of each epoch. A yearly term needs rows a month apart at most, and none needs more
/// than one a day.
fn table(nuisance: &Nuisance, settings: &Settings) -> Result<Vec<Cells>> {
    let epochs = settings.check()?;
    let step_days = settings.epoch_days.clamp(1.0, 31.0);
    let steps = Settings { epoch_days: step_days, ..settings.clone() }.check()?;
    let (first, last) = nuisance.extent;
    let middles = (steps.epoch(first)..=steps.epoch(last))
        .map(|step| steps.start(step).plus_ns(days_to_ns(step_days / 2.0)));
    let mut times: Vec<_> = middles.filter(|mjd| (first..=last).contains(mjd)).collect();
    if times.is_empty() {
        times.push(first);
    }
    let series = nuisance.at(&times);
    let rows = times.iter().enumerate().map(|(place, &mjd)| {
        let mut row = Cells::default();
        row.integer("epoch", epochs.epoch(mjd));
        row.number("mjd", mjd.days());
        push_errors(&mut row, &series, place);
        row
    });
    Ok(rows.collect())
}

/// Adds the clock and the ephemeris at the time in `place`, with their errors.
pub(super) fn push_errors(row: &mut Cells, series: &[Option<Vec<Estimate>>; 4], place: usize) {
    for ((stem, unit), estimates) in SERIES.iter().zip(series) {
        let estimate = estimates.as_ref().map(|estimates| estimates[place]);
        row.number(format!("{stem}_{unit}"), estimate.map(|estimate| estimate.value));
        row.number(format!("{stem}_error_{unit}"), estimate.map(|estimate| estimate.error));
    }
}
