//! Which harmonics are fitted, and which of them are nuisance.

use std::fmt;
use std::ops::Range;
use std::str::FromStr;

use serde::{Deserialize, Serialize};

use crate::sky::{Direction, Harmonic, harmonics};
use crate::{Error, Result, limits};

/// The harmonics that cleaning removes.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
#[non_exhaustive]
pub enum Null {
    /// Nothing.
    None,
    /// The monopole: clock errors.
    Monopole,
    /// The monopole and the two dipoles in the ecliptic plane.
    Ecliptic,
    /// The monopole and the whole dipole: clock and ephemeris errors.
    #[default]
    Dipole,
}

impl Null {
    /// The nuisance harmonics, as places in the usual order.
    pub(crate) fn indices(self) -> &'static [usize] {
        match self {
            Self::None => &[],
            Self::Monopole => &[0],
            Self::Ecliptic => &[0, 1, 3],
            Self::Dipole => &[0, 1, 2, 3],
        }
    }
}

impl fmt::Display for Null {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(match self {
            Self::None => "none",
            Self::Monopole => "monopole",
            Self::Ecliptic => "ecliptic",
            Self::Dipole => "dipole",
        })
    }
}

impl FromStr for Null {
    type Err = Error;

    fn from_str(text: &str) -> Result<Self> {
        let all = [Self::None, Self::Monopole, Self::Ecliptic, Self::Dipole];
        all.into_iter().find(|null| null.to_string() == text).ok_or_else(|| {
            Error::value("null", text, "which is unknown", "choose dipole, ecliptic, monopole or none")
        })
    }
}

/// The harmonics up to some degree, nuisance first and then the others in their usual order.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Harmonics {
    null: Null,
    lmax: usize,
}

impl Default for Harmonics {
    fn default() -> Self {
        Self { null: Null::Dipole, lmax: 2 }
    }
}

impl Harmonics {
    /// The ℓ = 2 harmonics keep their places under every `Null`.
    pub(crate) const QUADRUPOLE: Range<usize> = 4..9;

    /// All harmonics up to `lmax`, which runs from 2 to 10.
    pub fn new(null: Null, lmax: usize) -> Result<Self> {
        if !(2..=limits::LMAX).contains(&lmax) {
            let help = format!("choose --lmax from 2 to {}", limits::LMAX);
            return Err(Error::value("lmax", lmax, "which is out of range", &help));
        }
        Ok(Self { null, lmax })
    }

    /// How many there are, and so the fewest pulsars that can separate them.
    pub fn count(&self) -> usize {
        (self.lmax + 1) * (self.lmax + 1)
    }

    /// How many are nuisance.
    pub fn nuisance(&self) -> usize {
        self.null.indices().len()
    }

    /// How many clean modes are left.
    pub fn clean(&self) -> usize {
        self.count() - self.nuisance()
    }

    /// The degree and order of each, in the order of K's rows.
    pub fn labels(&self) -> Vec<Harmonic> {
        self.order().map(Harmonic::at).collect()
    }

    /// Their values at `direction`, in the order of K's rows.
    pub fn at(&self, direction: Direction) -> Vec<f64> {
        let usual = harmonics(direction, self.lmax);
        let mut ordered = Vec::with_capacity(usual.len());
        self.order().for_each(|index| ordered.push(usual[index]));
        ordered
    }

    /// The row of K that holds the harmonic at `index` in the usual order.
    pub(crate) fn place(&self, index: usize) -> usize {
        self.order().position(|other| other == index).unwrap_or(index)
    }

    fn order(&self) -> impl Iterator<Item = usize> {
        let nuisance = self.null.indices();
        nuisance.iter().copied().chain((0..self.count()).filter(|index| !nuisance.contains(index)))
    }
}
