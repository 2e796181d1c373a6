//! Numbers and angles as people write them.

use std::borrow::Cow;

use crate::formats::files::lines::decode;
use crate::{Error, Result};

/// `text` × 10^`shift`, rounded once, so that `1.2` µs and `1.2e-6` s are the same `f64`.
#[inline]
pub(crate) fn scaled(text: &[u8], shift: i32) -> Option<f64> {
    if shift == 0 {
        return fast_float2::parse(text).ok();
    }
    let (mantissa, exponent) = match text.iter().position(|byte| byte | 0x20 == b'e') {
        Some(at) => (&text[..at], std::str::from_utf8(&text[at + 1..]).ok()?.parse::<i16>().ok()?),
        None => (text, 0),
    };
    let exponent = (i32::from(exponent) + shift).clamp(-999, 999);
    let size = exponent.unsigned_abs();
    let digit = |place: u32| b'0' + (size / place % 10) as u8;
    let suffix = [b'e', if exponent < 0 { b'-' } else { b'+' }, digit(100), digit(10), digit(1)];
    let mut joined = [0; 96];
    let joined = joined.get_mut(..mantissa.len() + suffix.len())?;
    joined[..mantissa.len()].copy_from_slice(mantissa);
    joined[mantissa.len()..].copy_from_slice(&suffix);
    fast_float2::parse(joined).ok()
}

/// `text` with a plain minus and no padding.
pub(crate) fn tidy(text: &[u8]) -> Cow<'_, str> {
    match decode(text) {
        Cow::Borrowed(text) if text.is_ascii() => text.trim().into(),
        text => text.trim().replace(['\u{2212}', '\u{2013}'], "-").into(),
    }
}

/// A finite number, with Fortran's `D` allowed for its exponent.
pub(crate) fn finite(field: &str, text: &str, shift: i32) -> Result<f64> {
    scaled(text.replace(['d', 'D'], "e").as_bytes(), shift).filter(|value| value.is_finite()).ok_or_else(
        || {
            let help = if text.contains(',') {
                "write it with a decimal point and no thousands separator"
            } else {
                "correct the value, or leave the row out (--skip-bad does so, and lists it)"
            };
            Error::value(field, text, "which is not a finite number", help)
        },
    )
}

/// Whether a cell says, in one of the usual ways, that it has no value.
pub(crate) fn is_missing(text: &[u8]) -> bool {
    text.is_empty()
        || text.len() <= 4
            && ["na", "nan", "n/a", "-nan", "#n/a", "<na>", "null", "none", "*", "-", "--"]
                .iter()
                .any(|word| word.as_bytes().eq_ignore_ascii_case(text))
}

/// Whether a cell is infinity, as C, Python and JSON's dialects write it.
pub(crate) fn is_infinite(text: &[u8]) -> bool {
    scaled(text, 0) == Some(f64::INFINITY) && text.last().is_some_and(u8::is_ascii_alphabetic)
}

fn is_separator(letter: char) -> bool {
    ": hdms°'\"′″’”".contains(letter)
}

/// Whether an angle is written in sixtieths, as `19:09:47.4` or `-37d44m14s` are.
pub(crate) fn is_sexagesimal(text: &str) -> bool {
    text.trim_end_matches('°').contains(is_separator)
}

/// Hours or degrees, from their sixtieths. The sign is read apart, since `-00` has none as a number.
pub(crate) fn sexagesimal(field: &str, text: &str) -> Result<f64> {
    let unsigned = text.trim_start_matches(['+', '-']);
    let parts: Option<Vec<f64>> = (unsigned.split(is_separator).filter(|part| !part.is_empty()))
        .map(|part| part.parse().ok().filter(|value: &f64| value.is_finite() && value.is_sign_positive()))
        .collect();
    match parts {
        Some(parts) if (1..=3).contains(&parts.len()) && parts[1..].iter().all(|&part| part <= 60.0) => {
            let size: f64 = parts.iter().zip([1.0, 60.0, 3600.0]).map(|(part, per)| part / per).sum();
            Ok(if text.starts_with('-') { -size } else { size })
        }
        _ => Err(Error::value(field, text, "which is not an angle", "write it as 19:09:47.4 or -37:44:14.5")),
    }
}
