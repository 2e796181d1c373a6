//! Outputs that appear whole or not at all.

use std::fs::{self, File};
use std::io::{BufWriter, Write};
use std::path::{Path, PathBuf};

use tempfile::TempDir;

use crate::{Error, Result};

/// Files written aside, to move into their folder together. Dropped, it leaves nothing behind.
pub(crate) struct Staging {
    target: PathBuf,
    aside: TempDir,
}

impl Staging {
    /// Prepares to write into the folder `target`, which need not exist.
    pub(crate) fn new(target: &Path) -> Result<Self> {
        let target = if target.as_os_str().is_empty() { Path::new(".") } else { target };
        // The nearest folder that exists is on the target's file system, so a rename will do.
        let home = target.ancestors().find(|folder| folder.exists()).unwrap_or(Path::new("."));
        if !home.is_dir() {
            let error =
                Error::invalid("this is a file, where a folder is needed", "choose another path for --out");
            return Err(error.in_file(home.display()));
        }
        let aside = tempfile::Builder::new().prefix(".ptamodes-").tempdir_in(home);
        Ok(Self { target: target.to_owned(), aside: aside.map_err(|error| Error::io(target, error))? })
    }

    /// The folder that the files are for.
    pub(crate) fn target(&self) -> &Path {
        &self.target
    }

    /// The folder that holds the files until they are committed.
    pub(crate) fn aside(&self) -> &Path {
        self.aside.path()
    }

    /// Starts, or starts again, the file `name`.
    pub(crate) fn create(&self, name: impl AsRef<Path>) -> Result<BufWriter<File>> {
        let file = File::create(self.aside().join(&name))
            .map_err(|error| Error::io(self.target.join(name), error))?;
        Ok(BufWriter::with_capacity(64 << 10, file))
    }

    /// Writes the whole file `name`.
    pub(crate) fn write(
        &self,
        name: impl AsRef<Path>,
        write: impl FnOnce(&mut BufWriter<File>) -> Result<()>,
    ) -> Result<()> {
        let mut file = self.create(&name)?;
        write(&mut file)
            .and_then(|()| Ok(file.flush()?))
            .map_err(|error| error.in_file(self.target.join(name).display()))
    }

    /// Moves the files into place, and removes those among `outdated` that were not written anew.
    pub(crate) fn commit(self, outdated: &[&str]) -> Result<()> {
        let commit = || {
            let mut names = fs::read_dir(self.aside())?
                .map(|entry| Ok(entry?.file_name()))
                .collect::<Result<Vec<_>>>()?;
            names.sort();
            for name in &names {
                File::options().append(true).open(self.aside().join(name))?.sync_all()?;
            }
            fs::create_dir_all(&self.target)?;
            for name in outdated.iter().filter(|old| names.iter().all(|name| name != **old)) {
                if self.target.join(name).is_file() {
                    fs::remove_file(self.target.join(name))?;
                }
            }
            names.iter().try_for_each(|name| Ok(fs::rename(self.aside().join(name), self.target.join(name))?))
        };
        commit().map_err(|error: Error| error.in_file(self.target.display()))
    }
}

/// The folder and the name of a file to be written.
pub(crate) fn folder_and_name(path: &Path) -> Result<(&Path, &std::ffi::OsStr)> {
    path.parent().zip(path.file_name()).filter(|_| !path.is_dir()).ok_or_else(|| {
        Error::invalid("this is a folder, where a file is needed", "give a file's name")
            .in_file(path.display())
    })
}

/// Writes one file.
pub(crate) fn write_file(path: &Path, write: impl FnOnce(&mut BufWriter<File>) -> Result<()>) -> Result<()> {
    let (folder, name) = folder_and_name(path)?;
    let staging = Staging::new(folder)?;
    staging.write(name, write)?;
    staging.commit(&[])
}
