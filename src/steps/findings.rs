//! What the watch finds.

use std::fmt;

use serde::Serialize;

use super::Cause;
use crate::Name;
use crate::coupling::Estimate;
use crate::time::Mjd;

/// The mean of one pulsar, source and backend over a tenth of an epoch, against what the pulsar's past predicted.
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
    /// The epoch in which it was found.
    pub epoch: i64,
    /// The epoch in which it first showed, which is earlier if it then rested on one observing day.
    pub first_epoch: i64,
    /// Where `epoch` starts.
    pub start_mjd: Mjd,
    /// Who fits it best.
    pub cause: Cause,
    /// Who else fits it about as well, the better first.
    pub also: Vec<Cause>,
    /// Its size; for the ephemeris, the vector's length; for a DM, the delay at 1400 MHz. The error allows for the onset being unknown.
    pub step_s: Estimate,
    /// The ephemeris's vector, along ecliptic x, y and z.
    pub ephemeris_m: Option<[f64; 3]>,
    /// Its significance, as a Gaussian's.
    pub sigma: f64,
    /// The MJDs between which it began, with a probability of 95 %.
    pub onset_mjd: [f64; 2],
    /// Those of the epoch, and of the one before or as far back as it first showed.
    pub surprises: Vec<Surprise>,
}

impl fmt::Display for Step {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let (size_us, error_us) = (self.step_s.value * 1e6, self.step_s.error * 1e6);
        // Two figures of an error that starts with 1 or 2, and else one.
        let places = (-(error_us / 3.0).log10().floor()).clamp(0.0, 9.0) as usize;
        let after = self.onset_mjd[0].floor();
        let (verb, band) =
            if matches!(self.cause, Cause::Dm(_)) { ("changed", " at 1400 MHz") } else { ("stepped", "") };
        write!(
            f,
            "{} {verb} by {size_us:.places$} ± {error_us:.places$} µs{band} after MJD {after}",
            self.cause
        )?;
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

/// An observation that was far out, where the next returned to the old level. Later predictions leave it out.
#[derive(Clone, Debug, PartialEq)]
#[non_exhaustive]
pub struct Outlier {
    /// The epoch in which it was settled, which may be after its own.
    pub epoch: i64,
    /// Who was observed, when, and how far out.
    pub surprise: Surprise,
}

/// All that the watch says of one epoch. [`EpochRecord`](crate::stream::EpochRecord) describes each.
#[derive(Clone, Debug, Default)]
pub(crate) struct Findings {
    pub(crate) steps: Vec<Step>,
    pub(crate) provisional_steps: Vec<Step>,
    pub(crate) outliers: Vec<Outlier>,
    pub(crate) wander: Vec<Cause>,
    pub(crate) unwatched: Vec<Name>,
    pub(crate) clock_step_s: Option<Estimate>,
}
