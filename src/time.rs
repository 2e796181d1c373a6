//! Modified Julian dates, exact to the nanosecond.

mod calendar;

use std::fmt;
use std::str::FromStr;

use chrono::{DateTime, Datelike, Timelike};
use serde::{Deserialize, Serialize};

pub(crate) use self::calendar::DateOrder;
use crate::{Error, Result};

pub(crate) const DAY_S: f64 = 86_400.0;
pub(crate) const YEAR_DAYS: f64 = 365.25;
pub(crate) const YEAR_S: f64 = YEAR_DAYS * DAY_S;
pub(crate) const DAY_NS: i64 = 86_400_000_000_000;

/// 1900 to 2132: wide enough for any pulsar, narrow enough to catch years, Julian dates and seconds.
const DAYS: std::ops::Range<i64> = 15_020..100_000;
const J2000_NS: i64 = 51_544 * DAY_NS + DAY_NS / 2;
const UNIX_EPOCH_MJD: f64 = 40_587.0;

/// A modified Julian date in TDB, between the years 1900 and 2132.
///
/// An `f64` of days resolves only 0.6 µs, so text is parsed straight to nanoseconds.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash, Serialize, Deserialize)]
pub struct Mjd(i64);

impl Mjd {
    /// From a number of days.
    pub fn from_days(days: f64) -> Result<Self> {
        if !(DAYS.start as f64..DAYS.end as f64).contains(&days) {
            return Err(impossible(&days.to_string(), days));
        }
        Ok(Self(days_to_ns(days)))
    }

    /// From days × 86400, as enterprise and discovery keep their TOAs.
    pub fn from_seconds(seconds: f64) -> Result<Self> {
        if !(DAYS.start as f64..DAYS.end as f64).contains(&(seconds / DAY_S)) {
            let help = "give the MJD multiplied by 86400";
            return Err(Error::value("toas", seconds, "which is not a possible time", help));
        }
        Ok(Self(seconds as i64 * 1_000_000_000 + (seconds.fract() * 1e9).round() as i64))
    }

    /// From the text of a Julian date.
    pub(crate) fn parse_jd(text: &str) -> Result<Self> {
        let offset = 2_400_000 * i128::from(DAY_NS) + i128::from(DAY_NS / 2);
        decimal_days(text)
            .and_then(|(days, ns)| {
                Self::checked(i128::from(days) * i128::from(DAY_NS) + i128::from(ns) - offset)
            })
            .ok_or_else(|| {
                let help = "a Julian date is about 2460000; name the column `mjd` if it holds MJDs";
                Error::value("jd", text, "which is not a possible Julian date", help)
            })
    }

    /// From a date and time, which is UTC unless it ends in an offset or in TAI, TT, TDB or TCB.
    pub(crate) fn parse_iso(text: &str) -> Result<Self> {
        iso_instant(&text.to_ascii_uppercase()).ok_or_else(|| {
            let fault = match calendar::is_ambiguous(text) {
                true => "and nothing shows whether the day or the month comes first",
                false => "which is not a possible date",
            };
            Error::value("mjd", text, fault, "write an MJD, or an ISO 8601 time such as 2020-05-31T12:00:00")
        })
    }

    /// By IAU 2006 Resolution B3. hifitime's own conversion is 32 s off.
    fn tcb_to_tdb(self) -> Self {
        const RATE: f64 = 1.550_519_768e-8;
        const ORIGIN: Mjd = Mjd(43_144 * DAY_NS + 32_184_000_000);
        const OFFSET_NS: i64 = -65_500;
        self.plus_ns(OFFSET_NS - (RATE * (self.0 - ORIGIN.0) as f64).round() as i64)
    }

    /// From an MJD or ISO 8601 text in `scale`, such as `UTC`.
    pub(crate) fn parse_in_scale(text: &str, scale: &str) -> Result<Self> {
        if decimal_days(text).is_none() {
            return Self::parse_iso(&format!("{text} {scale}")).or_else(|_| text.parse());
        }
        text.parse::<Self>()?.converted_from(scale)
    }

    /// The instant at which a clock in `scale` shows this MJD.
    pub(crate) fn converted_from(self, scale: &str) -> Result<Self> {
        let calendar = DateTime::from_timestamp_nanos(self.0 - days_to_ns(UNIX_EPOCH_MJD)).naive_utc();
        Self::parse_iso(&format!("{calendar} {scale}"))
    }

    /// Plain decimal days, the form of nearly every row. `None` leaves the rest to `from_str`.
    #[inline]
    pub(crate) fn parse_plain(text: &[u8]) -> Option<Self> {
        plain_days(text).and_then(Self::from_parts)
    }

