//! Outputs that appear whole or not at all.

use std::fs::{self, File};
use std::io::{self, BufWriter, Write};
use std::path::{Path, PathBuf};

use tempfile::TempDir;

use crate::{Error, Result};

/// As many links as Linux follows in one path.
const MOST_LINKS: usize = 40;

/// Files written aside, to move into their folder together. Dropped, it leaves nothing behind.
pub(crate) struct Staging {
    target: PathBuf,
    aside: TempDir,
}

impl Staging {
    /// Prepares to write into the folder `target`, which need not exist.
    pub(crate) fn new(target: &Path) -> Result<Self> {
        let target = or_here(target);
        let real = resolved(target).map_err(|error| Error::io(target, error))?;
        // The nearest folder that exists is on the target's file system, so a rename will do.
        let home = real.ancestors().find(|folder| folder.exists()).unwrap_or(Path::new("."));
        if !home.is_dir() {
            let error =
                Error::invalid("this is a file, where a folder is needed", "choose another path for --out");
            return Err(error.in_file(home.display()));
        }
        Self::within(home, target)
    }

    /// Prepares to write the file `path`, and gives the name under which to stage it.
    pub(crate) fn for_file(path: &Path) -> Result<(Self, PathBuf)> {
        let (folder, name) = folder_and_name(path)?;
        if is_stream(path) {
            // Its folder, such as /dev, may take no files.
            return Ok((Self::within(&std::env::temp_dir(), or_here(folder))?, name.into()));
        }
        let real = resolved(path).map_err(|error| Error::io(path, error))?;
        let (folder, name) = folder_and_name(&real)?;
        Ok((Self::new(folder)?, name.into()))
    }

