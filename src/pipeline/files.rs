//! Which files the inputs mean.

use std::ffi::OsStr;
use std::fs;
use std::io::Read;
use std::path::{Path, PathBuf};
use std::sync::Arc;

use super::convert::Converter;
use super::{InputFile, Inputs, some_of};
use crate::formats::config::Dataset;
use crate::formats::files::guard;
use crate::formats::noise::is_count_file;
use crate::formats::results::folders::{is_kept_statistics, outputs_in};
use crate::formats::{self, Engine, Receiver};
use crate::name::designation_end;
use crate::stream::{Event, Settings};
use crate::{Error, ErrorKind, Name, Result};

const EVENT_ENDINGS: [&str; 17] = [
    "csv", "tsv", "txt", "dat", "ecsv", "res", "residual", "jsonl", "ndjson", "json", "feather", "arrow",
    "arrows", "ipc", "parquet", "hdf5", "h5",
];

/// The data set of the inputs that are in none of `--config`'s.
pub(super) const OTHER_INPUTS: &str = "inputs";

/// A file of events, or the conversion of a par file and a tim file.
#[derive(Clone, Debug)]
pub(crate) struct EventFile {
    pub(crate) path: PathBuf,
    /// What messages call it.
    pub(crate) name: String,
    pub(crate) dataset: Option<Name>,
    /// The tim file that it was made from.
    pub(crate) tim: Option<PathBuf>,
}

impl EventFile {
    fn new(path: PathBuf) -> Self {
        Self { name: InputFile::name(&path), path, dataset: None, tim: None }
    }

    /// Gives its bytes and its name to `read`, hashing them on the way.
    pub(crate) fn read<T>(
        &self,
        read: impl FnOnce(&mut dyn Read, &str) -> Result<T>,
    ) -> Result<(T, InputFile)> {
        InputFile::read_with_progress((&self.path, &self.name), "events", &Default::default(), |_| {}, read)
    }
}

/// The inputs with their folders opened.
#[derive(Clone, Debug, Default)]
pub(crate) struct Files {
    pub(crate) events: Vec<EventFile>,
    /// Those that no tim file has taken.
    pub(crate) pars: Vec<PathBuf>,
    /// Those that are yet to be converted.
    pub(crate) tims: Vec<PathBuf>,
    /// NumPy archives in folders.
    pub(crate) statistics: Vec<PathBuf>,
    /// The copies that posteriors keep of their statistics, which count only where there are no others.
    pub(crate) sampled: Vec<PathBuf>,
    /// The par files that conversions took, and every file that they read.
    pub(crate) timed_pars: Vec<PathBuf>,
    pub(crate) timing_files: Vec<InputFile>,
    /// The pulsars that were not converted, since the filters leave them out.
    pub(crate) unselected: Vec<Name>,
    pub(super) remarks: Vec<String>,
    passed_over: Vec<PathBuf>,
    /// Where conversions are when no cache can hold them.
    pub(super) scratch: Vec<Arc<tempfile::TempDir>>,
}

