//! One time of arrival.

use std::ops::RangeInclusive;

use serde::{Deserialize, Serialize};

use super::DesignRow;
use crate::sky::Direction;
use crate::time::Mjd;
use crate::{Error, Name, Result, limits};

// These bounds keep 1/σ², and every sum of it, finite.
pub(crate) const RESIDUALS_S: RangeInclusive<f64> = -1e6..=1e6;
pub(crate) const ERRORS_S: RangeInclusive<f64> = 1e-18..=1e6;

/// The timing residual of one time of arrival.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
#[non_exhaustive]
pub struct Toa {
    /// The pulsar.
    pub pulsar: Name,
    /// When the pulse arrived.
    pub mjd: Mjd,
    /// The residual.
    pub residual_s: f64,
    /// Its stated error.
    pub error_s: f64,
    /// The radio frequency. Zero stands for an infinite one, as in tempo2.
    pub freq_mhz: Option<f64>,
    /// The receiver and backend, which choose the white noise.
    pub backend: Option<Name>,
    /// The observatory or pipeline.
    pub source: Option<Name>,
    /// Its identity within the source. Without one it is known by its content.
    pub id: Option<Name>,
    /// A higher version under the same id corrects a lower one.
    pub version: u32,
    /// Where the pulsar is.
    pub position: Option<Direction>,
    /// Its row of its timing model's design matrix. This and `fit` are no part of its identity.
    #[serde(default)]
    pub design: Option<DesignRow>,
    /// Which timing model that is: a pulsar's TOAs with one label, or with none, share one.
    #[serde(default)]
    pub fit: Option<Name>,
    /// The data set of `--config` that it came in, whose noise it has.
    #[serde(skip)]
    pub(crate) dataset: Option<Name>,
}

/// What decides a TOA's noise.
#[derive(Clone, Copy, Debug)]
pub(crate) struct Arrival<'a> {
    pub(crate) mjd: Mjd,
    pub(crate) error_s: f64,
    /// NaN where there is none, and infinite where no dispersion is left.
    pub(crate) freq_mhz: f64,
    /// Each is empty where there is none.
    pub(crate) backend: &'a str,
    pub(crate) dataset: &'a str,
}

impl Toa {
    /// The `freq_mhz` of a TOA with no dispersion left in it: zero, as in tempo2, where PINT has infinity.
    pub(crate) const INFINITE_MHZ: f64 = 0.0;

    /// A TOA with none of the optional fields.
    pub fn new(pulsar: impl Into<Name>, mjd: Mjd, residual_s: f64, error_s: f64) -> Self {
        Self {
            pulsar: pulsar.into(),
            mjd,
            residual_s,
            error_s,
            freq_mhz: None,
            backend: None,
            source: None,
            id: None,
            version: 0,
            position: None,
            design: None,
            fit: None,
            dataset: None,
        }
    }

    #[inline]
    pub(crate) fn arrival(&self) -> Arrival<'_> {
        self.arrival_at(self.mjd, self.error_s, self.freq_mhz.unwrap_or(f64::NAN))
    }

    /// That of a TOA with these numbers, and with the names of this one.
    #[inline]
    pub(crate) fn arrival_at(&self, mjd: Mjd, error_s: f64, freq_mhz: f64) -> Arrival<'_> {
        let [backend, dataset] =
            [&self.backend, &self.dataset].map(|name| name.as_deref().unwrap_or_default());
        let freq_mhz = if freq_mhz == Self::INFINITE_MHZ { f64::INFINITY } else { freq_mhz };
        Arrival { mjd, error_s, freq_mhz, backend, dataset }
    }

    /// Orders the TOAs of one pulsar by what they measured. Equal ones without ids are repeats.
    pub(crate) fn content_order(&self, other: &Self) -> std::cmp::Ordering {
        self.mjd.cmp(&other.mjd).then_with(|| {
            let [ours, theirs] = [self, other].map(|toa| {
                (&toa.backend, toa.freq_mhz, toa.residual_s, toa.error_s, &toa.source, &toa.id, &toa.dataset)
            });
            ours.partial_cmp(&theirs).unwrap_or(std::cmp::Ordering::Equal)
        })
    }

    /// Refuses this TOA if `copy`, which is the same one at the same version, has another row.
    pub(crate) fn check_same_row(&self, copy: &Self) -> Result<()> {
        let (field, what) = match (self.design == copy.design, self.fit == copy.fit) {
            (true, true) => return Ok(()),
            (true, false) => ("fit", "its design row under another `fit`"),
            _ => ("design", "another design row"),
        };
        let message = format!(
            "the TOA of {} at MJD {}, version {}, already has {what}",
            self.pulsar, self.mjd, self.version
        );
        let help = "give a new fit a higher `version`, as `send --replace` does";
        Err(Error::invalid(message, help).with_field(field))
    }

    #[inline]
    pub(crate) fn check(&self) -> Result<()> {
        if !RESIDUALS_S.contains(&self.residual_s) {
            let help = "give a finite residual in seconds, or leave the row out";
            return Err(Error::value(
                "residual_s",
                self.residual_s,
                "which is not a possible residual",
                help,
            ));
        }
        if !ERRORS_S.contains(&self.error_s) {
            let fault =
                if self.error_s > 0.0 { "which is not a possible error" } else { "which is not positive" };
            let help = "give the TOA's uncertainty, above zero, or leave the row out";
            return Err(Error::value("error_s", format!("{:?}", self.error_s), fault, help));
        }
        if let Some(freq_mhz) = self.freq_mhz.filter(|freq| !(freq.is_finite() && *freq >= 0.0)) {
            let help = "give the radio frequency in MHz, or leave it empty";
            return Err(Error::value("freq_mhz", freq_mhz, "which is not a frequency", help));
        }
        check_name("pulsar", Some(&self.pulsar))?;
        check_name("backend", self.backend.as_ref())?;
        check_name("source", self.source.as_ref())?;
        check_name("fit", self.fit.as_ref())?;
        check_name("id", self.id.as_ref())
    }
}

#[inline]
pub(crate) fn check_name(field: &str, name: Option<&Name>) -> Result<()> {
    match name {
        Some(name) if !(1..=limits::NAME_BYTES).contains(&name.len()) => {
            let help = format!("give a name of 1 to {} bytes", limits::NAME_BYTES);
            Err(Error::value(
                field,
                format!("`{name}`"),
                &format!("which is {} bytes long", name.len()),
                &help,
            ))
        }
        _ => Ok(()),
    }
}
