//! What was asked for, and which files that means.

use std::fs;
use std::path::{Path, PathBuf};

use super::some_of;
use crate::formats::ReadOptions;
use crate::formats::results::run_dir::RUN;
use crate::{Error, Result};

const EVENT_ENDINGS: [&str; 17] = [
    "csv", "tsv", "txt", "dat", "ecsv", "res", "residual", "jsonl", "ndjson", "json", "feather", "arrow",
    "arrows", "ipc", "parquet", "hdf5", "h5",
];

/// The files of a run.
#[derive(Clone, Debug, Default, PartialEq)]
#[non_exhaustive]
pub struct Inputs {
    /// Files of events, par files, and folders of them; `-` is standard input.
    pub paths: Vec<PathBuf>,
    /// Lists of pulsars' positions.
    pub pulsars: Vec<PathBuf>,
    /// Noise dictionaries, and folders of them. Later ones override earlier ones.
    pub noise: Vec<PathBuf>,
    /// What the files do not say of themselves.
    pub reading: ReadOptions,
}

impl Inputs {
    /// These files and folders, with nothing else said.
    pub fn new(paths: impl IntoIterator<Item = impl Into<PathBuf>>) -> Self {
        Self { paths: paths.into_iter().map(Into::into).collect(), ..Self::default() }
    }
}

/// The inputs with their folders opened.
#[derive(Clone, Debug, Default)]
pub(crate) struct Files {
    pub(crate) events: Vec<PathBuf>,
    pub(crate) pars: Vec<PathBuf>,
    passed_over: Vec<PathBuf>,
}

impl Files {
    pub(crate) fn find(inputs: &Inputs) -> Result<Self> {
        let mut files = Self::default();
        for path in &inputs.paths {
            if path.is_dir() {
                let found = files.events.len() + files.pars.len();
                files.search(path, inputs)?;
                if files.events.len() + files.pars.len() == found {
                    let help = format!(
                        "its files must end in .{}, or be named one by one",
                        EVENT_ENDINGS.join(", .")
                    );
                    return Err(Error::invalid("the folder holds no events", help).in_file(path.display()));
                }
            } else if ending(path) == "par" {
                files.pars.push(path.clone());
            } else {
                files.events.push(path.clone());
            }
        }
        Ok(files)
    }

    /// As `find`, for one folder, which may be empty.
    pub(crate) fn in_folder(folder: &Path, inputs: &Inputs) -> Result<Self> {
        let mut files = Self::default();
        files.search(folder, inputs).map(|()| files)
    }

    pub(crate) fn require_events(&self) -> Result<()> {
        if !self.events.is_empty() {
            return Ok(());
        }
        let help = "give residuals too; docs/par-and-tim.md tells how to make them from par and tim files";
        Err(Error::invalid("no input holds events", help))
    }

    /// The size of the files of events, where all have one.
    pub(crate) fn bytes(&self) -> Option<u64> {
        let size = |path: &PathBuf| {
            fs::metadata(path).ok().filter(|file| file.is_file() && !is_stdin(path)).map(|file| file.len())
        };
        self.events.iter().map(size).sum()
    }

    pub(crate) fn warning(&self) -> Option<String> {
        let names = self.passed_over.iter().map(|path| path.display());
        (names.len() > 0).then(|| format!("not read as events, going by their names: {}", some_of(names)))
    }

    fn search(&mut self, folder: &Path, inputs: &Inputs) -> Result<()> {
        let given: Vec<_> =
            inputs.pulsars.iter().chain(&inputs.noise).filter_map(|path| path.canonicalize().ok()).collect();
        for path in visible(folder)? {
            let name = path.file_name().unwrap_or_default().to_string_lossy().to_lowercase();
            let companion =
                ["readme", "license", "pulsars.", "noise."].iter().any(|start| name.starts_with(start))
                    || name.ends_with("noise.json");
            if name.split('.').any(|part| part == "truth")
                || path.canonicalize().is_ok_and(|path| given.contains(&path))
                || path.join(RUN).is_file()
                || ["summary.json", "pairs.csv"].iter().all(|name| path.join(name).is_file())
            {
                continue;
            } else if path.is_dir() && !path.is_symlink() {
                self.search(&path, inputs)?;
            } else if ending(&path) == "par" {
                self.pars.push(path);
            } else if EVENT_ENDINGS.contains(&&*ending(&path)) && !companion {
                self.events.push(path);
            } else {
                self.passed_over.push(path);
            }
        }
        Ok(())
    }
}

/// What a folder holds that is not hidden, in the order of the names.
fn visible(folder: &Path) -> Result<Vec<PathBuf>> {
    let entries = fs::read_dir(folder).and_then(|entries| entries.collect::<Result<Vec<_>, _>>());
    let entries = entries.map_err(|error| Error::io(folder, error))?;
    let shown = entries.iter().filter(|entry| !entry.file_name().as_encoded_bytes().starts_with(b"."));
    let mut paths: Vec<_> = shown.map(|entry| entry.path()).collect();
    paths.sort();
    Ok(paths)
}

/// The files of noise values in `folder` and below it, and a warning that names any others.
pub(super) fn noise_files(folder: &Path) -> Result<(Vec<PathBuf>, Option<String>)> {
    let (mut folders, mut files) = (vec![folder.to_owned()], Vec::new());
    while let Some(next) = folders.pop() {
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
fn ending(path: &Path) -> String {
    let name = path.file_name().unwrap_or_default().to_string_lossy().to_lowercase();
    name.trim_end_matches(".gz").rsplit_once('.').map_or("", |(_, ending)| ending).to_owned()
}