    /// `days` and `fraction` / 10^`places`, as `parse_plain` reads their digits.
    #[inline]
    pub(crate) fn from_decimal(days: u64, fraction: u64, places: usize) -> Option<Self> {
        Self::from_parts((days as i64, fraction_ns(fraction, places)?))
    }

    /// What the shortest decimal that rounds to `days` gives, without writing it. `None` leaves that to its text.
    ///
    /// From 2¹⁵ to 2¹⁶ floats are 2⁻³⁷ apart. So at most one decimal of 11 places rounds to each, and one of 12 always does.
    #[inline]
    pub(crate) fn from_shortest(days: f64) -> Option<Self> {
        const FIVES: u64 = 5u64.pow(11);
        const UNIT: u64 = 1 << (37 - 11);
        let ticks =
            (32_768.0..65_536.0).contains(&days).then_some((days * (1u64 << 37) as f64) as i64 as u64)?;
        let (whole, scaled) = (ticks >> 37, (ticks & ((1 << 37) - 1)) * FIVES);
        let nearest = (scaled + UNIT / 2) / UNIT;
        let tenths = scaled % UNIT * 10;
        let finer = scaled / UNIT * 10 + (tenths + UNIT / 2) / UNIT;
        let digits = if 2 * (nearest * UNIT).abs_diff(scaled) < FIVES { 10 * nearest } else { finer };
        Self::from_decimal(whole, digits, 12).filter(|_| tenths % UNIT != UNIT / 2)
    }

    #[inline]
    fn from_parts((days, ns): (i64, i64)) -> Option<Self> {
        DAYS.contains(&days).then(|| Self(days * DAY_NS + ns))
    }

    fn checked(ns: i128) -> Option<Self> {
        let ns = i64::try_from(ns).ok()?;
        DAYS.contains(&ns.div_euclid(DAY_NS)).then_some(Self(ns))
    }

    pub(crate) const fn from_ns(ns: i64) -> Self {
        Self(ns)
    }

    pub(crate) fn from_unix_seconds(seconds: f64) -> Self {
        Self(days_to_ns(UNIX_EPOCH_MJD + seconds / DAY_S))
    }

    pub(crate) const fn ns(self) -> i64 {
        self.0
    }

    pub(crate) fn plus_ns(self, ns: i64) -> Self {
        Self(self.0.saturating_add(ns))
    }

    /// As a number of days.
    pub fn days(self) -> f64 {
        (self.0 / DAY_NS) as f64 + (self.0 % DAY_NS) as f64 / DAY_NS as f64
    }

    /// As days × 86400.
    pub fn seconds(self) -> f64 {
        (self.0 / 1_000_000_000) as f64 + (self.0 % 1_000_000_000) as f64 / 1e9
    }

    /// As a Julian year, such as 2020.41.
    pub fn year(self) -> f64 {
        2000.0 + self.days_since(Self(J2000_NS)) / YEAR_DAYS
    }

    pub(crate) fn days_since(self, earlier: Self) -> f64 {
        (self.0 - earlier.0) as f64 / DAY_NS as f64
    }
}

/// A span of days in nanoseconds, saturating.
pub(crate) fn days_to_ns(days: f64) -> i64 {
    (days as i64).saturating_mul(DAY_NS).saturating_add((days.fract() * DAY_NS as f64).round() as i64)
}

/// The decimal places of a day that bear on its nanoseconds.
const PLACES: usize = 16;

/// The nanoseconds in `fraction` / 10^`places` days.
#[inline]
fn fraction_ns(fraction: u64, places: usize) -> Option<i64> {
    const POWERS: [u64; PLACES + 1] = {
        let mut powers = [1; PLACES + 1];
        let mut i = 1;
        while i <= PLACES {
            powers[i] = powers[i - 1] * 10;
            i += 1;
        }
        powers
    };
    // A day is 864 × 10¹¹ ns, and the product counts 10⁻¹⁶ days.
    Some(((POWERS[PLACES.checked_sub(places)?] * fraction * 864 + 50_000) / 100_000) as i64)
}

/// Whole days and nanoseconds of `digits[.digits]`.
#[inline]
fn plain_days(text: &[u8]) -> Option<(i64, i64)> {
    let number = |digits: &[u8]| {
        digits.iter().try_fold(0u64, |sum, byte| {
            let digit = byte.wrapping_sub(b'0');
            (digit < 10).then(|| sum * 10 + u64::from(digit))
        })
    };
    let point = text.iter().position(|&byte| byte == b'.').unwrap_or(text.len());
    if point == 0 || point > 12 {
        return None;
    }
    let fraction = text.get(point + 1..).unwrap_or_default();
    let (kept, beyond) = fraction.split_at(fraction.len().min(PLACES));
    if !beyond.iter().all(u8::is_ascii_digit) {
        return None;
    }
    Some((number(&text[..point])? as i64, fraction_ns(number(kept)?, kept.len())?))
}

