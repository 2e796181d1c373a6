//! Names and positions from TEMPO, tempo2 and PINT par files, and from the ATNF's `psrcat.db`,
//! which is many such files with `@` lines between them.

use std::collections::BTreeMap;

use super::Listed;
use crate::formats::tables::number::{finite, sexagesimal, tidy};
use crate::sky::Direction;
use crate::{Error, Name, Result};

const KEYS: [&str; 17] = [
    "PSR", "PSRJ", "PSRB", "RAJ", "DECJ", "RA", "DEC", "ELONG", "ELAT", "LAMBDA", "BETA", "ECL", "COORD",
    "F0", "F", "P0", "ASSOC",
];

/// The obliquities that `ECL` can name. All are within 0.5″ of ours, which moves K by under 10⁻⁵.
const OBLIQUITIES_ARCSEC: [(&str, f64); 8] = [
    ("IERS2010", 84_381.406),
    ("IAU2005", 84_381.406),
    ("DEFAULT", 84_381.406),
    ("IERS2003", 84_381.405_9),
    ("IERS1992", 84_381.412),
    ("DE403", 84_381.412),
    ("IAU1976", 84_381.448),
    ("IAU1980", 84_381.448),
];

/// Whether the text names a pulsar as a par file does.
pub(super) fn is_par(text: &str) -> bool {
    text.lines()
        .filter_map(entry)
        .any(|(key, value)| key.starts_with("PSR") && value.contains(char::is_numeric))
}

fn entry(line: &str) -> Option<(&'static str, &str)> {
    let mut words = line.split('#').next()?.split_whitespace();
    let word = words.next()?;
    let key = KEYS.into_iter().find(|key| key.eq_ignore_ascii_case(word))?;
    Some((key, words.find(|word| !word.eq_ignore_ascii_case("PSR"))?))
}

/// Each key's value and line.
type Entries<'a> = BTreeMap<&'static str, (&'a str, u64)>;

pub(super) fn read(text: &str) -> Result<Vec<Listed>> {
    let (mut pulsars, mut entries) = (Vec::new(), Entries::new());
    for (line, number) in text.lines().chain(["@"]).zip(1..) {
        if line.starts_with('@') && !entries.is_empty() {
            let first = entries.values().map(|(_, line)| *line).min().unwrap_or(number);
            pulsars.push(pulsar(&std::mem::take(&mut entries), first).map_err(|error| error.at_line(first))?);
        } else if let Some((key, value)) = entry(line) {
            let (first, first_line) = *entries.entry(key).or_insert((value, number));
            if first != value && !matches!(key, "ASSOC" | "F0" | "F" | "P0") {
                let fault = format!("but line {first_line} has {first}");
                return Err(Error::value(key, value, &fault, "keep one of the two").at_line(number));
            }
        }
    }
    Ok(pulsars)
}

fn pulsar(entries: &Entries, line: u64) -> Result<Listed> {
    let value = |keys: &[&'static str], parse: fn(&str, &str) -> Result<f64>| {
        let found = keys.iter().find_map(|key| Some((key, entries.get(key)?)));
        found
            .map(|(key, (text, line))| {
                parse(key, &tidy(text.as_bytes())).map_err(|error| error.at_line(*line))
            })
            .transpose()
    };
    let number = |key: &str, text: &str| finite(key, text, 0);
    let mut names = [("PSRJ", 'J'), ("PSR", 'J'), ("PSRB", 'B')]
        .into_iter()
        .filter_map(|(key, letter)| Some(designation(entries.get(key)?.0, letter)));
    let name = names
        .next()
        .ok_or_else(|| Error::invalid("no pulsar is named", "add a line such as `PSRJ J1909-3744`"))?;
    if let Some((system, line)) = entries.get("COORD").filter(|(system, _)| system.contains("1950")) {
        return Err(Error::value("COORD", system, "which is not J2000", "give RAJ and DECJ").at_line(*line));
    }
    let equatorial = value(&["RAJ", "RA"], sexagesimal)?.zip(value(&["DECJ", "DEC"], sexagesimal)?);
    let ecliptic = value(&["ELONG", "LAMBDA"], number)?.zip(value(&["ELAT", "BETA"], number)?);
    let position = match (ecliptic, equatorial) {
        (Some((longitude, latitude)), _) => {
            Direction::from_ecliptic_of(obliquity(entries)?, longitude, latitude)?
        }
        (None, Some((hours, dec))) => Direction::from_equatorial_deg(15.0 * hours, dec)?,
        (None, None) => {
            let help = "add RAJ and DECJ, or ELONG and ELAT";
            return Err(Error::invalid(format!("{name} has no whole position"), help));
        }
    };
    let spin_hz = value(&["F0", "F"], number)?;
    Ok(Listed {
        other_name: names.find(|other| other.chars().next() != name.chars().next()),
        name,
        position: Some(position),
        weight: None,
        period_s: value(&["P0"], number)?.or(spin_hz.map(f64::recip)),
        associations: entries.get("ASSOC").map(|(text, _)| (*text).to_owned()),
        line,
    })
}

/// Old par files leave the letter out. Two digits of declination then mean a B name.
fn designation(text: &str, letter: char) -> Name {
    let name = Name::pulsar(text);
    if !(name.starts_with(char::is_numeric) && name.get(4..5).is_some_and(|sign| "+-".contains(sign))) {
        return name;
    }
    let declination_digits = name[5..].bytes().take_while(u8::is_ascii_digit).count();
    format!("{}{name}", if declination_digits < 4 { 'B' } else { letter }).into()
}

fn obliquity(entries: &Entries) -> Result<f64> {
    let (name, line) = entries.get("ECL").copied().unwrap_or(("DEFAULT", 0));
    let known = OBLIQUITIES_ARCSEC.iter().find(|(known, _)| known.eq_ignore_ascii_case(name));
    known.map(|(_, arcsec)| *arcsec).ok_or_else(|| {
        Error::value("ECL", name, "which is not a known ecliptic", "give IERS2010, or RAJ and DECJ")
            .at_line(line)
    })
}
