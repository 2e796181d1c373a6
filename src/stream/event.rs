//! The five kinds of event.

use std::ops::RangeInclusive;

use serde::{Deserialize, Serialize};

use crate::sky::Direction;
use crate::time::Mjd;
use crate::{Error, Name, Result, limits};

// These bounds keep 1/σ², and every sum of it, finite.
pub(super) const RESIDUALS_S: RangeInclusive<f64> = -1e6..=1e6;
pub(super) const ERRORS_S: RangeInclusive<f64> = 1e-18..=1e6;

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

/// The timing residual of one time of arrival.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
#[non_exhaustive]
pub struct Toa {
    /// The pulsar.
    pub pulsar: Name,
    /// When the pulse arrived.
    pub mjd: Mjd,
    /// The residual.
    pub residual_s: f64,
    /// Its stated error.
    pub error_s: f64,
    /// The radio frequency. Zero stands for an infinite one, as in tempo2.
    pub freq_mhz: Option<f64>,
    /// The receiver and backend, which choose the white noise.
    pub backend: Option<Name>,
    /// The observatory or pipeline.
    pub source: Option<Name>,
    /// Its identity within the source. Without one it is known by its content.
    pub id: Option<Name>,
    /// A higher version under the same id corrects a lower one.
    pub version: u32,
    /// Where the pulsar is.
    pub position: Option<Direction>,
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

impl Toa {
    /// The `freq_mhz` of a TOA with no dispersion left in it: zero, as in tempo2, where PINT has infinity.
    pub(crate) const INFINITE_MHZ: f64 = 0.0;

    /// A TOA with none of the optional fields.
    pub fn new(pulsar: impl Into<Name>, mjd: Mjd, residual_s: f64, error_s: f64) -> Self {
        Self {
            pulsar: pulsar.into(),
            mjd,
            residual_s,
            error_s,
            freq_mhz: None,
            backend: None,
            source: None,
            id: None,
            version: 0,
            position: None,
        }
    }

    /// Orders the TOAs of one pulsar by what they measured. Equal ones without ids are repeats.
    pub(crate) fn content_order(&self, other: &Self) -> std::cmp::Ordering {
        self.mjd.cmp(&other.mjd).then_with(|| {
            let [ours, theirs] = [self, other]
                .map(|toa| (&toa.backend, toa.freq_mhz, toa.residual_s, toa.error_s, &toa.source, &toa.id));
            ours.partial_cmp(&theirs).unwrap_or(std::cmp::Ordering::Equal)
        })
    }

    #[inline]
    pub(crate) fn check(&self) -> Result<()> {
        if !RESIDUALS_S.contains(&self.residual_s) {
            let help = "give a finite residual in seconds, or leave the row out";
            return Err(Error::value(
                "residual_s",
                self.residual_s,
                "which is not a possible residual",
                help,
            ));
        }
        if !ERRORS_S.contains(&self.error_s) {
            let fault =
                if self.error_s > 0.0 { "which is not a possible error" } else { "which is not positive" };
            let help = "give the TOA's uncertainty, above zero, or leave the row out";
            return Err(Error::value("error_s", format!("{:?}", self.error_s), fault, help));
        }
        if let Some(freq_mhz) = self.freq_mhz.filter(|freq| !(freq.is_finite() && *freq >= 0.0)) {
            let help = "give the radio frequency in MHz, or leave it empty";
            return Err(Error::value("freq_mhz", freq_mhz, "which is not a frequency", help));
        }
        check_name("pulsar", Some(&self.pulsar))?;
        check_name("backend", self.backend.as_ref())?;
        check_name("source", self.source.as_ref())?;
        check_name("id", self.id.as_ref())
    }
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

#[inline]
fn check_name(field: &str, name: Option<&Name>) -> Result<()> {
    match name {
        Some(name) if !(1..=limits::NAME_BYTES).contains(&name.len()) => {
            let help = format!("give a name of 1 to {} bytes", limits::NAME_BYTES);
            Err(Error::value(
                field,
                format!("`{name}`"),
                &format!("which is {} bytes long", name.len()),
                &help,
            ))
        }
        _ => Ok(()),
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
