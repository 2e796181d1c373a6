//! What the server keeps in memory: little, and all of it from the store's small tables.

mod open_events;
mod series;
pub(super) mod sources;

use std::collections::{BTreeMap, BTreeSet};
use std::ops::ControlFlow;

use rusqlite::Connection;
use serde::{Deserialize, Serialize};

use self::open_events::OpenEvents;
use self::series::AllSeries;
use self::sources::Sources;
use crate::store::log::{self, ALL_TIME, Logged, Scan, TIMELESS};
use crate::store::setup::Setup;
use crate::store::{META, PULSARS, working};
use crate::stream::{Digest, EpochBuffer, Event, Join, Registry, Retractions, Roster, Stated, Toa};
use crate::time::Mjd;
use crate::{Name, Result};

/// The last epoch that has records, and the time up to which silences in it were judged.
pub(crate) type Tail = (i64, Mjd);

#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
#[serde(default)]
pub(crate) struct Progress {
    pub(crate) events: u64,
    /// Goes up with whatever can change an open epoch and leave the count of events as it was.
    pub(crate) changes: u64,
    /// Goes up with every event, removal and design row, and with new settings, noise or positions.
    pub(crate) position: u64,
    /// The highest watermark so far. The epochs before the one that holds it are closed.
    pub(crate) watermark: Option<Mjd>,
    pub(crate) tail: Option<Tail>,
    /// Whether the records may be behind the log.
    pub(crate) stale: bool,
    /// Whether a pulsar's position has changed, and with it every record.
    pub(crate) moved: bool,
    /// The last message taken from JetStream.
    pub(crate) nats_sequence: u64,
    /// How many messages left JetStream before they were read.
    pub(crate) nats_lost: u64,
    /// The first and last epochs that events have named.
    pub(crate) span: Option<(i64, i64)>,
}

pub(crate) struct State {
    pub(crate) registry: Registry,
    pub(crate) sources: Sources,
    pub(crate) series: AllSeries,
    pub(crate) progress: Progress,
    /// The epochs whose digest is missing or out of date. Open epochs with events are among them.
    pub(crate) dirty: BTreeSet<i64>,
    pub(crate) open_events: OpenEvents,
    /// The roster that was stored last, by its epoch. It has the step watch's covariances, which are not stored.
    pub(crate) carried: Option<(i64, Roster)>,
    /// Holds only the retractions of whole series: those of single TOAs are marked in the log.
    pub(crate) retractions: Retractions,
}

impl State {
    pub(crate) fn load(db: &Connection) -> Result<Self> {
        let setup: Setup = META.get(db, "setup")?.unwrap_or_default();
        let mut registry = setup.registry()?;
        let stated: BTreeMap<Name, Stated> = PULSARS.all(db)?;
        stated.keys().try_for_each(|key| registry.slot(key).map(drop))?;
        registry.atlas.stated = stated;
        let mut retractions = Retractions::default();
        log::each(db, Scan::Series, TIMELESS, |(event, _)| {
            if let (Event::Retract(retract), Some(pulsar)) = (&event, event.pulsar()) {
                retractions.retract(retract, Some(registry.key(pulsar)?));
            }
            Ok(())
        })?;
        Ok(Self {
            series: AllSeries::load(db, &mut registry)?,
            registry,
            sources: Sources::load(db)?,
            progress: META.get(db, "progress")?.unwrap_or_default(),
            dirty: working::dirty_epochs(db)?,
            open_events: OpenEvents::default(),
            carried: None,
            retractions,
        })
    }

    /// Moves the watermark up to that of the sources, and saves the progress.
    pub(crate) fn save_progress(&mut self, db: &Connection) -> Result<()> {
        let open = self.first_open();
        self.progress.watermark =
            self.progress.watermark.max(self.sources.watermark(self.registry.grid.lateness_ns));
        self.progress.stale |= self.first_open() != open;
        META.put(db, "progress", &self.progress)
    }

