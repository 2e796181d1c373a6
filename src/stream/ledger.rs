//! Corrections: which version of each TOA stands.
//!
//! Every TOA with an id is appended to a log, whose older part may be on a shelf. Memory holds, for each id, only 32
//! bits of its hash and the place of its newest entry. So the log is read only when an id may have come before.

use std::hash::BuildHasher;

use foldhash::HashSet;
use foldhash::quality::RandomState;

use super::id_index::IdIndex;
use super::kinds::Kinds;
use super::shelf::{Packed, Shelf};
use super::{Sample, Toa};
use crate::{Error, Name, Result, limits};

/// An entry's number is one more than its offset in these.
const ALIGNMENT: usize = 8;

/// Entries end to end. Each one's sample has, as its `id`, the number of the one before it with that id, or 0.
#[derive(Debug, Default)]
struct Log {
    shelf: Option<Box<dyn Shelf>>,
    shelved_bytes: u64,
    recent: Vec<u8>,
    fetched: Vec<u8>,
}

impl Log {
    #[inline]
    fn append(&mut self, toa: Packed) -> Result<u32> {
        if let Some(shelf) = self.shelf.as_mut().filter(|_| self.recent.len() > limits::HELD_BYTES) {
            self.shelved_bytes = shelf.put(&self.recent)? + self.recent.len() as u64;
            self.recent.clear();
        }
        let number = (self.shelved_bytes + self.recent.len() as u64) / ALIGNMENT as u64 + 1;
        toa.write(&mut self.recent);
        self.recent.resize(self.recent.len().next_multiple_of(ALIGNMENT), 0);
        u32::try_from(number).map_err(|_| {
            Error::limit("the TOAs that have ids are past the limit of 32 GiB", "replay the archive in parts")
        })
    }

    fn get(&mut self, number: u32) -> Result<Packed<'_>> {
        let offset = u64::from(number - 1) * ALIGNMENT as u64;
        let mut bytes = match &mut self.shelf {
            Some(shelf) if offset < self.shelved_bytes => {
                self.fetched.resize((self.shelved_bytes - offset).min(Packed::MOST_BYTES as u64) as usize, 0);
                shelf.get(offset, &mut self.fetched)?;
                &self.fetched[..]
            }
            _ => &self.recent[(offset - self.shelved_bytes) as usize..],
        };
        Packed::read(&mut bytes)
            .ok_or_else(|| std::io::Error::other("a temporary file has been changed").into())
    }
}

/// Where one id stands in the index.
#[derive(Clone, Copy)]
pub(super) struct Trace {
    tag: u32,
    /// The number of its newest entry, with that entry's sample.
    pub(super) newest: Option<(u32, Sample)>,
}

/// All that is on record under one id. A version has a copy for each position and spelling that it came with,
/// since keeping only the first would make their order count.
pub(crate) struct History {
    trace: Trace,
    /// Newest first: each one's number, its pulsar's key, and the TOA.
    copies: Vec<(u32, Name, Toa)>,
}

impl History {
    /// Whether this very TOA is on record already. Other content under its version is an error.
    pub(crate) fn repeats(&self, key: &Name, toa: &Toa, id: &Name) -> Result<bool> {
        let mut copies =
            self.copies.iter().rev().filter(|(.., known)| known.version == toa.version).peekable();
        match copies.peek() {
            Some((_, known_key, known)) if known_key != key || known.content_order(toa).is_ne() => {
                Err(Ledger::conflict(known, id))
            }
            _ => Ok(copies.any(|(.., known)| known.template() == toa.template())),
        }
    }

    /// The first copy of the highest version, with its pulsar's key.
    pub(crate) fn latest(&self) -> Option<(&Name, &Toa)> {
        self.copies.iter().map(|(_, key, toa)| (key, toa)).max_by_key(|(_, toa)| toa.version)
    }
}

/// Every version of the TOAs that have ids.
#[derive(Debug, Default)]
pub(crate) struct Ledger {
    pub(super) kinds: Kinds,
    log: Log,
    pub(super) index: IdIndex,
    hasher: RandomState,
    /// The entries that a higher version has replaced.
    superseded: HashSet<u32>,
}

impl Ledger {
    pub(super) fn shelve_on(&mut self, shelf: Box<dyn Shelf>) {
        self.log.shelf = Some(shelf);
    }

    #[inline]
    pub(super) fn tag(&self, source: &Option<Name>, id: &str) -> u32 {
        self.hasher.hash_one((source, id)) as u32
    }

    #[inline]
    pub(super) fn trace(&mut self, tag: u32, source: &Option<Name>, id: &str) -> Result<Trace> {
        for number in self.index.numbers(tag) {
            let entry = self.log.get(number)?;
            if entry.id == id.as_bytes() && entry.sample.rest(&self.kinds.templates).source == *source {
                return Ok(Trace { tag, newest: Some((number, entry.sample)) });
            }
        }
        Ok(Trace { tag, newest: None })
    }

    /// Adds an entry under the id of `trace`, and gives its number. The sample's template is one of the kinds.
    #[inline]
    pub(super) fn append(&mut self, Trace { tag, newest }: Trace, sample: Sample, id: &str) -> Result<u32> {
        let before = newest.map_or(0, |(number, _)| number);
        let number =
            self.log.append(Packed { sample: Sample { id: before, ..sample }, id: id.as_bytes() })?;
        self.index.set(tag, before, number);
        Ok(number)
    }

    pub(crate) fn history(&mut self, source: &Option<Name>, id: &Name) -> Result<History> {
        let trace = self.trace(self.tag(source, id), source, id)?;
        let (mut copies, mut next) = (Vec::new(), trace.newest);
        while let Some((number, sample)) = next {
            let toa = Toa { id: Some(id.clone()), ..sample.toa(&self.kinds.templates) };
            copies.push((number, self.kinds.keys[sample.template as usize].clone(), toa));
            next = if sample.id == 0 { None } else { Some((sample.id, self.log.get(sample.id)?.sample)) };
        }
        Ok(History { trace, copies })
    }

    /// Records a new version or copy. Gives its sample, with its kind as `template` and its number as `id`.
    pub(crate) fn insert(&mut self, history: &History, key: &Name, toa: &Toa, id: &str) -> Result<Sample> {
        let sample = Sample::of(toa, self.kinds.place(key, toa));
        let number = self.append(history.trace, sample, id)?;
        let highest = history.latest().map_or(0, |(_, latest)| latest.version).max(toa.version);
        let all = history.copies.iter().map(|(number, _, toa)| (*number, toa)).chain([(number, toa)]);
        self.superseded.extend(all.filter(|(_, toa)| toa.version < highest).map(|(number, _)| number));
        Ok(Sample { id: number, ..sample })
    }

    #[inline]
    pub(super) fn is_superseded(&self, number: u32) -> bool {
        !self.superseded.is_empty() && self.superseded.contains(&number)
    }

    /// How many versions a higher one has replaced.
    pub(super) fn superseded(&self) -> u64 {
        self.superseded.len() as u64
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
}
