//! Keeps a command from writing over what it has read.
//!
//! Every file is opened through [`open`], and every output is moved into place after [`check`]. A library's caller may
//! well load a file and save it again, so only the command line turns this on.

use std::fs::File;
use std::io;
use std::path::{Path, PathBuf};
use std::sync::{Mutex, MutexGuard, PoisonError};

use crate::{Error, Result};

/// What tells a file from all others, by any name or link.
#[cfg(unix)]
type Identity = (u64, u64);
#[cfg(not(unix))]
type Identity = PathBuf;

static READ: Mutex<Option<Vec<(Identity, PathBuf)>>> = Mutex::new(None);

fn read() -> MutexGuard<'static, Option<Vec<(Identity, PathBuf)>>> {
    READ.lock().unwrap_or_else(PoisonError::into_inner)
}

fn identity(path: &Path) -> Option<Identity> {
    let _about = path.metadata().ok().filter(|about| about.is_file())?;
    #[cfg(unix)]
    return Some((
        std::os::unix::fs::MetadataExt::dev(&_about),
        std::os::unix::fs::MetadataExt::ino(&_about),
    ));
    #[cfg(not(unix))]
    path.canonicalize().ok()
}

/// Guards the files that `command` reads, for as long as it runs.
pub(crate) fn guarding<T>(command: impl FnOnce() -> T) -> T {
    *read() = Some(Vec::new());
    let outcome = command();
    *read() = None;
    outcome
}

/// Notes that `path` is an input.
pub(crate) fn note(path: &Path) {
    if let Some((read, identity)) = read().as_mut().zip(identity(path))
        && read.iter().all(|(known, _)| *known != identity)
    {
        read.push((identity, path.to_owned()));
    }
}

/// Opens an input.
pub(crate) fn open(path: &Path) -> io::Result<File> {
    note(path);
    File::open(path)
}

/// Refuses to replace or remove `path`, if it is an input.
pub(crate) fn check(path: &Path) -> Result<()> {
    let (read, identity) = (read(), identity(path));
    match read.iter().flatten().find(|(known, _)| Some(known) == identity.as_ref()) {
        Some((_, input)) => {
            let message = format!("this output would replace the input {}", input.display());
            Err(Error::invalid(message, "choose another --out").in_file(path.display()))
        }
        None => Ok(()),
    }
}
