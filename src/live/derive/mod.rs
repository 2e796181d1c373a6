//! From the log to the working state, the records and the alerts.

pub(super) mod alerts;
pub(super) mod rebuild;
pub(super) mod refresh;
mod rosters;
pub(super) mod rules;
pub(super) mod steps;
pub(super) mod upgrade;
