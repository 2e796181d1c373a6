//! Which TOAs have been withdrawn.

use foldhash::HashMap;

use super::{Retract, Toa};
use crate::Name;

/// By source and name: the lowest version that survives.
type Floors = HashMap<Option<Name>, HashMap<Name, i64>>;

#[derive(Clone, Debug, Default)]
pub(crate) struct Retractions {
    by_id: Floors,
    by_key: Floors,
}

fn floor(floors: &Floors, source: &Option<Name>, name: &str) -> i64 {
    floors.get(source).and_then(|floors| floors.get(name)).copied().unwrap_or(0)
}

impl Retractions {
    /// Records a retraction, whose pulsar has `key`, and says whether it is news.
    pub(crate) fn retract(&mut self, retract: &Retract, key: Option<Name>) -> bool {
        let (floors, name) = match (&retract.id, key) {
            (Some(id), _) => (&mut self.by_id, id.clone()),
            (None, Some(key)) => (&mut self.by_key, key),
            (None, None) => return false,
        };
        let floor = floors.entry(retract.source.clone()).or_default().entry(name).or_insert(-1);
        let news = retract.floor() > *floor;
        *floor = retract.floor().max(*floor);
        news
    }

    /// The lowest version that survives in one source's series of the pulsar with `key`.
    pub(crate) fn series_floor(&self, source: &Option<Name>, key: &Name) -> i64 {
        floor(&self.by_key, source, key)
    }

    pub(crate) fn is_empty(&self) -> bool {
        self.by_id.is_empty() && self.by_key.is_empty()
    }

    pub(crate) fn is_retracted(&self, key: &Name, toa: &Toa) -> bool {
        self.reaches(key, toa, toa.id.as_deref())
    }

    /// As `is_retracted`, for a TOA whose id stands apart from it.
    pub(super) fn reaches(&self, key: &Name, toa: &Toa, id: Option<&str>) -> bool {
        let below = |floors: &Floors, name: &str| i64::from(toa.version) < floor(floors, &toa.source, name);
        below(&self.by_key, key) || id.is_some_and(|id| below(&self.by_id, id))
    }
}
