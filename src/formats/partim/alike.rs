//! The features of tempo2's files that PINT reads alike. tests/python/test_engines.py compares the two on each.

use super::noise::is_noise;
use super::par::{Line, Par, number};
use super::tim::Tim;
use crate::formats::tables::flags::BACKEND_FLAGS;

/// Keys that are alike whatever their values.
const KEYS: [&str; 44] = [
    "PSR", "PSRJ", "RAJ", "DECJ", "ELONG", "ELAT", "PMRA", "PMDEC", "PMELONG", "PMELAT", "PX", "PEPOCH",
    "POSEPOCH", "DMEPOCH", "F0", "F1", "F2", "DM", "DM1", "DM2", "DMX", "NE_SW", "EPHEM", "START", "FINISH",
    "TZRMJD", "TZRFRQ", "TZRSITE", "PB", "A1", "T0", "OM", "ECC", "TASC", "EPS1", "EPS2", "M2", "SINI",
    "PBDOT", "XDOT", "A1DOT", "OMDOT", "GAMMA", "E",
];
/// Keys that change no residual: settings and results of a fit, and a catalogue's notes.
const IDLE: [&str; 17] = [
    "MODE", "NITS", "NTOA", "TRES", "CHI2", "CHI2R", "DMRES", "PSRB", "RM", "DIST", "ASSOC", "SURVEY",
    "TYPE", "BINCOMP", "SPINDX", "S400", "S1400",
];
/// Keys that are alike with these values.
const WORDS: [(&str, &[&str]); 7] = [
    ("EPHVER", &["5"]),
    ("UNITS", &["TCB", "TDB"]),
    ("BINARY", &["BT", "DD", "ELL1", "T2"]),
    ("T2CMETHOD", &["IAU2000B"]),
    ("DM_SERIES", &["TAYLOR", "POLY"]),
    ("PLANET_SHAPIRO", &["Y", "N"]),
    ("CORRECT_TROPOSPHERE", &["Y", "N"]),
];
const COMMANDS: [&str; 6] = ["FORMAT", "MODE", "INCLUDE", "TIME", "EFAC", "END"];
/// The flags that both act on.
const OBEYED_FLAGS: [&str; 6] = ["-to", "-addsat", "-padd", "-radd", "-pn", "-pnadd"];
/// The flags that tempo2 acts on, and PINT does not alike. Any other is only a label.
const ACTIVE_FLAGS: [&str; 13] = [
    "-dm", "-dmo", "-dme", "-cm", "-cmo", "-telx", "-tely", "-telz", "-pp_dm", "-phase", "-jump", "-ut1",
    "-clkcorr",
];

impl Par {
    fn is_alike(&self, Line { key, words, .. }: &Line) -> bool {
        let (key, word) =
            (key.as_str(), words.first().map_or(String::new(), |word| word.to_ascii_uppercase()));
        let is_numbered = |stem: &str| key.strip_prefix(stem).is_some_and(|rest| rest.parse::<u32>().is_ok());
        let is_tdb = self.word("UNITS").is_some_and(|units| units == "TDB");
        match key {
            // Only tempo2 fits a parameter whose flag is 2.
            _ if words.len() > 1
                && words[1] == "2"
                && key != "JUMP"
                && !is_noise(key)
                && !IDLE.contains(&key) =>
            {
                false
            }
            "CLK" | "CLOCK" => word == "UNCORR" || word == "TT(TAI)" || word.starts_with("TT(BIPM2"),
            "TIMEEPH" => word == "IF99" || word == "FB90",
            "DILATEFREQ" => word == if is_tdb { "N" } else { "Y" },
            "TRACK" => number(&word).is_some_and(|days| days >= 0.0 || days == -2.0),
            "JUMP" => word.starts_with('-') && !has_capital(&words[0]) || word == "MJD" || word == "FREQ",
            // tempo2 takes FD out before the orbit, and PINT after it.
            _ if is_numbered("FD") => self.word("BINARY").is_none(),
            _ => {
                KEYS.contains(&key)
                    || IDLE.contains(&key)
                    || ["DMX_", "DMXR1_", "DMXR2_", "DMXEP_", "DMXF1_", "DMXF2_"].into_iter().any(is_numbered)
                    || WORDS.iter().any(|(known, words)| *known == key && words.contains(&&*word))
                    || is_noise(key)
            }
        }
    }
}

/// The case of a flag counts in tempo2, and not in PINT.
fn has_capital(flag: &str) -> bool {
    flag.bytes().any(|byte| byte.is_ascii_uppercase())
}

/// The features that PINT is not known to read as tempo2 does, each with where it is.
pub(crate) fn unlike(par: &Par, tim: &Tim) -> Vec<String> {
    let of_par = par.lines.iter().filter(|line| !par.is_alike(line)).map(|Line { number, key, words }| {
        let word =
            words.first().filter(|word| word.len() < 14).map_or(String::new(), |word| format!(" {word}"));
        format!("`{key}{word}` (line {number} of the par file)")
    });
    let has_effect = |flag: &str| {
        let selects = |line: &Line| line.words.first().is_some_and(|word| word.eq_ignore_ascii_case(flag));
        OBEYED_FLAGS.contains(&flag)
            || ACTIVE_FLAGS.contains(&flag)
            || BACKEND_FLAGS.contains(&&flag[1..])
            || par.lines.iter().any(selects)
    };
    let is_alike = |feature: &str| match feature.starts_with('-') {
        true if has_capital(feature) => !has_effect(&feature.to_ascii_lowercase()),
        // PINT keeps a TIME as that flag, and so takes only one of the two.
        true => !ACTIVE_FLAGS.contains(&feature) && (feature != "-to" || !tim.features.contains_key("TIME")),
        // Each file of tempo2's starts afresh, where PINT carries these into the next.
        false => COMMANDS.contains(&feature) && !(["TIME", "EFAC"].contains(&feature) && tim.files.len() > 1),
    };
    let of_tim = tim.features.iter().filter(|(feature, _)| !is_alike(feature));
    let unnumbered = (par.value("TRACK") == Some(-2.0) && !tim.features.contains_key("-pn"))
        .then(|| "`TRACK -2` with no -pn flags".to_owned());
    of_par.chain(of_tim.map(|(feature, place)| format!("{feature} ({place})"))).chain(unnumbered).collect()
}
