//! Takes events out of the log, which is then as if they had never come.

use super::Admission;
use crate::Result;
use crate::store::claims;
use crate::store::log::{self, Key};
use crate::stream::{Event, Retract, Toa};
use crate::time::rfc3339;

impl Admission<'_, '_> {
    /// Removes an event at the sender's wish, and says whether it was there.
    pub(crate) fn remove(&mut self, key: Key, line: u64) -> Result<bool> {
        let Some(event) = self.take_out(key, line)? else { return Ok(false) };
        if let (Event::Join(_) | Event::Leave(_), Some(pulsar)) = (&event, event.pulsar()) {
            let slot = self.slot(pulsar)?;
            self.touched(slot).claimed_at.get_or_insert(line);
        }
        Ok(true)
    }

    pub(super) fn take_out(&mut self, key: Key, line: u64) -> Result<Option<Event>> {
        let Some(event) = log::remove(self.work.db, key, &rfc3339(self.work.now))? else { return Ok(None) };
        self.receipt.removed += 1;
        self.revise(&event, false, line)?;
        match &event {
            Event::Toa(Toa { source, id: Some(id), .. })
            | Event::Retract(Retract { source, id: Some(id), .. }) => {
                self.remark(self.history(source, id), line)?;
            }
            Event::Retract(_) | Event::Watermark(_) => self.unsettled = true,
            Event::Join(_) | Event::Leave(_) => claims::remove(self.work.db, key)?,
            Event::Toa(_) => {}
        }
        Ok(Some(event))
    }
}
