//! Changes the log. Whatever passes here, the records can be computed from.

mod claims;
mod conclude;
mod designs;
mod entrants;
mod removal;

use std::collections::BTreeMap;

use rusqlite::Connection;

use crate::live::derive::alerts::{Alert, Thresholds};
use crate::live::derive::{rebuild, refresh, rules};
use crate::live::state::State;
use crate::live::state::sources::{Heard, Source};
use crate::live::wire::batch::{Keyed, Receipt};
use crate::sky::Direction;
use crate::store::DIGESTS;
use crate::store::append::{Appender, RUN};
use crate::store::log::{History, Key};
use crate::store::setup::Setup;
use crate::stream::{Event, Ledger, Retract, Toa};
use crate::time::{DAY_NS, Mjd};
use crate::{Error, Name, Result, limits};

/// One transaction of the store. After an error `state` must be loaded anew.
pub(crate) struct Work<'a> {
    pub(crate) db: &'a Connection,
    pub(crate) state: &'a mut State,
    pub(crate) thresholds: &'a Thresholds,
    pub(crate) now: f64,
    /// To be logged once it is committed.
    pub(crate) alerts: Vec<Alert>,
}

impl Work<'_> {
    /// Computes everything again from the log, under `setup`.
    pub(crate) fn rebuild(&mut self, setup: &Setup) -> Result<()> {
        self.state.save_progress(self.db)?;
        *self.state = rebuild::rebuild(self.db, setup)?;
        self.refresh()
    }

    pub(crate) fn refresh(&mut self) -> Result<()> {
        let raised = refresh::refresh(self.db, self.state, self.thresholds, self.now)?;
        self.alerts.extend(raised);
        Ok(())
    }
}

/// What a batch did to one pulsar.
#[derive(Default)]
struct Touched {
    /// Its position before.
    position: Option<Direction>,
    /// The first line that needs it to have one.
    needed_at: Option<u64>,
    /// Whether its events now state other positions.
    restated: bool,
    /// Whether only the whole log can tell its position; if so, the line that brought that about, or 0.
    doubted_at: Option<u64>,
    /// Whether a retraction of a series of its is news.
    retracted: bool,
    /// Whether it has a new source, or a higher version from one.
    resourced: bool,
    /// The first line on which a bound token makes it join or leave.
    claimed_at: Option<u64>,
    /// The timing models to which it has added a pattern of columns, each with the first line that did.
    fits: BTreeMap<Option<Name>, u64>,
    /// The stretch of time in which it was last heard.
    window: Option<i64>,
}

/// Events on their way into or out of the log. Nothing is settled until [`Admission::conclude`].
pub(crate) struct Admission<'a, 'b> {
    work: &'b mut Work<'a>,
    log: Appender<'a>,
    rows: crate::store::designs::Reader,
    /// The only source that the sender may speak for.
    bound: Option<&'b Name>,
    when: Heard,
    known_pulsars: usize,
    /// The latest time that an event can have: barycentring and wrong clocks explain less than a day.
    latest: Mjd,
    pulsars: foldhash::HashMap<usize, Touched>,
    heard: BTreeMap<Option<Name>, Source>,
    /// The new members, and the joins, each of which makes a record of the whole array.
    entrants: (usize, usize),
    /// The stretches of time in which each slot's pulsar is heard.
    windows: Vec<(usize, i64)>,
    /// Whether something was removed whose effects only a rebuild can find.
    unsettled: bool,
    /// The repeats of TOAs whose series has since been retracted.
    replaced: u64,
    pub(crate) receipt: Receipt,
}

impl<'a, 'b> Admission<'a, 'b> {
    pub(crate) fn new(work: &'b mut Work<'a>, bound: Option<&'b Name>, when: Heard) -> Result<Self> {
        Ok(Self {
            log: Appender::new(work.db)?,
            rows: Default::default(),
            bound,
            when,
            known_pulsars: work.state.registry.pulsars().len(),
            latest: Mjd::from_unix_seconds(work.now).plus_ns(DAY_NS),
            pulsars: Default::default(),
            heard: BTreeMap::new(),
            entrants: (0, 0),
            windows: Vec::new(),
            unsettled: false,
            replaced: 0,
            receipt: Receipt::default(),
            work,
        })
    }

    pub(crate) fn state(&mut self) -> &mut State {
        self.work.state
    }

