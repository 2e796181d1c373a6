//! Files as they are read, with their sizes and hashes.

use std::io::{self, Read};
use std::path::Path;

use serde::Serialize;

use super::inputs::is_stdin;
use crate::formats::Understood;
use crate::formats::files::hash::Hasher;
use crate::formats::files::input::Watched;
use crate::{Error, Result};

/// One file that was read.
#[derive(Clone, Debug, Serialize)]
pub(crate) struct InputFile {
    pub(crate) path: String,
    /// `events`, `positions` or `noise`.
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
        Self::read_watched(path, role, &Hasher::default(), |_| {}, read)
    }

    /// As `read`, with a hasher that another thread may advance. `progress` is told each chunk's size.
    pub(super) fn read_watched<T>(
        path: &Path,
        role: &'static str,
        hasher: &Hasher,
        mut progress: impl FnMut(u64),
        read: impl FnOnce(&mut dyn Read, &str) -> Result<T>,
    ) -> Result<(T, Self)> {
        let name = Self::name(path);
        let source: Box<dyn Read> = if is_stdin(path) {
            Box::new(io::stdin())
        } else {
            Box::new(std::fs::File::open(path).map_err(|error| Error::io(path, error))?)
        };
        let mut bytes = 0;
        let mut watched = Watched::new(source, |chunk: &[u8]| {
            hasher.update(chunk);
            bytes += chunk.len() as u64;
            progress(chunk.len() as u64);
            Ok(())
        });
        let value = read(&mut watched, &name)?;
        drop(watched);
        Ok((
            value,
            Self { path: name, role, bytes, sha256: hasher.finish(), understood: Understood::default() },
        ))
    }
}
