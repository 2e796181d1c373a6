//! Which TOAs a term of noise is about.

use super::Conventions;
use crate::Name;
use crate::timing::Arrival;

/// PPTA's three bands, in MHz, each with the names that it goes by.
const BANDS: [(&[&str], (f64, f64)); 3] = [
    (&["40cm", "50cm", "low", "low_low"], (0.0, 960.0)),
    (&["20cm", "mid", "mid_mid"], (960.0, 2048.0)),
    (&["10cm", "high", "high_high"], (2048.0, f64::MAX)),
];
/// What the names of PPTA's ultra-wide-band backends hold.
const WIDE_BAND: &str = "UWL";

/// A choice of backends, by their names.
#[derive(Clone, Debug, Default, PartialEq)]
pub(crate) enum Backends {
    #[default]
    All,
    /// These, in any letter case.
    Named(Vec<Name>),
    /// One, where another differs from it only in its letters' case.
    Exactly(Name),
    Except(Vec<Name>),
    Containing(Name),
    Lacking(Name),
}

/// The TOAs of some backends in one band.
#[derive(Clone, Debug, Default, PartialEq)]
pub(crate) struct Selection {
    pub(crate) backends: Backends,
    /// Above the first, and up to the second.
    pub(crate) band_mhz: Option<(f64, f64)>,
    /// `None` stands for every data set.
    pub(crate) dataset: Option<Name>,
}

impl Backends {
    #[inline]
    pub(crate) fn hold(&self, backend: &str) -> bool {
        let lists = |names: &[Name]| names.iter().any(|name| name.eq_ignore_ascii_case(backend));
        match self {
            Self::All => true,
            Self::Named(names) => lists(names),
            Self::Exactly(name) => name.as_str() == backend,
            Self::Except(names) => !lists(names),
            Self::Containing(part) => backend.contains(part.as_str()),
            Self::Lacking(part) => !backend.contains(part.as_str()),
        }
    }

    /// Those that a key's `label` names: one backend, or several joined by `+`. PPTA's take all that contain it.
    pub(super) fn of_group(label: &Name, conventions: Conventions) -> Self {
        match conventions {
            _ if label.contains('+') => {
                Self::Named(std::iter::once(label.clone()).chain(label.split('+').map(Name::from)).collect())
            }
            Conventions::Ppta => Self::Containing(label.clone()),
            _ => Self::Named(vec![label.clone()]),
        }
    }
}

impl From<Backends> for Selection {
    fn from(backends: Backends) -> Self {
        Self { backends, ..Self::default() }
    }
}

impl Selection {
    /// The band that a key's `label` names: one of PPTA's, or two frequencies such as `700_960`.
    pub(super) fn of_band(label: &str) -> Option<Self> {
        let named = BANDS.iter().find(|(names, _)| names.iter().any(|name| name.eq_ignore_ascii_case(label)));
        let bounded = || {
            let (low, high) = label.split_once('_')?;
            Some((low.parse().ok()?, high.parse().ok()?)).filter(|(low, high): &(f64, f64)| low < high)
        };
        Some(Self { band_mhz: Some(named.map(|(_, band)| *band).or_else(bounded)?), ..Self::default() })
    }

    /// What the `label` of one of PPTA's ECORRs takes, where that is not a group of backends.
    pub(super) fn of_ppta_ecorr(label: &str) -> Option<Self> {
        let lower = label.to_ascii_lowercase();
        let (band, backends) = match lower.strip_suffix("_uwl") {
            Some(band) => (band, Backends::Containing(WIDE_BAND.into())),
            None => (lower.strip_suffix("_dr2").unwrap_or(&lower), Backends::Lacking(WIDE_BAND.into())),
        };
        let band = if band == "all" {
            Some(Self::default())
        } else {
            Self::of_band(band).filter(|_| band.ends_with("cm"))
        };
        band.map(|band| Self { backends, ..band })
    }

    /// The conventions under which alone a key can name it, if there are any.
    pub(crate) fn conventions(&self) -> Option<Conventions> {
        matches!(self.backends, Backends::Containing(_) | Backends::Lacking(_)).then_some(Conventions::Ppta)
    }

    /// Whether it takes every TOA of its data set.
    pub(crate) fn is_whole(&self) -> bool {
        self.backends == Backends::All && self.band_mhz.is_none()
    }

    #[inline]
    pub(crate) fn is_in(&self, dataset: &str) -> bool {
        self.dataset.as_ref().is_none_or(|own| own.as_str() == dataset)
    }

    #[inline]
    pub(crate) fn holds(&self, toa: &Arrival) -> bool {
        self.band_mhz.is_none_or(|(low, high)| low < toa.freq_mhz && toa.freq_mhz <= high)
            && self.is_in(toa.dataset)
            && self.backends.hold(toa.backend)
    }
}
