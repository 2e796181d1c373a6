//! A posterior as its folder holds it.

use std::io::Cursor;
use std::path::Path;

use serde_json::{Map, Value};

use super::summary::{FORMAT_VERSION, KeptFile};
use super::{Check, Summary};
use crate::formats::files::atomic::{Staging, in_memory};
use crate::formats::files::guard;
use crate::formats::files::hash::sha256;
use crate::formats::results::Table;
use crate::formats::results::folders::{FIGURES, OF_CEFFYL, OF_POSTERIOR, STATISTICS, SUMMARY};
use crate::formats::results::npz;
use crate::formats::results::run_dir::write_json;
use crate::posterior::ArrayStatistics;
use crate::report::posterior_page;
use crate::{Error, Result};

const REPORT: &str = "report.html";

/// The results of `sample` and `check`: the files of their folder, in memory.
#[derive(Clone, Debug)]
pub struct Posterior {
    pub(super) summary: Summary,
    /// Each one's name and contents.
    files: Vec<(String, Vec<u8>)>,
}

fn unreadable(cause: impl std::fmt::Display) -> Error {
    Error::invalid(
        format!("there is no readable {SUMMARY}: {cause}"),
        "give a folder that `ptamodes sample --out` wrote",
    )
}

fn read_summary(bytes: &[u8]) -> Result<Summary> {
    let json: Value = serde_json::from_slice(bytes).map_err(unreadable)?;
    if let Some(version) = json["format_version"].as_u64().filter(|version| *version > FORMAT_VERSION.into())
    {
        return Err(Error::invalid(format!("it is of format version {version}"), "install a newer ptamodes"));
    }
    let mut summary = Summary::from_json(json).map_err(unreadable)?;
    if summary.verdict.trust.is_empty() {
        summary.conclude();
    }
    Ok(summary)
}

impl Summary {
    /// The names of the files that may go with it.
    fn files(&self) -> Vec<&str> {
        let kept = self
            .statistics
            .iter()
            .map(|kept| &*kept.file)
            .filter(|name| Path::new(name).file_name() == Some(name.as_ref()));
        let checks = self.checks.done.iter().map(|check| check.file());
        let is_free = self.statistics.is_some()
            && self.settings.model.spectrum == crate::posterior::SpectralShape::Free;
        OF_POSTERIOR
            .iter()
            .copied()
            .chain(OF_CEFFYL.into_iter().filter(|_| is_free))
            .chain(kept)
            .chain(checks)
            .collect()
    }
}

impl Posterior {
    /// `files` are all but the summary and the report, which are made here.
    pub(super) fn new(summary: Summary, files: Vec<(String, Vec<u8>)>) -> Result<Self> {
        let mut this = Self { summary, files };
        this.summary.command = this.summary.repeating_command();
        let summary = this.summary.to_json();
        let mut pictures: Value = serde_json::from_slice(this.file(FIGURES)?).map_err(|cause| {
            Error::invalid(format!("the JSON cannot be read: {cause}"), "sample again").in_file(FIGURES)
        })?;
        let of_check = |check: &Check| Ok((check.to_string(), this.table(check.file())?.to_json()));
        let checks: Map<_, _> = this.summary.checks.done.iter().map(of_check).collect::<Result<_>>()?;
        let more = [
            ("checks", checks.into()),
            ("figures", serde_json::json!(this.summary.figures())),
            ("sentences", serde_json::json!(this.summary.check_sentences())),
        ];
        pictures
            .as_object_mut()
            .into_iter()
            .for_each(|all| all.extend(more.clone().map(|(key, value)| (key.to_owned(), value))));
        this.put(in_memory(SUMMARY, |out| write_json(out, &summary))?);
        this.put((REPORT.to_owned(), posterior_page(&summary, &pictures)?.into_bytes()));
        Ok(this)
    }

    /// The same with another summary, and with `more` files in place of any of their names.
    pub(super) fn with(mut self, summary: Summary, more: Vec<(String, Vec<u8>)>) -> Result<Self> {
        more.into_iter().for_each(|file| self.put(file));
        Self::new(summary, self.files)
    }

    fn put(&mut self, file: (String, Vec<u8>)) {
        self.files.retain(|(name, _)| *name != file.0);
        self.files.push(file);
    }

    #[cfg(feature = "python")]
    pub(crate) fn of_files(files: Vec<(String, Vec<u8>)>) -> Result<Self> {
        let (_, bytes) =
            files.iter().find(|(name, _)| name == SUMMARY).ok_or_else(|| unreadable("it is missing"))?;
        Ok(Self { summary: read_summary(bytes)?, files })
    }

    /// Reads a folder that `sample` wrote, in this release or an earlier one.
    pub fn load(folder: impl AsRef<Path>) -> Result<Self> {
        let folder = folder.as_ref();
        let summary =
            std::fs::read(folder.join(SUMMARY)).map_err(unreadable).and_then(|bytes| read_summary(&bytes));
        let summary = summary.map_err(|error| error.in_file(folder.display()))?;
        let present = summary.files().into_iter().filter(|name| folder.join(name).is_file());
        let read = |name: &str| {
            let path = folder.join(name);
            Ok((name.to_owned(), std::fs::read(&path).map_err(|cause| Error::io(path, cause))?))
        };
        Ok(Self { files: present.map(read).collect::<Result<_>>()?, summary })
    }

