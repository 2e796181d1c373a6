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
pub(super) enum Field {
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

pub(super) const FIELDS: usize = Field::Period as usize + 1;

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
pub(super) enum Form {
    /// In the field's own unit.
    #[default]
    Plain,
    /// To be multiplied by this power of ten.
    Scaled(i32),
    /// A residual or error whose name gives no unit.
    NoUnit,
    /// One of tempo2's names, whose unit is this power of ten.
    Tempo2(i32),
    JulianDate,
    /// A time in this scale.
    Scale(&'static str),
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
    pub(super) fn shift(self) -> i32 {
        if let Self::Scaled(shift) | Self::Tempo2(shift) = self { shift } else { 0 }
    }
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) struct Column {
    pub(super) field: Field,
    pub(super) form: Form,
    /// Where two columns give one field, the lower rank is meant.
    rank: usize,
}

/// Each field's names: its own, then the usual ones, then those that may well mean something else.
const NAMES: [(Field, [&str; 3]); FIELDS] = [
    (Field::Type, ["type", "event_type", ""]),
    (Field::Pulsar, ["pulsar", "psr psrj jname pulsar_name psr_name psrname", "name psrb"]),
    (Field::Time, ["mjd", "toa bat toa_mjd time_mjd jd", "sat time date datetime timestamp utc epoch"]),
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
    (Field::Ra, ["ra", "rajd right_ascension", "raj"]),
    (Field::Dec, ["dec", "decjd declination", "decj"]),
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
    pub(super) fn named(name: &str) -> Option<Self> {
        let name = words(name);
        let find = |stem: &str| STEMS.get(stem).copied();
        let (stem, suffix) = if find(&name).is_some() { (&name[..], "") } else { name.rsplit_once('_')? };
        let (field, rank) = find(stem)?;
        let form = match (field, stem, suffix) {
            (Field::Residual, "post" | "pre", "") => Form::Tempo2(0),
            (Field::Error, "err", "") => Form::Tempo2(-6),
            (Field::Residual | Field::Error, _, "") => Form::NoUnit,
            (Field::Residual | Field::Error | Field::Period, _, unit) if !unit.is_empty() => {
                unit.parse::<Unit>().ok()?.into()
            }
            (Field::Time, "jd", "" | "tdb") | (Field::Time, _, "jd") => Form::JulianDate,
            (Field::Time, "jd", _) => return None,
            (Field::Time, "utc", "") | (Field::Time, _, "utc") => Form::Scale("UTC"),
            (Field::Time, _, "tai") => Form::Scale("TAI"),
            (Field::Time, _, "tt") => Form::Scale("TT"),
            (Field::Time, _, "tcb") => Form::Scale("TCB"),
            (Field::Time, _, "tdb") => Form::Scale("TDB"),
            (Field::Time, _, "mjd" | "d" | "day" | "days" | "iso") | (Field::Frequency, _, "mhz") => {
                Form::Plain
            }
            (Field::Frequency, _, "ghz") => Form::Scaled(3),
            (Field::Frequency, _, "hz") => Form::Scaled(-6),
            (Field::Ra, "raj", "") | (Field::Ra | Field::Dec, _, "hms" | "dms") => Form::Sexagesimal,
            (Field::Ra | Field::Dec | Field::Longitude | Field::Latitude, _, "deg" | "degrees" | "j2000") => {
                Form::Plain
            }
            (_, _, "") => Form::Plain,
            _ => return None,
        };
        Some(Self { field, form, rank })
    }
}

/// Where each field is among some named columns, and how it is written.
#[derive(Clone, Debug, Default)]
pub(super) struct Layout {
    pub(super) names: Vec<String>,
    /// The field that each column gives.
    pub(super) fields: Vec<Option<Field>>,
    pub(super) forms: [Form; FIELDS],
}

impl Layout {
    /// Reads the names. `unit` serves a residual or error that gives none.
    pub(super) fn new(names: Vec<String>, unit: Option<Unit>) -> Result<Self> {
        let columns: Vec<_> = names.iter().map(|name| Column::named(name)).collect();
        let mut layout = Self { fields: vec![None; names.len()], names, forms: Default::default() };
        for (field, _) in NAMES {
            let mut rivals: Vec<_> = (columns.iter().enumerate())
                .filter_map(|(place, column)| Some((place, column.filter(|column| column.field == field)?)))
                .collect();
            rivals.sort_by_key(|(_, column)| column.rank);
            match rivals[..] {
                [(a, first), (b, second), ..] if first.rank == second.rank => {
                    let message =
                        format!("both `{}` and `{}` give {field}", layout.names[a], layout.names[b]);
                    return Err(
                        Error::invalid(message, "remove or rename one").with_field(&field.to_string())
                    );
                }
                [(place, column), ..] => {
                    (layout.fields[place], layout.forms[field as usize]) = (Some(field), column.form)
                }
                [] => {}
            }
        }
        // `err` is in tempo2's microseconds only among tempo2's names.
        let braced = layout.name(Field::Error).is_some_and(|name| name.starts_with('{'));
        let tempo2 = braced || matches!(layout.forms[Field::Residual as usize], Form::Tempo2(_));
        for field in [Field::Residual, Field::Error] {
            let name = layout.name(field).unwrap_or_default().to_owned();
            let form = &mut layout.forms[field as usize];
            if *form == Form::NoUnit || matches!(form, Form::Tempo2(_)) && !tempo2 {
                *form = unit.map(Form::from).ok_or_else(|| {
                    let help =
                        format!("pass --unit s, ms, us or ns, or name the column `{field}_us` or the like");
                    Error::invalid(format!("`{name}` has no unit"), help).with_field(&field.to_string())
                })?;
            }
        }
        Ok(layout)
    }

