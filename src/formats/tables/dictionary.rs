//! JSON objects of names and numbers.

use std::collections::BTreeMap;
use std::fmt;

use serde::de::{Deserialize, Deserializer, MapAccess, Visitor};
use serde_json::Value;

use crate::noise::NoiseBook;
use crate::{Error, Name, Result};

/// A JSON object's entries, with any that repeat a key.
#[derive(Debug, Default)]
pub(crate) struct Dictionary(pub(crate) Vec<(String, Value)>);

impl<'de> Deserialize<'de> for Dictionary {
    fn deserialize<D: Deserializer<'de>>(deserializer: D) -> Result<Self, D::Error> {
        deserializer.deserialize_map(Self::default())
    }
}

impl<'de> Visitor<'de> for Dictionary {
    type Value = Self;

    fn expecting(&self, f: &mut fmt::Formatter) -> fmt::Result {
        f.write_str("an object of names and numbers")
    }

    fn visit_map<M: MapAccess<'de>>(mut self, mut map: M) -> Result<Self, M::Error> {
        while let Some(entry) = map.next_entry()? {
            self.0.push(entry);
        }
        Ok(self)
    }
}

impl Dictionary {
    /// The values by key, with pulsars' names in one spelling. A null is a value that was not given.
    pub(crate) fn numbers(self) -> Result<BTreeMap<String, f64>> {
        let mut numbers = BTreeMap::new();
        for (key, value) in self.0.into_iter().filter(|(_, value)| !value.is_null()) {
            let quoted = || value.as_str()?.trim().parse().ok().filter(|number: &f64| number.is_finite());
            let Some(number) = value.as_f64().or_else(quoted) else {
                return Err(Error::value(
                    &key,
                    value,
                    "which is not a number",
                    "give one object of names and numbers",
                ));
            };
            let known = *numbers.entry(Name::pulsar(&key).to_string()).or_insert(number);
            if known != number {
                return Err(Error::value(
                    &key,
                    number,
                    &format!("but {known} earlier in the file"),
                    "remove one of the two",
                ));
            }
        }
        Ok(numbers)
    }

    /// The values as those of the file called `origin`.
    pub(crate) fn book(self, origin: &str) -> Result<NoiseBook> {
        let mut book = NoiseBook::default();
        book.push(origin, self.numbers()?);
        Ok(book)
    }
}
