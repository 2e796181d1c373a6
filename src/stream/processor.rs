//! The state machine: holds events until their epoch closes, then gives out its records.

use std::collections::{BTreeMap, VecDeque};

use foldhash::HashMap;
use serde::Serialize;

use super::digest::rival_joins;
use super::sources::Sources;
use super::{Digest, EpochBuffer, Event, Join, Ledger, Record, Registry, Retract, Roster, Settings, Toa};
use crate::noise::NoiseBook;
use crate::sky::Catalogue;
use crate::time::Mjd;
use crate::{Error, ErrorKind, Name, Result};

/// When a processor closes epochs. It changes when records come, never what they hold.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
#[non_exhaustive]
pub enum Pace {
    /// When every source's watermark has passed the epoch's end.
    #[default]
    Watermarks,
    /// When any TOA is `lateness_days` past the epoch's end: for events in time order.
    Ordered,
    /// At the finish: for events in any order, all of which stay in memory.
    Gathered,
}

/// What became of the events. It is complete once the processor has finished.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Serialize)]
#[non_exhaustive]
pub struct Counts {
    /// All that were pushed.
    pub read: u64,
    /// Those that took effect: all but the following.
    pub used: u64,
    /// Repeats of another.
    pub repeated: u64,
    /// Left out by a filter, or because their pulsar had left.
    pub excluded: u64,
    /// TOAs that a correction or a retraction withdrew.
    pub withdrawn: u64,
    /// Refused with an error.
    pub refused: u64,
}

/// Turns events into records. Feed it with [`push`](Self::push), and empty it with
/// [`drain`](Self::drain) and at last [`finish`](Self::finish).
#[derive(Debug)]
pub struct Processor {
    pub(crate) registry: Registry,
    pub(crate) roster: Roster,
    pace: Pace,
    ledger: Ledger,
    sources: Sources,
    joins: HashMap<(usize, Mjd), Join>,
    open: BTreeMap<i64, EpochBuffer>,
    /// A closed epoch's buffer, kept for its memory.
    spare: EpochBuffer,
    /// The lowest version in closed epochs, by source and slot: what a retraction may not reach.
    closed_versions: HashMap<(Option<Name>, usize), u32>,
    /// Epochs before this time are closed.
    closed_before: Mjd,
    /// The first and last epochs that events have named.
    span: Option<(i64, i64)>,
    /// The epoch after the last that the roster has passed.
    next_epoch: Option<i64>,
    /// The latest time of an event in a closed epoch, or of a watermark.
    horizon: Mjd,
    ready: VecDeque<Record>,
    counts: Counts,
}

impl Processor {
    /// A processor for events that carry their positions, or name pulsars by full J names.
    pub fn new(settings: Settings) -> Result<Self> {
        Self::with_models(settings, Catalogue::default(), NoiseBook::default())
    }

    /// A processor that also knows pulsars' positions and noise.
    pub fn with_models(settings: Settings, catalogue: Catalogue, noise: NoiseBook) -> Result<Self> {
        Ok(Self {
            registry: Registry::new(settings, catalogue, noise)?,
            roster: Roster::default(),
            pace: Pace::default(),
            ledger: Ledger::default(),
            sources: Sources::default(),
            joins: HashMap::default(),
            open: BTreeMap::new(),
            spare: EpochBuffer::default(),
            closed_versions: HashMap::default(),
            closed_before: Mjd::from_ns(0),
            span: None,
            next_epoch: None,
            horizon: Mjd::from_ns(0),
            ready: VecDeque::new(),
            counts: Counts::default(),
        })
    }

    /// Chooses when epochs close.
    #[must_use]
    pub fn paced(mut self, pace: Pace) -> Self {
        self.pace = pace;
        self
    }

    /// Takes one event. One that is refused as invalid or late leaves the processor usable.
    #[inline]
    pub fn push(&mut self, event: Event) -> Result<()> {
        self.counts.read += 1;
        let watermark = self.admit(event).inspect_err(|_| self.counts.refused += 1)?;
        match watermark {
            Some(watermark) if watermark > self.closed_before => {
                let grid = self.registry.grid;
                let epoch = grid.epoch(watermark);
                if grid.start(epoch) > self.closed_before {
                    self.closed_before = grid.start(epoch);
                    self.close(epoch)?;
                }
                Ok(())
            }
            _ => Ok(()),
        }
    }

