//! Admits a batch to the log. Whatever passes here, the records can be computed from.

use std::collections::BTreeMap;
use std::ops::ControlFlow;

use rusqlite::Connection;
use serde::{Deserialize, Serialize};

use super::sources::Source;
use super::state::State;
use super::store::DIGESTS;
use super::store::log::{self, ALL_TIME, Appender, Logged, Scan};
use crate::formats::{self, ReadOptions, Receiver};
use crate::noise::NoiseBook;
use crate::pipeline::assumptions;
use crate::sky::Direction;
use crate::stream::{Digest, Event, Join, Ledger, Registry, Retract, Toa, rival_joins};
use crate::time::{DAY_NS, Mjd};
use crate::{Error, Name, Result, limits};

/// Events to be taken all together or not at all, each with its line.
#[derive(Debug, Default)]
pub(super) struct Batch {
    pub(super) events: Vec<(Event, u64)>,
    pub(super) warnings: Vec<String>,
    /// Its place in the JetStream stream, if it came from there.
    pub(super) nats_sequence: Option<u64>,
}

impl Batch {
    /// Reads a request's body or a message, in any format that `replay` reads.
    pub(super) fn parse(bytes: &[u8], options: &ReadOptions) -> Result<Self> {
        let mut batch = Self::default();
        let unpacked = formats::input::unpacked(bytes, limits::BODY_BYTES)?;
        let understood = formats::read(&unpacked[..], "batch", options, &mut batch)?;
        batch.warnings.extend(understood.warnings);
        Ok(batch)
    }
}

impl Receiver for Batch {
    fn event(&mut self, event: Event, line: u64) -> Result<()> {
        if self.events.len() == limits::BATCH_EVENTS {
            return Err(Error::limit(
                format!("the batch has more than the limit of {} events", limits::BATCH_EVENTS),
                "send it in parts",
            ));
        }
        self.events.push((event, line));
        Ok(())
    }

    fn noise(&mut self, _book: NoiseBook) -> Result<()> {
        self.warnings
            .push("the file's noise values are not events: give the file to `serve --noise`".to_owned());
        Ok(())
    }

    fn is_whole(&self) -> bool {
        true
    }
}

/// What became of a batch.
#[derive(Clone, Copy, Debug, Default, Serialize, Deserialize)]
#[serde(default)]
pub(crate) struct Receipt {
    pub(crate) accepted: u64,
    pub(crate) duplicates: u64,
    /// Of those accepted, the TOAs that a retraction or a higher version had already withdrawn.
    pub(crate) withdrawn: u64,
}

/// What a batch did to one pulsar.
struct Touched {
    /// Its position before.
    position: Option<Direction>,
    /// The first line that needs it to have one.
    needed_at: Option<u64>,
    restated: bool,
}

struct Admission<'a> {
    db: &'a Connection,
    state: &'a mut State,
    log: Appender<'a>,
    known_pulsars: usize,
    /// The latest time that a TOA can have: barycentring and wrong clocks explain less than a day.
    latest: Mjd,
    pulsars: foldhash::HashMap<usize, Touched>,
    heard: BTreeMap<Option<Name>, Source>,
    receipt: Receipt,
}

/// Logs `batch`, within the caller's transaction. After an error `state` must be loaded anew.
pub(super) fn admit(db: &Connection, state: &mut State, batch: &Batch, now: f64) -> Result<Receipt> {
    let mut admission = Admission {
        db,
        known_pulsars: state.registry.pulsars().len(),
        state,
        log: Appender::new(db)?,
        latest: Mjd::from_unix_seconds(now).plus_ns(DAY_NS),
        pulsars: Default::default(),
        heard: BTreeMap::new(),
        receipt: Receipt::default(),
    };
    // TOAs come last, since a retraction or a join may excuse a position that differs.
    for toas in [false, true] {
        for (event, line) in batch.events.iter().filter(|(event, _)| matches!(event, Event::Toa(_)) == toas) {
            admission.event(event, *line).map_err(|error| error.at_line(*line))?;
        }
    }
    let Admission { state, pulsars, heard, receipt, known_pulsars, .. } = admission;
    let mut pulsars: Vec<_> = pulsars.into_iter().collect();
    pulsars.sort_by_key(|(_, touched)| touched.needed_at);
    for (slot, touched) in pulsars {
        let key = state.registry.pulsars()[slot].key.clone();
        if let Some(line) = touched.needed_at.filter(|_| touched.position.is_none()) {
            state.registry.atlas.position(&key).map_err(|error| error.at_line(line))?;
        }
        if touched.restated {
            state.progress.moved |=
                touched.position.is_some() && touched.position != state.registry.atlas.find(&key);
            state.save_pulsar(db, &key)?;
        }
    }
    warn_of_new_pulsars(&state.registry, known_pulsars);
    for (name, source) in heard {
        state.sources.hear(db, name.unwrap_or_default(), &source, now)?;
    }
    state.progress.events += receipt.accepted;
    state.progress.stale |= receipt.accepted > 0;
    state.progress.nats_sequence = batch.nats_sequence.unwrap_or(state.progress.nats_sequence);
    state.save_progress(db)?;
    Ok(receipt)
}

