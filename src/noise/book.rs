//! Noise values under enterprise's names, in layers that override one another.

use std::collections::{BTreeMap, BTreeSet};
use std::ops::Bound;

use serde::{Deserialize, Serialize};

use super::keys::AVERAGED;
use super::{DmUnits, Interpretation};
use crate::name::{designation_end, telescope_suffix};
use crate::{Error, Name, Result};

const WIND_DENSITY: &str = "n_earth";

/// The name with which `key` starts.
fn owner(key: &str) -> &str {
    key.split('_').next().unwrap_or_default()
}

/// Noise dictionaries such as `{"J1909-3744_GUPPI_efac": 1.02}`. Later ones override earlier ones.
#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
pub struct NoiseBook {
    pub(super) layers: Vec<Layer>,
    #[serde(skip)]
    pub(crate) datasets: Vec<DatasetNoise>,
    /// The units of DM noise that the data have chosen, by the file that gives its amplitude.
    #[serde(skip)]
    pub(crate) dm_units: BTreeMap<Name, DmUnits>,
}

/// A data set, whose noise is that of its own TOAs alone.
#[derive(Clone, Debug, Default, PartialEq)]
pub(crate) struct DatasetNoise {
    pub(crate) name: Name,
    pub(crate) interpretation: Interpretation,
    /// Every name of the pulsars that it has TOAs of.
    pub(crate) pulsars: BTreeSet<Name>,
}

#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
pub(super) struct Layer {
    origin: String,
    values: BTreeMap<String, f64>,
    /// Each key's file, where the layer is a folder.
    #[serde(default)]
    files: BTreeMap<String, Name>,
    /// Whether it came in a file of events. All such layers have one rank, the lowest.
    #[serde(skip)]
    pub(super) embedded: bool,
    /// The one data set that it serves.
    #[serde(skip)]
    pub(super) dataset: Option<Name>,
}

/// One key of a dictionary.
#[derive(Clone, Copy, Debug)]
pub(crate) struct Entry<'a> {
    pub(crate) key: &'a str,
    /// What follows the pulsar's name.
    pub(crate) rest: &'a str,
    pub(crate) value: f64,
    pub(crate) origin: &'a str,
}

impl Entry<'_> {
    /// The error for two keys of equal authority that give one thing two values.
    pub(super) fn clash(&self, other: &Entry) -> Error {
        let mut sides =
            [self, other].map(|side| format!("`{}` is {} in {}", side.key, side.value, side.origin));
        sides.sort();
        let help = "remove one of the two, or give the right value in a later --noise file";
        Error::invalid(sides.join(", but "), help).in_file(self.origin.min(other.origin))
    }
}

impl Layer {
    fn entry<'a>(&'a self, key: &'a str, rest: &'a str, value: f64) -> Entry<'a> {
        Entry { key, rest, value, origin: self.files.get(key).map_or(&*self.origin, Name::as_str) }
    }

    /// The entries under the name `pulsar`; with `suffixed`, also those under that name and a telescope's.
    fn under<'a>(&'a self, pulsar: &'a str, suffixed: bool) -> impl Iterator<Item = Entry<'a>> {
        self.values
            .range::<str, _>((Bound::Included(pulsar), Bound::Unbounded))
            .map_while(move |(key, value)| Some((key.as_str(), key.strip_prefix(pulsar)?, *value)))
            .filter_map(move |(key, rest, value)| {
                let (suffix, rest) = rest.split_once('_').unwrap_or((rest, ""));
                let name = &key[..pulsar.len() + suffix.len()];
                let is_ours = suffix.is_empty() || (suffixed && telescope_suffix(name) == Some(pulsar.len()));
                is_ours.then(|| self.entry(key, rest, value))
            })
    }

    /// The entries under any of `names`, each under the longest that fits it.
    pub(super) fn entries<'a>(&'a self, names: &'a [Name], suffixed: bool) -> Vec<Entry<'a>> {
        let mut entries: Vec<_> = names.iter().flat_map(|name| self.under(name, suffixed)).collect();
        entries.sort_by_key(|entry| (entry.key, entry.rest.len()));
        entries.dedup_by_key(|entry| entry.key);
        entries
    }
}

impl NoiseBook {
    /// Adds a dictionary that overrides those before it. `origin` names it in messages.
    pub fn push(&mut self, origin: &str, values: impl IntoIterator<Item = (String, f64)>) {
        let mut values: BTreeMap<_, _> =
            values.into_iter().map(|(key, value)| (Name::pulsar(&key).to_string(), value)).collect();
        // enterprise_extensions names the solar wind's density for no pulsar: it is that of each one in the file.
        let pulsars: BTreeSet<_> = values
            .keys()
            .filter(|key| designation_end(key).is_some())
            .map(|key| owner(key).to_owned())
            .collect();
        if let Some(density) = values.get(WIND_DENSITY).copied().filter(|_| !pulsars.is_empty()) {
            values.remove(WIND_DENSITY);
            for pulsar in pulsars {
                values.entry(format!("{pulsar}_{WIND_DENSITY}")).or_insert(density);
            }
        }
        self.layers.push(Layer { origin: origin.to_owned(), values, ..Layer::default() });
    }

