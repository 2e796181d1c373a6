//! What a column's name means.

use std::fmt;
use std::str::FromStr;
use std::sync::LazyLock;

use foldhash::HashMap;
use serde::{Deserialize, Serialize};

use crate::{Error, Result};

/// The unit of a residual or an error.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "lowercase")]
#[non_exhaustive]
pub enum Unit {
    /// Seconds.
    S,
    /// Milliseconds.
    Ms,
    /// Microseconds.
    Us,
    /// Nanoseconds.
    Ns,
}

impl FromStr for Unit {
    type Err = Error;

    fn from_str(text: &str) -> Result<Self> {
        match words(text).trim_end_matches('s') {
            "" if !text.is_empty() => Ok(Self::S),
            "sec" | "second" => Ok(Self::S),
            "m" | "msec" | "millisecond" if text != "m" => Ok(Self::Ms),
            "u" | "mu" | "usec" | "microsec" | "microsecond" => Ok(Self::Us),
            "n" | "nsec" | "nanosecond" if text != "n" => Ok(Self::Ns),
            _ => Err(Error::value("unit", text, "which is unknown", "choose s, ms, us or ns")),
        }
    }
}

/// A part of an event, or of a list of pulsars.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Field {
    Type,
    Pulsar,
    Time,
    Residual,
    Error,
    Frequency,
    Backend,
    Source,
    Id,
    Version,
    Weight,
    Ra,
    Dec,
    Longitude,
    Latitude,
    Period,
}

pub(crate) const FIELDS: usize = Field::Period as usize + 1;

/// The time scales that can be converted.
const SCALES: [&str; 5] = ["UTC", "TAI", "TT", "TDB", "TCB"];

impl Field {
    pub(crate) fn all() -> impl Iterator<Item = Self> {
        NAMES.iter().map(|(field, _)| *field)
    }

    pub(crate) fn has_unit(self) -> bool {
        use Field::*;
        matches!(self, Time | Residual | Error | Frequency | Ra | Dec | Longitude | Latitude | Period)
    }

    /// How to read this field in `unit`, such as `µs` or `MJD (UTC)`. `None` if that is not one of its units.
    pub(crate) fn form_in(self, unit: &str) -> Option<Form> {
        use Field::*;
        let unit = words(unit);
        let angle = unit.trim_start_matches("j2000").trim_end_matches("j2000").trim_matches('_');
        Some(match (self, &*unit, angle) {
            (Time, ..) => unit.split('_').try_fold(Form::Plain, |form, word| form.and(time_word(word)?))?,
            (Residual | Error | Period, ..) => unit.parse::<Unit>().ok()?.into(),
            (Frequency, "mhz", _) => Form::Plain,
            (Frequency, "ghz", _) => Form::Scaled(3),
            (Frequency, "khz", _) => Form::Scaled(-3),
            (Frequency, "hz", _) => Form::Scaled(-6),
            (Ra | Dec | Longitude | Latitude, _, "" | "deg" | "degree" | "degrees") => Form::Plain,
            (Ra | Dec | Longitude | Latitude, _, "rad" | "radian" | "radians") => Form::Radians,
            (Ra, _, "h" | "hour" | "hours" | "hourangle") => Form::Hours,
            (Ra | Dec, _, "hms" | "dms" | "h_m_s" | "d_m_s" | "hh_mm_ss" | "dd_mm_ss") => Form::Sexagesimal,
            _ => return None,
        })
    }

    /// Its units, for a message.
    pub(crate) fn units(self) -> &'static str {
        match self {
            Self::Time => "MJDs, Julian dates or ISO 8601 times, in UTC, TAI, TT, TDB or TCB",
            Self::Frequency => "MHz, GHz, kHz or Hz",
            Self::Residual | Self::Error | Self::Period => "s, ms, us or ns",
            _ => "deg or rad",
        }
    }
}

