//! tempo2 and PINT, each in a Python of its own. No file's name passes through a shell, or even a command line.

use std::ffi::OsString;
use std::fs::{self, File};
use std::path::{Path, PathBuf};
use std::process::{Command, Stdio};
use std::sync::OnceLock;
use std::time::{Duration, Instant};

use serde::Deserialize;
use sha2::{Digest, Sha256};

use crate::formats::Engine;
use crate::formats::files::hash::hex;
use crate::{Error, Result};

/// Names the interpreter.
const VARIABLE: &str = "PTAMODES_PYTHON";
pub(super) const INSTALL_TEMPO2: &str = "install tempo2 with `micromamba create -n timing -c conda-forge libstempo tempo2`, and \
    activate that environment or name its python in PTAMODES_PYTHON";
pub(super) const INSTALL_PINT: &str =
    "install PINT with `pip install pint-pulsar`; or --timing-engine tempo2 reads it as tempo2 would";
const DESCRIBING: Duration = Duration::from_secs(60);

macro_rules! scripts {
    ($($name:literal),*) => {
        [$(($name, include_str!(concat!("../../../python/ptamodes/_engines/", $name)))),*]
    };
}

pub(super) const SCRIPTS: [(&str, &str); 6] =
    scripts!("__init__.py", "as_tempo2.py", "clocks.py", "job.py", "with_pint.py", "with_tempo2.py");

/// The Python that this code is a module of, if it is one.
pub(crate) static HOST: OnceLock<PathBuf> = OnceLock::new();

/// A Python that has one of the engines.
#[derive(Clone, Debug, Default, Deserialize)]
pub(super) struct Interpreter {
    pub(super) version: String,
    /// Those whose files bear on every result.
    folders: Vec<PathBuf>,
    /// Changes when the engine may have fetched other files.
    edition: Option<u64>,
    #[serde(skip)]
    python: PathBuf,
    /// Of all of that.
    #[serde(skip)]
    pub(super) digest: String,
}

/// How a child ended, and what it printed.
pub(super) struct ChildExit {
    /// `None` if it ran out of time.
    pub(super) status: Option<std::process::ExitStatus>,
    pub(super) log: String,
}

impl ChildExit {
    /// The last lines that it printed, which hold the cause of a failure.
    pub(super) fn last_words(&self) -> String {
        let lines: Vec<_> = self
            .log
            .lines()
            .map(str::trim)
            .filter(|line| !line.is_empty() && !line.contains("arning") && !line.contains("[TROP"))
            .collect();
        let words = lines[lines.len().saturating_sub(2)..].join(" ");
        words.chars().take(400).map(|letter| if letter.is_control() { ' ' } else { letter }).collect()
    }
}

fn module(engine: Engine) -> &'static str {
    if engine == Engine::Pint { "with_pint" } else { "with_tempo2" }
}

impl Interpreter {
    /// The first that has `engine`; or else why the likeliest one has not.
    pub(super) fn find(engine: Engine, limit: Option<Duration>) -> Result<Self, String> {
        let named = std::env::var_os(VARIABLE).filter(|path| !path.is_empty()).map(PathBuf::from);
        let path = std::env::var_os("PATH").unwrap_or_default();
        let on_path = std::env::split_paths(&path).filter(|folder| folder.is_absolute());
        let on_path = on_path.filter_map(|folder| {
            ["python3", "python"].into_iter().map(|name| folder.join(name)).find(|python| python.is_file())
        });
        // The variable is mostly there for tempo2, whose Python is too old for PINT.
        let others = HOST
            .get()
            .cloned()
            .into_iter()
            .chain(on_path)
            .filter(|_| named.is_none() || engine == Engine::Pint);
        let mut cause = None;
        for python in named.iter().cloned().chain(others) {
            match Self::describe(&python, engine, limit.unwrap_or(DESCRIBING)) {
                Ok(found) => return Ok(found),
                Err(why) if named.as_ref() == Some(&python) => {
                    cause = Some(format!("{VARIABLE} is {}, where {why}", python.display()))
                }
                Err(why) if cause.is_none() && !why.contains("No module named") => {
                    cause = Some(format!("in {}, {why}", python.display()))
                }
                Err(_) => {}
            }
        }
        Err(cause.unwrap_or("no Python on the PATH has it".to_owned()))
    }

