//! The events of new epochs, kept in memory so that closing one need not read them back from the log.

use std::collections::BTreeMap;

use crate::stream::{EpochBuffer, Event};

/// The most events held. An epoch that does not fit is read from the log.
const MOST_EVENTS: usize = 200_000;
/// Events are sorted by pulsar this many at a time, since each commit leaves the processor's caches cold.
const SORTED_AT_ONCE: usize = 8192;

/// Every event that counts in one epoch.
#[derive(Default)]
struct OpenEpoch {
    sorted: EpochBuffer,
    /// Each with its pulsar's slot.
    waiting: Vec<(usize, Event)>,
    count: usize,
}

impl OpenEpoch {
    fn sort(&mut self) {
        self.waiting.drain(..).for_each(|(slot, event)| self.sorted.add(slot, &event));
    }
}

#[derive(Default)]
pub(crate) struct OpenEvents {
    epochs: BTreeMap<i64, OpenEpoch>,
}

impl OpenEvents {
    /// Starts on an epoch in which no event counts yet.
    pub(crate) fn begin(&mut self, epoch: i64) {
        // Each has room for every pulsar, which many thin epochs would multiply.
        if self.epochs.len() < 8 {
            self.epochs.entry(epoch).or_default();
        }
    }

    pub(crate) fn add(&mut self, epoch: i64, slot: usize, event: &Event) {
        if self.epochs.values().map(|open| open.count).sum::<usize>() >= MOST_EVENTS {
            self.forget(epoch);
        } else if let Some(open) = self.epochs.get_mut(&epoch) {
            open.waiting.push((slot, event.clone()));
            open.count += 1;
            if open.waiting.len() == SORTED_AT_ONCE {
                open.sort();
            }
        }
    }

    pub(crate) fn forget(&mut self, epoch: i64) {
        self.epochs.remove(&epoch);
    }

    /// Gives up an epoch's events, if all are held.
    pub(crate) fn take(&mut self, epoch: i64) -> Option<EpochBuffer> {
        let mut open = self.epochs.remove(&epoch)?;
        open.sort();
        Some(open.sorted)
    }
}
