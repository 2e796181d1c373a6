//! What any list says of a pulsar.

use crate::Name;
use crate::sky::Direction;

/// One pulsar of a list.
#[derive(Clone, Debug, PartialEq)]
#[non_exhaustive]
pub struct Listed {
    /// Its name; the J name, where two are given.
    pub name: Name,
    /// Its B name, where two are given.
    pub other_name: Option<Name>,
    /// Where it is. A table may leave that to a full J name.
    pub position: Option<Direction>,
    /// The table's `weight`, or 1/error² in s⁻² where it gives an error.
    pub weight: Option<f64>,
    /// Its spin period.
    pub period_s: Option<f64>,
    /// The catalogue's `ASSOC`, which names a globular cluster as `GC:`.
    pub associations: Option<String>,
    /// The line on which it starts.
    pub line: u64,
}
