//! The five kinds of event.

use serde::{Deserialize, Serialize};

use crate::sky::Direction;
use crate::time::Mjd;
use crate::timing::{Toa, check_name};
use crate::{Error, Name, Result};

/// One thing that happened to the array. Results depend on the set of events, never on their order.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
#[non_exhaustive]
pub enum Event {
    /// A timing residual.
    Toa(Toa),
    /// A pulsar joins, or gets a new weight or position.
    Join(Join),
    /// A pulsar leaves until its next join.
    Leave(Leave),
    /// TOAs are withdrawn.
    Retract(Retract),
    /// A source promises that nothing older will follow.
    Watermark(Watermark),
}

/// A pulsar joins the array.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
#[non_exhaustive]
pub struct Join {
    /// The pulsar.
    pub pulsar: Name,
    /// When.
    pub mjd: Mjd,
    /// Multiplies the pulsar's weight until its next join.
    pub weight: f64,
    /// Replaces any earlier position, from this time on.
    pub position: Option<Direction>,
}

/// A pulsar leaves the array, and its TOAs are left out until it joins again.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
#[non_exhaustive]
pub struct Leave {
    /// The pulsar.
    pub pulsar: Name,
    /// When.
    pub mjd: Mjd,
}

/// Withdraws one TOA of a source, or all of its TOAs of one pulsar.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
#[non_exhaustive]
pub struct Retract {
    /// The source of the TOAs; `None` for TOAs that name no source.
    pub source: Option<Name>,
    /// The one TOA.
    pub id: Option<Name>,
    /// The pulsar, where there is no `id`.
    pub pulsar: Option<Name>,
    /// Only versions below this are withdrawn. With `None` all are, even those yet to come.
    pub version: Option<u32>,
}

/// A source's promise that it has sent everything before `mjd`.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
#[non_exhaustive]
pub struct Watermark {
    /// The source; `None` for TOAs that name no source.
    pub source: Option<Name>,
    /// Nothing older will follow.
    pub mjd: Mjd,
}

impl Join {
    /// A join with a weight of 1 and no position.
    pub fn new(pulsar: impl Into<Name>, mjd: Mjd) -> Self {
        Self { pulsar: pulsar.into(), mjd, weight: 1.0, position: None }
    }
}

impl Leave {
    /// `pulsar` leaves at `mjd`.
    pub fn new(pulsar: impl Into<Name>, mjd: Mjd) -> Self {
        Self { pulsar: pulsar.into(), mjd }
    }
}

impl Retract {
    /// Withdraws the versions of one TOA that are below `version`.
    pub fn toa(source: Option<Name>, id: impl Into<Name>, version: Option<u32>) -> Self {
        Self { source, id: Some(id.into()), pulsar: None, version }
    }

    /// Withdraws a source's TOAs of one pulsar whose version is below `version`.
    pub fn series(source: Option<Name>, pulsar: impl Into<Name>, version: Option<u32>) -> Self {
        Self { source, id: None, pulsar: Some(pulsar.into()), version }
    }

    /// The lowest version that survives.
    pub(crate) fn floor(&self) -> i64 {
        self.version.map_or(i64::MAX, i64::from)
    }
}

impl Watermark {
    /// `source` has sent everything before `mjd`.
    pub fn new(source: Option<Name>, mjd: Mjd) -> Self {
        Self { source, mjd }
    }
}

impl Event {
    /// When it happened. A retraction has no time.
    pub fn mjd(&self) -> Option<Mjd> {
        match self {
            Self::Toa(Toa { mjd, .. })
            | Self::Join(Join { mjd, .. })
            | Self::Leave(Leave { mjd, .. })
            | Self::Watermark(Watermark { mjd, .. }) => Some(*mjd),
            Self::Retract(_) => None,
        }
    }

    /// The pulsar that it names.
    pub fn pulsar(&self) -> Option<&Name> {
        match self {
            Self::Toa(Toa { pulsar, .. })
            | Self::Join(Join { pulsar, .. })
            | Self::Leave(Leave { pulsar, .. }) => Some(pulsar),
            Self::Retract(retract) => retract.pulsar.as_ref(),
            Self::Watermark(_) => None,
        }
    }

    /// Its source, for the kinds that have one.
    pub(crate) fn source_mut(&mut self) -> Option<&mut Option<Name>> {
        match self {
            Self::Toa(Toa { source, .. })
            | Self::Retract(Retract { source, .. })
            | Self::Watermark(Watermark { source, .. }) => Some(source),
            Self::Join(_) | Self::Leave(_) => None,
        }
    }

    /// Refuses values that no observation could have.
    #[inline]
    pub(crate) fn check(&self) -> Result<()> {
        match self {
            Self::Toa(toa) => return toa.check(),
            Self::Join(join) if !(1e-30..=1e30).contains(&join.weight) => {
                let help = "give a positive weight; a `leave` event takes a pulsar out";
                return Err(Error::value("weight", join.weight, "which is not a possible weight", help));
            }
            Self::Retract(Retract { id: None, pulsar: None, .. }) => {
                let help = "give the `id` of one TOA, or a `pulsar` for its whole series";
                return Err(Error::value("id", "missing", "and so is pulsar", help));
            }
            Self::Retract(retract) => {
                check_name("id", retract.id.as_ref())?;
                check_name("source", retract.source.as_ref())?;
            }
            Self::Watermark(watermark) => check_name("source", watermark.source.as_ref())?,
            Self::Join(_) | Self::Leave(_) => {}
        }
        check_name("pulsar", self.pulsar())
    }
}

macro_rules! event_from {
    ($($kind:ident),*) => {$(
        impl From<$kind> for Event {
            fn from(event: $kind) -> Self {
                Self::$kind(event)
            }
        }
    )*};
}

event_from!(Toa, Join, Leave, Retract, Watermark);
