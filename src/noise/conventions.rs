//! What a noise key does not say of itself.

use std::fmt;
use std::str::FromStr;

use serde::{Deserialize, Serialize};

use crate::{Error, Result};

/// log₁₀(√12·π / (1400² × 2.41×10⁻⁴)): what turns TempoNest's DM amplitude into enterprise's.
pub(crate) const TEMPONEST_DM_OFFSET: f64 = -1.637_532_618_213_398;

/// The meaning of a key that ends in `log10_equad`.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[serde(into = "String", try_from = "String")]
#[non_exhaustive]
pub enum Equad {
    /// efac²·(error² + equad²), as in TEMPO, tempo2 and PINT.
    Tempo2,
    /// efac²·error² + equad², as in TempoNest, and in enterprise before its version 3.3.
    TempoNest,
}

/// The units of a DM amplitude.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
#[serde(into = "String", try_from = "String")]
#[non_exhaustive]
pub enum DmUnits {
    /// Those that the data prefer. A stream cannot look ahead, and takes enterprise's.
    #[default]
    Auto,
    /// A delay at 1400 MHz, in the units of red noise.
    Enterprise,
    /// TempoNest's, and enterprise's under `tndm=True`: 43 times as large a number.
    TempoNest,
}

#[derive(Clone, Copy, Debug, Default)]
pub(crate) struct Conventions {
    pub(crate) equad: Option<Equad>,
    pub(crate) dm_units: DmUnits,
}

impl FromStr for Equad {
    type Err = Error;

    fn from_str(text: &str) -> Result<Self> {
        match &*text.to_ascii_lowercase() {
            "tempo2" | "t2" | "t2equad" => Ok(Self::Tempo2),
            "temponest" | "tn" | "tnequad" => Ok(Self::TempoNest),
            _ => Err(Error::value("equad", text, "which is unknown", "choose tempo2 or temponest")),
        }
    }
}

impl FromStr for DmUnits {
    type Err = Error;

    fn from_str(text: &str) -> Result<Self> {
        match &*text.to_ascii_lowercase() {
            "auto" => Ok(Self::Auto),
            "enterprise" => Ok(Self::Enterprise),
            "temponest" => Ok(Self::TempoNest),
            _ => Err(Error::value(
                "dm_units",
                text,
                "which is unknown",
                "choose auto, enterprise or temponest",
            )),
        }
    }
}

impl fmt::Display for Equad {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(match self {
            Self::Tempo2 => "tempo2",
            Self::TempoNest => "temponest",
        })
    }
}

impl fmt::Display for DmUnits {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(match self {
            Self::Auto => "auto",
            Self::Enterprise => "enterprise",
            Self::TempoNest => "temponest",
        })
    }
}

/// Stores a setting as the word that its flag takes.
macro_rules! as_word {
    ($($setting:ty),*) => {$(
        impl From<$setting> for String {
            fn from(setting: $setting) -> Self {
                setting.to_string()
            }
        }

        impl TryFrom<String> for $setting {
            type Error = Error;

            fn try_from(word: String) -> Result<Self> {
                word.parse()
            }
        }
    )*};
}

as_word!(Equad, DmUnits);