impl Files {
    /// The files of `inputs` and of its data sets, with par and tim files converted for the pulsars that `selection` lets in.
    pub(crate) fn open(inputs: &Inputs, selection: &Settings) -> Result<Self> {
        inputs.timing.check()?;
        let (converter, mut all) = (Converter::default(), Self::default());
        let others =
            Dataset { name: OTHER_INPUTS.to_owned(), inputs: inputs.paths.clone(), ..Dataset::default() };
        let noise: Vec<_> =
            inputs.datasets.iter().flat_map(|dataset| &dataset.noise).chain(&inputs.noise).cloned().collect();
        for dataset in inputs.datasets.iter().chain([&others]) {
            let mut own = Inputs { paths: dataset.inputs.clone(), noise: noise.clone(), ..inputs.clone() };
            own.timing.ephem = dataset.ephem.clone().or(own.timing.ephem);
            own.timing.clock_files = dataset.clock_files.clone().or(own.timing.clock_files);
            let mut files = Self::find(&own)?;
            converter.convert(&mut files, &own, selection)?;
            if files.timed_pars.is_empty()
                && files.unselected.is_empty()
                && (dataset.ephem.is_some() || dataset.clock_files.is_some())
            {
                files.remarks.push(format!("the data set {} has no par and tim files, so its `ephem` and `clock_files` have no effect", dataset.name));
            }
            let name = (!inputs.datasets.is_empty()).then(|| Name::from(&*dataset.name));
            files.events.iter_mut().for_each(|file| file.dataset.clone_from(&name));
            all.append(files)?;
        }
        let timing = &inputs.timing;
        let flags = [
            ("--ephem", timing.ephem.is_some()),
            ("--clock-files", timing.clock_files.is_some()),
            ("--timing-engine", timing.timing_engine != Engine::Auto),
            ("--timing-limit-s", timing.timing_limit_s.is_some()),
        ];
        for (flag, _) in flags
            .into_iter()
            .filter(|(_, given)| *given && all.timed_pars.is_empty() && all.unselected.is_empty())
        {
            all.remarks.push(inputs.idle(
                flag,
                "no input is a par file with its tim file",
                "leave it out",
            )?);
        }
        Ok(all)
    }

    pub(crate) fn of(file: EventFile) -> Self {
        Self { events: vec![file], ..Self::default() }
    }

    /// Adds another data set's.
    fn append(&mut self, other: Self) -> Result<()> {
        let place = |file: &EventFile| file.tim.as_ref().unwrap_or(&file.path).canonicalize().ok();
        let known: Vec<_> = self.events.iter().filter_map(place).collect();
        if let Some(twice) =
            other.events.iter().find(|file| place(file).is_some_and(|place| known.contains(&place)))
        {
            return Err(Error::invalid("this is in two data sets, and would count twice", "keep it in one")
                .in_file(&twice.name));
        }
        self.events.extend(other.events);
        self.pars.extend(other.pars);
        self.statistics.extend(other.statistics);
        self.timed_pars.extend(other.timed_pars);
        self.timing_files.extend(other.timing_files);
        self.unselected.extend(other.unselected);
        self.remarks.extend(other.remarks);
        self.passed_over.extend(other.passed_over);
        self.scratch.extend(other.scratch);
        Ok(())
    }

    /// The files at the paths of `inputs`, as they stand.
    pub(crate) fn find(inputs: &Inputs) -> Result<Self> {
        let mut files = Self::default();
        for path in &inputs.paths {
            match &*ending(path) {
                _ if path.is_dir() => {
                    let found = Self::in_folder(path, inputs)?;
                    if found.events.is_empty() && found.pars.is_empty() && found.tims.is_empty() {
                        return Err(found.nothing_in(path).in_file(path.display()));
                    }
                    files.tims.extend_from_slice(&found.tims);
                    files.events.extend_from_slice(&found.events);
                    files.append(Self { events: Vec::new(), ..found })?;
                }
                "par" => files.pars.push(path.clone()),
                "tim" => files.tims.push(path.clone()),
                _ => files.events.push(EventFile::new(path.clone())),
            }
        }
        Ok(files)
    }

    fn nothing_in(&self, folder: &Path) -> Error {
        if !self.statistics.is_empty() {
            let help = "give the residuals themselves: only `sample` and `statistics` read statistics";
            Error::invalid("the folder holds NumPy archives, and no events", help)
        } else if !outputs_in(folder).is_empty() {
            let help = "give the inputs of that run, which its run.json, summary.json or plan.json lists";
            Error::invalid("this folder holds a run's outputs", help)
        } else {
            let help = format!(
                "its files must end in .{}, .par and .tim, or be named one by one",
                EVENT_ENDINGS.join(", .")
            );
            Error::invalid("the folder holds no events", help)
        }
    }