    /// Logs a whole batch.
    pub(crate) fn admit(mut self, batch: &Keyed) -> Result<Receipt> {
        // TOAs come last, so that the receipt counts those that the batch's own retractions withdraw.
        let mut toas = Vec::with_capacity(batch.events().len());
        self.pulsars.reserve(self.known_pulsars.min(toas.capacity()));
        for (event, key, line) in batch.events() {
            match event {
                Event::Toa(_) => toas.push((event, key, line)),
                _ => self.add(event, key, line)?,
            }
        }
        for run in toas.chunks(RUN) {
            // With no ids, their rows depend on nothing in the log.
            if let Some(run) = run.first_chunk()
                && run.iter().all(|(event, ..)| matches!(event, Event::Toa(Toa { id: None, .. })))
            {
                self.log.append_ahead(run.map(|(event, key, _)| (event, key)))?;
            }
            run.iter().try_for_each(|&(event, key, line)| self.add(event, key, line))?;
        }
        self.receipt.warnings = batch.warnings(&self.work.state.registry.noise);
        self.conclude()
    }

    #[inline]
    pub(crate) fn add(&mut self, event: &Event, key: Key, line: u64) -> Result<()> {
        self.event(event, key, line).map_err(|error| error.at_line(line))
    }

    fn event(&mut self, event: &Event, key: Key, line: u64) -> Result<()> {
        let slot = event.pulsar().map(|pulsar| self.slot(pulsar)).transpose()?;
        if let Some((slot, mjd)) = slot.zip(event.mjd()) {
            if mjd > self.latest {
                let help = "check the date, and the server's clock";
                return Err(Error::value("mjd", mjd, "which is in the future", help));
            }
            rules::vet(self.work.state, slot, event)?;
        }
        let (is_new, source) = match (event, slot) {
            (Event::Toa(toa), Some(slot)) => (self.toa(event, key, toa, slot, line)?, Some(&toa.source)),
            (Event::Retract(retract), _) => {
                (self.retract(event, key, retract, slot, line)?, Some(&retract.source))
            }
            (Event::Watermark(watermark), _) => {
                (self.log.append(event, key, false)?, Some(&watermark.source))
            }
            (_, Some(slot)) => (self.change(event, key, slot, line)?, None),
            (_, None) => (false, None),
        };
        *if is_new { &mut self.receipt.accepted } else { &mut self.receipt.duplicates } += 1;
        if let Some(source) = source {
            let heard = self.heard.entry(source.clone()).or_default();
            heard.events += u64::from(is_new);
            let mark = if matches!(event, Event::Toa(_)) { &mut heard.newest } else { &mut heard.promised };
            *mark = event.mjd().max(*mark);
            limits::check_sources(self.heard.len())?;
        }
        Ok(())
    }

    fn slot(&mut self, pulsar: &Name) -> Result<usize> {
        let registry = &mut self.work.state.registry;
        let slot = registry.slot(pulsar)?;
        self.pulsars.entry(slot).or_insert_with(|| Touched {
            position: registry.atlas.find(&registry.pulsars()[slot].key),
            restated: slot >= self.known_pulsars,
            ..Touched::default()
        });
        Ok(slot)
    }

    fn touched(&mut self, slot: usize) -> &mut Touched {
        self.pulsars.entry(slot).or_default()
    }

    fn history<'c>(&self, source: &'c Option<Name>, id: &'c Name) -> History<'c>
    where
        'a: 'c,
    {
        History { db: self.work.db, source: source.as_deref(), id }
    }

    fn toa(&mut self, event: &Event, key: Key, toa: &Toa, slot: usize, line: u64) -> Result<bool> {
        let mut withdrawn = false;
        if let Some(id) = &toa.id {
            let history = self.history(&toa.source, id);
            let (top, floor) = history.bounds()?;
            if let Some(top) = top.filter(|top| *top < toa.version) {
                self.mark(history, top, true, line)?;
            } else if top.is_some()
                && let Some(Event::Toa(known)) = history.version(toa.version)?
                && (self.state().registry.slot(&known.pulsar)? != slot || known.content_order(toa).is_ne())
            {
                return Err(Ledger::conflict(&known, id));
            }
            withdrawn = top > Some(toa.version) || i64::from(toa.version) < floor;
        }
        let is_new = self.log.append(event, key, withdrawn)?;
        if let Some(row) = &toa.design {
            self.design_row((toa, row), (key, is_new), slot, line)?;
        }
        if !is_new {
            let state = &*self.work.state;
            self.replaced +=
                u64::from(state.retractions.is_retracted(&state.registry.pulsars()[slot].key, toa));
            return Ok(false);
        }
        if self.state().series.note(slot, &toa.source, toa.version) {
            self.touched(slot).resourced = true;
        }
        let state = &*self.work.state;
        if withdrawn || state.retractions.is_retracted(&state.registry.pulsars()[slot].key, toa) {
            self.receipt.withdrawn += 1;
            return Ok(true);
        }
        if let Some(position) = toa.position {
            // All the others were compared with the earliest, and so must be again if that moves.
            let moves = self
                .earliest(slot)
                .is_some_and(|earliest| earliest.1 != position && (toa.mjd, position) < earliest);
            match self.state().note_position(slot, event) {
                Ok(is_earliest) if !moves => self.touched(slot).restated |= is_earliest,
                _ => self.doubt(slot, line),
            }
        }
        self.count(event, slot, line).map(|()| true)
    }

