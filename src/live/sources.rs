//! How far each source has got, and whether it still counts.

use std::collections::BTreeMap;

use rusqlite::{Connection, params};
use serde::{Deserialize, Serialize};

use super::rfc3339;
use super::store::SOURCES;
use crate::time::Mjd;
use crate::{Name, Result, limits};

#[derive(Clone, Debug, Default, Serialize, Deserialize)]
pub(super) struct Source {
    /// Its newest TOA.
    pub(super) newest: Option<Mjd>,
    /// Its highest `watermark` event.
    pub(super) promised: Option<Mjd>,
    /// The same, but no later than when it came: a promise about the future closes only the past.
    pub(super) credited: Option<Mjd>,
    /// When it was last heard from, in seconds since 1970.
    pub(super) last_seen: f64,
    pub(super) idle: bool,
    pub(super) events: u64,
}

impl Source {
    pub(super) fn watermark(&self, lateness_ns: i64) -> Option<Mjd> {
        self.newest.map(|newest| newest.plus_ns(-lateness_ns).max(Mjd::from_ns(0))).max(self.credited)
    }
}

/// By name; the empty name is that of events that give none.
#[derive(Clone, Debug, Default)]
pub(super) struct Sources(pub(super) BTreeMap<Name, Source>);

impl Sources {
    pub(super) fn load(db: &Connection) -> Result<Self> {
        SOURCES.all(db).map(Self)
    }

    /// The lowest watermark of the active sources. Where all are idle, none holds another back.
    pub(super) fn watermark(&self, lateness_ns: i64) -> Option<Mjd> {
        let marks = |idle: bool| {
            self.0
                .values()
                .filter(move |source| source.idle == idle)
                .filter_map(move |source| source.watermark(lateness_ns))
        };
        marks(false).min().or_else(|| marks(true).max())
    }

    /// The highest of all `watermark` events.
    pub(super) fn promised(&self) -> Option<Mjd> {
        self.0.values().filter_map(|source| source.promised).max()
    }

    /// Adds what one batch showed of a source.
    pub(super) fn hear(&mut self, db: &Connection, name: Name, heard: &Source, now: f64) -> Result<()> {
        let source = self.0.entry(name.clone()).or_default();
        source.newest = source.newest.max(heard.newest);
        source.promised = source.promised.max(heard.promised);
        source.credited = source.credited.max(heard.promised.min(Some(Mjd::from_unix_seconds(now))));
        source.events += heard.events;
        source.last_seen = now;
        limits::check_sources(self.0.len())?;
        self.decide(db, &name, false, now)
    }

    /// The active sources not heard from since `cutoff`.
    pub(super) fn silent(&self, cutoff: f64) -> Vec<Name> {
        self.0
            .iter()
            .filter(|(_, source)| !source.idle && source.last_seen < cutoff)
            .map(|(name, _)| name.clone())
            .collect()
    }

    /// Saves a source as idle or active. A change goes into the log, since no event tells of it.
    pub(super) fn decide(&mut self, db: &Connection, name: &Name, idle: bool, now: f64) -> Result<()> {
        let Some(source) = self.0.get_mut(name) else { return Ok(()) };
        if std::mem::replace(&mut source.idle, idle) != idle {
            db.execute(
                "INSERT INTO idle_decisions VALUES (?, ?, ?)",
                params![name.as_str(), rfc3339(now), idle],
            )?;
        }
        SOURCES.put(db, name, source)
    }
}
