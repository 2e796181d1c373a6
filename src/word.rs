//! Settings that take one of a few words.

/// Declares a setting's enum, with the words by which flags, files and Python name its values. The first word of each
/// is the one that is written. Letter case does not count, nor `-` against `_`.
macro_rules! word_enum {
    (
        $(#[$outer:meta])*
        $visibility:vis enum $name:ident as $setting:literal {
            $($(#[$inner:meta])* $variant:ident = $word:literal $(| $alias:literal)*,)*
        }
    ) => {
        $(#[$outer])*
        #[derive(Clone, Copy, Debug, Default, PartialEq, Eq, PartialOrd, Ord, serde::Serialize, serde::Deserialize)]
        #[serde(into = "String", try_from = "String")]
        #[non_exhaustive]
        $visibility enum $name {
            $($(#[$inner])* $variant,)*
        }

        impl std::str::FromStr for $name {
            type Err = $crate::Error;

            fn from_str(text: &str) -> $crate::Result<Self> {
                match &*text.to_ascii_lowercase().replace('_', "-") {
                    $($word $(| $alias)* => Ok(Self::$variant),)*
                    _ => Err($crate::word::unknown($setting, text, &[$($word),*])),
                }
            }
        }

        impl std::fmt::Display for $name {
            fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
                f.write_str(match self {
                    $(Self::$variant => $word,)*
                })
            }
        }

        impl From<$name> for String {
            fn from(setting: $name) -> Self {
                setting.to_string()
            }
        }

        impl TryFrom<String> for $name {
            type Error = $crate::Error;

            fn try_from(word: String) -> $crate::Result<Self> {
                word.parse()
            }
        }
    };
}

pub(crate) use word_enum;

/// Stores a type as the text that it shows and parses.
macro_rules! serde_as_text {
    ($name:ty) => {
        impl serde::Serialize for $name {
            fn serialize<S: serde::Serializer>(&self, serializer: S) -> Result<S::Ok, S::Error> {
                serializer.collect_str(self)
            }
        }

        impl<'de> serde::Deserialize<'de> for $name {
            fn deserialize<D: serde::Deserializer<'de>>(deserializer: D) -> Result<Self, D::Error> {
                String::deserialize(deserializer)?.parse().map_err(serde::de::Error::custom)
            }
        }
    };
}

pub(crate) use serde_as_text;

/// The error for `text`, which is none of a setting's `words`.
pub(crate) fn unknown(setting: &str, text: &str, words: &[&str]) -> crate::Error {
    let (last, others) = words.split_last().unwrap_or((&"", &[]));
    crate::Error::value(setting, text, "which is unknown", &format!("choose {} or {last}", others.join(", ")))
}
