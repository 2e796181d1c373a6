//! The end of an admission: the rules that are about all of a pulsar's events, and the saving.

use super::{Admission, Touched, Work};
use crate::live::derive::rules;
use crate::live::wire::batch::Receipt;
use crate::pipeline::assumptions;
use crate::store::{DIGESTS, META};
use crate::stream::{Digest, Registry};
use crate::{Error, Result};

impl Admission<'_, '_> {
    pub(crate) fn conclude(mut self) -> Result<Receipt> {
        if self.replaced > 0 {
            self.receipt.warnings.push(
                "the server holds these TOAs but does not use them all: their series was replaced or retracted, \
                 and only `send --replace` brings it back"
                    .to_owned(),
            );
        }
        self.check_returns()?;
        self.settle_claims()?;
        self.check_timing_models()?;
        if !self.unsettled {
            self.settle_retractions()?;
            self.settle_positions().map_err(|error| self.locate(error))?;
        }
        let Self { work, pulsars, heard, when, receipt, known_pulsars, unsettled, .. } = self;
        let Work { db, state, .. } = work;
        for (&slot, _) in pulsars.iter().filter(|(_, touched)| touched.resourced) {
            state.series.save(db, slot, &state.key(slot))?;
        }
        warn_of_new_pulsars(&state.registry, known_pulsars);
        for (name, source) in heard {
            state.sources.hear(db, name.unwrap_or_default(), &source, when)?;
        }
        state.progress.events = (state.progress.events + receipt.accepted).saturating_sub(receipt.removed);
        state.progress.changes += receipt.removed;
        state.progress.position += receipt.accepted + receipt.removed + receipt.rows_added;
        state.progress.stale |= receipt.accepted + receipt.removed > 0;
        state.save_progress(db)?;
        if unsettled {
            work.rebuild(&META.get(work.db, "setup")?.unwrap_or_default())?;
        }
        Ok(receipt)
    }

    /// Marks the epochs of the pulsars whose series were retracted.
    fn settle_retractions(&mut self) -> Result<()> {
        let Work { db, state, .. } = self.work;
        let retracted = self.pulsars.iter().filter(|(_, touched)| touched.retracted);
        let keys: Vec<_> = retracted.map(|(&slot, _)| state.key(slot)).collect();
        if keys.is_empty() {
            return Ok(());
        }
        state.open_events = Default::default();
        for epoch in DIGESTS.epochs(db)? {
            if !state.dirty.contains(&epoch)
                && DIGESTS
                    .get::<Digest>(db, epoch)?
                    .is_some_and(|digest| keys.iter().any(|key| digest.holds(key)))
            {
                state.touch(db, epoch)?;
            }
        }
        Ok(())
    }

    fn settle_positions(&mut self) -> Result<()> {
        let Work { db, state, .. } = self.work;
        let is_doubted = |touched: &Touched| touched.doubted_at.is_some();
        if self.pulsars.values().any(is_doubted) {
            let doubted = |slot| self.pulsars.get(&slot).is_some_and(is_doubted);
            rules::place(db, state, doubted)?;
            rules::require_positions(db, state, doubted)?;
        }
        let mut pulsars: Vec<_> = self.pulsars.iter().collect();
        pulsars.sort_by_key(|(_, touched)| touched.needed_at);
        for (&slot, touched) in pulsars {
            let (atlas, key) = (&state.registry.atlas, &state.registry.pulsars()[slot].key);
            if touched.needed_at.is_some() && touched.position.is_none() {
                atlas.position(key)?;
            }
            if touched.restated || is_doubted(touched) {
                state.progress.moved |= touched.position.is_some() && touched.position != atlas.find(key);
                state.save_pulsar(db, slot)?;
            }
        }
        Ok(())
    }

    /// Places an error about a whole pulsar at the line that brought it about.
    fn locate(&self, error: Error) -> Error {
        let slot = error.pulsar().and_then(|key| self.work.state.registry.known_slot(&key.into()));
        let touched = slot.and_then(|slot| self.pulsars.get(&slot));
        let line =
            touched.and_then(|touched| touched.doubted_at.filter(|line| *line > 0).or(touched.needed_at));
        line.into_iter().fold(error, Error::at_line)
    }
}

/// Says what is assumed of the pulsars from slot `first` on.
fn warn_of_new_pulsars(registry: &Registry, first: usize) {
    let new = || registry.pulsars().iter().skip(first).filter(|pulsar| pulsar.selected);
    let rough = new()
        .filter(|pulsar| registry.atlas.is_rough(&pulsar.key) && !registry.atlas.has_joined(&pulsar.key));
    let rough: Vec<_> = rough.map(|pulsar| pulsar.key.clone()).collect();
    assumptions(registry, new(), &rough).iter().for_each(|warning| tracing::warn!("{warning}"));
}
