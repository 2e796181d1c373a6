//! The state machine: holds events until their epoch closes, then gives out its records.

mod admit;
mod bulk;
mod close;

use std::collections::{BTreeMap, VecDeque};

use foldhash::HashMap;

use self::bulk::Homes;
pub(crate) use self::bulk::Routes;
use super::backlog::Backlog;
use super::sources::Sources;
use super::{
    Counts, EpochBuffer, Event, Join, Ledger, Record, Registry, Retractions, Roster, Settings, Shelf, Toa,
};
use crate::noise::NoiseBook;
use crate::sky::Catalogue;
use crate::time::Mjd;
use crate::{Name, Result};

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

/// Turns events into records. Feed it with [`push`](Self::push), and empty it with
/// [`drain`](Self::drain) and at last [`finish`](Self::finish).
#[derive(Debug)]
pub struct Processor {
    pub(crate) registry: Registry,
    pub(crate) roster: Roster,
    pace: Pace,
    ledger: Ledger,
    retractions: Retractions,
    backlog: Backlog,
    /// Where each kind of TOA from the backlog was last filed.
    homes: Homes,
    sources: Sources,
    joins: HashMap<(usize, Mjd), Join>,
    open: BTreeMap<i64, EpochBuffer>,
    /// A closed epoch's buffer, kept for its memory.
    spare: EpochBuffer,
    /// The lowest version in closed epochs, by source and slot: what a retraction may not reach.
    closed_versions: HashMap<(Option<Name>, usize), u32>,
    /// The earliest TOA with a position among those that the filters leave out, by slot, source and version.
    /// A retraction may yet withdraw it.
    outside: BTreeMap<(usize, Option<Name>, u32), Toa>,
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
            retractions: Retractions::default(),
            backlog: Backlog::default(),
            homes: Homes::default(),
            sources: Sources::default(),
            joins: HashMap::default(),
            open: BTreeMap::new(),
            spare: EpochBuffer::default(),
            closed_versions: HashMap::default(),
            outside: BTreeMap::new(),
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

    /// Lets what passes [`crate::limits::HELD_BYTES`] wait outside memory. It comes before any event.
    pub(crate) fn with_shelves<S: Shelf + Default + 'static>(mut self) -> Self {
        self.ledger.shelve_on(Box::<S>::default());
        self.backlog.shelf = Some(Box::<S>::default());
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
        self.place_outsiders(self.registry.grid.to)?;
        let mut pulsars = EpochBuffer::default();
        while let Some(epoch) = self.first_open() {
            pulsars.append(self.take_epoch(epoch)?);
        }
        self.place_outsiders(Mjd::from_ns(i64::MAX))?;
        Ok(pulsars.into_series(&self.registry, &mut self.counts))
    }

    /// Whether a retraction so far withdraws `toa`, whose pulsar has `key`.
    pub(crate) fn is_retracted(&self, key: &Name, toa: &Toa) -> bool {
        self.retractions.is_retracted(key, toa)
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
}
