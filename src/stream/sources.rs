//! How far each source has got.

use std::collections::BTreeMap;

use crate::time::Mjd;
use crate::{Name, Result, limits};

/// The watermark of each source met so far.
#[derive(Clone, Debug, Default)]
pub(super) struct Sources {
    watermarks: BTreeMap<Option<Name>, Mjd>,
}

impl Sources {
    /// Raises the watermark of `source` to `mjd`, and gives the lowest of all.
    pub(super) fn advance(&mut self, source: &Option<Name>, mjd: Mjd) -> Result<Mjd> {
        match self.watermarks.get_mut(source) {
            Some(watermark) => *watermark = mjd.max(*watermark),
            None => {
                limits::check_sources(self.watermarks.len() + 1)?;
                self.watermarks.insert(source.clone(), mjd);
            }
        }
        Ok(self.watermarks.values().copied().min().unwrap_or(mjd))
    }
}