/// What one word says of a time.
fn time_word(word: &str) -> Option<Form> {
    let scale = SCALES.into_iter().find(|scale| scale.eq_ignore_ascii_case(word));
    match word {
        "mjd" | "d" | "day" | "days" | "iso" | "isot" | "fits" | "datetime" | "datetime64" => {
            Some(Form::Plain)
        }
        _ => (word == "jd" || scale.is_some()).then_some(Form::Time { julian: word == "jd", scale }),
    }
}

impl fmt::Display for Field {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(match self {
            Self::Type => "type",
            Self::Pulsar => "pulsar",
            Self::Time => "mjd",
            Self::Residual => "residual",
            Self::Error => "error",
            Self::Frequency => "freq_mhz",
            Self::Backend => "backend",
            Self::Source => "source",
            Self::Id => "id",
            Self::Version => "version",
            Self::Weight => "weight",
            Self::Ra => "ra_deg",
            Self::Dec => "dec_deg",
            Self::Longitude => "elong_deg",
            Self::Latitude => "elat_deg",
            Self::Period => "period",
        })
    }
}

/// How a column's values are to be read.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub(crate) enum Form {
    /// In the field's own unit.
    #[default]
    Plain,
    /// To be multiplied by this power of ten.
    Scaled(i32),
    /// A residual or error whose name gives no unit.
    NoUnit,
    /// One of tempo2's names, whose unit is this power of ten.
    Tempo2(i32),
    /// A time that is not an MJD in TDB. With no scale a date is in UTC, and a number in TDB.
    Time {
        julian: bool,
        scale: Option<&'static str>,
    },
    Radians,
    Hours,
    /// An angle that must be written in sixtieths.
    Sexagesimal,
}

impl From<Unit> for Form {
    fn from(unit: Unit) -> Self {
        Self::Scaled(match unit {
            Unit::S => 0,
            Unit::Ms => -3,
            Unit::Us => -6,
            Unit::Ns => -9,
        })
    }
}

impl Form {
    /// What both say of one time, unless they name different scales.
    fn and(self, other: Self) -> Option<Self> {
        match (self, other) {
            (Self::Time { julian: a, scale: one }, Self::Time { julian: b, scale: other }) => {
                let agree = one.zip(other).is_none_or(|(one, other)| one == other);
                agree.then_some(Self::Time { julian: a || b, scale: one.or(other) })
            }
            (Self::Plain, form) | (form, _) => Some(form),
        }
    }

    /// Whether a time's decimal days need no conversion.
    #[inline]
    pub(crate) fn is_plain_mjd(self) -> bool {
        matches!(self, Self::Plain | Self::Time { julian: false, scale: Some("TDB") })
    }

    pub(crate) fn shift(self) -> i32 {
        if let Self::Scaled(shift) | Self::Tempo2(shift) = self { shift } else { 0 }
    }
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) struct Column {
    pub(crate) field: Field,
    pub(crate) form: Form,
    /// Where two columns give one field, the lower rank is meant.
    pub(crate) rank: usize,
    /// Whether the name gives a unit.
    has_unit: bool,
}

/// Each field's names: its own, then the usual ones, then those that may well mean something else.
const NAMES: [(Field, [&str; 3]); FIELDS] = [
    (Field::Type, ["type", "event_type", ""]),
    (Field::Pulsar, ["pulsar", "psr psrj jname pulsar_name psr_name psrname", "name psrb"]),
    (Field::Time, ["mjd", "toa bat toa_mjd time_mjd jd", "sat time date datetime timestamp utc epoch tdb"]),
    (
        Field::Residual,
        [
            "residual",
            "residuals res resid resids post postfit post_fit postfit_residual timing_residual",
            "pre",
        ],
    ),
    (
        Field::Error,
        [
            "error",
            "err uncertainty unc sigma toaerr toaerrs toa_err toa_error toa_uncertainty residual_error residual_err",
            "",
        ],
    ),
    (Field::Frequency, ["freq", "frequency freqs", "freqssb"]),
    (Field::Backend, ["backend", "backend_flags", "flag"]),
    (Field::Source, ["source", "", ""]),
    (Field::Id, ["id", "toa_id", ""]),
    (Field::Version, ["version", "", ""]),
    (Field::Weight, ["weight", "", ""]),
    (Field::Ra, ["ra", "rajd right_ascension", "raj raj2000"]),
    (Field::Dec, ["dec", "decjd declination", "decj decj2000 dej2000"]),
    (Field::Longitude, ["elong", "ecliptic_longitude", "lambda"]),
    (Field::Latitude, ["elat", "ecliptic_latitude", "beta"]),
    (Field::Period, ["period", "p0", ""]),
];

