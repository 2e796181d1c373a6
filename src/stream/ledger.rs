//! Corrections and retractions: which version of each TOA stands.

use std::collections::BTreeMap;

use foldhash::{HashMap, HashSet};

use super::{Retract, Toa};
use crate::{Error, Name, Result};

type Scoped = (Option<Name>, Name);

/// Every version of the TOAs that have ids, and every retraction.
#[derive(Clone, Debug, Default)]
pub(crate) struct Ledger {
    /// With each TOA, its pulsar's key. The highest version is last. A version has a copy for each position and
    /// spelling that it came with, since keeping only the first would make their order count.
    versions: HashMap<Scoped, Vec<(Name, Toa)>>,
    /// The ids whose highest version is in each epoch that is still open.
    open: BTreeMap<i64, HashSet<Scoped>>,
    /// The lowest version that survives, by id and by pulsar key.
    id_floors: HashMap<Scoped, i64>,
    series_floors: HashMap<Scoped, i64>,
}

impl Ledger {
    /// Whether this very TOA is on record already. Other content under its version is an error.
    pub(crate) fn repeats(&self, key: &Name, toa: &Toa, id: &Name) -> Result<bool> {
        let versions = self.versions.get(&(toa.source.clone(), id.clone()));
        let mut copies =
            versions.into_iter().flatten().filter(|(_, known)| known.version == toa.version).peekable();
        match copies.peek() {
            Some((known_key, known)) if known_key != key || known.content_order(toa).is_ne() => {
                Err(Self::conflict(known, id))
            }
            _ => Ok(copies.any(|(_, known)| known == toa)),
        }
    }

    /// The error for new content under the id and version of `known`.
    pub(crate) fn conflict(known: &Toa, id: &str) -> Error {
        let Toa { pulsar, mjd, residual_s, .. } = known;
        let fault = format!(
            "under which id `{id}` already has other content ({pulsar}, MJD {mjd}, {residual_s:e} s)"
        );
        Error::value(
            "version",
            known.version,
            &fault,
            "give a correction a higher `version`, and another TOA another `id`",
        )
    }

    /// The highest version on record of one TOA, with its pulsar's key.
    pub(crate) fn latest(&self, source: &Option<Name>, id: &Name) -> Option<&(Name, Toa)> {
        self.versions.get(&(source.clone(), id.clone()))?.last()
    }

    /// Records a new version or copy, which belongs to `epoch`.
    pub(crate) fn insert(&mut self, key: Name, toa: Toa, id: Name, epoch: i64) {
        let scoped = (toa.source.clone(), id);
        let versions = self.versions.entry(scoped.clone()).or_default();
        versions.reserve_exact(1);
        let place = versions.partition_point(|(_, known)| known.version < toa.version);
        if place == versions.len() {
            self.open.entry(epoch).or_default().insert(scoped);
        }
        versions.insert(place, (key, toa));
    }

    /// Records a retraction, whose pulsar has `key`, and says whether it is news.
    pub(crate) fn retract(&mut self, retract: &Retract, key: Option<Name>) -> bool {
        let (floors, name) = match (&retract.id, key) {
            (Some(id), _) => (&mut self.id_floors, id.clone()),
            (None, Some(key)) => (&mut self.series_floors, key),
            (None, None) => return false,
        };
        let floor = floors.entry((retract.source.clone(), name)).or_insert(-1);
        let news = retract.floor() > *floor;
        *floor = retract.floor().max(*floor);
        news
    }

    /// The lowest version that survives in one source's series of the pulsar with `key`.
    pub(crate) fn series_floor(&self, source: &Option<Name>, key: &Name) -> i64 {
        self.series_floors.get(&(source.clone(), key.clone())).copied().unwrap_or(0)
    }

    pub(crate) fn has_retractions(&self) -> bool {
        !(self.id_floors.is_empty() && self.series_floors.is_empty())
    }

    pub(crate) fn is_retracted(&self, key: &Name, toa: &Toa) -> bool {
        let below = |floors: &HashMap<Scoped, i64>, name: &Name| {
            !floors.is_empty()
                && floors
                    .get(&(toa.source.clone(), name.clone()))
                    .is_some_and(|&floor| i64::from(toa.version) < floor)
        };
        below(&self.series_floors, key) || toa.id.as_ref().is_some_and(|id| below(&self.id_floors, id))
    }

    /// The first epoch that may hold a TOA with an id.
    pub(crate) fn first_open(&self) -> Option<i64> {
        self.open.keys().next().copied()
    }

    /// The highest versions that were filed under `epoch`. A correction may since have moved one.
    pub(crate) fn close(&mut self, epoch: i64) -> Vec<Toa> {
        let ids = self.open.remove(&epoch).unwrap_or_default();
        ids.iter()
            .filter_map(|id| self.versions.get(id))
            .flat_map(|versions| highest(versions))
            .map(|(_, toa)| toa.clone())
            .collect()
    }

    /// How many versions a higher one has replaced.
    pub(crate) fn superseded(&self) -> u64 {
        self.versions.values().map(|versions| (versions.len() - highest(versions).len()) as u64).sum()
    }
}

/// The copies of the highest version.
fn highest(versions: &[(Name, Toa)]) -> &[(Name, Toa)] {
    versions.chunk_by(|a, b| a.1.version == b.1.version).next_back().unwrap_or_default()
}