    /// The time and the position of the pulsar's first TOA that has one.
    fn earliest(&self, slot: usize) -> Option<(Mjd, Direction)> {
        let registry = &self.work.state.registry;
        registry.atlas.stated.get(&registry.pulsars()[slot].key)?.on_toa
    }

    fn doubt(&mut self, slot: usize, line: u64) {
        let doubted_at = &mut self.touched(slot).doubted_at;
        *doubted_at = doubted_at.filter(|line| *line > 0).or(Some(line));
    }

    /// A join or a leave.
    fn change(&mut self, event: &Event, key: Key, slot: usize, line: u64) -> Result<bool> {
        let is_new = self.log.append(event, key, false)?;
        self.claim(event, slot, is_new, line)?;
        if !is_new {
            return Ok(false);
        }
        if let Event::Join(join) = event {
            self.entrants.1 += 1;
            self.check_joins(self.entrants.1)?;
            rules::check_joins(self.work.db, self.work.state, join.mjd..join.mjd.plus_ns(1))?;
            self.touched(slot).restated |= self.state().note_position(slot, event)?;
        }
        self.count(event, slot, line).map(|()| true)
    }

    /// Marks the epoch of a new event that stands, if the filters keep it.
    fn count(&mut self, event: &Event, slot: usize, line: u64) -> Result<()> {
        let Some(mjd) = event.mjd().filter(|_| self.state().registry.keeps(slot, event)) else {
            return Ok(());
        };
        if !matches!(event, Event::Leave(_)) && self.touched(slot).needed_at.is_none() {
            self.touched(slot).needed_at = Some(line);
            self.entrants.0 += usize::from(slot >= self.known_pulsars);
            self.check_joins(self.entrants.0)?;
        }
        self.note_heard(slot, mjd);
        let Work { db, state, .. } = self.work;
        let epoch = state.registry.grid.epoch(mjd);
        if !state.dirty.contains(&epoch) {
            state.touch(db, epoch)?;
            if !DIGESTS.has(db, epoch)? {
                state.open_events.begin(epoch);
            }
        }
        state.open_events.add(epoch, slot, event);
        Ok(())
    }

    fn retract(
        &mut self,
        event: &Event,
        key: Key,
        retract: &Retract,
        slot: Option<usize>,
        line: u64,
    ) -> Result<bool> {
        if !self.log.append(event, key, false)? {
            return Ok(false);
        }
        if let Some(id) = &retract.id {
            self.remark(self.history(&retract.source, id), line)?;
        } else if let Some(slot) = slot
            && let key = self.state().key(slot)
            && self.state().retractions.retract(retract, Some(key))
        {
            self.touched(slot).retracted = true;
            if self.earliest(slot).is_some() {
                self.doubt(slot, line);
            }
        }
        Ok(true)
    }

    /// Marks the highest version of one TOA as its retractions now have it.
    fn remark(&mut self, history: History, line: u64) -> Result<()> {
        let (top, floor) = history.bounds()?;
        top.map_or(Ok(()), |top| self.mark(history, top, i64::from(top) < floor, line))
    }

    fn mark(&mut self, history: History, version: u32, withdrawn: bool, line: u64) -> Result<()> {
        history.mark(version, withdrawn)?.iter().try_for_each(|event| self.revise(event, !withdrawn, line))
    }

    /// Notes that an event of the log has stopped counting, or with `stands` that it counts again.
    fn revise(&mut self, event: &Event, stands: bool, line: u64) -> Result<()> {
        let Some((pulsar, mjd)) = event.pulsar().zip(event.mjd()) else { return Ok(()) };
        let slot = self.slot(pulsar)?;
        let Work { db, state, .. } = self.work;
        if state.registry.keeps(slot, event) {
            state.touch(db, state.registry.grid.epoch(mjd))?;
        }
        let placed = match event {
            Event::Toa(toa) => {
                toa.position.is_some() && self.earliest(slot).is_some_and(|(since, _)| since == mjd)
            }
            Event::Join(join) => join.position.is_some(),
            _ => false,
        };
        if stands || placed {
            self.doubt(slot, line);
        }
        Ok(())
    }
}
