//! JSON as Python writes it, and its faults in words.

use std::borrow::Cow;

use crate::Error;

/// Python writes `NaN` into JSON, such as for a pulsar's unknown distance.
pub(crate) fn without_nan(json: &str) -> Cow<'_, str> {
    if !json.contains("NaN") {
        return json.into();
    }
    json.replace(": NaN", ": null").replace("[NaN", "[null").replace(", NaN", ", null").into()
}

/// `json` with quotes around `NaN` and `Infinity`, which Python writes bare.
pub(crate) fn quote_constants(json: &str) -> Cow<'_, str> {
    const CONSTANTS: [&str; 3] = ["NaN", "Infinity", "-Infinity"];
    if !CONSTANTS[..2].iter().any(|constant| json.contains(constant)) {
        return json.into();
    }
    let (mut quoted, mut copied, mut at, mut in_text) = (String::new(), 0, 0, false);
    while let Some(rest @ [byte, ..]) = json.as_bytes().get(at..) {
        in_text ^= *byte == b'"';
        match CONSTANTS.iter().find(|constant| !in_text && rest.starts_with(constant.as_bytes())) {
            Some(constant) => {
                quoted.extend([&json[copied..at], "\"", constant, "\""]);
                at += constant.len();
                copied = at;
            }
            None => at += if in_text && *byte == b'\\' { 2 } else { 1 },
        }
    }
    if copied == 0 { json.into() } else { (quoted + &json[copied..]).into() }
}

/// The error for a whole document that does not parse, at its line.
pub(crate) fn malformed(text: &str, error: &serde_json::Error, lines_before: u64) -> Error {
    let line = text.lines().nth(error.line().saturating_sub(1)).unwrap_or_default();
    unreadable(line, error).at_line(lines_before + error.line() as u64)
}

pub(crate) fn unreadable(line: &str, error: &serde_json::Error) -> Error {
    let cause = error.to_string();
    let cause = cause.split(" at line ").next().unwrap_or_default();
    let near = line[line.floor_char_boundary(error.column().saturating_sub(40))..].trim();
    let help = if error.is_eof() {
        "the file is cut off: copy it again"
    } else {
        "correct the JSON, which allows no comment or trailing comma"
    };
    Error::value("the JSON", format!("`{near}`"), &format!("which cannot be read: {cause}"), help)
}