/// As [`plain_days`], and also with a sign or an exponent, which moves the point and loses no digit.
fn decimal_days(text: &str) -> Option<(i64, i64)> {
    let text = text.strip_prefix('+').unwrap_or(text);
    let Some((mantissa, exponent)) = text.split_once(['e', 'E', 'd', 'D']) else {
        return plain_days(text.as_bytes());
    };
    let (whole, fraction) = mantissa.split_once('.').unwrap_or((mantissa, ""));
    let point = whole.len().checked_add_signed(exponent.parse::<i8>().ok()?.into())?;
    let mut digits = format!("{whole}{fraction}").into_bytes();
    digits.resize(digits.len().max(point), b'0');
    digits.insert(point, b'.');
    plain_days(&digits)
}

fn iso_instant(text: &str) -> Option<Mjd> {
    use hifitime::TimeScale;
    if let Some(face) = text.strip_suffix("TCB") {
        return instant(face.trim_end(), TimeScale::TDB).map(Mjd::tcb_to_tdb);
    }
    let scales = [
        ("UTC", TimeScale::UTC),
        ("GMT", TimeScale::UTC),
        ("Z", TimeScale::UTC),
        ("TAI", TimeScale::TAI),
        ("TT", TimeScale::TT),
        ("TDB", TimeScale::TDB),
    ];
    let (text, scale) = scales
        .iter()
        .find_map(|(suffix, scale)| Some((text.strip_suffix(suffix)?.trim_end(), *scale)))
        .unwrap_or((text, TimeScale::UTC));
    instant(text, scale)
}

/// When a clock in `scale` shows this date and time.
fn instant(text: &str, scale: hifitime::TimeScale) -> Option<Mjd> {
    use hifitime::TimeScale;
    let time = calendar::parse(text)?;
    let [month, day, hour, minute, second] =
        [time.month(), time.day(), time.hour(), time.minute(), time.second()].map(|part| part as u8);
    let whole =
        hifitime::Epoch::maybe_from_gregorian(time.year(), month, day, hour, minute, second, 0, scale);
    // chrono keeps a leap second as nanoseconds past 10⁹, which only a uniform scale can add.
    let uniform = if scale == TimeScale::UTC { TimeScale::TAI } else { scale };
    let fraction = hifitime::Duration::from_total_nanoseconds(time.nanosecond().into());
    let since_j2000 = (whole.ok()?.to_time_scale(uniform) + fraction).to_tdb_duration();
    Mjd::checked(since_j2000.total_nanoseconds() + i128::from(J2000_NS))
}

fn impossible(text: &str, days: f64) -> Error {
    let (fault, help) = if (2_415_020.0..2_500_000.0).contains(&days) {
        ("which looks like a Julian date", "subtract 2400000.5, or name the column `jd`")
    } else if (1900.0..2200.0).contains(&days) {
        ("which looks like a year", "give an MJD such as 59000.5, or an ISO 8601 time")
    } else if (1e9..1e10).contains(&days) {
        ("which looks like seconds", "give days: an MJD such as 59000.5")
    } else {
        ("which is not a possible date", "give an MJD from 15020 (1900) to 99999 (2132)")
    };
    Error::value("mjd", text, fault, help)
}

impl FromStr for Mjd {
    type Err = Error;

    /// Reads a decimal MJD or an ISO 8601 time.
    fn from_str(text: &str) -> Result<Self> {
        let text = text.trim();
        match (decimal_days(text).and_then(Self::from_parts), text.parse::<f64>()) {
            (Some(mjd), _) => Ok(mjd),
            (_, Ok(days)) => Err(impossible(text, days)),
            _ => Self::parse_iso(text),
        }
    }
}

impl fmt::Display for Mjd {
    /// The shortest decimal that reads back to the same nanosecond.
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let (days, ns) = (self.0.div_euclid(DAY_NS), self.0.rem_euclid(DAY_NS) as u128);
        let day = DAY_NS as u128;
        for places in 1..=15 {
            let scale = 10u128.pow(places);
            let digits = (ns * scale + day / 2) / day;
            if ns > 0 && (digits * day + scale / 2) / scale == ns {
                return write!(f, "{days}.{digits:0width$}", width = places as usize);
            }
        }
        write!(f, "{days}")
    }
}

/// Seconds since 1970, as an RFC 3339 time in UTC.
pub(crate) fn rfc3339(unix_s: f64) -> String {
    let time = chrono::DateTime::from_timestamp_micros((unix_s * 1e6) as i64).unwrap_or_default();
    time.to_rfc3339_opts(chrono::SecondsFormat::Millis, true)
}
