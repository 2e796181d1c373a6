//! The backend that a TOA's flags name.

/// The flags that name it alone, best first, and then the two that name it together.
/// enterprise ranks them so, and the keys of noise files follow it.
pub(crate) const BACKEND_FLAGS: [&str; 7] = ["group", "g", "sys", "i", "f", "fe", "be"];

/// From the value of each of [`BACKEND_FLAGS`]. An empty text stands for none.
pub(crate) fn backend([alone @ .., frontend, backend]: [&str; 7]) -> String {
    match alone.into_iter().find(|value| !value.is_empty()) {
        Some(value) => value.to_owned(),
        None if frontend.is_empty() || backend.is_empty() => String::new(),
        None => format!("{frontend}_{backend}"),
    }
}

/// Whether a word is a flag's name, and not a value, which may be negative.
pub(crate) fn is_flag(word: &str) -> bool {
    matches!(word.as_bytes(), [b'-', letter, ..] if letter.is_ascii_alphabetic())
}

/// From the words of a tim file's flags, such as `-fe KAT -be MKBF -snr 30`.
pub(crate) fn backend_among(words: &[impl AsRef<str>]) -> String {
    backend(BACKEND_FLAGS.map(|flag| {
        let pairs = words.windows(2).map(|pair| (pair[0].as_ref(), pair[1].as_ref()));
        let mut named = pairs.filter(|(name, value)| name.strip_prefix('-') == Some(flag) && !is_flag(value));
        named.next().map_or("", |(_, value)| value)
    }))
}
