//! Shared text for the names that every event repeats.

use std::borrow::Borrow;
use std::fmt;
use std::ops::Deref;
use std::sync::Arc;

use serde::{Deserialize, Serialize};

/// What releases put after a pulsar's name for the TOAs of one telescope, as in `J1713+0747gbt`.
const TELESCOPES: [&str; 22] = [
    "ao",
    "arecibo",
    "gbt",
    "vla",
    "chime",
    "pks",
    "parkes",
    "mk",
    "meerkat",
    "eff",
    "effelsberg",
    "jbo",
    "lovell",
    "nrt",
    "nancay",
    "wsrt",
    "srt",
    "leap",
    "lofar",
    "gmrt",
    "ugmrt",
    "fast",
];

/// The clusters with more pulsars than letters, where `ao` is a pulsar and not Arecibo.
const CROWDED: [&str; 2] = ["J0024-7204", "J1748-2446"];

/// Where the digits end, in text that starts as a J or B name does.
pub(crate) fn designation_end(name: &str) -> Option<usize> {
    let [b'J' | b'B', a, b, c, d, b'+' | b'-', rest @ ..] = name.as_bytes() else { return None };
    let digits = rest.iter().take_while(|byte| byte.is_ascii_digit()).count();
    ([a, b, c, d].iter().all(|digit| digit.is_ascii_digit()) && (2..=6).contains(&digits))
        .then_some(6 + digits)
}

/// Where a telescope's suffix starts in a pulsar's name.
pub(crate) fn telescope_suffix(name: &str) -> Option<usize> {
    let digits = designation_end(name)?;
    let has_letter = name.as_bytes().get(digits)?.is_ascii_uppercase();
    [digits, digits + 1].into_iter().take(1 + usize::from(has_letter)).find(|&end| {
        let (pulsar, rest) = name.split_at(end);
        let suffix = rest.strip_prefix(['_', '-', '.', ' ']).unwrap_or(rest);
        TELESCOPES.iter().any(|known| known.eq_ignore_ascii_case(suffix))
            && !(rest.len() == 2 && CROWDED.contains(&pulsar))
    })
}

/// Whether `pulsar`, in any spelling, ends in a telescope's suffix.
#[inline]
pub(crate) fn is_suffixed(pulsar: &str) -> bool {
    pulsar.ends_with(char::is_alphabetic) && telescope_suffix(&Name::pulsar(pulsar)).is_some()
}

/// The name of a pulsar, backend or source, or a TOA's id. Cloning it copies no text.
// A thin pointer, unlike `Arc<str>`: gathered archives hold four names for each TOA.
#[derive(Clone, Default, PartialEq, Eq, PartialOrd, Ord, Hash, Serialize, Deserialize)]
pub struct Name(Arc<String>);

impl Name {
    /// The name of a pulsar, less a `PSR ` prefix, and with a plain minus and its capital J or B.
    ///
    /// Where the letter is left out, four digits of declination mean J and fewer mean B.
    pub fn pulsar(text: &str) -> Self {
        let text = text.trim().replace(['\u{2212}', '\u{2010}', '\u{2011}', '\u{2013}'], "-");
        let unprefixed = text
            .split_at_checked(3)
            .filter(|(prefix, _)| prefix.eq_ignore_ascii_case("PSR"))
            .map_or(&*text, |(_, rest)| rest.trim_start_matches([' ', '_', '\u{a0}']));
        let mut name = match unprefixed.as_bytes() {
            [b'J' | b'j' | b'B' | b'b', ..] => unprefixed[..1].to_ascii_uppercase() + &unprefixed[1..],
            bytes
                if bytes.get(7).is_some_and(u8::is_ascii_digit)
                    && bytes.get(8).is_some_and(u8::is_ascii_digit) =>
            {
                format!("J{unprefixed}")
            }
            _ => format!("B{unprefixed}"),
        };
        let Some(end) = designation_end(&name) else { return text.into() };
        // One letter marks a pulsar of a cluster, and is a capital.
        if name[end..].bytes().take_while(u8::is_ascii_alphanumeric).count() == 1 {
            name[end..=end].make_ascii_uppercase();
        }
        name.into()
    }

    /// The text.
    pub fn as_str(&self) -> &str {
        &self.0
    }
}

impl Deref for Name {
    type Target = str;

    fn deref(&self) -> &str {
        &self.0
    }
}

impl Borrow<str> for Name {
    fn borrow(&self) -> &str {
        &self.0
    }
}

impl From<&str> for Name {
    fn from(text: &str) -> Self {
        text.to_owned().into()
    }
}

impl From<String> for Name {
    fn from(text: String) -> Self {
        Self(Arc::new(text))
    }
}

impl fmt::Display for Name {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        self.0.fmt(f)
    }
}

impl fmt::Debug for Name {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        self.0.fmt(f)
    }
}

/// Whether `text` is `pattern`, with any text for each `*`.
pub(crate) fn fits_pattern(pattern: &str, text: &str) -> bool {
    let Some((head, rest)) = pattern.split_once('*') else { return pattern == text };
    let (middle, tail) = rest.rsplit_once('*').unwrap_or(("", rest));
    let inner = text.strip_prefix(head).and_then(|text| text.strip_suffix(tail));
    inner
        .and_then(|text| middle.split('*').try_fold(text, |text, part| Some(text.split_once(part)?.1)))
        .is_some()
}
