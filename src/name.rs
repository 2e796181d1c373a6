//! Shared text for the names that every event repeats.

use std::borrow::Borrow;
use std::fmt;
use std::ops::Deref;
use std::sync::Arc;

use serde::{Deserialize, Serialize};

/// The name of a pulsar, backend or source, or a TOA's id. Cloning it copies no text.
// A thin pointer, unlike `Arc<str>`: gathered archives hold four names for each TOA.
#[derive(Clone, Default, PartialEq, Eq, PartialOrd, Ord, Hash, Serialize, Deserialize)]
pub struct Name(Arc<String>);

impl Name {
    /// The name of a pulsar, less a `PSR ` prefix and with a plain minus and a capital J or B.
    pub fn pulsar(text: &str) -> Self {
        let text = text.trim().replace(['\u{2212}', '\u{2010}', '\u{2011}', '\u{2013}'], "-");
        let unprefixed = text
            .split_at_checked(3)
            .filter(|(prefix, _)| prefix.eq_ignore_ascii_case("PSR"))
            .map(|(_, rest)| rest.trim_start_matches([' ', '_', '\u{a0}']));
        let designation = [unprefixed, Some(&text)].into_iter().flatten().find(|name| {
            matches!(name.as_bytes(), [b'J' | b'j' | b'B' | b'b', a, b, c, d, b'+' | b'-', ..]
                if [a, b, c, d].iter().all(|digit| digit.is_ascii_digit()))
        });
        match designation {
            Some(name) => (name[..1].to_ascii_uppercase() + &name[1..]).into(),
            None => text.into(),
        }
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
