//! What one epoch length makes of an archive: longer epochs see more pulsars, but leak more.

use crate::stream::{Cells, EpochRecord, Status, median};

/// The epochs of one replay, counted.
#[derive(Clone, Debug, Default)]
pub(crate) struct EpochTally {
    statuses: Vec<Status>,
    pulsars: Vec<f64>,
    /// Of the `ok` epochs.
    leaks_days: Vec<f64>,
    conditions: Vec<f64>,
    retained: Vec<f64>,
}

impl EpochTally {
    pub(crate) fn note(&mut self, epoch: &EpochRecord) {
        self.statuses.push(epoch.status);
        self.pulsars.push(epoch.observations.len() as f64);
        if epoch.status == Status::Ok {
            self.leaks_days.extend(epoch.timing_leak_days);
            self.conditions.extend(epoch.metrics.condition_number);
            self.retained.extend(epoch.metrics.signal_retained);
        }
    }

    /// Its row of `epoch_lengths.csv`.
    pub(crate) fn cells(&self, epoch_days: f64) -> Cells {
        let count = |status| self.statuses.iter().filter(|other| **other == status).count();
        let mut row = Cells::default();
        row.number("epoch_days", epoch_days);
        row.integer("epochs", self.statuses.len());
        row.integer("usable_epochs", count(Status::Ok));
        row.number("usable_share", count(Status::Ok) as f64 / self.statuses.len() as f64);
        row.integer("ill_conditioned", count(Status::IllConditioned));
        row.integer("underdetermined", count(Status::Underdetermined));
        row.integer("empty", count(Status::Empty));
        row.number("median_pulsars", median(self.pulsars.clone()));
        row.number("median_timing_leak_days", median(self.leaks_days.clone()));
        row.number("max_timing_leak_days", self.leaks_days.iter().copied().reduce(f64::max));
        row.number("median_condition_number", median(self.conditions.clone()));
        row.number("median_signal_retained", median(self.retained.clone()));
        row
    }
}
