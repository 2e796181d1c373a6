//! A token bound to a source rules the membership of a pulsar only while no other source times it.

use super::Admission;
use crate::live::derive::alerts;
use crate::live::wire::batch::forbidden;
use crate::store::claims;
use crate::store::log::{self};
use crate::stream::Event;
use crate::{Name, Result};

impl Admission<'_, '_> {
    /// Notes on whose word a join or a leave stands.
    pub(super) fn claim(&mut self, event: &Event, slot: usize, is_new: bool, line: u64) -> Result<()> {
        let Some(bound) = self.bound else { return claims::remove(self.work.db, log::key(event)) };
        if !is_new {
            return Ok(());
        }
        self.touched(slot).claimed_at.get_or_insert(line);
        // A join at the usual weight takes nothing from a source that comes later.
        if !matches!(event, Event::Join(join) if join.weight == 1.0) {
            claims::add(self.work.db, log::key(event), bound, &self.state().key(slot))?;
        }
        Ok(())
    }

    /// Refuses this sender's claims on others' pulsars, and ends others' claims on pulsars that now have two sources.
    pub(super) fn settle_claims(&mut self) -> Result<()> {
        let state = &*self.work.state;
        let trespasses = self.pulsars.iter().filter_map(|(&slot, touched)| {
            Some((touched.claimed_at?, slot, state.series.other_source(slot, self.bound?)?, self.bound?))
        });
        if let Some((line, slot, other, bound)) = trespasses.min() {
            let message =
                format!("source {other:?} times {} too, but the token is bound to {bound}", state.key(slot));
            let error =
                forbidden(message, "send its joins and leaves with a token that is bound to no source");
            return Err(if line > 0 { error.at_line(line) } else { error }.with_field("pulsar"));
        }
        if !self.pulsars.values().any(|touched| touched.resourced) {
            return Ok(());
        }
        for (key, source, pulsar) in claims::all(self.work.db)? {
            let slot = self.state().registry.slot(&Name::from(&*pulsar))?;
            let Some(other) = self.state().series.other_source(slot, &source).cloned() else { continue };
            let Some(mjd) = self.take_out(key, 0)?.and_then(|event| event.mjd()) else { continue };
            let message = format!(
                "source {other:?} now times {pulsar} too, so the join or leave at MJD {mjd} from the token of {source} \
                 is withdrawn; to keep it, send it with a token that is bound to no source"
            );
            let occasion = format!("{pulsar}:{mjd}");
            self.work.alerts.extend(alerts::notice(
                self.work.db,
                "change_withdrawn",
                &occasion,
                message,
                self.work.now,
            )?);
        }
        Ok(())
    }
}
