//! How far each source has got, and whether it still counts.

use std::collections::BTreeMap;

use rusqlite::Connection;
use serde::{Deserialize, Serialize};

use crate::pipeline::some_of;
use crate::store::{SOURCES, journal};
use crate::time::Mjd;
use crate::{Error, Name, Result, limits};

#[derive(Clone, Debug, Default, Serialize, Deserialize)]
pub(crate) struct Source {
    /// Its newest TOA.
    pub(crate) newest: Option<Mjd>,
    /// Its highest `watermark` event.
    pub(crate) promised: Option<Mjd>,
    /// The same, but no later than when it came: a promise about the future closes only the past.
    pub(crate) credited: Option<Mjd>,
    /// When it was last heard from, in seconds since 1970.
    pub(crate) last_seen: f64,
    pub(crate) idle: bool,
    pub(crate) events: u64,
    /// Whether it was last heard through JetStream.
    #[serde(default)]
    pub(crate) by_stream: bool,
    /// When an operator retired it. Only new events, sent later, bring it back.
    #[serde(default)]
    pub(crate) retired: Option<f64>,
}

/// When and how events came. A message is heard when the stream takes it, however much later we read it.
#[derive(Clone, Copy)]
pub(crate) struct Heard {
    /// In seconds since 1970.
    pub(crate) time: f64,
    pub(crate) by_stream: bool,
}

impl Source {
    pub(crate) fn watermark(&self, lateness_ns: i64) -> Option<Mjd> {
        self.newest.map(|newest| newest.plus_ns(-lateness_ns).max(Mjd::from_ns(0))).max(self.credited)
    }
}

/// By name; the empty name is that of events that give none.
#[derive(Clone, Debug, Default)]
pub(crate) struct Sources(pub(crate) BTreeMap<Name, Source>);

impl Sources {
    pub(crate) fn load(db: &Connection) -> Result<Self> {
        SOURCES.all(db).map(Self)
    }

    /// The lowest watermark of the active sources. Where all are idle, none holds another back.
    pub(crate) fn watermark(&self, lateness_ns: i64) -> Option<Mjd> {
        let marks = |idle: bool| {
            self.0
                .values()
                .filter(move |source| source.idle == idle)
                .filter_map(move |source| source.watermark(lateness_ns))
        };
        marks(false).min().or_else(|| marks(true).max())
    }

    /// The highest of all `watermark` events.
    pub(crate) fn promised(&self) -> Option<Mjd> {
        self.0.values().filter_map(|source| source.promised).max()
    }

    /// Adds what one batch showed of a source.
    pub(crate) fn hear(&mut self, db: &Connection, name: Name, heard: &Source, when: Heard) -> Result<()> {
        let source = self.0.entry(name.clone()).or_default();
        source.newest = source.newest.max(heard.newest);
        source.promised = source.promised.max(heard.promised);
        source.credited = source.credited.max(heard.promised.min(Some(Mjd::from_unix_seconds(when.time))));
        source.events += heard.events;
        let is_news = !when.by_stream || when.time > source.last_seen;
        if is_news {
            (source.last_seen, source.by_stream) = (when.time, when.by_stream);
        }
        source.retired.take_if(|retired| heard.events > 0 && when.time > *retired);
        let idle = source.retired.is_some() || (source.idle && !is_news);
        limits::check_sources(self.0.len())?;
        self.decide(db, &name, idle, when.time)
    }

    /// Stops counting a source on an operator's word, given at `time`.
    pub(crate) fn retire(&mut self, db: &Connection, name: &Name, time: f64) -> Result<()> {
        let Some(source) = self.0.get_mut(name) else {
            let fault =
                format!("but the sources are {}", some_of(self.0.keys().map(|name| format!("{name:?}"))));
            return Err(Error::value("--retire", format!("{name:?}"), &fault, "give a name from /v1/status"));
        };
        // A retirement that was set aside may be older than the source's last word.
        if source.by_stream && source.last_seen > time {
            return Ok(());
        }
        source.retired = Some(time);
        self.decide(db, name, true, time)
    }

    /// The names of the active sources that are `chosen`.
    pub(crate) fn active(&self, chosen: impl Fn(&Source) -> bool) -> Vec<Name> {
        self.0
            .iter()
            .filter(|(_, source)| !source.idle && chosen(source))
            .map(|(name, _)| name.clone())
            .collect()
    }

    /// Saves a source as idle or active. A change goes into the log, since no event tells of it.
    pub(crate) fn decide(&mut self, db: &Connection, name: &Name, idle: bool, now: f64) -> Result<()> {
        let Some(source) = self.0.get_mut(name) else { return Ok(()) };
        if std::mem::replace(&mut source.idle, idle) != idle {
            journal::log_idleness(db, name, idle, now)?;
        }
        SOURCES.put(db, name, source)
    }
}
