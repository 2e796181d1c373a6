//! What is known of pulsars apart from their events: their other names and their positions.

use std::collections::{BTreeMap, BTreeSet};

use serde::{Deserialize, Serialize};

use super::Direction;
use crate::Name;
use crate::name::telescope_suffix;

/// The B and J names of the pulsars that arrays time or might. A catalogue or par file adds others.
const ALIASES: [(&str, &str); 14] = [
    ("B0531+21", "J0534+2200"),
    ("B0833-45", "J0835-4510"),
    ("B1257+12", "J1300+1240"),
    ("B1516+02A", "J1518+0204A"),
    ("B1534+12", "J1537+1155"),
    ("B1620-26", "J1623-2631"),
    ("B1820-30A", "J1823-3021A"),
    ("B1821-24", "J1824-2452A"),
    ("B1821-24A", "J1824-2452A"),
    ("B1855+09", "J1857+0943"),
    ("B1913+16", "J1915+1606"),
    ("B1937+21", "J1939+2134"),
    ("B1953+29", "J1955+2908"),
    ("B1957+20", "J1959+2048"),
];

/// The first pulsars of their clusters, which arrays also name without their letter.
const LETTERED: [(&str, &str); 3] =
    [("J1518+0204", "J1518+0204A"), ("J1823-3021", "J1823-3021A"), ("J1824-2452", "J1824-2452A")];

/// Pulsars' positions and second names. A position here overrules one on a TOA that disagrees with it.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct Catalogue {
    aliases: BTreeMap<Name, Name>,
    positions: BTreeMap<Name, Direction>,
    /// The pulsars whose position gives way to that on their TOAs.
    #[serde(skip)]
    yielding: BTreeSet<Name>,
}

impl Default for Catalogue {
    fn default() -> Self {
        let aliases = ALIASES.iter().map(|&(b, j)| (b.into(), j.into())).collect();
        Self { aliases, positions: BTreeMap::new(), yielding: BTreeSet::new() }
    }
}

impl Catalogue {
    /// Sets the position of `pulsar`, replacing any earlier one.
    pub fn insert(&mut self, pulsar: &str, position: Direction) {
        self.yielding.remove(&self.key(pulsar));
        self.positions.insert(self.key(pulsar), position);
    }

    /// Sets a position that serves only if the pulsar's TOAs state none.
    pub(crate) fn suggest(&mut self, pulsar: &str, position: Direction) {
        self.insert(pulsar, position);
        self.yielding.insert(self.key(pulsar));
    }

    /// The position of the pulsar with `key`, if it outranks those on TOAs.
    pub(crate) fn ruling(&self, key: &Name) -> Option<Direction> {
        self.positions.get(key).copied().filter(|_| !self.yielding.contains(key))
    }

    /// Records that `b_name` and `j_name` are one pulsar.
    pub fn alias(&mut self, b_name: &str, j_name: &str) {
        let (old, key) = (self.key(b_name), self.key(j_name));
        if old == key {
            return;
        }
        if let Some(position) = self.positions.remove(&old) {
            self.positions.entry(key.clone()).or_insert(position);
        }
        for target in self.aliases.values_mut().filter(|target| **target == old) {
            *target = key.clone();
        }
        self.aliases.insert(old, key);
    }

    /// The same, under the keys that names have now: a store may hold one from an earlier version.
    pub(crate) fn rekeyed(&self) -> Self {
        let mut catalogue = Self::default();
        self.aliases.iter().for_each(|(other, key)| catalogue.alias(other, key));
        self.positions.iter().for_each(|(pulsar, position)| catalogue.insert(pulsar, *position));
        catalogue
    }

    /// Takes the names of `other`, and its positions where none here outranks those on TOAs.
    pub(crate) fn underlay(&mut self, other: &Self) {
        other.aliases.iter().for_each(|(name, key)| self.alias(name, key));
        for (pulsar, position) in &other.positions {
            if self.ruling(&self.key(pulsar)).is_none() {
                self.insert(pulsar, *position);
            }
        }
    }

    /// The position of `pulsar`, under either of its names.
    pub fn position(&self, pulsar: &str) -> Option<Direction> {
        self.positions.get(&self.key(pulsar)).copied()
    }

    /// As `position`, for a name that is a key already.
    pub(crate) fn at(&self, key: &Name) -> Option<Direction> {
        self.positions.get(key).copied()
    }

    /// The one name that all spellings of `pulsar` share: its J name where that is known, with no telescope's suffix.
    pub(crate) fn key(&self, pulsar: &str) -> Name {
        let name = Name::pulsar(pulsar);
        let bare = &name[..telescope_suffix(&name).unwrap_or(name.len())];
        let name =
            Name::from(LETTERED.iter().find(|(short, _)| *short == bare).map_or(bare, |(_, whole)| whole));
        self.aliases.get(&name).cloned().unwrap_or(name)
    }

    /// Every known name of `pulsar`, its key first.
    pub(crate) fn names(&self, pulsar: &str) -> Vec<Name> {
        let key = self.key(pulsar);
        let others = self.aliases.iter().filter(|(_, j)| **j == key).map(|(b, _)| b.clone());
        let short = LETTERED.iter().filter(|(_, whole)| *whole == &*key).map(|&(short, _)| short.into());
        std::iter::once(key.clone()).chain(others).chain(short).collect()
    }
}

/// The position that a full J name spells, such as J1909-3744. It is good to about 0.25°.
pub(crate) fn position_from_name(name: &str) -> Option<Direction> {
    let digits = name.strip_prefix('J')?.as_bytes();
    let pair = |at: usize, below: u8| match *digits.get(at..at + 2)? {
        [tens @ b'0'..=b'9', units @ b'0'..=b'9'] => {
            let value = (tens - b'0') * 10 + (units - b'0');
            (value < below).then_some(f64::from(value))
        }
        _ => None,
    };
    let sign = match digits.get(4)? {
        b'+' => 1.0,
        b'-' => -1.0,
        _ => return None,
    };
    if !digits.iter().skip(9).all(u8::is_ascii_alphabetic) {
        return None;
    }
    let ra_deg = 15.0 * (pair(0, 24)? + pair(2, 60)? / 60.0);
    Direction::from_equatorial_deg(ra_deg, sign * (pair(5, 91)? + pair(7, 60)? / 60.0)).ok()
}
