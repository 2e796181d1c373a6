//! Par and tim files to Feather files of residuals: one child process a pulsar, and a cache of what they made.

mod engine;
mod job;
mod pairs;

use std::path::{Path, PathBuf};
use std::sync::{Arc, OnceLock};
use std::time::Duration;

use rayon::prelude::*;

#[cfg(feature = "python")]
pub(crate) use self::engine::HOST;
use self::engine::{ChildExit, Interpreter};
use self::job::Job;
use self::pairs::Pair;
use super::progress::Progress;
use super::{EventFile, Files, InputFile, Inputs, some_of};
use crate::formats::files::cache::{Cache, Key};
use crate::formats::files::{input, lines};
use crate::formats::partim::Par;
use crate::formats::{Engine, TimingOptions};
use crate::sky::Catalogue;
use crate::stream::{Selection, Settings};
use crate::{Error, Name, Result};

/// Changes with what is made of an engine's output, so that the cache does.
const EDITION: &str = "1";

/// PINT in this very process: its version, and what has it do the job in a folder.
pub(crate) type HostedPint<'a> = (String, &'a (dyn Fn(&Path) -> Result<()> + Sync));

/// The engines, each looked for once and only if it is needed.
#[derive(Default)]
pub(crate) struct Converter<'a> {
    tempo2: OnceLock<Result<Interpreter, String>>,
    pint: OnceLock<Result<Interpreter, String>>,
    pub(crate) hosted: Option<HostedPint<'a>>,
}

pub(super) fn read_par(path: &Path) -> Result<(Par, InputFile)> {
    InputFile::read(path, "par", |bytes, name| {
        lines::text(bytes).map(|text| Par::new(&text)).map_err(|error| error.in_file(name))
    })
}

fn read_bytes(path: &Path, role: &'static str) -> Result<(Vec<u8>, InputFile)> {
    InputFile::read(path, role, |bytes, name| {
        let mut all = Vec::new();
        std::io::Read::read_to_end(
            &mut std::io::Read::take(bytes, crate::limits::WHOLE_FILE_BYTES + 1),
            &mut all,
        )
        .map_err(|error| Error::io(name, error))?;
        input::check_whole(all.len() as u64).map(|()| all).map_err(|error| error.in_file(name))
    })
}

impl Pair {
    /// What messages call its conversion.
    fn name(&self) -> String {
        format!("{} and {}", self.par.display(), self.tim.display())
    }

    fn place(&self, error: Error) -> Error {
        error.of(&self.names[0]).in_file(self.name())
    }
}

