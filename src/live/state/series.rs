//! Which sources have sent TOAs of each pulsar.

use std::collections::BTreeMap;

use rusqlite::Connection;
use serde::{Deserialize, Serialize};

use crate::store::SERIES;
use crate::stream::Registry;
use crate::{Name, Result};

/// One source's TOAs of one pulsar.
#[derive(Clone, Copy, Debug, Default, Serialize, Deserialize)]
pub(crate) struct Series {
    /// The highest version among them.
    pub(crate) top: u32,
    /// The ticket of the parcel that last replaced them.
    pub(crate) replaced: i64,
}

#[derive(Default)]
pub(crate) struct AllSeries {
    /// By slot, and then by source; the empty name is that of TOAs that give none.
    all: Vec<BTreeMap<Name, Series>>,
    /// By slot: the source and the version last noted, which the next TOA most likely has too.
    last: Vec<Option<(Option<Name>, u32)>>,
}

impl AllSeries {
    pub(crate) fn load(db: &Connection, registry: &mut Registry) -> Result<Self> {
        let mut all = Self::default();
        for (key, sources) in SERIES.all::<BTreeMap<Name, Series>, Vec<_>>(db)? {
            all.of(registry.slot(&key)?).extend(sources);
        }
        Ok(all)
    }

    #[inline]
    pub(crate) fn of(&mut self, slot: usize) -> &mut BTreeMap<Name, Series> {
        if self.all.len() <= slot {
            self.all.resize_with(slot + 1, BTreeMap::new);
            self.last.resize(slot + 1, None);
        }
        &mut self.all[slot]
    }

    /// Notes a TOA, and says whether that changed anything.
    #[inline]
    pub(crate) fn note(&mut self, slot: usize, from: &Option<Name>, version: u32) -> bool {
        if matches!(self.last.get(slot), Some(Some(last)) if (&last.0, last.1) == (from, version)) {
            return false;
        }
        let source = from.as_deref().unwrap_or_default();
        let is_known = self.of(slot).get(source).is_some_and(|series| series.top >= version);
        self.last[slot] = Some((from.clone(), version));
        if is_known {
            return false;
        }
        self.of(slot).entry(source.into()).or_default().top = version;
        true
    }

    /// A source other than `source` that has sent TOAs of the pulsar in `slot`.
    pub(crate) fn other_source(&self, slot: usize, source: &str) -> Option<&Name> {
        self.all.get(slot)?.keys().find(|other| other.as_str() != source)
    }

    pub(crate) fn save(&self, db: &Connection, slot: usize, key: &Name) -> Result<()> {
        self.all
            .get(slot)
            .filter(|sources| !sources.is_empty())
            .map_or(Ok(()), |sources| SERIES.put(db, key, sources))
    }
}
