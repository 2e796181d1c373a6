//! Steps to put in.

use std::fmt;
use std::str::FromStr;

use serde::Serialize;

use crate::steps::Cause;
use crate::{Error, Result};

pub(super) const HELP: &str = "write it as clock@57000=1, or with source:site1, backend:site1.2, pulsar:J1909-3744, pulsar:3 or \
                    ephemeris:x before the @; the size is in µs";

/// A step to put in, written as `KIND[:NAME]@MJD=US`.
#[derive(Clone, Debug, PartialEq, Serialize)]
#[non_exhaustive]
pub struct Injection {
    /// `clock`, `source`, `backend`, `pulsar` or `ephemeris`.
    pub kind: String,
    /// A source, a backend, a pulsar or its number from 1, or the ephemeris's ecliptic axis.
    pub name: String,
    /// When it begins.
    pub mjd: f64,
    /// Its size.
    pub step_us: f64,
}

impl FromStr for Injection {
    type Err = Error;

    fn from_str(text: &str) -> Result<Self> {
        let parse = || {
            let (who, rest) = text.rsplit_once('@')?;
            let ((kind, name), (mjd, size)) =
                (who.split_once(':').unwrap_or((who, "")), rest.split_once('=')?);
            let (mjd, step_us) = (mjd.trim().parse().ok()?, size.trim().parse().ok()?);
            (kind != "dm" && Cause::KINDS.contains(&kind)).then(|| Self {
                kind: kind.to_owned(),
                name: name.to_owned(),
                mjd,
                step_us,
            })
        };
        parse().ok_or_else(|| Error::value("--step", text, "which is not KIND[:NAME]@MJD=US", HELP))
    }
}

impl fmt::Display for Injection {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let colon = if self.name.is_empty() { "" } else { ":" };
        write!(f, "{}{colon}{}@{}={}", self.kind, self.name, self.mjd, self.step_us)
    }
}
