//! What a reader is told.

use serde::{Deserialize, Serialize};

use super::columns::Unit;

/// What a file may not say of itself.
#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
#[serde(default, deny_unknown_fields)]
#[non_exhaustive]
pub struct ReadOptions {
    /// The unit of residuals and errors whose columns give none.
    pub unit: Option<Unit>,
    /// The columns of a table with no header: names split by commas or spaces, or tempo2's format.
    pub columns: Option<String>,
    /// The pulsar of rows that name none.
    pub pulsar: Option<String>,
    /// Whether to go on past a bad row.
    pub skip_bad: bool,
}