    fn within(home: &Path, target: &Path) -> Result<Self> {
        let mut builder = tempfile::Builder::new();
        // What will be a private file must not be open to others on its way.
        #[cfg(unix)]
        builder.permissions(std::os::unix::fs::PermissionsExt::from_mode(0o700));
        let aside = builder.prefix(".ptamodes-").tempdir_in(home);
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
        let path = self.aside().join(&name);
        // A new file, since whoever had the old one may yet flush into it.
        let removed = fs::remove_file(&path).or_else(|error| match error.kind() {
            io::ErrorKind::NotFound => Ok(()),
            _ => Err(error),
        });
        let file = removed
            .and_then(|()| path.parent().map_or(Ok(()), fs::create_dir_all))
            .and_then(|()| File::create_new(path));
        let file = file.map_err(|error| Error::io(self.target.join(name), error))?;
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

    /// Writes each of `files`, which are names with their contents.
    pub(crate) fn write_each(&self, files: &[(String, impl AsRef<[u8]>)]) -> Result<()> {
        files
            .iter()
            .try_for_each(|(name, bytes)| self.write(name, |file| Ok(file.write_all(bytes.as_ref())?)))
    }

    /// Refuses to write or remove files of these names, if any is an input.
    pub(crate) fn spare_inputs(&self, names: impl IntoIterator<Item = impl AsRef<Path>>) -> Result<()> {
        names.into_iter().try_for_each(|name| super::guard::check(&self.target.join(name)))
    }

    /// Moves the files into place, and removes those among `outdated` that were not written anew.
    /// Once it returns, they survive a power cut.
    pub(crate) fn commit(self, outdated: &[&str]) -> Result<()> {
        let commit = || {
            let names = files_below(self.aside())?;
            self.spare_inputs(&names).and_then(|()| self.spare_inputs(outdated))?;
            let target = resolved(&self.target)?;
            let mut folders = make_folder(&target)?;
            // All that may well fail comes before the first rename.
            let (mut moves, mut streams) = (Vec::new(), Vec::new());
            for name in &names {
                let (staged, place) = (self.aside().join(name), target.join(name));
                let named = |error| Error::io(self.target.join(name), error);
                if is_stream(&place) {
                    streams.push((staged, place));
                } else {
                    folders.extend(make_folder(place.parent().unwrap_or(&target)).map_err(named)?);
                    moves.push(Move::prepare(staged, &place).map_err(named)?);
                }
            }
            for name in outdated.iter().filter(|old| names.iter().all(|name| name != Path::new(old))) {
                if target.join(name).is_file() {
                    fs::remove_file(target.join(name))?;
                }
            }
            for Move { from, to, .. } in &moves {
                fs::rename(from, to)?;
                folders.extend(to.parent().map(|folder| or_here(folder).to_owned()));
            }
            folders.sort();
            folders.dedup();
            folders.iter().try_for_each(|folder| sync_folder(folder))?;
            streams.iter().try_for_each(|(staged, place)| {
                let pour = || io::copy(&mut File::open(staged)?, &mut open_stream(place)?);
                pour().map(drop).map_err(|error| Error::io(place, error))
            })
        };
        commit().map_err(|error: Error| error.in_file(self.target.display()))
    }
}

/// A file that is on disk, on the file system of its place, and needs only its name.
struct Move {
    from: PathBuf,
    to: PathBuf,
    _beside: Option<TempDir>,
}

impl Move {
    fn prepare(mut from: PathBuf, place: &Path) -> io::Result<Self> {
        let (to, mut beside) = (resolved(place)?, None);
        if to.is_dir() {
            return Err(io::ErrorKind::IsADirectory.into());
        }
        if let Some(folder) = to.parent().filter(|_| to != place) {
            // A link may lead to another file system, which a rename cannot reach.
            let near =
                beside.insert(Staging::within(or_here(folder), folder).map_err(io::Error::other)?.aside);
            let copy = near.path().join("copy");
            fs::copy(std::mem::replace(&mut from, copy), &from)?;
        }
        let file = File::options().append(true).open(&from)?;
        if let Ok(old) = to.metadata() {
            #[cfg(unix)]
            {
                use std::os::unix::fs::{MetadataExt, fchown};
                // Only root may give a file away, and only a member may choose its group.
                let _ = fchown(&file, Some(old.uid()), Some(old.gid()))
                    .or_else(|_| fchown(&file, None, Some(old.gid())));
            }
            if file.metadata()?.permissions() != old.permissions() {
                file.set_permissions(old.permissions())?;
            }
        }
        file.sync_all()?;
        Ok(Self { from, to, _beside: beside })
    }
}

/// The files in `folder` and below it, by their paths from there, in order.
fn files_below(folder: &Path) -> Result<Vec<PathBuf>> {
    let mut names = Vec::new();
    for entry in fs::read_dir(folder)? {
        let name = PathBuf::from(entry?.file_name());
        if folder.join(&name).is_dir() {
            names.extend(files_below(&folder.join(&name))?.into_iter().map(|below| name.join(below)));
        } else {
            names.push(name);
        }
    }
    names.sort();
    Ok(names)
}

fn or_here(folder: &Path) -> &Path {
    if folder.as_os_str().is_empty() { Path::new(".") } else { folder }
}

/// `path`, then what it links to, and so on. The last need not exist.
fn links(path: &Path) -> impl Iterator<Item = PathBuf> {
    let next = |link: &PathBuf| Some(link.parent()?.join(link.read_link().ok()?));
    std::iter::successors(Some(path.components().collect()), next).take(MOST_LINKS)
}

/// Where the links that start at `path` end.
pub(crate) fn resolved(path: &Path) -> io::Result<PathBuf> {
    links(path)
        .last()
        .filter(|end| !end.is_symlink())
        .ok_or_else(|| io::Error::other("its links form a loop"))
}

/// Whether `path` is to be written through: a pipe, a device, or an open descriptor such as `/dev/stdout`.
pub(crate) fn is_stream(path: &Path) -> bool {
    let is_descriptor = |link: PathBuf| {
        let folder = link.parent().and_then(|folder| folder.canonicalize().ok());
        folder.is_some_and(|folder| {
            folder.ends_with("fd") && (folder.starts_with("/proc") || folder.starts_with("/dev"))
        })
    };
    path.metadata().is_ok_and(|about| !about.is_dir() && (!about.is_file() || links(path).any(is_descriptor)))
}

/// Opens a pipe or a device. A named pipe gets a few seconds to find its reader, where the system would wait for ever.
fn open_stream(path: &Path) -> io::Result<File> {
    #[cfg(unix)]
    if std::os::unix::fs::FileTypeExt::is_fifo(&path.metadata()?.file_type()) {
        use std::os::unix::fs::OpenOptionsExt;
        for _ in 0..300 {
            match File::options().append(true).custom_flags(libc::O_NONBLOCK).open(path) {
                Err(error) if error.raw_os_error() == Some(libc::ENXIO) => {}
                // Closing this one first would end the reader's input.
                probe => return probe.and_then(|_held| File::options().append(true).open(path)),
            }
            std::thread::sleep(std::time::Duration::from_millis(10));
        }
        return Err(io::Error::other(Error::invalid("no program reads this pipe", "start its reader first")));
    }
    File::options().append(true).open(path)
}

/// Makes `folder`, and gives those that gained an entry by it.
fn make_folder(folder: &Path) -> io::Result<Vec<PathBuf>> {
    let missing = folder.ancestors().take_while(|folder| !or_here(folder).exists());
    let changed = missing.filter_map(Path::parent).map(|parent| or_here(parent).to_owned()).collect();
    fs::create_dir_all(folder).map(|()| changed)
}

/// Puts a folder's entries on disk, where the system can: some folders cannot be opened, or synced.
fn sync_folder(folder: &Path) -> io::Result<()> {
    use io::ErrorKind::{InvalidInput, PermissionDenied, Unsupported};
    match File::open(folder).and_then(|folder| folder.sync_all()) {
        Err(error) if matches!(error.kind(), InvalidInput | PermissionDenied | Unsupported) => Ok(()),
        outcome => outcome,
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
    let (staging, name) = Staging::for_file(path)?;
    staging.write(name, write)?;
    staging.commit(&[])
}

/// `name`, with the contents that `write` gives it: a file for [`Staging::write_each`].
pub(crate) fn in_memory(
    name: &str,
    write: impl FnOnce(&mut Vec<u8>) -> Result<()>,
) -> Result<(String, Vec<u8>)> {
    let mut bytes = Vec::new();
    write(&mut bytes).map(|()| (name.to_owned(), bytes))
}
