//! One pulsar's conversion: which engine reads it, and what came of that.

use std::path::{Path, PathBuf};
use std::time::Duration;

use serde_json::json;

use super::engine::{ChildExit, INSTALL_PINT, INSTALL_TEMPO2, SCRIPTS};
use super::{Converter, Pair, read_bytes, read_par};
use crate::formats::files::cache::Key;
use crate::formats::partim::{Dialect, Par, Tim, Timed, unlike};
use crate::formats::{Engine, TimingOptions};
use crate::pipeline::{InputFile, some_of};
use crate::{Error, Result};

/// Under this rms a model plainly predicts its TOAs.
const SETTLED_TURNS: f64 = 0.02;
/// The time that tempo2 is given: this, and so much for each TOA. It needs a hundredth of it, and PINT is given five times as much.
const PATIENCE: (Duration, Duration) = (Duration::from_secs(90), Duration::from_millis(30));

/// One way to read the files.
#[derive(Clone, Copy, Debug)]
struct Reading {
    engine: Engine,
    dialect: Dialect,
}

pub(super) struct Job<'a> {
    converter: &'a Converter<'a>,
    pair: &'a Pair,
    options: &'a TimingOptions,
    par: Par,
    tim: Tim,
    /// The par file, and the tim files.
    pub(super) files: Vec<InputFile>,
    pub(super) fit: bool,
}

impl<'a> Job<'a> {
    pub(super) fn new(
        converter: &'a Converter<'a>,
        pair: &'a Pair,
        options: &'a TimingOptions,
    ) -> Result<Self> {
        let (par, file) = read_par(&pair.par)?;
        let mut files = vec![file];
        let mut read = |path: &Path| read_bytes(path, "tim").map(|(bytes, file)| (files.push(file), bytes).1);
        let tim = Tim::scan(&pair.tim, &mut read)?;
        Ok(Self { converter, pair, options, par, tim, files, fit: false })
    }

    /// The one reading of a file whose dialect is known; else each that can be tried.
    fn readings(&self) -> Result<Vec<Reading>> {
        let chosen = self.options.timing_engine;
        let has = |engine| self.converter.version(engine, self.options).map(drop);
        let tempo2s = || {
            let absent = if chosen == Engine::Pint {
                "--timing-engine is pint".to_owned()
            } else {
                let Err(cause) = has(Engine::Tempo2) else {
                    return Ok(Reading { engine: Engine::Tempo2, dialect: Dialect::Tempo2 });
                };
                format!("that is not to be had ({cause})")
            };
            let features = unlike(&self.par, &self.tim);
            if chosen != Engine::Tempo2 && features.is_empty() && has(Engine::Pint).is_ok() {
                return Ok(Reading { engine: Engine::Pint, dialect: Dialect::Tempo2 });
            }
            let lacking = (!features.is_empty() && chosen != Engine::Tempo2)
                .then(|| format!("; PINT is not known to read these alike: {}", some_of(features)));
            Err(Error::invalid(
                format!("these files need tempo2, and {absent}{}", lacking.unwrap_or_default()),
                INSTALL_TEMPO2,
            ))
        };
        let pints = || match has(Engine::Pint) {
            Ok(()) => Ok(Reading { engine: Engine::Pint, dialect: Dialect::Pint }),
            Err(cause) => Err(Error::invalid(
                format!("the par file is PINT's or TEMPO's, and PINT is not to be had ({cause})"),
                INSTALL_PINT,
            )),
        };
        match (self.par.dialect(), chosen) {
            (Dialect::Pint, Engine::Tempo2) => Ok(vec![Reading { dialect: Dialect::Pint, ..tempo2s()? }]),
            (Dialect::Tempo2, _) | (_, Engine::Tempo2) => Ok(vec![tempo2s()?]),
            (Dialect::Pint, _) => Ok(vec![pints()?]),
            (Dialect::Unknown, _) => match (tempo2s(), pints()) {
                (Err(error), Err(_)) => Err(error),
                (first, second) => Ok(first.into_iter().chain(second).collect()),
            },
        }
    }

