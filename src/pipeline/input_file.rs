//! Files as they are read, with their sizes and hashes.

use std::fs::File;
use std::io::{self, BufWriter, Read, Seek};
use std::path::Path;

use serde::Serialize;

use super::files::is_stdin;
use crate::formats::Understood;
use crate::formats::events::events_out;
use crate::formats::files::guard;
use crate::formats::files::hash::Hasher;
use crate::formats::files::input::TeeReader;
#[cfg(feature = "live")]
use crate::store::{Stored, is_store};
use crate::{Error, Result};

/// One file that was read.
#[derive(Clone, Debug, Serialize)]
pub(crate) struct InputFile {
    pub(crate) path: String,
    /// `events`, `positions`, `noise`, `par`, `tim` or `clock`, among others.
    pub(crate) role: &'static str,
    pub(crate) bytes: u64,
    pub(crate) sha256: String,
    #[serde(skip)]
    pub(crate) understood: Understood,
}

impl InputFile {
    /// What messages call the file at `path`.
    pub(super) fn name(path: &Path) -> String {
        if is_stdin(path) { "<stdin>".to_owned() } else { path.display().to_string() }
    }

    /// Gives the bytes of `path` and its name to `read`, hashing them on the way.
    pub(crate) fn read<T>(
        path: &Path,
        role: &'static str,
        read: impl FnOnce(&mut dyn Read, &str) -> Result<T>,
    ) -> Result<(T, Self)> {
        Self::read_with_progress((path, &Self::name(path)), role, &Hasher::default(), |_| {}, read)
    }

    /// As `read`, with a hasher that another thread may advance. `progress` is told each chunk's size.
    pub(super) fn read_with_progress<T>(
        (path, name): (&Path, &str),
        role: &'static str,
        hasher: &Hasher,
        mut progress: impl FnMut(u64),
        read: impl FnOnce(&mut dyn Read, &str) -> Result<T>,
    ) -> Result<(T, Self)> {
        let name = name.to_owned();
        let source: Box<dyn Read> = if is_stdin(path) {
            guard::note(Path::new("/dev/stdin"));
            Box::new(io::stdin())
        } else {
            Box::new(if role == "events" { open_events(path)? } else { open(path)? })
        };
        let mut bytes = 0;
        let mut tee = TeeReader::new(source, |chunk: &[u8]| {
            hasher.update(chunk);
            bytes += chunk.len() as u64;
            progress(chunk.len() as u64);
            Ok(())
        });
        let value = read(&mut tee, &name)?;
        drop(tee);
        Ok((
            value,
            Self { path: name, role, bytes, sha256: hasher.finish(), understood: Understood::default() },
        ))
    }
}

fn open(path: &Path) -> Result<File> {
    guard::open(path).map_err(|error| Error::io(path, error))
}

fn open_events(path: &Path) -> Result<File> {
    #[cfg(feature = "live")]
    if is_store(path) {
        return exported(path);
    }
    open(path)
}

/// A store's log as JSON Lines. It goes through a file, since a slow reader's snapshot would make the server's WAL grow.
#[cfg(feature = "live")]
fn exported(store: &Path) -> Result<File> {
    let spooled = |cause| Error::io(std::env::temp_dir(), cause);
    let mut spool = BufWriter::new(tempfile::tempfile().map_err(spooled)?);
    Stored::open(store)?.events(false, |event| events_out::write_json(&mut spool, event))?;
    spool.rewind().map_err(spooled)?;
    spool.into_inner().map_err(|error| spooled(error.into_error()))
}
