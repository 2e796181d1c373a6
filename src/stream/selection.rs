//! Which pulsars `--only` and `--exclude` let in.

use std::collections::BTreeSet;

use super::Settings;
use crate::Name;
use crate::sky::Catalogue;

/// The keys of the pulsars that each names.
#[derive(Clone, Debug)]
pub(crate) struct Selection {
    only: BTreeSet<Name>,
    exclude: BTreeSet<Name>,
}

impl Selection {
    pub(crate) fn new(settings: &Settings, catalogue: &Catalogue) -> Self {
        let keys = |names: &[String]| names.iter().map(|name| catalogue.key(name)).collect();
        Self { only: keys(&settings.only), exclude: keys(&settings.exclude) }
    }

    pub(crate) fn admits(&self, key: &Name) -> bool {
        (self.only.is_empty() || self.only.contains(key)) && !self.exclude.contains(key)
    }

    /// For a pulsar that has all these keys.
    pub(crate) fn admits_any(&self, keys: &[Name]) -> bool {
        keys.iter().any(|key| self.admits(key)) && !keys.iter().any(|key| self.exclude.contains(key))
    }

    /// The keys that it names, and that are not known.
    pub(crate) fn strays(&self, is_known: impl Fn(&Name) -> bool) -> impl Iterator<Item = &Name> {
        self.only.union(&self.exclude).filter(move |key| !is_known(key))
    }
}
