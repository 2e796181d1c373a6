//! What a tim file and those that it INCLUDEs hold, by the rules of tempo2's readTimfile.C.

use std::collections::{BTreeMap, BTreeSet};
use std::path::{Path, PathBuf};

use super::par::number;
use crate::error::some_of;
use crate::{Error, Result};

const COMMANDS: [&str; 24] = [
    "FORMAT",
    "MODE",
    "INCLUDE",
    "END",
    "SKIP",
    "NOSKIP",
    "TIME",
    "PHASE",
    "JUMP",
    "INFO",
    "EFAC",
    "EQUAD",
    "GLOBAL_EFAC",
    "T2EFAC",
    "T2EQUAD",
    "EFLOOR",
    "EMAX",
    "EMIN",
    "ESET",
    "SIGMA",
    "FMAX",
    "FMIN",
    "PROFILE_DIR",
    "TRACK",
];
/// The commands by which a tim file itself leaves TOAs out.
const FILTERS: [&str; 4] = ["EMAX", "EMIN", "FMAX", "FMIN"];
/// tempo2 reads a longer line as two.
const LINE_BYTES: usize = 998;

#[derive(Clone, Debug, Default)]
pub(crate) struct Tim {
    /// Itself, and then each that it includes, in the order of reading.
    pub(crate) files: Vec<PathBuf>,
    /// The TOAs in files of tempo2's format.
    pub(crate) toas: usize,
    /// The lines of files in TEMPO's fixed formats.
    pub(crate) fixed_lines: usize,
    /// The observatories of those TOAs, each with where it first is.
    pub(crate) sites: BTreeMap<String, (PathBuf, u64)>,
    /// The commands, the flags and the oddities that it has, each with where it first does.
    pub(super) features: BTreeMap<String, String>,
    /// Where there are lines that tempo2 passes over in silence.
    strays: Vec<String>,
}

impl Tim {
    /// `read` gives a file's bytes.
    pub(crate) fn scan(path: &Path, read: &mut dyn FnMut(&Path) -> Result<Vec<u8>>) -> Result<Self> {
        let mut tim = Self::default();
        tim.add(path, &mut Vec::new(), read).map(|()| tim)
    }

    /// The files that `path` itself includes, whether they exist or not.
    pub(crate) fn included_by(path: &Path, bytes: &[u8]) -> Vec<PathBuf> {
        let text = String::from_utf8_lossy(bytes);
        let named = text.lines().filter_map(|line| {
            let mut words = line.split_whitespace();
            words.next().filter(|word| word.eq_ignore_ascii_case("INCLUDE")).and(words.next())
        });
        named.map(|name| beside(path, name)).collect()
    }

    /// `open` are the files that include this one.
    fn add(
        &mut self,
        path: &Path,
        open: &mut Vec<PathBuf>,
        read: &mut dyn FnMut(&Path) -> Result<Vec<u8>>,
    ) -> Result<()> {
        let bytes = read(path)?;
        let text = String::from_utf8_lossy(&bytes);
        if bytes.starts_with(&[0x1f, 0x8b]) || bytes.starts_with(b"\xef\xbb\xbf") || bytes.contains(&0) {
            let help = "unpack it, or save it as ASCII with no byte-order mark";
            return Err(Error::invalid("the tim file is not plain text, as timing programs need", help)
                .in_file(path.display()));
        }
        if !text.contains('\n') && text.trim_end().contains('\r') {
            let message =
                "the tim file's lines end in a bare carriage return, which timing programs do not read";
            return Err(Error::invalid(message, "save it with Unix's line ends").in_file(path.display()));
        }
        self.files.push(path.to_owned());
        open.push(path.canonicalize().map_err(|error| Error::io(path, error))?);
        let (is_free, name) = (
            text.split_whitespace().any(|word| word == "FORMAT"),
            path.file_name().unwrap_or_default().display(),
        );
        let mut skipping = false;
        for (line, row) in text.lines().zip(1..) {
            let (words, place): (Vec<_>, _) = (line.split_whitespace().collect(), || format!("{name}:{row}"));
            let Some(first) = words.first().map(|word| word.to_ascii_uppercase()) else { continue };
            if line.starts_with('#') || first == "C" || (is_free && line.starts_with('C')) {
                if first.len() > 1 && line.starts_with('C') {
                    self.note("a comment with no space after its C", place);
                } else if first == "C" && !line.starts_with('C') && is_toa(&words) {
                    // To tempo2 that is a TOA from a file called C.
                    self.note("an indented comment", place);
                }
            } else if is_free && (is_toa(&words) || (line.starts_with('I') && is_toa(&words[1..]))) {
                if line.len() > LINE_BYTES {
                    let fault = format!("{} bytes long", line.len());
                    let error = Error::value(
                        "the line",
                        fault,
                        "which is more than tempo2 reads",
                        "shorten its flags",
                    );
                    return Err(error.at_line(row).in_file(path.display()));
                }
                if !skipping {
                    self.toa(line, &words, (path, row), place);
                }
            } else if COMMANDS.contains(&&*first) {
                self.note(&first, place);
                if open.len() > 1 && first != "FORMAT" && first != "MODE" {
                    self.note(&format!("{first} in an included file"), place);
                }
                match (&*first, words.get(1)) {
                    ("SKIP" | "NOSKIP", _) => skipping = first == "SKIP",
                    _ if skipping => {}
                    ("END", _) => break,
                    ("INCLUDE", Some(other)) => {
                        let other = beside(path, other);
                        let fault = match other.canonicalize() {
                            Ok(found) if open.contains(&found) => Some("which includes this file in turn"),
                            Ok(_) => None,
                            Err(_) => Some("which does not exist"),
                        };
                        if let Some(fault) = fault {
                            let help = "copy the whole release, or correct the line: its path starts at this file's folder";
                            let error =
                                Error::invalid(format!("INCLUDE names {}, {fault}", other.display()), help);
                            return Err(error.at_line(row).in_file(path.display()));
                        }
                        self.add(&other, open, read)?;
                    }
                    _ => {}
                }
            } else if !skipping && (is_free || is_toa(&words) && line.len() > 80 && line.contains(" -")) {
                self.strays.push(place());
            } else if !skipping {
                self.fixed_lines += 1;
                self.note("a file with no FORMAT line", place);
            }
        }
        open.pop();
        Ok(())
    }

