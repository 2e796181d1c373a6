//! Results that took long, kept under a digest of all that decided them.

use std::fs;
use std::io::Write;
use std::path::{Path, PathBuf};

use sha2::{Digest, Sha256};

use super::hash::hex;
use crate::{Error, Result};

/// One kind of result, in a folder that several runs may share at once.
#[derive(Clone, Debug)]
pub(crate) struct Cache {
    folder: PathBuf,
}

/// The digest of some parts, each of which counts apart from the next.
#[derive(Clone, Default)]
pub(crate) struct Key(Sha256);

impl Key {
    pub(crate) fn add(&mut self, part: impl AsRef<[u8]>) -> &mut Self {
        self.0.update((part.as_ref().len() as u64).to_le_bytes());
        self.0.update(part);
        self
    }

    pub(crate) fn name(&self) -> String {
        hex(&self.0.clone().finalize())
    }
}

impl Cache {
    /// The results of `kind` in the `chosen` folder, or else in the user's. `None` where the user has none that can be written.
    pub(crate) fn open(chosen: Option<&Path>, kind: &str) -> Result<Option<Self>> {
        let variable = |name| std::env::var_os(name).filter(|path| !path.is_empty()).map(PathBuf::from);
        let usual = || {
            variable("XDG_CACHE_HOME")
                .or(variable("HOME").map(|home| home.join(".cache")))
                .map(|cache| cache.join("ptamodes"))
        };
        let Some(root) = chosen.map(Path::to_owned).or(variable("PTAMODES_CACHE_DIR")).or_else(usual) else {
            return Ok(None);
        };
        match Self::within(&root.join(kind)) {
            Err(error) if chosen.is_some() => {
                Err(error.with_help("give --cache-dir a folder that can be written"))
            }
            outcome => Ok(outcome.ok()),
        }
    }

    pub(crate) fn within(folder: &Path) -> Result<Self> {
        fs::create_dir_all(folder)
            .and_then(|()| tempfile::tempfile_in(folder))
            .map_err(|error| Error::io(folder, error))?;
        Ok(Self { folder: folder.to_owned() })
    }

    /// Where the result of `key` is, and its bytes, if it is there and whole.
    pub(crate) fn get(&self, key: &Key) -> Option<(PathBuf, Vec<u8>)> {
        let digest = fs::read_to_string(self.folder.join(key.name()))
            .ok()
            .filter(|text| text.bytes().all(|byte| byte.is_ascii_hexdigit()))?;
        let path = self.folder.join(format!("{digest}.data"));
        let bytes = fs::read(&path).ok()?;
        (hex(&Sha256::digest(&bytes)) == digest).then_some((path, bytes))
    }

    /// Keeps `bytes` under their own digest, and then that under `key`.
    pub(crate) fn put(&self, key: &Key, bytes: &[u8]) -> Result<PathBuf> {
        let digest = hex(&Sha256::digest(bytes));
        let path = self.folder.join(format!("{digest}.data"));
        for (path, bytes) in [(&path, bytes), (&self.folder.join(key.name()), digest.as_bytes())] {
            let write = || {
                let mut file = tempfile::Builder::new().prefix(".").tempfile_in(&self.folder)?;
                file.write_all(bytes)?;
                file.persist(path).map_err(|error| error.error)
            };
            write().map_err(|error| Error::io(path, error))?;
        }
        Ok(path)
    }
}