    pub(crate) fn key(&self, slot: usize) -> Name {
        self.registry.pulsars()[slot].key.clone()
    }

    pub(crate) fn save_pulsar(&self, db: &Connection, slot: usize) -> Result<()> {
        let key = self.key(slot);
        PULSARS.put(db, &key, &self.registry.atlas.stated.get(&key).cloned().unwrap_or_default())
    }

    /// Notes any position on a TOA or a join that stands, and says whether what is stated has changed.
    pub(crate) fn note_position(&mut self, slot: usize, event: &Event) -> Result<bool> {
        let key = self.key(slot);
        match *event {
            Event::Toa(Toa { mjd, position: Some(position), .. })
                if self.registry.pulsars()[slot].selected =>
            {
                self.registry.atlas.note_toa(&key, mjd, position)
            }
            Event::Join(Join { mjd, position: Some(position), .. }) if self.registry.keeps(slot, event) => {
                self.registry.atlas.note_join(&key, mjd, position);
                Ok(true)
            }
            _ => Ok(false),
        }
    }

    /// The first epoch that is not closed.
    pub(crate) fn first_open(&self) -> i64 {
        self.progress.watermark.map_or(i64::MIN + 1, |watermark| self.registry.grid.epoch(watermark))
    }

    /// The last epoch that has records.
    pub(crate) fn last_closed(&self) -> Option<i64> {
        self.progress.tail.map(|(epoch, _)| epoch)
    }

    /// Notes that the events of `epoch` have changed.
    pub(crate) fn touch(&mut self, db: &Connection, epoch: i64) -> Result<()> {
        self.open_events.forget(epoch);
        if self.dirty.insert(epoch) {
            working::mark_dirty(db, epoch)?;
        }
        Ok(())
    }

    /// The slot of a TOA, join or leave that nothing has withdrawn.
    pub(crate) fn standing(&mut self, (event, withdrawn): &Logged) -> Result<Option<usize>> {
        let Some(pulsar) = event.pulsar().filter(|_| !withdrawn && event.mjd().is_some()) else {
            return Ok(None);
        };
        let slot = self.registry.slot(pulsar)?;
        let retracted = matches!(event, Event::Toa(toa) if self.retractions.is_retracted(&self.registry.pulsars()[slot].key, toa));
        Ok((!retracted).then_some(slot))
    }

    /// As `standing`, for one that the filters also keep.
    pub(crate) fn counted(&mut self, logged: &Logged) -> Result<Option<usize>> {
        Ok(self.standing(logged)?.filter(|&slot| self.registry.keeps(slot, &logged.0)))
    }

    /// Digests one epoch of the log.
    pub(crate) fn digest(&mut self, db: &Connection, epoch: i64) -> Result<Digest> {
        if let Some(mut buffer) = self.open_events.take(epoch) {
            return buffer.digest(epoch, &self.registry);
        }
        let (mut buffer, grid) = (EpochBuffer::default(), self.registry.grid);
        log::each(db, Scan::Forward, grid.start(epoch)..grid.start(epoch + 1), |logged| {
            if let Some(slot) = self.counted(&logged)? {
                buffer.add(slot, &logged.0);
            }
            Ok(())
        })?;
        buffer.digest(epoch, &self.registry)
    }

    /// The time of the last event that counts.
    pub(crate) fn last_event(&mut self, db: &Connection) -> Result<Option<Mjd>> {
        let found = log::scan(db, Scan::Backward, ALL_TIME.start..self.registry.grid.to, |logged| {
            Ok(if self.counted(&logged)?.is_some() {
                ControlFlow::Break(logged.0.mjd())
            } else {
                ControlFlow::Continue(())
            })
        });
        Ok(found?.flatten())
    }

    /// The time up to which silences are judged, given the last event's: the same as in a replay.
    pub(crate) fn horizon(&self, last_event: Mjd) -> Mjd {
        self.sources.promised().map_or(last_event, |promised| promised.max(last_event))
    }
}
