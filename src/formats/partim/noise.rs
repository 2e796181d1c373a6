//! The noise in a par file, under enterprise's names.
//!
//! The sources are tempo2's readParfile.C, preProcessSimple.C and constraints_nestlike.C, and PINT's noise_model.py.

use std::collections::{BTreeMap, BTreeSet};
use std::f64::consts::TAU;

use super::par::{Dialect, Line, Par, number};
use super::timed::Timed;
use crate::error::some_of;
use crate::noise::TEMPONEST_DM_OFFSET;
use crate::time::YEAR_S;

/// Each process's name, and what its keys start with.
const PROCESSES: [(&str, &str); 4] =
    [("red_noise", "TNRED"), ("dm_gp", "TNDM"), ("chrom_gp", "TNCHROM"), ("gp_sw", "TNSW")];

/// Whether a line with this key is about noise.
pub(super) fn is_noise(key: &str) -> bool {
    let others = [
        "EFAC",
        "EQUAD",
        "ECORR",
        "T2EFAC",
        "T2EQUAD",
        "RNAMP",
        "RNIDX",
        "ADDTNGLOBALEQ",
        "DMEFAC",
        "DMEQUAD",
    ];
    // PINT's chromatic timing model takes its index from TNCHROMIDX, and tempo2 subtracts a shapelet's coefficients.
    others.contains(&key)
        || key.starts_with("TDSW")
        || key.starts_with("TN") && key != "TNCHROMIDX" && !key.starts_with("TNSHAPELET")
}

/// The keys so far, less the pulsar's name.
struct Keys<'a> {
    par: &'a Par,
    timed: &'a Timed,
    backends: Vec<String>,
    is_pint: bool,
    values: BTreeMap<String, f64>,
    /// The lines that they stand for.
    read: BTreeSet<u64>,
}

impl Par {
    /// Its noise for these TOAs, and a warning of the lines that are left out of that.
    pub(super) fn noise(&self, timed: &Timed, dialect: Dialect) -> (BTreeMap<String, f64>, Option<String>) {
        let (values, read) = Default::default();
        let mut keys = Keys {
            par: self,
            timed,
            backends: timed.backends(),
            is_pint: dialect == Dialect::Pint,
            values,
            read,
        };
        for line in &self.lines {
            if keys.white(line).or_else(|| keys.selected_process(line)).is_some() {
                keys.read.insert(line.number);
            }
        }
        PROCESSES.into_iter().for_each(|(name, stem)| keys.process(name, stem));
        keys.complete();
        let is_idle = |line: &Line| {
            line.key.starts_with("TNSUBTRACT")
                || line.words.first().is_some_and(|word| line.words.len() == 1 && number(word) == Some(0.0))
        };
        let left = self
            .lines
            .iter()
            .filter(|line| is_noise(&line.key) && !keys.read.contains(&line.number) && !is_idle(line));
        let left: Vec<_> = left.map(|line| format!("{} (line {})", line.key, line.number)).collect();
        let warning = (!left.is_empty()).then(|| {
            format!("this noise in the par file has no term here, or takes part of a backend, and is not used: {}", some_of(left))
        });
        (
            keys.values
                .into_iter()
                .map(|(key, value)| (format!("{}_{key}", timed.pulsar()), value))
                .collect(),
            warning,
        )
    }
}

fn key(backend: &str, parameter: &str) -> String {
    if backend.is_empty() { parameter.to_owned() } else { format!("{backend}_{parameter}") }
}

