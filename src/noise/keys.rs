//! What each key of a noise dictionary means, in the spellings of enterprise, enterprise_extensions, discovery
//! and the arrays' releases. Letter case does not count.

use std::ops::RangeInclusive;

use super::selection::Selection;
use super::{Conventions, Equad};
use crate::{Name, limits};

/// Ours alone: 1 where the TOA errors already hold the white noise.
pub(super) const AVERAGED: &str = "errors_hold_white_noise";

/// Ours alone: 1 where a file holds all of a pulsar's noise, so that nothing below it counts.
pub(super) const WHOLE: &str = "whole_model";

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

const SOLAR_WIND: [&str; 3] = ["gp_sw", "sw_gp", "sw_noise"];
/// The names that stand before a group of backends.
const GROUP: [&str; 2] = ["group_noise", "system_noise"];
/// What the names of dips, of annual terms and of Gaussian events start with.
const DELAYS: [(Form, &[&str]); 3] = [
    (Form::Dip, &["dmexp", "dm_exp", "chrom_exp", "chromexp", "expd", "exp_dip"]),
    (Form::Annual, &["dm1yr", "dm_s1yr", "dm_1yr", "chrom1yr", "chrom_1yr"]),
    (Form::Gaussian, &["dmgauss", "dm_gauss", "dm_bump", "chrom_bump", "chrom_gauss", "chromgauss"]),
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

#[derive(Clone, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub(super) enum Kind {
    Red,
    /// Achromatic, and mostly at higher frequencies than red noise.
    Fast,
    Dispersion,
    /// With the index that its name states, or else 4, in thousandths.
    Scattering(i32),
    SolarWind,
    Band(Name),
    Group(Name),
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub(super) enum ProcessKey {
    Amplitude,
    Gamma,
    Components,
    Index,
    FirstComponent,
    Span,
    Top,
    Logarithmic,
    /// 1 where a DM amplitude is known to be in enterprise's units.
    EnterpriseUnits,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub(super) enum Form {
    Dip,
    Annual,
    Gaussian,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub(super) enum Feature {
    Amplitude,
    Sign,
    Index,
    Time,
    LogLength,
    Length,
    Phase,
}

/// What a key sets. Two spellings of one value have one meaning.
#[derive(Clone, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub(super) enum Meaning {
    /// Of one backend, or with the empty name of the whole pulsar.
    White(Name, White),
    /// enterprise_extensions' `gequad`, which adds to every backend's.
    GlobalEquad,
    /// The fewest TOAs that share an ECORR.
    LeastToas,
    Process(Kind, ProcessKey),
    /// Of the delay with this name.
    Delay(Form, Name, Feature),
    WindDensity,
    Averaged,
    Whole,
    Conventions(Conventions),
}

impl Meaning {
    /// The meaning of `rest`: a key less its pulsar's name.
    pub(super) fn of(rest: &str, equad: Option<Equad>) -> Option<Self> {
        match &*rest.to_ascii_lowercase() {
            AVERAGED => Some(Self::Averaged),
            WHOLE => Some(Self::Whole),
            "gequad_log10_tnequad" | "gequad_log10_equad" => Some(Self::GlobalEquad),
            "ecorr_nmin" => Some(Self::LeastToas),
            "n_earth" | "n_earth_n_earth" | "sw_n_earth" | "sw_det_n_earth" => Some(Self::WindDensity),
            lower => (after(lower, "conventions").and_then(|word| word.parse().ok()).map(Self::Conventions))
                .or_else(|| process(rest))
                .or_else(|| delay(rest))
                .or_else(|| white(rest, equad)),
        }
    }

    /// The values that are possible.
    pub(super) fn range(&self) -> RangeInclusive<f64> {
        match self {
            Self::White(_, White::Efac) => 1e-3..=1e3,
            Self::White(..) | Self::GlobalEquad => -100.0..=-1.0,
            Self::LeastToas => 1.0..=1e3,
            Self::Process(Kind::SolarWind, ProcessKey::Amplitude) => -100.0..=2.0,
            Self::Process(_, ProcessKey::Amplitude) => -100.0..=-5.0,
            Self::Process(_, ProcessKey::Gamma) => -15.0..=15.0,
            Self::Process(_, ProcessKey::Components) => 0.0..=limits::COMPONENTS as f64,
            Self::Process(_, ProcessKey::FirstComponent) => 1.0..=limits::COMPONENTS as f64,
            Self::Process(_, ProcessKey::Index) | Self::Delay(.., Feature::Index) => -20.0..=20.0,
            Self::Process(_, ProcessKey::Span) => 1.0..=1e12,
            Self::Process(_, ProcessKey::Top) => 1e-12..=1.0,
            Self::Delay(.., Feature::Amplitude) => -100.0..=0.0,
            Self::Delay(.., Feature::Sign) => -1.0..=1.0,
            // MeerKAT's Gaussian events have their dates and widths in seconds.
            Self::Delay(Form::Gaussian, _, Feature::Time) => 1e4..=1e10,
            Self::Delay(.., Feature::Time) => 1e4..=1e5,
            Self::Delay(.., Feature::LogLength) => -5.0..=6.0,
            Self::Delay(.., Feature::Length) => 1e-5..=1e11,
            Self::Delay(.., Feature::Phase) => -1e2..=1e2,
            Self::WindDensity => -1e3..=1e3,
            Self::Process(_, ProcessKey::Logarithmic | ProcessKey::EnterpriseUnits)
            | Self::Averaged
            | Self::Whole
            | Self::Conventions(_) => 0.0..=1.0,
        }
    }

    pub(super) fn is_count(&self) -> bool {
        matches!(
            self,
            Self::Process(_, ProcessKey::Components | ProcessKey::FirstComponent) | Self::LeastToas
        )
    }

    /// The backend, if this is an EQUAD.
    pub(super) fn equad_of(&self) -> Option<&Name> {
        match self {
            Self::White(backend, White::T2Equad | White::TnEquad | White::Equad) => Some(backend),
            _ => None,
        }
    }
}

impl Kind {
    /// The name that its keys are written with.
    pub(super) fn name(&self) -> Name {
        match self {
            Self::Red => "red_noise".into(),
            Self::Fast => "hf_noise".into(),
            Self::Dispersion => "dm_gp".into(),
            Self::Scattering(4000) => "chrom_gp".into(),
            Self::Scattering(thousandths) => format!("cn_{:?}_gp", f64::from(*thousandths) / 1e3).into(),
            Self::SolarWind => "gp_sw".into(),
            Self::Band(label) => format!("band_noise_{label}").into(),
            Self::Group(label) => format!("group_noise_{label}").into(),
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

fn process(rest: &str) -> Option<Meaning> {
    let parts = [
        ("log10_a", ProcessKey::Amplitude),
        ("gamma", ProcessKey::Gamma),
        ("components", ProcessKey::Components),
        ("idx", ProcessKey::Index),
        ("alpha", ProcessKey::Index),
        ("first_component", ProcessKey::FirstComponent),
        ("span_s", ProcessKey::Span),
        ("fmax_hz", ProcessKey::Top),
        ("logf", ProcessKey::Logarithmic),
        ("enterprise_units", ProcessKey::EnterpriseUnits),
    ];
    let (spelled, part) = parts.into_iter().find_map(|(last, part)| Some((before(rest, last)?, part)))?;
    let stem = &*spelled.to_ascii_lowercase();
    let group = GROUP.into_iter().find_map(|first| after(spelled, first)).filter(|label| !label.is_empty());
    let kind = if DISPERSION.contains(&stem) {
        Kind::Dispersion
    } else if SCATTERING.contains(&stem) {
        Kind::Scattering(4000)
    } else if let Some(index) = after(stem, "cn").and_then(|rest| before(rest, "gp")?.parse::<f64>().ok()) {
        Kind::Scattering((index.abs() <= 20.0).then(|| (1e3 * index).round() as i32)?)
    } else if part == ProcessKey::Index {
        return None;
    } else if RED.contains(&stem) {
        Kind::Red
    } else if stem == "hf_noise" {
        Kind::Fast
    } else if SOLAR_WIND.contains(&stem) {
        Kind::SolarWind
    } else if let Some(label) = group {
        Kind::Group(label.into())
    } else {
        Kind::Band(after(spelled, "band_noise").filter(|label| Selection::of_band(label).is_some())?.into())
    };
    Some(Meaning::Process(kind, part))
}

fn delay(rest: &str) -> Option<Meaning> {
    let features = [
        ("log10_amp", Feature::Amplitude),
        ("sign_param", Feature::Sign),
        ("sign", Feature::Sign),
        ("idx", Feature::Index),
        ("t0", Feature::Time),
        ("epoch", Feature::Time),
        ("log10_tau", Feature::LogLength),
        ("log10_sigma", Feature::LogLength),
        ("sigma", Feature::Length),
        ("phase", Feature::Phase),
    ];
    let (stem, feature) =
        features.into_iter().find_map(|(last, feature)| Some((before(rest, last)?, feature)))?;
    // Only numbers may follow the name, as in `dmexp_2` and `expd-1.0_57490_57530`.
    let name = stem.trim_end_matches(|letter: char| letter.is_ascii_digit() || "_-+.".contains(letter));
    let (form, _) =
        DELAYS.into_iter().find(|(_, names)| names.iter().any(|known| known.eq_ignore_ascii_case(name)))?;
    let fits = match feature {
        Feature::Amplitude | Feature::Sign | Feature::Index => true,
        Feature::Time | Feature::LogLength => form != Form::Annual,
        Feature::Length => form == Form::Gaussian,
        Feature::Phase => form == Form::Annual,
    };
    fits.then(|| Meaning::Delay(form, stem.into(), feature))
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
