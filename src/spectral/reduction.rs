//! What a reduction can be told.

use std::fmt;
use std::str::FromStr;

use crate::coupling::{Harmonics, Null};
use crate::{Error, Result, limits};

/// The patterns on the sky that are kept.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum Degree {
    /// The harmonics up to this ℓ.
    Up(usize),
    /// One pattern for each pulsar: the most that can be kept.
    All,
}

impl fmt::Display for Degree {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Self::Up(lmax) => lmax.fmt(f),
            Self::All => f.write_str("all"),
        }
    }
}

impl FromStr for Degree {
    type Err = Error;

    fn from_str(text: &str) -> Result<Self> {
        if text == "all" {
            return Ok(Self::All);
        }
        let help = format!("choose --lmax from 2 to {}, or all", limits::LMAX);
        text.parse().map(Self::Up).map_err(|_| Error::value("lmax", text, "which is not a degree", &help))
    }
}

/// A number, or the word `all`.
impl serde::Serialize for Degree {
    fn serialize<S: serde::Serializer>(&self, serializer: S) -> Result<S::Ok, S::Error> {
        match self {
            Self::Up(lmax) => lmax.serialize(serializer),
            Self::All => serializer.collect_str(self),
        }
    }
}

impl<'de> serde::Deserialize<'de> for Degree {
    fn deserialize<D: serde::Deserializer<'de>>(deserializer: D) -> Result<Self, D::Error> {
        let value = serde_json::Value::deserialize(deserializer)?;
        value.as_str().map_or_else(|| value.to_string().parse(), str::parse).map_err(serde::de::Error::custom)
    }
}

/// The settings of a reduction. Each has a flag of the same name.
#[derive(Clone, Copy, Debug, PartialEq)]
#[non_exhaustive]
pub struct Reduction {
    /// The harmonics to remove.
    pub null: Null,
    /// The patterns to keep.
    pub lmax: Degree,
    /// How many frequencies k/T to keep.
    pub frequencies: usize,
    /// At how many frequencies the nuisance harmonics are removed.
    pub null_frequencies: usize,
    /// The width of the prior on each nuisance coefficient.
    pub null_scale_us: f64,
}

impl Default for Reduction {
    fn default() -> Self {
        Self {
            null: Null::Dipole,
            lmax: Degree::Up(2),
            frequencies: 14,
            null_frequencies: 30,
            null_scale_us: 100.0,
        }
    }
}

impl Reduction {
    /// Refuses settings that cannot be meant, and gives the harmonics.
    pub(crate) fn check(&self) -> Result<Harmonics> {
        check_pairs("--frequencies", self.frequencies)?;
        check_pairs("--null-frequencies", self.null_frequencies)?;
        if self.null != Null::None && self.null_frequencies < self.frequencies {
            let fault =
                format!("which would leave some of the {} kept frequencies uncleaned", self.frequencies);
            let help = "raise --null-frequencies, or lower --frequencies";
            return Err(Error::value("--null-frequencies", self.null_frequencies, &fault, help));
        }
        if !(1e-6..=1e6).contains(&self.null_scale_us) {
            let help = "give microseconds from 1e-6 to 1e6: some hundred times the error to remove";
            return Err(Error::value("--null-scale-us", self.null_scale_us, "which is out of range", help));
        }
        Harmonics::new(self.null, if let Degree::Up(lmax) = self.lmax { lmax } else { 2 })
    }

    /// The frequencies that each pulsar's statistics must hold.
    pub(crate) fn pairs(&self) -> usize {
        if self.null == Null::None { self.frequencies } else { self.null_frequencies }
    }
}

fn check_pairs(flag: &str, pairs: usize) -> Result<()> {
    if (1..=limits::COMPONENTS).contains(&pairs) {
        return Ok(());
    }
    Err(Error::value(flag, pairs, "which is out of range", &format!("give from 1 to {}", limits::COMPONENTS)))
}