    fn describe(python: &Path, engine: Engine, limit: Duration) -> Result<Self, String> {
        let folder =
            tempfile::tempdir().map_err(|error| format!("no temporary folder can be made: {error}"))?;
        let code = format!("from _engines import {0}; {0}.describe()", module(engine));
        let ending = run(python, &code, folder.path(), limit).map_err(|error| error.message().to_owned())?;
        let found = ending.log.lines().rev().find_map(|line| serde_json::from_str::<Self>(line).ok());
        let Some(found) = found else {
            return Err(match ending.status {
                None => format!("it did not start within {} s", limit.as_secs_f64()),
                Some(status) => {
                    format!("it ended with {status}: {}", ending.log.lines().next_back().unwrap_or_default())
                }
            });
        };
        let mut digest = Sha256::new_with_prefix(format!("{}\0{:?}", found.version, found.edition));
        found.folders.iter().for_each(|folder| digest.update(digest_of(folder)));
        Ok(Self { python: python.to_owned(), digest: hex(&digest.finalize()), ..found })
    }

    /// Does the job in `folder`.
    pub(super) fn run(&self, engine: Engine, folder: &Path, limit: Duration) -> Result<ChildExit> {
        let quiet = if engine == Engine::Pint { "with_pint.quieten(); " } else { "" };
        run(
            &self.python,
            &format!("from _engines import job, {0}; {quiet}job.run(sys.argv[1], {0}.time)", module(engine)),
            folder,
            limit,
        )
    }
}

/// Of the names and the contents of the files in `folder`. An ephemeris never changes, and counts by its size.
fn digest_of(folder: &Path) -> Vec<u8> {
    let mut paths: Vec<_> =
        fs::read_dir(folder).into_iter().flatten().flatten().map(|entry| entry.path()).collect();
    paths.sort();
    let of_file = |path: &PathBuf| {
        let contents = match folder.ends_with("ephemeris") {
            true => path.metadata().map(|about| about.len().to_le_bytes().to_vec()),
            false => fs::read(path),
        };
        Sha256::new_with_prefix(path.file_name().unwrap_or_default().as_encoded_bytes())
            .chain_update(contents.unwrap_or_default())
            .finalize()
            .to_vec()
    };
    paths.iter().flat_map(of_file).collect()
}

/// Runs `code` with the scripts in `folder`, which is its one argument.
fn run(python: &Path, code: &str, folder: &Path, limit: Duration) -> Result<ChildExit> {
    let (package, log_path) = (folder.join("_engines"), folder.join("log"));
    let prepare = || {
        fs::create_dir_all(&package)?;
        SCRIPTS.iter().try_for_each(|(name, text)| fs::write(package.join(name), text))?;
        let log = File::create(&log_path)?;
        Ok((log.try_clone()?, log))
    };
    let (out, errors) = prepare().map_err(|error| Error::io(folder, error))?;
    // Python would look for modules in the current folder, which may be the release's.
    let code = format!("import sys; sys.path[:] = [sys.argv[1], *filter(None, sys.path)]; {code}");
    let arguments: [OsString; 4] = ["-B".into(), "-c".into(), code.into(), folder.into()];
    let mut command = Command::new(python);
    command
        .args(arguments)
        .stdin(Stdio::null())
        .stdout(out)
        .stderr(errors)
        // PINT orders a model's parts, and so the design matrix's columns, by their names' hashes.
        .env("PYTHONHASHSEED", "0")
        .env("OMP_NUM_THREADS", "1")
        .env("OPENBLAS_NUM_THREADS", "1");
    let mut child = command
        .spawn()
        .map_err(|error| Error::invalid(format!("it cannot be run: {error}"), format!("check {VARIABLE}")))?;
    let start = Instant::now();
    let status = loop {
        match child.try_wait()? {
            None if start.elapsed() < limit => std::thread::sleep(Duration::from_millis(5)),
            None => break child.kill().and_then(|()| child.wait()).map(|_| None)?,
            ended => break ended,
        }
    };
    Ok(ChildExit {
        status,
        log: String::from_utf8_lossy(&fs::read(&log_path).unwrap_or_default()).into_owned(),
    })
}
