//! What was asked for.

use std::path::PathBuf;

use crate::formats::config::Dataset;
use crate::formats::{ReadOptions, TimingOptions, Understood};
use crate::{Error, Result};

/// The files of a run.
#[derive(Clone, Debug, Default, PartialEq)]
#[non_exhaustive]
pub struct Inputs {
    /// Files of events, par and tim files, and folders of them; `-` is standard input.
    pub paths: Vec<PathBuf>,
    /// Lists of pulsars' positions.
    pub pulsars: Vec<PathBuf>,
    /// Noise dictionaries, and folders of them. Later ones override earlier ones.
    pub noise: Vec<PathBuf>,
    /// What the files do not say of themselves.
    pub reading: ReadOptions,
    /// How par and tim files are read, and what stands for a timing model that is not given.
    pub timing: TimingOptions,
    /// Further inputs, each with noise of its own.
    pub(crate) datasets: Vec<Dataset>,
    /// The file that gave those.
    pub(crate) config: Option<PathBuf>,
    /// Whether folders are searched for par and tim files alone.
    pub(crate) toas_only: bool,
    /// The flags among those that the command line gave, which must bear on some input.
    pub(crate) demanded: Vec<&'static str>,
}

impl Inputs {
    /// These files and folders, with nothing else said.
    pub fn new(paths: impl IntoIterator<Item = impl Into<PathBuf>>) -> Self {
        Self { paths: paths.into_iter().map(Into::into).collect(), ..Self::default() }
    }

    /// Refuses a flag for reading that none of the files had a use for. The same from elsewhere is only warned of,
    /// since one set of settings serves many runs.
    pub(crate) fn check_reading<'a>(
        &self,
        files: impl Iterator<Item = &'a Understood>,
    ) -> Result<Vec<String>> {
        let used: Vec<_> = files.flat_map(|file| &file.options_used).collect();
        let ReadOptions { unit, columns, pulsar, .. } = &self.reading;
        let options = [
            ("--unit", unit.is_some(), "every input states its own units", "leave it out"),
            (
                "--columns",
                columns.is_some(),
                "every input names its own columns",
                "leave it out, or remove the header",
            ),
            (
                "--pulsar",
                pulsar.is_some(),
                "every row names its own pulsar",
                "leave it out: --only chooses pulsars",
            ),
        ];
        let idle = options.into_iter().filter(|(flag, given, ..)| *given && !used.contains(&flag));
        idle.map(|(flag, _, cause, help)| self.idle(flag, cause, help)).collect()
    }

    /// The warning, or if the command line gave it the error, for a flag that has no effect.
    pub(crate) fn idle(&self, flag: &str, cause: &str, help: &str) -> Result<String> {
        match format!("{flag} has no effect, as {cause}") {
            message if self.demanded.contains(&flag) => Err(Error::invalid(message, help)),
            message => Ok(message),
        }
    }
}
