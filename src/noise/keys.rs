//! What each key of a noise dictionary means, in the spellings of enterprise, enterprise_extensions, discovery
//! and the arrays' releases. Letter case does not count.

use std::ops::RangeInclusive;

use super::Equad;
use crate::{Name, limits};

/// Ours alone: 1 where the TOA errors already hold the white noise.
pub(super) const AVERAGED: &str = "errors_hold_white_noise";

const RED: [&str; 8] = ["", "red_noise", "rednoise", "red", "rn", "red_gp", "rn_gp", "spin_noise"];
const DISPERSION: [&str; 6] = ["dm_gp", "dmgp", "dm", "dm_noise", "dmnoise", "dm_wide_gp"];
const SCATTERING: [&str; 10] = [
    "chrom_gp",
    "chromgp",
    "chrom",
    "chrom_noise",
    "chromatic",
    "chromatic_gp",
    "chrom_wide_gp",
    "chromcidx_gp",
    "cn_gp",
    "cn",
];

/// The names of enterprise's `EcorrBasisModel`, which stand before the backend.
const BASIS_ECORR: [&str; 2] = ["basis_ecorr_group", "basis_ecorr"];

/// The last words of keys, by which the rest is a family.
const PARAMETERS: [&str; 16] = [
    "log10_amp",
    "log10_tau",
    "log10_sigma",
    "log10_ecorr",
    "log10_t2equad",
    "log10_tnequad",
    "log10_equad",
    "log10_a",
    "gamma",
    "efac",
    "phase",
    "epoch",
    "sign_param",
    "sign",
    "idx",
    "t0",
];

#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub(super) enum White {
    Efac,
    T2Equad,
    TnEquad,
    /// `log10_equad`, with no convention given.
    Equad,
    Ecorr,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub(super) enum Kind {
    Red,
    Dispersion,
    /// With the index that its name states, or else 4, in thousandths.
    Scattering(i32),
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub(super) enum Part {
    Amplitude,
    Gamma,
    Components,
    Index,
}

/// What a key sets. Two spellings of one value have one meaning.
#[derive(Clone, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub(super) enum Meaning {
    /// Of one backend, or with the empty name of the whole pulsar.
    White(Name, White),
    /// enterprise_extensions' `gequad`, which adds to every backend's.
    GlobalEquad,
    Process(Kind, Part),
    Averaged,
}

impl Meaning {
    /// The meaning of `rest`: a key less its pulsar's name.
    pub(super) fn of(rest: &str, equad: Option<Equad>) -> Option<Self> {
        match &*rest.to_ascii_lowercase() {
            AVERAGED => Some(Self::Averaged),
            "gequad_log10_tnequad" | "gequad_log10_equad" => Some(Self::GlobalEquad),
            lower => process(lower).or_else(|| white(rest, equad)),
        }
    }

    /// The values that are possible.
    pub(super) fn range(&self) -> RangeInclusive<f64> {
        match self {
            Self::White(_, White::Efac) => 1e-3..=1e3,
            Self::White(..) | Self::GlobalEquad => -100.0..=-1.0,
            Self::Process(_, Part::Amplitude) => -100.0..=-5.0,
            Self::Process(_, Part::Gamma) => -15.0..=15.0,
            Self::Process(_, Part::Components) => 0.0..=limits::COMPONENTS as f64,
            Self::Process(_, Part::Index) => -20.0..=20.0,
            Self::Averaged => 0.0..=1.0,
        }
    }

    /// The backend, if this is an EQUAD.
    pub(super) fn equad_of(&self) -> Option<&Name> {
        match self {
            Self::White(backend, White::T2Equad | White::TnEquad | White::Equad) => Some(backend),
            _ => None,
        }
    }
}

/// Whether any model here reads a key that ends, after its pulsar's name, in `rest`.
pub(crate) fn has_meaning(rest: &str) -> bool {
    Meaning::of(rest, None).is_some()
}

/// What precedes `last`, where that is the whole of `text` or follows an underscore.
fn before<'a>(text: &'a str, last: &str) -> Option<&'a str> {
    let (stem, end) = text.split_at_checked(text.len().checked_sub(last.len())?)?;
    let stem = if stem.is_empty() { stem } else { stem.strip_suffix('_')? };
    end.eq_ignore_ascii_case(last).then_some(stem)
}

/// What follows `first`, likewise.
fn after<'a>(text: &'a str, first: &str) -> Option<&'a str> {
    let (start, rest) = text.split_at_checked(first.len())?;
    let rest = if rest.is_empty() { rest } else { rest.strip_prefix('_')? };
    start.eq_ignore_ascii_case(first).then_some(rest)
}

fn process(lower: &str) -> Option<Meaning> {
    let parts = [
        ("log10_a", Part::Amplitude),
        ("gamma", Part::Gamma),
        ("components", Part::Components),
        ("idx", Part::Index),
        ("alpha", Part::Index),
    ];
    let (stem, part) = parts.into_iter().find_map(|(last, part)| Some((before(lower, last)?, part)))?;
    let kind = if RED.contains(&stem) && part != Part::Index {
        Kind::Red
    } else if DISPERSION.contains(&stem) {
        Kind::Dispersion
    } else if SCATTERING.contains(&stem) {
        Kind::Scattering(4000)
    } else {
        let index: f64 = before(after(stem, "cn")?, "gp")?.parse().ok()?;
        Kind::Scattering((index.abs() <= 20.0).then(|| (1e3 * index).round() as i32)?)
    };
    Some(Meaning::Process(kind, part))
}

fn white(rest: &str, equad: Option<Equad>) -> Option<Meaning> {
    let bare = match equad {
        Some(Equad::Tempo2) => White::T2Equad,
        Some(Equad::TempoNest) => White::TnEquad,
        None => White::Equad,
    };
    let parameters = [
        ("efac", White::Efac),
        ("log10_t2equad", White::T2Equad),
        ("log10_tnequad", White::TnEquad),
        ("log10_equad", bare),
        ("log10_ecorr", White::Ecorr),
    ];
    let (stem, white) =
        parameters.into_iter().find_map(|(last, white)| Some((before(rest, last)?, white)))?;
    let backend = basis_ecorr(stem).filter(|_| white == White::Ecorr).unwrap_or(stem);
    Some(Meaning::White(backend.into(), white))
}

/// What follows the name of enterprise's `EcorrBasisModel`, if `rest` starts with it.
pub(super) fn basis_ecorr(rest: &str) -> Option<&str> {
    BASIS_ECORR.into_iter().find_map(|name| after(rest, name))
}

/// The signal that a key belongs to, from what follows its pulsar's name: `gp_sw` for `gp_sw_log10_A`.
pub(crate) fn family(rest: &str) -> &str {
    let unnumbered = rest.trim_end_matches(|letter: char| letter.is_ascii_digit());
    let rest = unnumbered.strip_suffix('_').unwrap_or(rest);
    PARAMETERS.into_iter().find_map(|last| before(rest, last)).filter(|stem| !stem.is_empty()).unwrap_or(rest)
}