    /// The name of the column that gives `field`.
    pub(super) fn name(&self, field: Field) -> Option<&str> {
        Some(&self.names[self.fields.iter().position(|known| *known == Some(field))?])
    }

    pub(super) fn has(&self, field: Field) -> bool {
        self.fields.contains(&Some(field))
    }

    /// Refuses a table that can hold no event.
    pub(super) fn require_events(&self, pulsar_is_known: bool) -> Result<()> {
        let wanted = [
            (Field::Time, "mjd", "name the time column `mjd`, `jd` or `time`"),
            (
                Field::Residual,
                "residual_s",
                "name the residual column `residual_s`, `residual_us` or `residual_ns`",
            ),
            (Field::Error, "error_s", "name the uncertainty column `error_s`, `error_us` or `error_ns`"),
            (Field::Pulsar, "pulsar", "add a `pulsar` column, or pass --pulsar NAME"),
        ];
        let holds_toas = !self.has(Field::Type) || self.has(Field::Residual) || self.has(Field::Error);
        match wanted
            .into_iter()
            .find(|(field, ..)| !(self.has(*field) || *field == Field::Pulsar && pulsar_is_known))
        {
            Some((_, name, help)) if holds_toas => {
                let names: String = self.names.join(", ").chars().take(300).collect();
                Err(Error::invalid(format!("no column gives `{name}` among: {names}"), help).with_field(name))
            }
            _ => Ok(()),
        }
    }

    /// Each column with what it was taken for.
    pub(super) fn describe(&self) -> Vec<(String, String)> {
        let meaning = |field: Field| match (field, self.forms[field as usize]) {
            (Field::Time, Form::JulianDate) => "mjd, from Julian dates".to_owned(),
            (Field::Time, Form::Scale(scale)) => format!("mjd, from {scale}"),
            (Field::Residual | Field::Error | Field::Period, form) => {
                format!("{field} in {}", ["s", "ms", "µs", "ns"][(form.shift() / -3) as usize])
            }
            _ => field.to_string(),
        };
        let meanings = self.fields.iter().map(|field| field.map_or("not used".to_owned(), meaning));
        self.names.iter().cloned().zip(meanings).collect()
    }
}
