//! Everything but the events that decides the records.

use std::collections::BTreeMap;

use foldhash::HashSet;
use serde::{Deserialize, Serialize};

use crate::error::some_of;
use crate::noise::NoiseBook;
use crate::sky::{Catalogue, Direction};
use crate::stream::{Registry, Settings};
use crate::{Name, Result};

/// Noise values and positions given to a running server.
#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
#[serde(default, deny_unknown_fields)]
pub(crate) struct Additions {
    pub(crate) noise: BTreeMap<String, f64>,
    /// Right ascension and declination, in degrees.
    pub(crate) positions: BTreeMap<Name, (f64, f64)>,
    /// From a pulsar's other name to its key.
    aliases: BTreeMap<Name, Name>,
}

/// The value that counts for each key.
fn values(book: &NoiseBook) -> BTreeMap<String, f64> {
    book.all_entries().map(|entry| (Name::pulsar(entry.key).to_string(), entry.value)).collect()
}

/// Later ones override earlier ones.
impl FromIterator<Self> for Additions {
    fn from_iter<I: IntoIterator<Item = Self>>(each: I) -> Self {
        each.into_iter().fold(Self::default(), |mut all, more| {
            all.noise.extend(more.noise);
            all.positions.extend(more.positions);
            all.aliases.extend(more.aliases);
            all
        })
    }
}

impl Additions {
    /// The values of `noise`, and these `places` of pulsars under each of their names in `catalogue`.
    pub(crate) fn new<'a>(
        noise: &NoiseBook,
        places: impl Iterator<Item = (&'a Name, Direction)>,
        catalogue: &Catalogue,
    ) -> Self {
        let mut additions = Self { noise: values(noise), ..Self::default() };
        for (key, position) in places {
            additions.positions.insert(key.clone(), position.equatorial_deg());
            let others = catalogue.names(key).into_iter().skip(1);
            additions.aliases.extend(others.map(|other| (other, key.clone())));
        }
        additions
    }

    pub(crate) fn position(pulsar: Name, position: Direction) -> Self {
        Self { positions: [(pulsar, position.equatorial_deg())].into(), ..Self::default() }
    }

    pub(crate) fn is_empty(&self) -> bool {
        self.noise.is_empty() && self.positions.is_empty()
    }

    /// A warning of the noise keys that have no effect on the pulsars of `registry`.
    pub(crate) fn doubts(&self, registry: &Registry) -> Vec<String> {
        let names = registry.all_names();
        let about_them: HashSet<_> = registry.noise.entries(&names).map(|entry| entry.key).collect();
        let unused = registry.pulsars().iter().flat_map(|pulsar| &pulsar.noise.remarks.unused);
        let unknown: HashSet<_> = unused.map(|(_, key)| key).collect();
        let keys =
            |is_so: &dyn Fn(&String) -> bool| self.noise.keys().filter(|key| is_so(key)).collect::<Vec<_>>();
        [
            ("are of no pulsar in the log so far", keys(&|key| !about_them.contains(&**key))),
            ("are not used", keys(&|key| unknown.contains(key))),
        ]
        .into_iter()
        .filter(|(_, keys)| !keys.is_empty())
        .map(|(doubt, keys)| format!("these noise keys {doubt}: {}", some_of(keys)))
        .collect()
    }
}

/// What the flags and their files say, and what was added since.
#[derive(Clone, Debug, Default, Serialize, Deserialize)]
pub(crate) struct Setup {
    pub(crate) settings: Settings,
    catalogue: Catalogue,
    noise: NoiseBook,
    /// Oldest first. They override the files.
    #[serde(default)]
    pub(crate) added: Vec<Additions>,
}

impl Setup {
    pub(crate) fn new(settings: Settings, catalogue: Catalogue, noise: NoiseBook) -> Self {
        Self { settings, catalogue, noise, added: Vec::new() }
    }

    pub(crate) fn models(&self) -> Result<(Catalogue, NoiseBook)> {
        let (mut catalogue, mut noise) = (self.catalogue.rekeyed(), self.noise.clone());
        for additions in &self.added {
            additions.aliases.iter().for_each(|(other, key)| catalogue.alias(other, key));
            for (name, &(ra_deg, dec_deg)) in &additions.positions {
                catalogue.insert(name, Direction::from_equatorial_deg(ra_deg, dec_deg)?);
            }
            if !additions.noise.is_empty() {
                noise.push("the added noise", additions.noise.clone());
            }
        }
        Ok((catalogue, noise))
    }

    pub(crate) fn registry(&self) -> Result<Registry> {
        let (catalogue, noise) = self.models()?;
        Registry::new(self.settings.clone(), catalogue, noise)
    }

    /// Takes over what was added to `stored`, but for the values that our files have since given otherwise.
    pub(crate) fn succeeding(mut self, stored: &Self) -> Self {
        fn stands<T: PartialEq>(added: T, then: Option<T>, now: Option<T>) -> bool {
            now == then || now.is_none_or(|now| now == added)
        }
        let noises = [stored, &self].map(|setup| values(&setup.noise));
        let mut added = stored.added.clone();
        for additions in &mut added {
            additions.noise.retain(|key, value| stands(&*value, noises[0].get(key), noises[1].get(key)));
            additions.positions.retain(|name, position| {
                let [then, now] = [stored, &self]
                    .map(|setup| setup.catalogue.position(name).map(Direction::equatorial_deg));
                stands(*position, then, now)
            });
        }
        self.added = added;
        self
    }

    /// Whether the files are those that `stored` was made with.
    pub(crate) fn has_files_of(&self, stored: &Self) -> bool {
        self.catalogue == stored.catalogue && self.noise.same_values(&stored.noise)
    }

    /// How this differs in effect from the one that a store remembers.
    pub(crate) fn differences(&self, stored: &Self) -> Result<Vec<String>> {
        let [ours, theirs] =
            [self, stored].map(|setup| serde_json::to_value(&setup.settings).unwrap_or_default());
        let settings = (ours.as_object().into_iter().flatten())
            .filter(|(key, value)| theirs[key] != **value)
            .map(|(key, value)| format!("--{} {} (not {value})", key.replace('_', "-"), theirs[key]));
        let (ours, theirs) = (self.models()?, stored.models()?);
        let positions = (ours.0 != theirs.0).then(|| "other --pulsars".to_owned());
        let noise = (values(&ours.1) != values(&theirs.1)).then(|| "other --noise".to_owned());
        Ok(settings.chain(positions).chain(noise).collect())
    }
}
