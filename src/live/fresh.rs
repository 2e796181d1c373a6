//! The events of new epochs, kept in memory so that closing one need not read them back from the log.

use std::collections::BTreeMap;

use crate::stream::{EpochBuffer, Event};

/// The most events held. An epoch that does not fit is read from the log.
const MOST_EVENTS: usize = 200_000;

/// By epoch: every event in it that counts, and their number.
#[derive(Default)]
pub(super) struct Fresh {
    epochs: BTreeMap<i64, (EpochBuffer, usize)>,
}

impl Fresh {
    /// Starts on an epoch in which no event counts yet.
    pub(super) fn begin(&mut self, epoch: i64) {
        // Each has room for every pulsar, which many thin epochs would multiply.
        if self.epochs.len() < 8 {
            self.epochs.entry(epoch).or_default();
        }
    }

    pub(super) fn add(&mut self, epoch: i64, slot: usize, event: &Event) {
        if self.epochs.values().map(|(_, count)| count).sum::<usize>() >= MOST_EVENTS {
            self.take(epoch);
        } else if let Some((buffer, count)) = self.epochs.get_mut(&epoch) {
            buffer.add(slot, event);
            *count += 1;
        }
    }

    /// Gives up an epoch's events, if all are held.
    pub(super) fn take(&mut self, epoch: i64) -> Option<EpochBuffer> {
        self.epochs.remove(&epoch).map(|(buffer, _)| buffer)
    }
}
