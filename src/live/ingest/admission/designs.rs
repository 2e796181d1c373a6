//! TOAs' design rows, and the timing models that they make up.

use foldhash::HashSet;

use super::Admission;
use crate::live::wire::batch::forbidden;
use crate::name::is_suffixed;
use crate::store::designs::{self, Pattern};
use crate::store::log::{self, Key};
use crate::stream::{DesignRow, Event, Toa};
use crate::{Result, limits};

impl Admission<'_, '_> {
    /// Gives its row to a TOA that is in the log, unless it has that one. Another is an error.
    pub(super) fn design_row(
        &mut self,
        (toa, row): (&Toa, &DesignRow),
        (key, is_new): (Key, bool),
        slot: usize,
        line: u64,
    ) -> Result<()> {
        let db = self.work.db;
        let (copies, has_row) = log::copies_with_rows(db, toa, key)?;
        for (mut copy, id) in copies {
            if let Event::Toa(known) = &copy
                && known.content_order(toa).is_eq()
                && is_suffixed(&known.pulsar) == is_suffixed(&toa.pulsar)
                && self.state().registry.slot(&known.pulsar)? == slot
            {
                self.rows.complete(db, &mut copy, Some(id))?;
                if let Event::Toa(known) = &copy {
                    toa.check_same_row(known)?;
                }
            }
        }
        if has_row {
            return Ok(());
        }
        // A bound token is judged on every row, since another source may have joined its timing model since.
        if designs::attach(db, key, toa, row)? || self.bound.is_some() {
            self.touched(slot).fits.entry(toa.fit.clone()).or_insert(line);
        }
        self.receipt.rows_added += u64::from(!is_new);
        Ok(())
    }

    /// Whether the log has `event` with a row that it no longer has.
    pub(in crate::live) fn has_other_row(&mut self, event: &Event, key: Key) -> Result<bool> {
        let Some(id) = designs::id_of(self.work.db, key)? else { return Ok(false) };
        let mut known = event.clone();
        self.rows.complete(self.work.db, &mut known, Some(id))?;
        Ok(known != *event)
    }

    /// Refuses timing models that have grown too large, and a bound token's rows in another source's.
    pub(super) fn check_timing_models(&mut self) -> Result<()> {
        let mut grown: Vec<_> = (self.pulsars.iter())
            .filter_map(|(&slot, touched)| Some((*touched.fits.values().min()?, slot, &touched.fits)))
            .collect();
        if grown.is_empty() {
            return Ok(());
        }
        grown.sort_unstable();
        let (db, state) = (self.work.db, &mut *self.work.state);
        let names = designs::pulsars(db)?;
        let slots = names.iter().map(|name| state.registry.slot(name)).collect::<Result<Vec<_>>>()?;
        for (line, slot, grown) in grown {
            let key = state.key(slot);
            let stand =
                |source: &_, version| i64::from(version) >= state.retractions.series_floor(source, &key);
            let mut patterns = Vec::new();
            for (name, _) in names.iter().zip(&slots).filter(|(_, own)| **own == slot) {
                patterns.extend(designs::patterns(db, name, stand)?);
            }
            for Pattern { source, fit, .. } in &patterns {
                if let Some((bound, line)) =
                    self.bound.filter(|bound| source.as_ref() != Some(bound)).zip(grown.get(fit))
                {
                    let other = source.as_deref().unwrap_or_default();
                    let message = format!(
                        "source {other:?} has rows in this timing model of {key}, but the token is bound to {bound}"
                    );
                    let help = "give these TOAs a `fit` of their own, or send them with a token that is bound to no source";
                    return Err(forbidden(message, help).with_field("fit").at_line(*line));
                }
            }
            let fits: HashSet<_> = patterns.iter().map(|pattern| &pattern.fit).collect();
            let columns: HashSet<_> = (patterns.iter())
                .flat_map(|pattern| pattern.columns.iter().map(|column| (&pattern.fit, column)))
                .collect();
            limits::check_timing_models(&key, fits.len(), columns.len())
                .map_err(|error| error.at_line(line))?;
        }
        Ok(())
    }
}
