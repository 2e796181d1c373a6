//! What the watch finds.

use std::fmt;

use serde::{Deserialize, Serialize};

use super::Channel;
use crate::Name;
use crate::coupling::Estimate;
use crate::time::Mjd;

/// Who can have stepped.
#[derive(Clone, Debug, PartialEq, Eq, PartialOrd, Ord, Serialize, Deserialize)]
#[non_exhaustive]
pub enum Cause {
    /// The time standard: every TOA moves alike.
    Clock,
    /// One observatory.
    Source(Name),
    /// One backend, of this source if its TOAs have one.
    Backend(Name, Option<Name>),
    /// One pulsar.
    Pulsar(Name),
    /// The barycentre: each pulsar moves by its direction's part of one vector.
    Ephemeris,
}

impl Cause {
    pub(crate) const KINDS: [&str; 5] = ["clock", "source", "backend", "pulsar", "ephemeris"];

    /// `clock`, `source`, `backend`, `pulsar` or `ephemeris`.
    pub fn kind(&self) -> &'static str {
        Self::KINDS[match self {
            Self::Clock => 0,
            Self::Source(_) => 1,
            Self::Backend(..) => 2,
            Self::Pulsar(_) => 3,
            Self::Ephemeris => 4,
        }]
    }

    /// The name of the source, backend or pulsar.
    pub fn name(&self) -> Option<&Name> {
        match self {
            Self::Source(name) | Self::Backend(name, _) | Self::Pulsar(name) => Some(name),
            Self::Clock | Self::Ephemeris => None,
        }
    }

    /// The source, or the backend's.
    pub fn source(&self) -> Option<&Name> {
        match self {
            Self::Source(source) | Self::Backend(_, Some(source)) => Some(source),
            _ => None,
        }
    }

    /// `kind:name`, with no white space: that and `%` are percent-encoded.
    pub(crate) fn token(&self) -> String {
        let mut token = format!("{}:", self.kind());
        for letter in self.name().map_or("", Name::as_str).chars() {
            if letter.is_whitespace() || letter == '%' {
                token.extend(letter.to_string().bytes().map(|byte| format!("%{byte:02X}")));
            } else {
                token.push(letter);
            }
        }
        token
    }

    /// The source and the backend of `channel`, where it names them.
    pub(super) fn of(channel: &Channel) -> impl Iterator<Item = Self> {
        let backend = channel.backend.clone().map(|backend| Self::Backend(backend, channel.source.clone()));
        channel.source.clone().map(Self::Source).into_iter().chain(backend)
    }

    pub(super) fn touches(&self, pulsar: &Name, channel: &Channel) -> bool {
        match self {
            Self::Clock | Self::Ephemeris => true,
            Self::Source(source) => channel.source.as_ref() == Some(source),
            Self::Backend(backend, source) => {
                channel.backend.as_ref() == Some(backend) && channel.source == *source
            }
            Self::Pulsar(name) => name == pulsar,
        }
    }
}

impl fmt::Display for Cause {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Self::Clock | Self::Ephemeris => write!(f, "the {}", self.kind()),
            Self::Backend(backend, Some(source)) => write!(f, "{backend} at {source}"),
            Self::Source(name) | Self::Backend(name, None) | Self::Pulsar(name) => write!(f, "{name}"),
        }
    }
}

/// The mean of one pulsar, source and backend in one epoch, against what the pulsar's past predicted.
#[derive(Clone, Debug, PartialEq, Serialize)]
#[non_exhaustive]
pub struct Surprise {
    /// The pulsar.
    pub pulsar: Name,
    /// The source.
    pub source: Option<Name>,
    /// The backend.
    pub backend: Option<Name>,
    /// The mean time of its TOAs.
    pub mjd: f64,
    /// Their mean residual, less the prediction.
    pub surprise_s: f64,
    /// The error of that difference.
    pub error_s: f64,
    /// What the step adds to its TOAs from the onset on, if the cause touches them.
    pub expected_s: Option<f64>,
}

/// A step in the residuals. It displays as a sentence for an operator.
#[derive(Clone, Debug, PartialEq)]
#[non_exhaustive]
pub struct Step {
    /// The epoch in which it was found. It began in that one or the one before.
    pub epoch: i64,
    /// Where that epoch starts.
    pub start_mjd: Mjd,
    /// Who fits it best.
    pub cause: Cause,
    /// Who else fits it about as well, the better first.
    pub also: Vec<Cause>,
    /// Its size; for the ephemeris, the vector's length. The error allows for the onset being unknown.
    pub step_s: Estimate,
    /// The ephemeris's vector, along ecliptic x, y and z.
    pub ephemeris_m: Option<[f64; 3]>,
    /// Its significance, as a Gaussian's.
    pub sigma: f64,
    /// The MJDs between which it began, with a probability of 95 %.
    pub onset_mjd: [f64; 2],
    /// Every cell of the epoch that could be predicted.
    pub surprises: Vec<Surprise>,
}

impl fmt::Display for Step {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let (size_us, error_us) = (self.step_s.value * 1e6, self.step_s.error * 1e6);
        // Two figures of an error that starts with 1 or 2, and else one.
        let places = (-(error_us / 3.0).log10().floor()).clamp(0.0, 9.0) as usize;
        let after = self.onset_mjd[0].floor();
        write!(f, "{} stepped by {size_us:.places$} ± {error_us:.places$} µs after MJD {after}", self.cause)?;
        for (place, other) in self.also.iter().enumerate() {
            let joint = match place {
                0 => "; it could also be",
                _ if place + 1 == self.also.len() => " or",
                _ => ",",
            };
            write!(f, "{joint} {other}")?;
        }
        Ok(())
    }
}
