//! What each posterior found, and when.

use serde::{Deserialize, Serialize};

use crate::pipeline::sample::EvidenceRow;
use crate::stream::Cells;

/// One row of `/v1/evidence`.
#[derive(Clone, Debug, Default, Serialize, Deserialize)]
#[serde(default)]
pub(crate) struct Evidence {
    pub(super) position: u64,
    pub(super) computed: String,
    #[serde(flatten)]
    pub(super) figures: EvidenceRow,
}

impl Evidence {
    pub(crate) fn cells(&self) -> Cells {
        let mut row = Cells::default();
        row.integer("position", self.position);
        row.text("computed", Some(&self.computed));
        self.figures.push(row)
    }
}
