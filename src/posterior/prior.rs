//! Priors, and how they are asked for.

use std::f64::consts::LN_10;
use std::fmt;
use std::str::FromStr;

use crate::{Error, Result};

/// A prior that is flat between its ends, or holds a value fixed if they are equal.
#[derive(Clone, Copy, Debug, PartialEq, serde::Serialize, serde::Deserialize)]
#[non_exhaustive]
pub struct Prior {
    /// Its lower end.
    pub low: f64,
    /// Its upper end.
    pub high: f64,
    /// Whether it is flat in 10ˣ instead, as upper limits want.
    pub linear: bool,
}

impl Prior {
    pub(crate) const fn between(low: f64, high: f64) -> Self {
        Self { low, high, linear: false }
    }

    pub(crate) fn width(&self) -> f64 {
        self.high - self.low
    }

    pub(crate) fn is_fixed(&self) -> bool {
        self.low == self.high
    }

    pub(crate) fn holds(&self, value: f64) -> bool {
        (self.low..=self.high).contains(&value)
    }

    /// The derivative of the density's logarithm.
    pub(crate) fn slope(&self) -> f64 {
        if self.linear { LN_10 } else { 0.0 }
    }

    pub(crate) fn log_density(&self, value: f64) -> f64 {
        match (self.holds(value), self.is_fixed(), self.linear) {
            (false, ..) => f64::NEG_INFINITY,
            (true, true, _) => 0.0,
            (true, false, false) => -(self.high - self.low).ln(),
            (true, false, true) => {
                LN_10 * value + (LN_10 / (10f64.powf(self.high) - 10f64.powf(self.low))).ln()
            }
        }
    }

    /// The value that is this `share` of the way between the ends.
    pub(crate) fn across(&self, share: f64) -> f64 {
        self.low + share * (self.high - self.low)
    }
}

/// One `--prior`: `NAME=LOW,HIGH`, `NAME=LOW,HIGH,linear` or `NAME=VALUE`. Parse one from that text.
#[derive(Clone, Debug, PartialEq)]
pub struct PriorChoice {
    pub(crate) name: String,
    pub(crate) prior: Prior,
}

impl FromStr for PriorChoice {
    type Err = Error;

    fn from_str(text: &str) -> Result<Self> {
        let help =
            "write it as gw_log10_A=-17,-13, with `,linear` after for one flat in A, or as gw_gamma=4.33";
        let read = || {
            let (name, values) = text.rsplit_once('=')?;
            let values = values.replace('\u{2212}', "-");
            let mut values: Vec<_> = values.split([',', ':']).map(str::trim).collect();
            let linear = values.pop_if(|last| *last == "linear").is_some();
            let values: Vec<f64> = values.iter().map(|value| value.parse().ok()).collect::<Option<_>>()?;
            let (low, high) = (*values.first()?, *values.last()?);
            (values.len() <= 2 && low <= high)
                .then(|| Self { name: name.trim().to_owned(), prior: Prior { low, high, linear } })
        };
        read().ok_or_else(|| Error::value("--prior", text, "which is not a name with a rising range", help))
    }
}

crate::word::serde_as_text!(PriorChoice);

impl fmt::Display for PriorChoice {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let Prior { low, high, linear } = self.prior;
        write!(f, "{}={low},{high}{}", self.name, if linear { ",linear" } else { "" })
    }
}

/// The point with this `number` of a sequence that fills the unit cube evenly (Roberts 2018).
pub(super) fn scattered(number: usize, dimensions: usize) -> Vec<f64> {
    let ratio = (0..40).fold(2.0f64, |ratio, _| (1.0 + ratio).powf(1.0 / (dimensions as f64 + 1.0)));
    (1..=dimensions).map(|axis| (0.5 + number as f64 / ratio.powi(axis as i32)).fract()).collect()
}