impl Converter<'_> {
    fn interpreter(&self, engine: Engine, options: &TimingOptions) -> &Result<Interpreter, String> {
        let known = if engine == Engine::Pint { &self.pint } else { &self.tempo2 };
        known.get_or_init(|| {
            Interpreter::find(
                engine,
                options.timing_limit_s.map(|seconds| Duration::from_secs_f64(seconds.max(10.0))),
            )
        })
    }

    /// The version of `engine`, and a digest of that and of its data; or why it is not to be had.
    fn version(&self, engine: Engine, options: &TimingOptions) -> Result<(String, String), String> {
        match &self.hosted {
            Some((version, _)) if engine == Engine::Pint => Ok((version.clone(), version.clone())),
            _ => self.interpreter(engine, options).clone().map(|found| (found.version, found.digest)),
        }
    }

    /// Has `engine` do the job in `folder`. There is no ending where that was in this process.
    fn run(
        &self,
        engine: Engine,
        options: &TimingOptions,
        folder: &Path,
        limit: Duration,
    ) -> Result<Option<ChildExit>> {
        match &self.hosted {
            Some((_, run)) if engine == Engine::Pint => run(folder).map(|()| None),
            _ => match self.interpreter(engine, options) {
                Ok(interpreter) => interpreter.run(engine, folder, limit).map(Some),
                Err(cause) => Err(Error::invalid(cause, engine::INSTALL_TEMPO2)),
            },
        }
    }

    /// The Feather file of one pair, which is refitted first if `fit`. No cache is used.
    #[cfg(feature = "python")]
    pub(crate) fn pair(&self, par: &Path, tim: &Path, options: &TimingOptions, fit: bool) -> Result<Vec<u8>> {
        options.check().and_then(|()| clock_files(options))?;
        let pair = Pair {
            names: read_par(par)?.0.names(&par.display().to_string())?,
            par: par.to_owned(),
            tim: tim.to_owned(),
        };
        let run = |mut job: Job| {
            job.fit = fit;
            job.run()
        };
        Job::new(self, &pair, options).and_then(run).map_err(|error| pair.place(error))
    }

    /// Adds to the events of `files` a conversion of each of its tim files whose pulsar `selection` lets in.
    pub(super) fn convert(&self, files: &mut Files, inputs: &Inputs, selection: &Settings) -> Result<()> {
        if files.tims.is_empty() {
            return Ok(());
        }
        let (catalogue, options) = (Catalogue::default(), &inputs.timing);
        let selection = Selection::new(selection, &catalogue);
        let is_wanted = |names: &[Name]| {
            selection.admits_any(&names.iter().map(|name| catalogue.key(name)).collect::<Vec<_>>())
        };
        let (pairs, others): (Vec<_>, _) =
            files.pair(&is_wanted)?.into_iter().partition(|pair| is_wanted(&pair.names));
        files.unselected.extend(others.into_iter().flat_map(|pair| pair.names));
        let clocks = clock_files(options)?;
        files.remarks.extend(unused_clock_folder(&pairs, options));
        let cache = match Cache::open(options.cache_dir.as_deref(), "conversions")? {
            Some(cache) => cache,
            None => {
                let scratch = tempfile::tempdir().map_err(|error| Error::io(std::env::temp_dir(), error))?;
                files.remarks.push("conversions are not kept, as there is no cache folder that can be written: give --cache-dir".to_owned());
                let cache = Cache::within(scratch.path())?;
                files.scratch.push(Arc::new(scratch));
                cache
            }
        };
        // Every fault that the files show by themselves is found before any engine starts on them.
        let scan = |pair| Job::new(self, pair, options).map_err(|error| pair.place(error));
        let jobs = std::thread::scope(|scope| {
            if options.timing_engine != Engine::Pint && !pairs.is_empty() {
                scope.spawn(|| self.interpreter(Engine::Tempo2, options));
            }
            first_failure(&pairs, pairs.iter().map(scan).collect())
        })?;
        let keyed = pairs
            .iter()
            .zip(jobs)
            .map(|(pair, job)| Ok((job.key(&clocks).map_err(|error| pair.place(error))?, job)));
        let jobs = first_failure(&pairs, keyed.collect())?;
        let progress = Progress::new("Timing", jobs.len());
        let convert = |(pair, (key, job)): (&Pair, &(Key, Job))| {
            let made = || {
                let feather = job.run()?;
                // What was read must be what the key says.
                if Job::new(self, pair, options)?.key(&clock_files(options)?)?.name() != key.name() {
                    return Err(Error::invalid(
                        "a file changed while it was being read",
                        "run the command again",
                    ));
                }
                cache.put(key, &feather)
            };
            let path =
                cache.get(key).map_or_else(made, |(path, _)| Ok(path)).map_err(|error| pair.place(error));
            progress.advance();
            path
        };
        let paths =
            first_failure(&pairs, pairs.par_iter().zip(&jobs).with_max_len(1).map(convert).collect())?;
        for ((pair, (_, job)), path) in pairs.iter().zip(&jobs).zip(paths) {
            files.events.push(EventFile {
                path,
                name: pair.name(),
                dataset: None,
                tim: Some(pair.tim.clone()),
            });
            files.timed_pars.push(pair.par.clone());
            files.timing_files.extend_from_slice(&job.files);
        }
        files.timing_files.extend(clocks);
        Ok(())
    }
}

/// The outcomes of `pairs`; or the first error, with the names of the other pulsars that failed.
fn first_failure<T>(pairs: &[Pair], outcomes: Vec<Result<T>>) -> Result<Vec<T>> {
    let failed: Vec<_> = pairs
        .iter()
        .zip(&outcomes)
        .filter(|(_, outcome)| outcome.is_err())
        .map(|(pair, _)| &pair.names[0])
        .collect();
    outcomes.into_iter().collect::<Result<_>>().map_err(|error| match &failed[..] {
        [_, others @ ..] if !others.is_empty() => {
            let help = format!("{}. These fail too: {}", error.help().unwrap_or_default(), some_of(others));
            error.with_help(help)
        }
        _ => error,
    })
}

/// The files of `--clock-files`.
fn clock_files(options: &TimingOptions) -> Result<Vec<InputFile>> {
    let Some(folder) = &options.clock_files else { return Ok(Vec::new()) };
    let entries =
        std::fs::read_dir(folder).and_then(|entries| entries.map(|entry| Ok(entry?.path())).collect());
    let mut paths: Vec<PathBuf> = entries.map_err(|error| {
        Error::io(folder, error).with_help("give --clock-files the folder of a release's .clk files")
    })?;
    paths.retain(|path| !path.is_dir());
    paths.sort();
    if !paths.iter().any(|path| ["clk", "dat"].contains(&&*super::files::ending(path))) {
        return Err(Error::invalid(
            "the folder holds no clock file",
            "give --clock-files the folder of a release's .clk files",
        )
        .in_file(folder.display()));
    }
    paths.iter().map(|path| Ok(read_bytes(path, "clock")?.1)).collect()
}

/// A warning of a release's own clock files, if they lie near its par files and are not used.
fn unused_clock_folder(pairs: &[Pair], options: &TimingOptions) -> Option<String> {
    let par = pairs.first().filter(|_| options.clock_files.is_none())?.par.canonicalize().ok()?;
    let near = par
        .ancestors()
        .skip(1)
        .take(3)
        .flat_map(|folder| ["clockfiles", "clock_files", "clock"].map(|name| folder.join(name)));
    let has_clocks = |folder: &PathBuf| {
        std::fs::read_dir(folder)
            .into_iter()
            .flatten()
            .flatten()
            .any(|entry| super::files::ending(&entry.path()) == "clk")
    };
    let folder = near.into_iter().find(has_clocks)?;
    Some(format!("the release's own clock files are not used: give --clock-files {}", folder.display()))
}