    /// The records that are ready, oldest first.
    #[inline]
    pub fn drain(&mut self) -> impl Iterator<Item = Record> + '_ {
        std::iter::from_fn(|| self.ready.pop_front())
    }

    /// Closes every epoch, and gives the records not yet drained. No event can follow.
    pub fn finish(&mut self) -> Result<Vec<Record>> {
        let mut records = Vec::new();
        self.finish_into(|record| {
            records.push(record);
            Ok(())
        })?;
        Ok(records)
    }

    /// As `finish`, without holding a gathered archive's records all at once.
    pub(crate) fn finish_into(&mut self, mut sink: impl FnMut(Record) -> Result<()>) -> Result<()> {
        self.closed_before = Mjd::from_ns(i64::MAX);
        self.ready.drain(..).try_for_each(&mut sink)?;
        let digests = self.digest_before(i64::MAX)?;
        if self.pace == Pace::Ordered
            && self.next_epoch.is_some_and(|next| self.horizon < self.registry.grid.start(next))
        {
            return Err(self.closed("with the last TOAs withdrawn, the events end"));
        }
        for (epoch, digest) in digests {
            self.pass(epoch, &digest, self.horizon, &mut sink)?;
        }
        Ok(())
    }

    /// Closes every epoch without cleaning it, and gives the TOAs of each pulsar while it was a member.
    pub(crate) fn finish_series(&mut self) -> Result<Vec<(Name, Vec<Toa>)>> {
        let mut pulsars = EpochBuffer::default();
        while let Some(epoch) = self.first_open() {
            pulsars.append(self.take_epoch(epoch)?);
        }
        Ok(pulsars.into_series(&self.registry, &mut self.counts))
    }

    /// Takes the noise values that a file holds, which all others override.
    pub(crate) fn embed_noise(&mut self, book: NoiseBook) -> Result<()> {
        if self.next_epoch.is_some() {
            return Err(self.closed("the file's noise values bear on TOAs"));
        }
        self.registry.underlay_noise(book)
    }

    /// What became of the events so far.
    pub fn counts(&self) -> Counts {
        let mut counts = self.counts;
        counts.withdrawn += self.ledger.superseded();
        counts.used =
            counts.read.saturating_sub(counts.repeated + counts.excluded + counts.withdrawn + counts.refused);
        counts
    }

    /// Files an event, and gives the watermark that stands after it.
    #[inline]
    fn admit(&mut self, event: Event) -> Result<Option<Mjd>> {
        event.check()?;
        let lateness_ns = self.registry.grid.lateness_ns;
        let progress = match &event {
            Event::Retract(retract) => return self.retract(retract).map(|()| None),
            Event::Watermark(watermark) => {
                let all = self.sources.advance(&watermark.source, watermark.mjd)?;
                self.horizon = self.horizon.max(watermark.mjd);
                return Ok((self.pace == Pace::Watermarks).then_some(all));
            }
            Event::Toa(toa) if self.pace == Pace::Watermarks => Some((toa.mjd, toa.source.clone())),
            Event::Toa(toa) if self.pace == Pace::Ordered => Some((toa.mjd, None)),
            _ => None,
        };
        let kept = self.file(event)?;
        match progress {
            Some((mjd, _)) if kept && self.pace == Pace::Ordered => Ok(Some(mjd.plus_ns(-lateness_ns))),
            Some((mjd, source)) if kept => self.sources.advance(&source, mjd.plus_ns(-lateness_ns)).map(Some),
            _ => Ok(None),
        }
    }

    /// Puts a TOA, join or leave with its epoch, and says whether the filters keep it.
    #[inline]
    fn file(&mut self, event: Event) -> Result<bool> {
        let (Some(pulsar), Some(mjd)) = (event.pulsar(), event.mjd()) else { return Ok(false) };
        let slot = self.registry.slot(pulsar)?;
        let kept = self.registry.keeps(slot, &event);
        let epoch = self.registry.grid.epoch(mjd);
        if let Event::Toa(toa) = &event {
            let pulsar = &self.registry.pulsars()[slot];
            if kept {
                pulsar.noise.white_noise(toa.backend.as_deref())?;
            }
            if let Some(id) = &toa.id {
                return self.file_version(pulsar.key.clone(), toa, id, kept).map(|()| kept);
            }
        }
        if !kept {
            self.counts.excluded += 1;
        } else {
            self.check_open(mjd)?;
            self.widen(epoch)?;
        }
        match &event {
            Event::Toa(toa) if !kept => self.place(slot, toa)?,
            Event::Join(join) if kept => self.note_join(slot, join)?,
            _ => {}
        }
        if kept {
            self.open.entry(epoch).or_insert_with(|| std::mem::take(&mut self.spare)).add(slot, event);
        }
        Ok(kept)
    }

    /// A TOA with an id goes in the ledger even if filtered out, since it may correct one that is not.
    fn file_version(&mut self, key: Name, toa: &Toa, id: &Name, kept: bool) -> Result<()> {
        if self.ledger.repeats(&key, toa, id)? {
            self.counts.repeated += 1;
            return Ok(());
        }
        let epoch = self.registry.grid.epoch(toa.mjd);
        let latest = self.ledger.latest(&toa.source, id);
        if latest.is_none_or(|(_, latest)| latest.version < toa.version) {
            latest.map_or(Ok(()), |(_, latest)| self.check_open(latest.mjd))?;
            self.check_open(toa.mjd)?;
        }
        if kept {
            self.widen(epoch)?;
        }
        self.ledger.insert(key, toa.clone(), id.clone(), epoch);
        Ok(())
    }

    fn note_join(&mut self, slot: usize, join: &Join) -> Result<()> {
        let known = self.joins.entry((slot, join.mjd)).or_insert_with(|| join.clone());
        if (known.weight, known.position) != (join.weight, join.position) {
            return Err(rival_joins(&join.pulsar, join.mjd));
        }
        if let Some(position) = join.position {
            let key = self.registry.pulsars()[slot].key.clone();
            self.registry.atlas.note_join(&key, join.mjd, position);
        }
        Ok(())
    }

    /// Notes the position on a TOA that stands, unless records have gone out with another.
    fn place(&mut self, slot: usize, toa: &Toa) -> Result<()> {
        let pulsar = &self.registry.pulsars()[slot];
        let Some(position) = toa.position.filter(|_| pulsar.selected) else { return Ok(()) };
        let key = pulsar.key.clone();
        let atlas = &mut self.registry.atlas;
        if atlas.on_toa(&key).is_none() && self.roster.has_placed(&key) && atlas.find(&key) != Some(position)
        {
            let message =
                format!("{key} gets its position at MJD {}, after epochs closed without it", toa.mjd);
            let help = "give the position on its first TOA, or in --pulsars FILE alone";
            return Err(Error::new(ErrorKind::Closed, message).with_help(help).about(&key));
        }
        atlas.note_toa(&key, toa.mjd, position).map(drop).map_err(|error| error.about(&key))
    }

    fn retract(&mut self, retract: &Retract) -> Result<()> {
        let slot = retract.pulsar.as_ref().map(|pulsar| self.registry.slot(pulsar)).transpose()?;
        let reaches = |version: u32| i64::from(version) < retract.floor();
        if let Some(id) = &retract.id {
            if let Some((key, toa)) = self.ledger.latest(&retract.source, id)
                && reaches(toa.version)
                && !self.ledger.is_retracted(key, toa)
            {
                self.check_open(toa.mjd)?;
            }
        } else if let Some(slot) = slot
            && self
                .closed_versions
                .get(&(retract.source.clone(), slot))
                .is_some_and(|&lowest| reaches(lowest))
        {
            return Err(self.closed("the retraction withdraws TOAs"));
        }
        let key = slot.map(|slot| self.registry.pulsars()[slot].key.clone());
        self.counts.repeated += u64::from(!self.ledger.retract(retract, key));
        Ok(())
    }

    #[inline]
    fn check_open(&self, mjd: Mjd) -> Result<()> {
        if mjd < self.closed_before {
            Err(self.closed(&format!("MJD {mjd} is")).with_field("mjd"))
        } else {
            Ok(())
        }
    }

    #[cold]
    fn closed(&self, subject: &str) -> Error {
        Error::new(ErrorKind::Closed, format!("{subject} in an epoch that has closed")).with_help(format!(
            "raise --lateness-days from {}, or give the events as a file, which may be in any order",
            self.registry.settings.lateness_days
        ))
    }

    #[inline]
    fn widen(&mut self, epoch: i64) -> Result<()> {
        let (first, last) =
            self.span.map_or((epoch, epoch), |(first, last)| (first.min(epoch), last.max(epoch)));
        self.registry.grid.check_span(first, last)?;
        self.span = Some((first, last));
        Ok(())
    }

    fn close(&mut self, before: i64) -> Result<()> {
        let mut ready = std::mem::take(&mut self.ready);
        let passed = self.digest_before(before).and_then(|digests| {
            digests.iter().try_for_each(|(epoch, digest)| {
                self.pass(*epoch, digest, self.closed_before, &mut |record| {
                    ready.push_back(record);
                    Ok(())
                })
            })
        });
        self.ready = ready;
        passed
    }

    /// Digests the open epochs before `end`, all of them first so that their positions are known.
    fn digest_before(&mut self, end: i64) -> Result<Vec<(i64, Digest)>> {
        let mut digests = Vec::new();
        while let Some(epoch) = self.first_open().filter(|&epoch| epoch < end) {
            let mut buffer = self.take_epoch(epoch)?;
            let digest = buffer.digest(epoch, &self.registry)?;
            self.spare = buffer;
            self.counts.repeated += digest.repeats;
            if let Some(last) = digest.last_mjd() {
                self.horizon = self.horizon.max(last);
                digests.push((epoch, digest));
            }
        }
        Ok(digests)
    }

    fn first_open(&self) -> Option<i64> {
        self.open.keys().next().copied().into_iter().chain(self.ledger.first_open()).min()
    }

    /// The events of `epoch` that stand, with or without ids.
    fn take_epoch(&mut self, epoch: i64) -> Result<EpochBuffer> {
        let mut buffer = self.open.remove(&epoch).unwrap_or_default();
        for toa in self.ledger.close(epoch) {
            if self.registry.grid.epoch(toa.mjd) == epoch {
                buffer.add(self.registry.slot(&toa.pulsar)?, toa.into());
            }
        }
        for (slot, toas) in buffer.toas_mut() {
            self.settle(slot, toas)?;
        }
        Ok(buffer)
    }

    /// Leaves only the TOAs that stand and that the filters keep.
    fn settle(&mut self, slot: usize, toas: &mut Vec<Toa>) -> Result<()> {
        let (pulsar, grid) = (&self.registry.pulsars()[slot], self.registry.grid);
        let (selected, held) = (pulsar.selected, toas.len());
        if self.ledger.has_retractions() {
            toas.retain(|toa| !self.ledger.is_retracted(&pulsar.key, toa));
        }
        let standing = toas.len();
        for run in
            toas.chunk_by(|a, b| (a.position, a.version, &a.source) == (b.position, b.version, &b.source))
        {
            let Some(toa) = run.iter().min_by_key(|toa| toa.mjd) else { continue };
            self.place(slot, toa)?;
            let lowest = self.closed_versions.entry((toa.source.clone(), slot)).or_insert(toa.version);
            *lowest = toa.version.min(*lowest);
        }
        toas.retain(|toa| selected && grid.holds(toa.mjd));
        self.counts.withdrawn += (held - standing) as u64;
        self.counts.excluded += (standing - toas.len()) as u64;
        Ok(())
    }

    /// Takes the roster through `epoch`, and through the empty epochs since the last.
    fn pass(
        &mut self,
        epoch: i64,
        digest: &Digest,
        horizon: Mjd,
        sink: &mut impl FnMut(Record) -> Result<()>,
    ) -> Result<()> {
        let empty = Digest::default();
        for next in self.next_epoch.unwrap_or(epoch)..=epoch {
            let closed = self.roster.advance(
                next,
                if next == epoch { digest } else { &empty },
                horizon,
                &self.registry,
            )?;
            self.next_epoch = Some(next + 1);
            self.counts.excluded += closed.barred;
            closed.records.into_iter().try_for_each(&mut *sink)?;
        }
        Ok(())
    }
}