    /// Has its dictionaries serve one data set alone.
    pub(crate) fn of_dataset(mut self, dataset: Option<&Name>) -> Self {
        self.layers.iter_mut().for_each(|layer| layer.dataset = dataset.cloned());
        self
    }

    /// Says that the errors of `pulsar` in the file `origin` already hold its white noise.
    pub(crate) fn averaged(origin: &str, pulsar: &str) -> Self {
        let mut book = Self::default();
        book.push(origin, [(format!("{pulsar}_{AVERAGED}"), 1.0)]);
        book
    }

    /// Adds the dictionaries of `other`, which override these.
    pub(crate) fn extend(&mut self, other: Self) {
        self.layers.extend(other.layers);
    }

    /// Adds the dictionaries that a file of events holds, which all others override.
    pub(crate) fn underlay(&mut self, other: Self) {
        for layer in other.layers {
            // In the order of their names, so that the order of the inputs does not count.
            let place = self.layers.partition_point(|known| known.embedded && known.origin < layer.origin);
            self.layers.insert(place, Layer { embedded: true, ..layer });
        }
    }

    /// Makes one dictionary of those in the folder `origin`, whose files have equal authority.
    ///
    /// A key that names no pulsar is used by no model, and may differ from file to file.
    pub(crate) fn merged(self, origin: &str) -> Result<Self> {
        let mut all = Layer { origin: origin.to_owned(), ..Layer::default() };
        for layer in &self.layers {
            let file = Name::from(&*layer.origin);
            for (key, &value) in &layer.values {
                let known = *all.values.entry(key.clone()).or_insert(value);
                all.files.entry(key.clone()).or_insert_with(|| file.clone());
                if known != value && designation_end(key).is_some() {
                    return Err(layer.entry(key, "", value).clash(&all.entry(key, "", known)));
                }
            }
        }
        Ok(Self { layers: vec![all], ..Self::default() })
    }

    pub(crate) fn is_empty(&self) -> bool {
        self.layers.is_empty()
    }

    /// Whether it says more than that some errors hold their white noise.
    pub(crate) fn has_values(&self) -> bool {
        self.all_entries().any(|entry| !entry.key.ends_with(AVERAGED))
    }

    /// The names with which its keys start.
    pub(crate) fn pulsars(&self) -> BTreeSet<String> {
        self.all_entries().map(|entry| owner(entry.key).to_owned()).collect()
    }

    /// Whether the two hold the same values, wherever they came from.
    pub(crate) fn same_values(&self, other: &Self) -> bool {
        self.layers.iter().map(|layer| &layer.values).eq(other.layers.iter().map(|layer| &layer.values))
    }

    /// Where each dictionary came from.
    pub(crate) fn all_origins(&self) -> impl Iterator<Item = &str> {
        self.layers.iter().map(|layer| layer.origin.as_str())
    }

    /// Every entry, with its whole key as its `rest`.
    pub(crate) fn all_entries(&self) -> impl Iterator<Item = Entry<'_>> {
        let layers = self.layers.iter();
        layers.flat_map(|layer| layer.values.iter().map(|(key, &value)| layer.entry(key, key, value)))
    }

    /// The entries that are about none of `names`, or in a data set about none that it times; less those about `spared`.
    pub(crate) fn unclaimed<'a>(&'a self, names: &[Name], spared: &[Name]) -> Vec<Entry<'a>> {
        let of_layer = |layer: &'a Layer| {
            let dataset = self.datasets.iter().find(|dataset| Some(&dataset.name) == layer.dataset.as_ref());
            let timed =
                names.iter().filter(|name| dataset.is_none_or(|dataset| dataset.pulsars.contains(*name)));
            let names: Vec<_> = timed.chain(spared).cloned().collect();
            let claimed: BTreeSet<_> =
                layer.entries(&names, true).iter().map(|entry| entry.key.to_owned()).collect();
            let others = layer.values.iter().filter(move |(key, _)| !claimed.contains(*key));
            others.map(|(key, &value)| layer.entry(key, key, value))
        };
        self.layers.iter().flat_map(of_layer).collect()
    }

    /// The entries of the pulsar with these `names`, with or without a telescope's suffix.
    pub(crate) fn entries<'a>(&'a self, names: &'a [Name]) -> impl Iterator<Item = Entry<'a>> {
        self.layers.iter().flat_map(|layer| layer.entries(names, true))
    }
}
