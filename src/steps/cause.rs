//! Who can have stepped.

use std::fmt;

use serde::{Deserialize, Serialize};

use super::Channel;
use super::cell::Cell;
use crate::Name;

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
    /// One pulsar's dispersion measure: its TOAs move as ν⁻².
    Dm(Name),
}

impl Cause {
    pub(crate) const KINDS: [&str; 6] = ["clock", "source", "backend", "pulsar", "ephemeris", "dm"];

    /// `clock`, `source`, `backend`, `pulsar`, `ephemeris` or `dm`.
    pub fn kind(&self) -> &'static str {
        Self::KINDS[match self {
            Self::Clock => 0,
            Self::Source(_) => 1,
            Self::Backend(..) => 2,
            Self::Pulsar(_) => 3,
            Self::Ephemeris => 4,
            Self::Dm(_) => 5,
        }]
    }

    /// The name of the source, backend or pulsar.
    pub fn name(&self) -> Option<&Name> {
        match self {
            Self::Source(name) | Self::Backend(name, _) | Self::Pulsar(name) | Self::Dm(name) => Some(name),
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
            Self::Pulsar(name) | Self::Dm(name) => name == pulsar,
        }
    }

    /// How far a whole step of unit size moves `cell`, the direction apart.
    pub(super) fn weight(&self, pulsar: &Name, cell: &Cell) -> f64 {
        match self {
            _ if !self.touches(pulsar, &cell.channel) => 0.0,
            Self::Dm(_) => cell.mean.scale(2.0),
            _ => 1.0,
        }
    }

    /// Whether it is more than one pulsar's.
    pub(super) fn is_shared(&self) -> bool {
        !matches!(self, Self::Pulsar(_) | Self::Dm(_))
    }
}

impl fmt::Display for Cause {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Self::Clock | Self::Ephemeris => write!(f, "the {}", self.kind()),
            Self::Dm(pulsar) => write!(f, "the DM of {pulsar}"),
            Self::Backend(backend, Some(source)) => write!(f, "{backend} at {source}"),
            Self::Source(name) | Self::Backend(name, None) | Self::Pulsar(name) => write!(f, "{name}"),
        }
    }
}