    /// As `find`, for one folder, which may be empty.
    pub(crate) fn in_folder(folder: &Path, inputs: &Inputs) -> Result<Self> {
        let mut files = Self::default();
        let timing = inputs.timing.clock_files.iter().chain(&inputs.timing.cache_dir);
        let given: Vec<_> = inputs
            .pulsars
            .iter()
            .chain(&inputs.noise)
            .chain(timing)
            .filter_map(|path| path.canonicalize().ok())
            .collect();
        files.search(folder, &given)?;
        if inputs.toas_only {
            (files.events, files.statistics, files.passed_over) = Default::default();
        } else if !files.tims.is_empty() {
            files.choose_between_toas_and_residuals(inputs);
        }
        Ok(files)
    }

    /// A release's notes are no events; and residuals that lie with tim files were made from them.
    fn choose_between_toas_and_residuals(&mut self, inputs: &Inputs) {
        let is_note = |file: &mut EventFile| {
            ["txt", "dat", "json"].contains(&&*ending(&file.path)) && !has_events(file, inputs)
        };
        self.passed_over.extend(self.events.extract_if(.., is_note).map(|file| file.path));
        // Each pulsar's folder may have the same such files, and one of each stands for all.
        let mut met = std::collections::BTreeSet::new();
        self.passed_over.retain(|path| met.insert(path.file_name().map(OsStr::to_owned)));
        let has_residuals = |tim: &mut PathBuf| {
            self.events.iter().any(|EventFile { path, .. }| {
                tim.starts_with(path.parent().unwrap_or(path))
                    || named_pulsar(tim).is_some_and(|name| named_pulsar(path) == Some(name))
            })
        };
        let made: Vec<_> = self.tims.extract_if(.., has_residuals).collect();
        if !made.is_empty() {
            let names = some_of(made.iter().map(|path| path.display()));
            self.remarks.push(format!("these tim files are not read, since residuals lie with them (name them to have them read): {names}"));
            // What those include is no input either.
            self.tims
                .retain(|tim| !made.iter().any(|other| tim.starts_with(other.parent().unwrap_or(other))));
        }
    }

    pub(crate) fn require_events(&self) -> Result<()> {
        if !self.events.is_empty() {
            return Ok(());
        }
        if !self.unselected.is_empty() {
            return Err(Error::invalid("no pulsar is left to process", "check --only and --exclude"));
        }
        let (help, message) = ("give its tim file too, or residuals", "no input holds events");
        Err(match self.pars.first() {
            Some(par) => {
                let pulsar = super::convert::read_par(par)
                    .and_then(|(par, ..)| par.names(""))
                    .map(|names| names[0].clone());
                let whose = pulsar.map_or(String::new(), |name| format!(" of {name}"));
                Error::invalid(format!("{message}: this par file{whose} has no tim file"), help)
                    .in_file(par.display())
            }
            None => Error::invalid(message, "give residuals, or par and tim files"),
        })
    }

    pub(crate) fn paths(&self) -> Vec<PathBuf> {
        self.events.iter().map(|file| file.path.clone()).collect()
    }

    /// The size of the files of events, where all have one.
    pub(crate) fn bytes(&self) -> Option<u64> {
        let size = |EventFile { path, .. }: &EventFile| {
            fs::metadata(path).ok().filter(|file| file.is_file() && !is_stdin(path)).map(|file| file.len())
        };
        self.events.iter().map(size).sum()
    }

    pub(crate) fn warnings(&self) -> Vec<String> {
        let names: Vec<_> =
            self.passed_over.iter().chain(&self.statistics).map(|path| path.display()).collect();
        let unread = (!names.is_empty())
            .then(|| format!("not read as events, going by their names: {}", some_of(names)));
        unread.into_iter().chain(self.remarks.iter().cloned()).collect()
    }