    /// Of all that decides the outcome. `clocks` are the release's own.
    pub(super) fn key(&self, clocks: &[InputFile]) -> Result<Key> {
        let mut key = Key::default();
        key.add(env!("CARGO_PKG_VERSION"))
            .add(super::EDITION)
            .add(format!("{:?}", (&self.options.ephem, self.fit)));
        for (_, text) in SCRIPTS {
            key.add(text);
        }
        for file in self.files.iter().chain(clocks) {
            key.add(Path::new(&file.path).file_name().unwrap_or_default().as_encoded_bytes())
                .add(&file.sha256);
        }
        for reading in self.readings()? {
            let (_, digest) = self.converter.version(reading.engine, self.options).unwrap_or_default();
            key.add(format!("{reading:?}")).add(digest);
        }
        Ok(key)
    }

    /// The Feather file.
    pub(super) fn run(&self) -> Result<Vec<u8>> {
        let mut outcomes = Vec::new();
        for reading in self.readings()? {
            let outcome = self.time(reading);
            let rms = outcome.as_ref().map_or(f64::NAN, Timed::rms_turns);
            outcomes.push((rms, reading, outcome));
            // TDB and TCB drift apart by half a second a year, so only one of them predicts the TOAs.
            if rms < SETTLED_TURNS {
                break;
            }
        }
        let is_in_doubt = self.par.dialect() == Dialect::Unknown;
        let only_pints =
            is_in_doubt && outcomes.iter().all(|(_, reading, _)| reading.dialect == Dialect::Pint);
        let best = outcomes.into_iter().min_by(|a, b| a.0.total_cmp(&b.0));
        let Some((_, reading, timed)) = best else {
            return Err(Error::invalid("no engine reads these files", INSTALL_TEMPO2));
        };
        let advise = |error: Error| {
            let help = match (reading.engine, reading.dialect) {
                (Engine::Pint, Dialect::Tempo2) => {
                    format!(
                        "{}; or, as the par file is tempo2's, {INSTALL_TEMPO2}",
                        error.help().unwrap_or_default()
                    )
                }
                _ if only_pints => format!("if the par file is tempo2's, {INSTALL_TEMPO2}"),
                _ => return error,
            };
            error.with_help(help)
        };
        let mut timed = timed.map_err(advise)?;
        if is_in_doubt {
            let taken = if reading.dialect == Dialect::Pint {
                "TDB, as in PINT"
            } else {
                "TCB, with tempo2's defaults"
            };
            timed.warnings.push(format!(
                "the par file has neither UNITS nor EPHVER: going by its residuals it is in {taken}"
            ));
        }
        if (reading.engine, reading.dialect) == (Engine::Tempo2, Dialect::Pint) {
            timed.warnings.push(
                "the par file is PINT's or TEMPO's, and tempo2 reads it with other defaults".to_owned(),
            );
        }
        let (version, _) = self.converter.version(reading.engine, self.options).unwrap_or_default();
        timed.feather((&self.par, reading.dialect), Some(&self.tim), &version).map_err(advise)
    }