impl Keys<'_> {
    /// The backends that `words` select, unless they take only part of one; and the words that follow.
    fn selection<'w>(&self, words: &'w [String]) -> Option<(BTreeSet<String>, &'w [String])> {
        let within = |column: &str, unit: f64| {
            let range = number(words.get(1)?)? * unit..=number(words.get(2)?)? * unit;
            Some((self.timed.column(column).iter().map(|value| range.contains(value)).collect(), 3))
        };
        let equal =
            |values: &[String]| Some((values.iter().map(|value| Some(value) == words.get(1)).collect(), 2));
        let (chosen, used): (Vec<bool>, usize) = match &*words.first()?.to_ascii_lowercase() {
            "mjd" => within("stoas", crate::time::DAY_S),
            "freq" => within("freqs", 1.0),
            "tel" => equal(&self.timed.telescope),
            word if number(word).is_some() => Some((vec![true; self.backends.len()], 0)),
            _ => equal(self.timed.flags.get(words[0].strip_prefix('-')?).map_or(&[], |values| values)),
        }?;
        let each = || self.backends.iter().zip(chosen.iter().chain(std::iter::repeat(&false)));
        let backends: BTreeSet<_> =
            each().filter(|(_, chosen)| **chosen).map(|(backend, _)| backend.clone()).collect();
        each()
            .all(|(backend, chosen)| *chosen == backends.contains(backend))
            .then_some((backends, words.get(used..)?))
    }

    fn white(&mut self, line: &Line) -> Option<()> {
        let microseconds: fn(f64) -> f64 = |value| 1e-6 * value;
        let (parameter, size): (_, fn(f64) -> f64) = match &*line.key {
            "EFAC" | "T2EFAC" | "TNEF" | "TNGLOBALEF" => ("efac", |value| value),
            "EQUAD" | "T2EQUAD" => ("log10_t2equad", microseconds),
            // PINT turns it into an EQUAD, which its EFAC then scales.
            "TNEQ" | "TNGLOBALEQ" => {
                (if self.is_pint { "log10_t2equad" } else { "log10_tnequad" }, |value| 10f64.powf(value))
            }
            "ECORR" | "TNECORR" => ("log10_ecorr", microseconds),
            _ => return None,
        };
        let (backends, rest) = self.selection(&line.words)?;
        let value = number(rest.first()?)?;
        if size(value) <= 0.0 || value == 0.0 {
            return (value == 0.0).then_some(());
        }
        if parameter == "log10_ecorr" && backends.len() > 1 {
            let group = Vec::from_iter(backends).join("+");
            self.values.insert(format!("basis_ecorr_{group}_log10_ecorr"), size(value).log10());
            return Some(());
        }
        for backend in backends {
            let known = self.values.get(&key(&backend, parameter));
            let joint = match parameter {
                "efac" => known.unwrap_or(&1.0) * value,
                _ => known.map_or(0.0, |log10| 10f64.powf(*log10)).hypot(size(value)).log10(),
            };
            self.values.insert(key(&backend, parameter), joint);
        }
        Some(())
    }

    /// TNBandNoise and TNGroupNoise, each of which is one line.
    fn selected_process(&mut self, line: &Line) -> Option<()> {
        let (name, rest) = match &*line.key {
            "TNBANDNOISE" => {
                let [low, high] = [0, 1].map(|place| number(line.words.get(place)?));
                (format!("band_noise_{}_{}", low?, high?), &line.words[2..])
            }
            "TNGROUPNOISE" => {
                let (backends, rest) =
                    self.selection(&line.words).filter(|(backends, _)| !backends.contains(""))?;
                if backends.is_empty() {
                    return Some(());
                }
                (format!("group_noise_{}", Vec::from_iter(backends).join("+")), rest)
            }
            _ => return None,
        };
        let [amplitude, gamma, count] = [0, 1, 2].map(|place| number(rest.get(place)?));
        self.add(&name, (amplitude?, gamma?), count, None);
        Some(())
    }

    fn add(&mut self, name: &str, (amplitude, gamma): (f64, f64), count: Option<f64>, span_s: Option<f64>) {
        let times = self.timed.column("toas");
        let span_s = span_s.unwrap_or(times[times.len() - 1] - times[0]).max(1.0);
        let values = [
            ("log10_A", Some(amplitude)),
            ("gamma", Some(gamma)),
            ("components", count.filter(|count| *count > 0.0)),
            ("span_s", Some(span_s)),
        ];
        self.values.extend(values.into_iter().filter_map(|(part, value)| Some((key(name, part), value?))));
    }

    /// A value, whose line then counts as read.
    fn take(&mut self, key: &str) -> Option<f64> {
        let value = self.par.value(key)?;
        self.read.extend(self.par.lines.iter().filter(|line| line.key == key).map(|line| line.number));
        Some(value)
    }

    fn process(&mut self, name: &str, stem: &str) {
        let has = |key: &str| self.par.value(key).is_some_and(|value| value != 0.0);
        let (amplitude, gamma) = (format!("{stem}AMP"), format!("{stem}GAM"));
        let own = (has(&amplitude) && self.par.value(&gamma).is_some())
            .then(|| self.take(&amplitude).zip(self.take(&gamma)));
        let tempo = (name == "red_noise" && has("RNAMP") && self.par.value("RNIDX").is_some()).then(|| {
            let amplitude = TAU * 3f64.sqrt() * self.take("RNAMP")? / (1e6 * YEAR_S);
            Some((amplitude.abs().log10(), -self.take("RNIDX")?))
        });
        let count = self.take(&format!("{stem}C"));
        let Some((mut amplitude, gamma)) = own.flatten().or(tempo.flatten()) else { return };
        let span_s = self.take(&format!("{stem}TSPAN")).map(|years| years * YEAR_S);
        match name {
            "dm_gp" => {
                amplitude += if self.is_pint { 0.0 } else { TEMPONEST_DM_OFFSET };
                self.values.insert(key(name, "enterprise_units"), 1.0);
            }
            "chrom_gp" => {
                self.values.extend(self.par.value("TNCHROMIDX").map(|index| (key(name, "idx"), index)))
            }
            "gp_sw" => self.values.extend([(key(name, "logf"), 0.0)]),
            _ => {}
        }
        self.add(name, (amplitude, gamma), count, span_s);
    }

    /// To a timing program, a backend with no line of its own has an EFAC of 1.
    fn complete(&mut self) {
        if self.values.keys().any(|key| key.ends_with("efac") || key.ends_with("equad")) {
            self.backends.iter().for_each(|backend| {
                self.values.entry(key(backend, "efac")).or_insert(1.0);
            });
        }
    }
}