    fn toa(
        &mut self,
        line: &str,
        words: &[&str],
        (path, row): (&Path, u64),
        place: impl Fn() -> String + Copy,
    ) {
        if line.starts_with('I') {
            self.note("a line that starts with I", place);
        }
        let words = if is_toa(words) { words } else { &words[1..] };
        self.toas += 1;
        if !self.sites.contains_key(words[4]) {
            self.sites.insert(words[4].to_owned(), (path.to_owned(), row));
        }
        if line.starts_with(' ') && line.as_bytes().get(41) == Some(&b'.')
            || line.as_bytes()[1] == b' ' && !line.starts_with(' ')
        {
            self.note("a line that looks like one of TEMPO's", place);
        }
        let is_flag =
            |word: &str| word.starts_with('-') && !word[1..].starts_with(|next: char| next.is_ascii_digit());
        let mut met = BTreeSet::new();
        for pair in words[5..].chunks(2) {
            match pair {
                [flag, _] if is_flag(flag) && !met.insert(flag.to_ascii_lowercase()) => {
                    self.note("a flag twice on one TOA", place)
                }
                [flag, value] if is_flag(flag) && !is_flag(value) => self.note(flag, place),
                _ => self.note("a flag with no value", place),
            }
        }
    }

    fn note(&mut self, feature: &str, place: impl Fn() -> String) {
        if !self.features.contains_key(feature) {
            self.features.insert(feature.to_owned(), place());
        }
    }

    /// What it says of an engine's having found this many TOAs.
    pub(super) fn doubts(&self, found: usize) -> Vec<String> {
        let strays = (!self.strays.is_empty()).then(|| {
            format!(
                "these lines are neither TOAs, commands nor comments, and are not read: {}",
                some_of(&self.strays)
            )
        });
        let filter = FILTERS.into_iter().find(|filter| self.features.contains_key(*filter));
        let cause = filter.map_or(String::new(), |filter| format!(", where {filter} leaves some out"));
        let lost = (found < self.toas)
            .then(|| format!("{found} of the {} TOAs in the tim file are used{cause}", self.toas));
        strays.into_iter().chain(lost).collect()
    }
}

/// Whether they are a file's name, a frequency, an MJD, an error and an observatory.
fn is_toa(words: &[&str]) -> bool {
    words.len() >= 5 && words[1..4].iter().all(|word| number(word).is_some())
}

/// `name`, from the folder that `path` really is in.
fn beside(path: &Path, name: &str) -> PathBuf {
    let real =
        if path.is_symlink() { path.canonicalize().unwrap_or(path.to_owned()) } else { path.to_owned() };
    real.parent().unwrap_or(Path::new("")).join(name)
}
