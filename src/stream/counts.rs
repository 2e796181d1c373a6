//! The account of a run's events.

use serde::Serialize;

/// What became of the events. It is complete once the processor has finished.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Serialize)]
#[non_exhaustive]
pub struct Counts {
    /// All that were pushed.
    pub read: u64,
    /// Those that took effect: all but the following.
    pub used: u64,
    /// Repeats of another.
    pub repeated: u64,
    /// Left out by a filter, or because their pulsar had left.
    pub excluded: u64,
    /// TOAs that a correction or a retraction withdrew.
    pub withdrawn: u64,
    /// Refused with an error.
    pub refused: u64,
}
