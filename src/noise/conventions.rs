//! What a noise key does not say of itself.

use crate::word_enum;

/// log₁₀(√12·π / (1400² × 2.41×10⁻⁴)): what turns TempoNest's DM amplitude into enterprise's.
pub(crate) const TEMPONEST_DM_OFFSET: f64 = -1.637_532_618_213_398;

word_enum! {
    /// The meaning of a key that ends in `log10_equad`.
    pub enum Equad as "equad" {
        /// efac²·(error² + equad²), as in TEMPO, tempo2 and PINT.
        #[default]
        Tempo2 = "tempo2" | "t2" | "t2equad",
        /// efac²·error² + equad², as in TempoNest, and in enterprise before its version 3.3.
        TempoNest = "temponest" | "tn" | "tnequad",
    }
}

word_enum! {
    /// The units of a DM amplitude.
    pub enum DmUnits as "dm_units" {
        /// Those that the data prefer, for each noise file. A stream cannot look ahead, and takes those of the conventions.
        #[default]
        Auto = "auto",
        /// A delay at 1400 MHz, in the units of red noise.
        Enterprise = "enterprise",
        /// TempoNest's, and enterprise's under `tndm=True`: 43 times as large a number.
        TempoNest = "temponest",
    }
}

word_enum! {
    /// Whose rules give the frequencies of each process, and the TOAs of each term.
    pub enum Conventions as "conventions" {
        /// Those that a pulsar's keys and files show.
        #[default]
        Auto = "auto",
        /// enterprise's defaults, as NANOGrav and the IPTA use them.
        Enterprise = "enterprise" | "nanograv" | "ipta",
        /// The European Pulsar Timing Array's second data release.
        Epta = "epta" | "epta-dr2",
        /// The Parkes Pulsar Timing Array's third data release.
        Ppta = "ppta" | "ppta-dr3",
        /// The MeerKAT Pulsar Timing Array's.
        Mpta = "mpta" | "meerkat",
    }
}

/// All that the user says of how keys are to be read.
#[derive(Clone, Copy, Debug, Default, PartialEq)]
pub(crate) struct Interpretation {
    pub(crate) equad: Option<Equad>,
    pub(crate) dm_units: DmUnits,
    pub(crate) conventions: Conventions,
}

impl Interpretation {
    /// With what it leaves open taken from `general`.
    pub(super) fn or(self, general: Self) -> Self {
        Self {
            equad: self.equad.or(general.equad),
            dm_units: if self.dm_units == DmUnits::Auto { general.dm_units } else { self.dm_units },
            conventions: if self.conventions == Conventions::Auto {
                general.conventions
            } else {
                self.conventions
            },
        }
    }
}

impl Conventions {
    /// Those that one key shows, by what follows its pulsar's name.
    pub(super) fn shown_by(rest: &str) -> Option<Self> {
        let rest = rest.to_ascii_lowercase();
        let ecorr = rest.strip_prefix("basis_ecorr_").and_then(|rest| rest.strip_suffix("_log10_ecorr"));
        if ecorr.is_some_and(|label| label == "all_dr2" || label.ends_with("_uwl")) {
            return Some(Self::Ppta);
        }
        rest.starts_with("kat_mkbf_").then_some(Self::Mpta)
    }

    /// What they settle, in words.
    pub(crate) fn meaning(self) -> &'static str {
        match self {
            Self::Auto | Self::Enterprise => {
                "red noise on the array's span, and other processes on the pulsar's"
            }
            Self::Epta => "counts of pairs from its three files of them, on each pulsar's span",
            Self::Ppta => "counts of pairs from each pulsar's span, and ECORR by band and by group",
            Self::Mpta => "120 pairs on each pulsar's span",
        }
    }
}
