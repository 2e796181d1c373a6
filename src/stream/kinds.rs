//! The templates of the TOAs that are kept as bytes, each once.

use std::hash::BuildHasher;

use foldhash::fast::RandomState;
use hashbrown::HashTable;

use super::Toa;
use crate::Name;

#[derive(Debug, Default)]
pub(super) struct Kinds {
    pub(super) templates: Vec<Toa>,
    /// The key of each one's pulsar.
    pub(super) keys: Vec<Name>,
    places: HashTable<u32>,
    hasher: RandomState,
}

impl Kinds {
    /// The place of the template of `toa`, whose pulsar has `key`.
    pub(super) fn place(&mut self, key: &Name, toa: &Toa) -> u32 {
        let Self { templates, keys, places, hasher } = self;
        let hash = |toa: &Toa| hasher.hash_one(traits(toa));
        let is_alike = |&place: &u32| traits(&templates[place as usize]) == traits(toa);
        let found = places.entry(hash(toa), is_alike, |&place| hash(&templates[place as usize]));
        *found
            .or_insert_with(|| {
                templates.push(toa.template());
                keys.push(key.clone());
                keys.len() as u32 - 1
            })
            .get()
    }
}

fn traits(toa: &Toa) -> impl std::hash::Hash + Eq {
    let position = toa.position.map(|position| <[f64; 2]>::from(position.equatorial_deg()).map(f64::to_bits));
    (&toa.pulsar, &toa.backend, &toa.source, toa.version, position, &toa.dataset)
}