/// Each of those names, with its field and rank.
static STEMS: LazyLock<HashMap<&str, (Field, usize)>> = LazyLock::new(|| {
    let ranked = NAMES.iter().flat_map(|(field, ranks)| ranks.iter().zip((0..).map(|rank| (*field, rank))));
    ranked.flat_map(|(names, meaning)| names.split_whitespace().map(move |name| (name, meaning))).collect()
});

/// Lower case, with `_` between words: `Residual (µs)` is `residual_us`.
fn words(name: &str) -> String {
    let name = name.replace(['µ', 'μ'], "u").replace('°', " deg").to_lowercase();
    name.split(|letter: char| !letter.is_alphanumeric())
        .filter(|word| !word.is_empty())
        .collect::<Vec<_>>()
        .join("_")
}

impl Column {
    pub(crate) fn named(name: &str) -> Option<Self> {
        let name = words(name);
        // NANOGrav marks averages with a prefix, and a time's scale may lead.
        let moved = match name.split_once('_') {
            Some(("avg", rest)) => Self::stem_first(rest),
            Some((first, rest)) if matches!(time_word(first), Some(Form::Time { scale: Some(_), .. })) => {
                Self::stem_first(&format!("{rest}_{first}"))
            }
            _ => None,
        };
        moved.map(|column| Self { rank: column.rank | 1, ..column }).or_else(|| Self::stem_first(&name))
    }

    fn stem_first(name: &str) -> Option<Self> {
        let ends = std::iter::once(name.len()).chain(name.rmatch_indices('_').map(|(at, _)| at).take(4));
        let (end, &(field, rank)) = ends.into_iter().find_map(|end| Some((end, STEMS.get(&name[..end])?)))?;
        let (stem, unit) = (&name[..end], name[end..].trim_start_matches('_'));
        let form = match (field, stem, unit) {
            (Field::Time, "jd" | "utc" | "tdb", _) => field.form_in(name)?,
            (Field::Residual, "post" | "pre", "") => Form::Tempo2(0),
            (Field::Error, "err", "") => Form::Tempo2(-6),
            (Field::Residual | Field::Error, _, "") => Form::NoUnit,
            // tempo2 keeps the barycentric frequency in Hz, though the observed one in MHz.
            (Field::Frequency, "freqssb", "") => Form::Scaled(-6),
            (Field::Ra, "raj", "") => Form::Sexagesimal,
            (_, _, "") => Form::Plain,
            _ => field.form_in(unit)?,
        };
        let is_rare = unit.contains('_') || stem == "tdb" || stem.ends_with("2000");
        Some(Self {
            field,
            form,
            rank: 2 * rank + usize::from(is_rare),
            has_unit: !matches!(unit, "" | "j2000"),
        })
    }

    /// How to read the column called `name`, given `unit` apart from that name.
    pub(crate) fn form_in(self, name: &str, unit: &str) -> Result<Form> {
        if !self.field.has_unit() || words(unit).is_empty() {
            return Ok(self.form);
        }
        let refuse = |fault, help: &str| Error::value(&format!("the unit of `{name}`"), unit, fault, help);
        let form = (self.field.form_in(unit))
            .ok_or_else(|| refuse("which is not known", &format!("give it in {}", self.field.units())))?;
        let agreed = match self.field {
            Field::Time => self.form.and(form),
            _ => Some(form).filter(|form| !self.has_unit || *form == self.form),
        };
        agreed.ok_or_else(|| refuse("but its name gives another", "correct the name or the unit"))
    }
}
