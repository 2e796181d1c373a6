//! Bounds the records that one batch can cause. Every join and leave makes one of the whole array.

use super::Admission;
use crate::time::Mjd;
use crate::{Error, Result, limits};

impl Admission<'_, '_> {
    /// Refuses `joins` if they are too many for the array.
    pub(super) fn check_joins(&self, joins: usize) -> Result<()> {
        let most = limits::JOINS_BY_PULSARS / (self.known_pulsars + self.entrants.0).max(100);
        if joins <= most {
            return Ok(());
        }
        let message = format!("the batch has more than the limit of {most} joins, for an array of this size");
        Err(Error::limit(
            message,
            "check its pulsars' names and its dates, or send it in parts and in time order",
        ))
    }

    /// Notes when a pulsar is heard, in halves of the silence after which it leaves.
    #[inline]
    pub(super) fn note_heard(&mut self, slot: usize, mjd: Mjd) {
        let half_ns = (self.work.state.registry.grid.leave_after_ns / 2).max(1);
        let (latest, ns) = (&mut self.touched(slot).window, mjd.ns());
        if latest.is_none_or(|last| !(0..half_ns).contains(&(ns - last * half_ns))) {
            *latest = Some(ns / half_ns);
            self.windows.push((slot, ns / half_ns));
        }
    }

    /// Counts as a join each return after a silence that may have been long enough for a leave.
    pub(super) fn check_returns(&mut self) -> Result<()> {
        self.windows.sort_unstable();
        let pairs = self.windows.array_windows();
        self.check_joins(
            pairs.filter(|[before, after]| before.0 == after.0 && after.1 - before.1 > 1).count(),
        )
    }
}