    /// What `summary.json` holds.
    pub fn summary(&self) -> &Summary {
        &self.summary
    }

    /// One of its CSV files, such as `draws.csv` or `ladder.csv`.
    pub fn table(&self, name: &str) -> Result<Table> {
        Table::read(self.file(name)?).map_err(|error| error.in_file(name))
    }

    pub(crate) fn files(&self) -> &[(String, Vec<u8>)] {
        &self.files
    }

    fn file(&self, name: &str) -> Result<&[u8]> {
        let found = self.files.iter().find(|(known, _)| known == name).map(|(_, bytes)| &bytes[..]);
        let is_of_check = Check::ALL.iter().any(|check| check.file() == name);
        let help = if is_of_check { "`check` makes it" } else { "sample again, and keep the whole folder" };
        found.ok_or_else(|| Error::invalid(format!("this posterior has no {name}"), help))
    }

    /// Those that were sampled.
    pub(super) fn statistics(&self) -> Result<ArrayStatistics> {
        let help = format!(
            "run {} again, which keeps them",
            self.summary
                .command
                .as_ref()
                .map_or("`ptamodes sample`".to_owned(), |command| format!("`{command}`"))
        );
        let Some(KeptFile { file, sha256: digest }) = &self.summary.statistics else {
            return Err(Error::invalid(
                "this posterior is from a release that did not keep its statistics",
                help,
            ));
        };
        let bytes = self
            .file(file)
            .map_err(|error| Error::invalid(format!("{}, and so no statistics", error.message()), &help))?;
        if sha256(bytes) != *digest {
            return Err(Error::invalid(
                format!("{file} no longer holds the statistics that were sampled"),
                help,
            ));
        }
        ArrayStatistics::join(vec![(file.clone(), npz::statistics::read(Cursor::new(bytes))?)])
    }

    /// Writes the folder, whole or not at all, in place of any earlier posterior. Files that are not that one's stay.
    pub fn save(&self, folder: impl AsRef<Path>) -> Result<()> {
        let (folder, staging) = (folder.as_ref(), Staging::new(folder.as_ref())?);
        let earlier = std::fs::read(folder.join(SUMMARY)).ok().and_then(|bytes| read_summary(&bytes).ok());
        let mut outdated = earlier.as_ref().map_or(Vec::new(), Summary::files);
        // Earlier statistics that have since been changed, or that this run has read, are the user's own.
        let kept = earlier.as_ref().and_then(|summary| summary.statistics.as_ref());
        let is_intact = |kept: &&KeptFile| {
            std::fs::read(folder.join(&kept.file)).is_ok_and(|bytes| sha256(&bytes) == kept.sha256)
        };
        let intact = kept.filter(is_intact);
        let is_spare = intact.is_some_and(|kept| guard::check(&folder.join(&kept.file)).is_ok());
        outdated.retain(|name| is_spare || kept.is_none_or(|kept| kept.file != *name));
        let is_taken = |name: &str| folder.join(name).symlink_metadata().is_ok() && !outdated.contains(&name);

        let (mut renamed, mut unchanged) = (None, None);
        if let Some(own) = &self.summary.statistics {
            unchanged = intact.filter(|kept| kept.sha256 == own.sha256).map(|kept| kept.file.clone());
            let names = [STATISTICS.to_owned()]
                .into_iter()
                .chain((2..).map(|number| format!("statistics-{number}.npz")));
            let name = unchanged
                .clone()
                .or_else(|| names.into_iter().find(|name| !is_taken(name)))
                .unwrap_or_default();
            if name != own.file {
                let mut files = self.files.clone();
                files
                    .iter_mut()
                    .filter(|(known, _)| *known == own.file)
                    .for_each(|(known, _)| known.clone_from(&name));
                let statistics = Some(KeptFile { file: name, sha256: own.sha256.clone() });
                renamed = Some(Self::new(Summary { statistics, ..self.summary.clone() }, files)?);
            }
        }
        let files = renamed
            .as_ref()
            .unwrap_or(self)
            .files
            .iter()
            .filter(|(name, _)| Some(name) != unchanged.as_ref());
        let files: Vec<_> = files.map(|(name, bytes)| (name.clone(), bytes)).collect();
        if let Some((name, _)) =
            files.iter().find(|(name, _)| !OF_POSTERIOR.contains(&&**name) && is_taken(name))
        {
            let error = Error::invalid(
                "this file is no part of the posterior, and would be replaced",
                "move it away",
            );
            return Err(error.in_file(folder.join(name).display()));
        }
        outdated.retain(|name| Some(*name) != unchanged.as_deref());
        staging.write_each(&files)?;
        staging.commit(&outdated)
    }
}
