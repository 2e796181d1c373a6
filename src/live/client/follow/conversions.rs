//! The par and tim files of a followed folder, converted again whenever they have changed and come to rest.

use std::collections::BTreeMap;
use std::path::{Path, PathBuf};
use std::time::{Duration, Instant};

use super::file::{SETTLE, Stamp};
use crate::Result;
use crate::pipeline::{Files, Inputs};

/// The least time before a conversion that failed is tried again unchanged: an engine may have been installed.
const RETRY_AFTER: Duration = Duration::from_secs(30);

#[derive(Default)]
pub(super) struct Conversions {
    /// The files that the conversions depend on, as they were last seen.
    seen: BTreeMap<PathBuf, Option<Stamp>>,
    due: Option<Instant>,
    /// The folder as it was last opened with success.
    converted: Option<Files>,
    has_tried: bool,
}

impl Conversions {
    /// `files` with their conversions among the events, or with their `tims` if none could ever be made. `None` until
    /// that is known.
    pub(super) fn add_to(
        &mut self,
        mut files: Files,
        folder: &Path,
        inputs: &Inputs,
    ) -> Result<Option<Files>> {
        if files.tims.is_empty() {
            *self = Self::default();
            return Ok(Some(files));
        }
        let stamps = self.sources(&files).map(|path| (path.clone(), Stamp::of(&path))).collect();
        if stamps != self.seen {
            (self.seen, self.due) = (stamps, Some(Instant::now() + SETTLE));
        }
        if self.due.take_if(|due| *due <= Instant::now()).is_some() {
            let (began, own) = (Instant::now(), Inputs { paths: vec![folder.to_owned()], ..inputs.clone() });
            let opened = Files::open(&own, &Default::default());
            self.due = opened.is_err().then(|| Instant::now() + RETRY_AFTER.max(20 * began.elapsed()));
            self.has_tried = true;
            self.converted = Some(opened?);
            let stamp = |path: &PathBuf| self.seen.get(path).copied().unwrap_or_else(|| Stamp::of(path));
            self.seen = self.sources(&files).map(|path| (path.clone(), stamp(&path))).collect();
        }
        if let Some(converted) = &self.converted {
            files.events.extend(converted.events.iter().filter(|file| file.tim.is_some()).cloned());
            (files.pars, files.tims) = (converted.pars.clone(), Vec::new());
        }
        Ok(self.has_tried.then_some(files))
    }

    /// Clock files and included files may be elsewhere, or have any ending. A conversion may leave the cache.
    fn sources(&self, files: &Files) -> impl Iterator<Item = PathBuf> {
        let others = self.converted.iter().flat_map(|known| {
            let read = known.timing_files.iter().map(|file| PathBuf::from(&file.path));
            read.chain(known.events.iter().filter(|file| file.tim.is_some()).map(|file| file.path.clone()))
        });
        files.pars.iter().chain(&files.tims).cloned().chain(others)
    }
}
