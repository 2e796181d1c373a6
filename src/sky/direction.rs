//! Points on the sky.

use std::fmt;

use serde::{Deserialize, Serialize};

use crate::{Error, Result};

const OBLIQUITY_ARCSEC: f64 = 84_381.406;

/// The angles ζ, θ and z of the IAU 1976 precession from B1950 to J2000 (Lieske 1979).
const PRECESSION_1950_ARCSEC: [f64; 3] = [1_152.842_5, 1_002.261_1, 1_153.040_7];

/// Two statements of a position agree within this: above rounding and proper motion, far below a slip.
const SAME_POSITION_DEG: f64 = 0.05;

/// A point on the sky, in J2000.
// Kept as the right ascension and declination that files state, so that it is written back exactly.
#[derive(Clone, Copy, Debug, PartialEq, PartialOrd, Serialize, Deserialize)]
pub struct Direction {
    ra_deg: f64,
    dec_deg: f64,
}

impl Direction {
    /// From right ascension and declination.
    pub fn from_equatorial_deg(ra_deg: f64, dec_deg: f64) -> Result<Self> {
        check_angles(("ra_deg", ra_deg), ("dec_deg", dec_deg))?;
        Ok(Self { ra_deg: if ra_deg < 0.0 { ra_deg + 360.0 } else { ra_deg }, dec_deg })
    }

    /// From mean ecliptic longitude and latitude.
    pub fn from_ecliptic_deg(longitude_deg: f64, latitude_deg: f64) -> Result<Self> {
        Self::from_ecliptic_of(OBLIQUITY_ARCSEC, longitude_deg, latitude_deg)
    }

    /// From longitude and latitude in an ecliptic of another obliquity.
    pub(crate) fn from_ecliptic_of(
        obliquity_arcsec: f64,
        longitude_deg: f64,
        latitude_deg: f64,
    ) -> Result<Self> {
        check_angles(("elong_deg", longitude_deg), ("elat_deg", latitude_deg))?;
        Self::from_equatorial_vector(about_x(unit_vector(longitude_deg, latitude_deg), -obliquity_arcsec))
    }

    /// From an equatorial vector of any length, such as enterprise's `pos`.
    pub fn from_equatorial_vector(vector: [f64; 3]) -> Result<Self> {
        if !vector[0].hypot(vector[1]).hypot(vector[2]).is_normal() {
            let help = "give three finite numbers, not all zero";
            return Err(Error::value("pos", format!("{vector:?}"), "which points nowhere", help));
        }
        let (ra_deg, dec_deg) = angles_deg(vector);
        Ok(Self { ra_deg, dec_deg })
    }

    /// From an ecliptic vector of any length.
    pub fn from_ecliptic_vector(vector: [f64; 3]) -> Result<Self> {
        Self::from_equatorial_vector(about_x(vector, -OBLIQUITY_ARCSEC))
    }

    /// The unit vector in mean ecliptic coordinates.
    pub fn vector(self) -> [f64; 3] {
        about_x(unit_vector(self.ra_deg, self.dec_deg), OBLIQUITY_ARCSEC)
    }

    pub(crate) fn equatorial_vector(self) -> [f64; 3] {
        unit_vector(self.ra_deg, self.dec_deg)
    }

    /// Ecliptic longitude, from 0 to 360, and latitude.
    pub fn ecliptic_deg(self) -> (f64, f64) {
        angles_deg(self.vector())
    }

    /// Right ascension, from 0 to 360, and declination.
    pub fn equatorial_deg(self) -> (f64, f64) {
        (self.ra_deg, self.dec_deg)
    }

    /// The cosine of the angle to `other`.
    pub fn dot(self, other: Self) -> f64 {
        self.vector().iter().zip(other.vector()).map(|(a, b)| a * b).sum()
    }

    /// The angle to `other`.
    pub fn separation_deg(self, other: Self) -> f64 {
        let chord: f64 = self.vector().iter().zip(other.vector()).map(|(a, b)| (a - b) * (a - b)).sum();
        2.0 * (chord.sqrt() / 2.0).min(1.0).asin().to_degrees()
    }

    /// The J2000 place of what is at these coordinates in the mean equator and equinox of 1950.
    pub(crate) fn b1950_to_j2000(self) -> Self {
        let [zeta, theta, z] = PRECESSION_1950_ARCSEC;
        self.precessed(zeta, theta, z)
    }

    pub(super) fn j2000_to_b1950(self) -> Self {
        let [zeta, theta, z] = PRECESSION_1950_ARCSEC;
        self.precessed(-z, -theta, -zeta)
    }

    fn precessed(self, before_arcsec: f64, tilt_arcsec: f64, after_arcsec: f64) -> Self {
        let [x, y, z] = unit_vector(self.ra_deg + before_arcsec / 3600.0, self.dec_deg);
        let [y, z, x] = about_x([y, z, x], tilt_arcsec);
        let (ra_deg, dec_deg) = angles_deg([x, y, z]);
        Self { ra_deg: (ra_deg + after_arcsec / 3600.0).rem_euclid(360.0), dec_deg }
    }

    pub(crate) fn agrees_with(self, other: Self) -> bool {
        self == other || self.separation_deg(other) <= SAME_POSITION_DEG
    }
}

impl fmt::Display for Direction {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let (ra, dec) = self.equatorial_deg();
        write!(f, "RA {ra:.4}°, Dec {dec:+.4}°")
    }
}

fn check_angles(longitude: (&str, f64), latitude: (&str, f64)) -> Result<()> {
    for ((field, degrees), bound) in [(longitude, 360.0), (latitude, 90.0)] {
        if !(-bound..=bound).contains(&degrees) {
            let help = format!("give degrees, at most {bound} in size");
            return Err(Error::value(field, degrees, "which is not on the sky", &help));
        }
    }
    Ok(())
}

fn unit_vector(longitude_deg: f64, latitude_deg: f64) -> [f64; 3] {
    let (sin_longitude, cos_longitude) = longitude_deg.to_radians().sin_cos();
    let (sin_latitude, cos_latitude) = latitude_deg.to_radians().sin_cos();
    [cos_latitude * cos_longitude, cos_latitude * sin_longitude, sin_latitude]
}

fn about_x([x, y, z]: [f64; 3], angle_arcsec: f64) -> [f64; 3] {
    let (sin, cos) = (angle_arcsec / 3600.0).to_radians().sin_cos();
    [x, cos * y + sin * z, cos * z - sin * y]
}

fn angles_deg([x, y, z]: [f64; 3]) -> (f64, f64) {
    (y.atan2(x).to_degrees().rem_euclid(360.0), z.atan2(x.hypot(y)).to_degrees())
}
