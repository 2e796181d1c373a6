//! Which pulsars `--only` and `--exclude` let in, and which TOAs `--backends` and `--sources` do.

use std::collections::BTreeSet;

use super::{Settings, Toa};
use crate::name::fits_pattern;
use crate::sky::Catalogue;
use crate::{Error, Name, Result};

/// The most backends or sources that an error lists.
const LISTED: usize = 100;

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

/// The backends and the sources whose TOAs are used.
#[derive(Clone, Debug)]
pub(crate) struct ToaFilter {
    backends: Patterns,
    sources: Patterns,
}

impl ToaFilter {
    pub(crate) fn new(settings: &Settings) -> Self {
        Self {
            backends: Patterns::new("backend", &settings.backends),
            sources: Patterns::new("source", &settings.sources),
        }
    }

    #[inline]
    pub(crate) fn admits(&self, toa: &Toa) -> bool {
        self.backends.admit(&toa.backend) && self.sources.admit(&toa.source)
    }

    /// Notes that the inputs have the backend and the source of `toa`, whether or not it is used.
    #[inline]
    pub(super) fn note(&mut self, toa: &Toa) {
        self.backends.note(&toa.backend);
        self.sources.note(&toa.source);
    }

    /// Refuses a name that fits none of the TOAs so far.
    pub(crate) fn check(&self) -> Result<()> {
        self.backends.check().and_then(|()| self.sources.check())
    }
}

/// What one flag asks of one field of the TOAs. With no patterns it takes them all.
#[derive(Clone, Debug)]
struct Patterns {
    field: &'static str,
    patterns: Vec<String>,
    /// The field's values so far, if there are patterns.
    seen: BTreeSet<Name>,
}

impl Patterns {
    fn new(field: &'static str, patterns: &[String]) -> Self {
        let patterns = patterns.iter().map(|pattern| pattern.trim().to_owned()).collect();
        Self { field, patterns, seen: BTreeSet::new() }
    }

    #[inline]
    fn admit(&self, name: &Option<Name>) -> bool {
        let fits = |name: &Name| self.patterns.iter().any(|pattern| fits_pattern(pattern, name));
        self.patterns.is_empty() || name.as_ref().is_some_and(fits)
    }

    #[inline]
    fn note(&mut self, name: &Option<Name>) {
        if !self.patterns.is_empty()
            && let Some(name) = name.as_ref().filter(|name| !self.seen.contains(*name))
        {
            self.seen.insert(name.clone());
        }
    }

    fn check(&self) -> Result<()> {
        let Self { field, patterns, seen } = self;
        let unmatched: Vec<_> = (patterns.iter())
            .filter(|pattern| !seen.iter().any(|name| fits_pattern(pattern, name)))
            .map(|pattern| format!("`{pattern}`"))
            .collect();
        if unmatched.is_empty() {
            return Ok(());
        }
        let known: Vec<_> = seen.iter().take(LISTED).map(Name::as_str).collect();
        let help = match (known.join(", "), seen.len() - known.len()) {
            _ if seen.is_empty() && *field == "source" => {
                "the TOAs name no source: choose a telescope by its backends, with --backends".to_owned()
            }
            _ if seen.is_empty() => format!("the TOAs name no {field}: leave the flag out"),
            (known, 0) => format!("choose among {known}; * stands for any text"),
            (known, more) => format!("choose among {known} and {more} more; * stands for any text"),
        };
        let message = format!("--{field}s names a {field} that no TOA has: {}", unmatched.join(", "));
        Err(Error::invalid(message, help).with_field(&format!("--{field}s")))
    }
}