    fn time(&self, Reading { engine, dialect }: Reading) -> Result<Timed> {
        let scratch = tempfile::Builder::new()
            .prefix("ptamodes")
            .tempdir()
            .map_err(|error| Error::io(std::env::temp_dir(), error))?;
        let (folder, rows) = (scratch.path(), self.tim.toas + self.tim.fixed_lines);
        let whole = |path: &PathBuf| {
            let text = std::path::absolute(path)
                .map_err(|error| Error::io(path, error))?
                .into_os_string()
                .into_string();
            text.map_err(|_| Error::invalid("its path is not UTF-8", "rename it").in_file(path.display()))
        };
        let sites = if self.tim.fixed_lines == 0 {
            self.tim.sites.keys().map(String::as_str).collect()
        } else {
            vec![""]
        };
        let job = json!({
            "par": whole(&folder.join("model.par"))?,
            "tim": whole(&self.pair.tim)?,
            "rows": rows,
            "sites": sites,
            "ephem": self.options.ephem.as_ref().map(|name| name.to_ascii_uppercase()),
            "clock_files": self.options.clock_files.as_ref().map(whole).transpose()?,
            "fit": self.fit,
            "as_tempo2": dialect == Dialect::Tempo2,
        });
        for (name, text) in [("model.par", self.par.without_noise()), ("job.json", job.to_string())] {
            std::fs::write(folder.join(name), text).map_err(|error| Error::io(folder.join(name), error))?;
        }
        let usual = (PATIENCE.0 + PATIENCE.1 * rows as u32) * if engine == Engine::Pint { 5 } else { 1 };
        let limit = self.options.timing_limit_s.map_or(usual, Duration::from_secs_f64);
        let ending = self.converter.run(engine, self.options, folder, limit)?;
        let name = if engine == Engine::Pint { "PINT" } else { "tempo2" };
        if let Ok(bytes) = std::fs::read(folder.join("refusal.json")) {
            return Err(
                match serde_json::from_slice::<(String, Option<String>)>(&bytes).unwrap_or_default() {
                    (message, Some(help)) => Error::invalid(message, help),
                    (message, None) => Error::invalid(
                        format!("{name} refuses these files: {message}"),
                        format!("check that {name} itself reads them"),
                    ),
                },
            );
        }
        if let Some(ending) = ending.as_ref().filter(|ending| {
            !ending.status.is_some_and(|status| status.success()) || !folder.join("timed.json").exists()
        }) {
            return Err(self.failure(name, ending, limit));
        }
        let mut timed = Timed::read(folder)?;
        let said = ending.map(|ending| ending.log).unwrap_or_default();
        let has_clock_warning = timed.warnings.iter().any(|warning| warning.contains("clock file"));
        let is_notable = |line: &&str| {
            ["[MISC1]", "[CLK10]"].iter().any(|code| line.contains(code))
                || !has_clock_warning && ["[CLK3]", "[CLK7]"].iter().any(|code| line.contains(code))
        };
        let notable = said
            .lines()
            .filter(is_notable)
            .filter_map(|line| line.rsplit_once("] "))
            .map(|(_, text)| text.split_whitespace().collect::<Vec<_>>().join(" "));
        let mut notable: Vec<_> =
            notable.filter(|text| !text.to_ascii_uppercase().contains("UTC(COE)")).collect();
        notable.dedup();
        timed.warnings.extend((!notable.is_empty()).then(|| format!("tempo2 says: {}", some_of(notable))));
        Ok(timed)
    }

    /// The error for an engine that ended with no outcome.
    fn failure(&self, name: &str, ending: &ChildExit, limit: Duration) -> Error {
        let unknown =
            ending.log.split_once("Observatory code '").and_then(|(_, rest)| rest.split_once("' not found"));
        match (ending.status, unknown) {
            (None, _) => Error::invalid(
                format!("{name} did not finish within {} s, and was stopped", limit.as_secs_f64()),
                format!("check that {name} itself reads these files, or raise --timing-limit-s"),
            ),
            (_, Some((code, _))) => {
                let error = Error::value(
                    "the observatory",
                    code,
                    "which tempo2 does not know",
                    "correct it, or add it to $TEMPO2/observatory/observatories.dat",
                );
                match self.tim.sites.iter().find(|(site, _)| site.eq_ignore_ascii_case(code)) {
                    Some((_, (file, line))) => error.at_line(*line).in_file(file.display()),
                    None => error,
                }
            }
            (Some(status), _) => Error::invalid(
                format!("{name} crashed with {status}. {}", ending.last_words()).trim_end(),
                format!(
                    "check that {name} itself reads these files, as in `tempo2 -f PAR TIM`; or leave the pulsar out with --exclude"
                ),
            ),
        }
    }
}