    /// `given` are the files and folders that flags name, which are no events.
    fn search(&mut self, folder: &Path, given: &[PathBuf]) -> Result<()> {
        for path in visible(folder)? {
            let name = path.file_name().unwrap_or_default().to_string_lossy().to_lowercase();
            let companion =
                ["readme", "license", "pulsars.", "noise."].iter().any(|start| name.starts_with(start))
                    || name.ends_with("noise.json")
                    || is_count_file(&name);
            if name.split('.').any(|part| part == "truth")
                || path.canonicalize().is_ok_and(|path| given.contains(&path))
            {
                continue;
            }
            match &*ending(&path) {
                _ if path.is_dir() && !path.is_symlink() => self.search(&path, given)?,
                "npz" if is_kept_statistics(&path) => self.sampled.push(path),
                "npz" => self.statistics.push(path),
                "par" => self.pars.push(path),
                "tim" => self.tims.push(path),
                ending if EVENT_ENDINGS.contains(&ending) && !companion => {
                    self.events.push(EventFile::new(path))
                }
                _ => self.passed_over.push(path),
            }
        }
        Ok(())
    }
}

/// Whether a reader gets as far as an event in it.
fn has_events(file: &EventFile, inputs: &Inputs) -> bool {
    struct First;

    impl Receiver for First {
        fn event(&mut self, _event: Event, _line: u64) -> Result<()> {
            Err(Error::new(ErrorKind::Closed, ""))
        }
    }

    guard::open(&file.path).is_ok_and(|mut bytes| {
        formats::read(&mut bytes, &file.name, &inputs.reading, &mut First)
            .is_err_and(|error| error.kind() == ErrorKind::Closed)
    })
}

/// The pulsar with which the name of a file or a folder starts.
pub(super) fn named_pulsar(path: &Path) -> Option<Name> {
    let name = path.file_name()?.to_string_lossy();
    let name = Name::pulsar(name.split(['_', '.']).next()?);
    designation_end(&name).map(|_| name)
}

/// What a folder holds that is neither hidden nor the output of an earlier command, in the order of the names.
fn visible(folder: &Path) -> Result<Vec<PathBuf>> {
    let entries = fs::read_dir(folder).and_then(|entries| entries.collect::<Result<Vec<_>, _>>());
    let entries = entries.map_err(|error| Error::io(folder, error))?;
    let outputs = outputs_in(folder);
    let is_skipped = |name: &OsStr| {
        name.as_encoded_bytes().starts_with(b".")
            || outputs.iter().any(|own| name == own.split('/').next().unwrap_or(own))
    };
    let shown = entries.iter().filter(|entry| !is_skipped(&entry.file_name()));
    let mut paths: Vec<_> = shown.map(|entry| entry.path()).collect();
    paths.sort();
    Ok(paths)
}

/// The files of noise values in `folder` and below it, and a warning that names any others.
pub(super) fn noise_files(folder: &Path) -> Result<(Vec<PathBuf>, Option<String>)> {
    let (mut folders, mut files) = (vec![folder.to_owned()], Vec::new());
    while let Some(next) = folders.pop() {
        let fitted = crate::formats::results::folders::NOISE;
        if outputs_in(&next).contains(&fitted) {
            files.push(next.join(fitted));
            continue;
        }
        for path in visible(&next)? {
            if path.is_dir() && !path.is_symlink() { &mut folders } else { &mut files }.push(path);
        }
    }
    files.sort();
    let (noise, others): (Vec<_>, Vec<_>) =
        files.into_iter().partition(|path| ["json", "feather"].contains(&&*ending(path)));
    if noise.is_empty() {
        let help = "its files must be JSON dictionaries that end in .json, or Feather files that hold them";
        return Err(Error::invalid("the folder holds no noise files", help).in_file(folder.display()));
    }
    let names = others.iter().map(|path| path.display());
    Ok((
        noise,
        (names.len() > 0).then(|| format!("not read as noise, going by their names: {}", some_of(names))),
    ))
}

pub(crate) fn is_stdin(path: &Path) -> bool {
    path.as_os_str() == "-"
}

/// The extension in lower case, looking through `.gz`.
pub(super) fn ending(path: &Path) -> String {
    let name = path.file_name().unwrap_or_default().to_string_lossy().to_lowercase();
    name.trim_end_matches(".gz").rsplit_once('.').map_or("", |(_, ending)| ending).to_owned()
}
