//! What the server keeps in memory: little, and all of it from the store's small tables.

use std::collections::{BTreeMap, BTreeSet};
use std::ops::ControlFlow;

use rusqlite::Connection;
use serde::{Deserialize, Serialize};

use super::fresh::Fresh;
use super::series::AllSeries;
use super::setup::Setup;
use super::sources::Sources;
use super::store::log::{self, ALL_TIME, Logged, Scan, TIMELESS};
use super::store::{META, PULSARS};
use crate::stream::{Digest, EpochBuffer, Event, Join, Registry, Retractions, Roster, Stated, Toa};
use crate::time::Mjd;
use crate::{Name, Result};

/// The last epoch that has records, and the time up to which silences in it were judged.
pub(super) type Tail = (i64, Mjd);

#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
#[serde(default)]
pub(super) struct Progress {
    pub(super) events: u64,
    /// Goes up with whatever can change an open epoch and leave the count of events as it was.
    pub(super) changes: u64,
    /// The highest watermark so far. The epochs before the one that holds it are closed.
    pub(super) watermark: Option<Mjd>,
    pub(super) tail: Option<Tail>,
    /// Whether the records may be behind the log.
    pub(super) stale: bool,
    /// Whether a pulsar's position has changed, and with it every record.
    pub(super) moved: bool,
    /// The last message taken from JetStream.
    pub(super) nats_sequence: u64,
    /// How many messages left JetStream before they were read.
    pub(super) nats_lost: u64,
    /// The first and last epochs that events have named.
    pub(super) span: Option<(i64, i64)>,
}

pub(super) struct State {
    pub(super) registry: Registry,
    pub(super) sources: Sources,
    pub(super) series: AllSeries,
    pub(super) progress: Progress,
    /// The epochs whose digest is missing or out of date. Open epochs with events are among them.
    pub(super) dirty: BTreeSet<i64>,
    pub(super) fresh: Fresh,
    /// The roster that was stored last, by its epoch. It has the step watch's covariances, which are not stored.
    pub(super) carried: Option<(i64, Roster)>,
    /// Holds only the retractions of whole series: those of single TOAs are marked in the log.
    pub(super) retractions: Retractions,
}

impl State {
    pub(super) fn load(db: &Connection) -> Result<Self> {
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
        let dirty = db
            .prepare_cached("SELECT epoch FROM dirty")?
            .query_map([], |row| row.get(0))?
            .collect::<Result<_, _>>()?;
        Ok(Self {
            series: AllSeries::load(db, &mut registry)?,
            registry,
            sources: Sources::load(db)?,
            progress: META.get(db, "progress")?.unwrap_or_default(),
            dirty,
            fresh: Fresh::default(),
            carried: None,
            retractions,
        })
    }

    /// Moves the watermark up to that of the sources, and saves the progress.
    pub(super) fn save_progress(&mut self, db: &Connection) -> Result<()> {
        let open = self.first_open();
        self.progress.watermark =
            self.progress.watermark.max(self.sources.watermark(self.registry.grid.lateness_ns));
        self.progress.stale |= self.first_open() != open;
        META.put(db, "progress", &self.progress)
    }

    pub(super) fn key(&self, slot: usize) -> Name {
        self.registry.pulsars()[slot].key.clone()
    }

    pub(super) fn save_pulsar(&self, db: &Connection, slot: usize) -> Result<()> {
        let key = self.key(slot);
        PULSARS.put(db, &key, &self.registry.atlas.stated.get(&key).cloned().unwrap_or_default())
    }

    /// Notes any position on a TOA or a join that stands, and says whether what is stated has changed.
    pub(super) fn note_position(&mut self, slot: usize, event: &Event) -> Result<bool> {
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
    pub(super) fn first_open(&self) -> i64 {
        self.progress.watermark.map_or(i64::MIN + 1, |watermark| self.registry.grid.epoch(watermark))
    }

    /// The last epoch that has records.
    pub(super) fn last_closed(&self) -> Option<i64> {
        self.progress.tail.map(|(epoch, _)| epoch)
    }

    /// Notes that the events of `epoch` have changed.
    pub(super) fn touch(&mut self, db: &Connection, epoch: i64) -> Result<()> {
        self.fresh.forget(epoch);
        if self.dirty.insert(epoch) {
            db.prepare_cached("INSERT OR IGNORE INTO dirty VALUES (?)")?.execute([epoch])?;
        }
        Ok(())
    }

    /// The slot of a TOA, join or leave that nothing has withdrawn.
    pub(super) fn standing(&mut self, (event, withdrawn): &Logged) -> Result<Option<usize>> {
        let Some(pulsar) = event.pulsar().filter(|_| !withdrawn && event.mjd().is_some()) else {
            return Ok(None);
        };
        let slot = self.registry.slot(pulsar)?;
        let retracted = matches!(event, Event::Toa(toa) if self.retractions.is_retracted(&self.registry.pulsars()[slot].key, toa));
        Ok((!retracted).then_some(slot))
    }

    /// As `standing`, for one that the filters also keep.
    pub(super) fn counted(&mut self, logged: &Logged) -> Result<Option<usize>> {
        Ok(self.standing(logged)?.filter(|&slot| self.registry.keeps(slot, &logged.0)))
    }

    /// Digests one epoch of the log.
    pub(super) fn digest(&mut self, db: &Connection, epoch: i64) -> Result<Digest> {
        if let Some(mut buffer) = self.fresh.take(epoch) {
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
    pub(super) fn last_event(&mut self, db: &Connection) -> Result<Option<Mjd>> {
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
    pub(super) fn horizon(&self, last_event: Mjd) -> Mjd {
        self.sources.promised().map_or(last_event, |promised| promised.max(last_event))
    }
}