/// Says what is assumed of the pulsars from slot `first` on.
fn warn_of_new_pulsars(registry: &Registry, first: usize) {
    let new = || registry.pulsars().iter().skip(first).filter(|pulsar| pulsar.selected);
    let rough = new()
        .filter(|pulsar| registry.atlas.is_rough(&pulsar.key) && !registry.atlas.has_joined(&pulsar.key));
    let rough: Vec<_> = rough.map(|pulsar| pulsar.key.clone()).collect();
    assumptions(registry, new(), &rough).iter().for_each(|warning| tracing::warn!("{warning}"));
}

impl Admission<'_> {
    fn event(&mut self, event: &Event, line: u64) -> Result<()> {
        let slot = event.pulsar().map(|pulsar| self.slot(pulsar)).transpose()?;
        let (is_new, source) = match (event, slot) {
            (Event::Toa(toa), Some(slot)) => (self.toa(event, toa, slot, line)?, Some(&toa.source)),
            (Event::Retract(retract), _) => (self.retract(event, retract, slot)?, Some(&retract.source)),
            (Event::Watermark(watermark), _) => (self.log.append(event, false)?, Some(&watermark.source)),
            (_, Some(slot)) => (self.change(event, slot, line)?, None),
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
        let registry = &mut self.state.registry;
        let slot = registry.slot(pulsar)?;
        self.pulsars.entry(slot).or_insert_with(|| Touched {
            position: registry.atlas.find(&registry.pulsars()[slot].key),
            needed_at: None,
            restated: slot >= self.known_pulsars,
        });
        Ok(slot)
    }

    fn key(&self, slot: usize) -> Name {
        self.state.registry.pulsars()[slot].key.clone()
    }

    fn note(&mut self, slot: usize, change: impl FnOnce(&mut Touched)) {
        self.pulsars.get_mut(&slot).map(change);
    }

    fn toa(&mut self, event: &Event, toa: &Toa, slot: usize, line: u64) -> Result<bool> {
        if toa.mjd > self.latest {
            return Err(Error::value(
                "mjd",
                toa.mjd,
                "which is in the future",
                "check the date, and the server's clock",
            ));
        }
        let mut withdrawn = false;
        if let Some(id) = &toa.id {
            let history = log::history(self.db, &toa.source, id)?;
            for (known, _) in &history {
                match known {
                    Event::Toa(known) if known.version == toa.version => {
                        let same = self.state.registry.slot(&known.pulsar)? == slot
                            && known.content_order(toa).is_eq();
                        return if same { Ok(false) } else { Err(Ledger::conflict(known, id)) };
                    }
                    Event::Toa(known) => withdrawn |= known.version > toa.version,
                    Event::Retract(retract) => withdrawn |= i64::from(toa.version) < retract.floor(),
                    _ => {}
                }
            }
            self.withdraw(&history, toa.version.into())?;
        }
        if !self.log.append(event, withdrawn)? {
            return Ok(false);
        }
        let pulsar = &self.state.registry.pulsars()[slot];
        if withdrawn || self.state.retractions.is_retracted(&pulsar.key, toa) {
            self.receipt.withdrawn += 1;
            return Ok(true);
        }
        if self.state.registry.keeps(slot, event) {
            pulsar.noise.white_noise(toa.backend.as_deref())?;
        }
        if let Some(position) = toa.position.filter(|_| self.state.registry.pulsars()[slot].selected) {
            let key = self.key(slot);
            let restated = self.state.registry.atlas.note_toa(&key, toa.mjd, position)?;
            self.note(slot, |touched| touched.restated |= restated);
        }
        self.count(event, slot, line).map(|()| true)
    }

    /// A join or a leave.
    fn change(&mut self, event: &Event, slot: usize, line: u64) -> Result<bool> {
        if let Event::Join(join) = event {
            self.check_rivals(join, slot)?;
            if let Some(position) = join.position.filter(|_| self.state.registry.keeps(slot, event)) {
                let key = self.key(slot);
                self.state.registry.atlas.note_join(&key, join.mjd, position);
                self.note(slot, |touched| touched.restated = true);
            }
        }
        let is_new = self.log.append(event, false)?;
        if is_new {
            self.count(event, slot, line)?;
        }
        Ok(is_new)
    }

    fn check_rivals(&mut self, join: &Join, slot: usize) -> Result<()> {
        log::each(self.db, Scan::Forward, join.mjd..join.mjd.plus_ns(1), |(known, _)| match known {
            Event::Join(known)
                if (known.weight, known.position) != (join.weight, join.position)
                    && self.state.registry.slot(&known.pulsar)? == slot =>
            {
                Err(rival_joins(&join.pulsar, join.mjd))
            }
            _ => Ok(()),
        })
    }

    /// Marks the epoch of a new event that stands, if the filters keep it.
    fn count(&mut self, event: &Event, slot: usize, line: u64) -> Result<()> {
        let Some(mjd) = event.mjd().filter(|_| self.state.registry.keeps(slot, event)) else { return Ok(()) };
        if !matches!(event, Event::Leave(_)) {
            self.note(slot, |touched| touched.needed_at = touched.needed_at.or(Some(line)));
        }
        let epoch = self.state.registry.grid.epoch(mjd);
        if !self.state.dirty.contains(&epoch) {
            self.open(epoch)?;
        }
        self.state.fresh.add(epoch, slot, event);
        Ok(())
    }

    /// Marks an epoch that had no changes waiting.
    fn open(&mut self, epoch: i64) -> Result<()> {
        let grid = self.state.registry.grid;
        let (dirty, tail) = (&self.state.dirty, self.state.progress.tail.map(|(epoch, _)| epoch));
        for other in [DIGESTS.first(self.db)?, tail, dirty.first().copied(), dirty.last().copied()]
            .into_iter()
            .flatten()
        {
            grid.check_span(epoch.min(other), epoch.max(other))?;
        }
        self.state.touch(self.db, epoch)?;
        if DIGESTS.get::<Digest>(self.db, epoch)?.is_none() {
            self.state.fresh.begin(epoch);
        }
        Ok(())
    }

    fn retract(&mut self, event: &Event, retract: &Retract, slot: Option<usize>) -> Result<bool> {
        if !self.log.append(event, false)? {
            return Ok(false);
        }
        if let Some(id) = &retract.id {
            self.withdraw(&log::history(self.db, &retract.source, id)?, retract.floor())?;
        } else if let Some(slot) = slot
            && let key = self.key(slot)
            && self.state.retractions.retract(retract, Some(key.clone()))
        {
            self.state.fresh = Default::default();
            for epoch in DIGESTS.epochs(self.db)? {
                if !self.state.dirty.contains(&epoch)
                    && DIGESTS.get::<Digest>(self.db, epoch)?.is_some_and(|digest| digest.holds(&key))
                {
                    self.state.touch(self.db, epoch)?;
                }
            }
            self.restate(slot, None)?;
        }
        Ok(true)
    }

    /// Withdraws the versions in `history` that are below `floor`.
    fn withdraw(&mut self, history: &[Logged], floor: i64) -> Result<()> {
        for (event, withdrawn) in history {
            if let Event::Toa(toa) = event
                && !withdrawn
                && i64::from(toa.version) < floor
            {
                log::withdraw(self.db, toa)?;
                self.state.touch(self.db, self.state.registry.grid.epoch(toa.mjd))?;
                let slot = self.slot(&toa.pulsar)?;
                self.restate(slot, Some(toa.mjd))?;
            }
        }
        Ok(())
    }

    /// Finds the pulsar's position again, after its TOA at `mjd`, or any of them, was withdrawn.
    fn restate(&mut self, slot: usize, mjd: Option<Mjd>) -> Result<()> {
        let key = self.key(slot);
        let earliest = self.state.registry.atlas.stated.get(&key).and_then(|stated| stated.on_toa);
        let Some((since, _)) = earliest.filter(|(since, _)| mjd.is_none_or(|mjd| mjd == *since)) else {
            return Ok(());
        };
        let next = log::scan(self.db, Scan::Placed, since..ALL_TIME.end, |logged| {
            Ok(match (self.state.standing(&logged)? == Some(slot), logged.0) {
                (true, Event::Toa(toa)) => {
                    ControlFlow::Break(toa.position.map(|position| (toa.mjd, position)))
                }
                _ => ControlFlow::Continue(()),
            })
        })?;
        self.state.registry.atlas.restate(&key, next.flatten());
        self.note(slot, |touched| touched.restated = true);
        Ok(())
    }
}
