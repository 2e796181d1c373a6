//! Copies of a store, which may be taken while its server runs.

use std::path::Path;

use rusqlite::Connection;

use super::log::{self, ALL_TIME, Scan};
use super::{check_header, snapshot};
use crate::formats::atomic::{Staging, folder_and_name};
use crate::stream::Event;
use crate::{Error, Result};

fn open(store: &Path) -> Result<Connection> {
    let open = || {
        store.metadata()?;
        check_header(store)?;
        snapshot(store)
    };
    open().map_err(|error| error.in_file(store.display()))
}

/// Shows `write` every event of the log: the retractions, then the rest in time order.
pub(crate) fn export(store: &Path, mut write: impl FnMut(&Event) -> Result<()>) -> Result<()> {
    log::each(&open(store)?, Scan::Forward, ALL_TIME, |(event, _)| write(&event))
}

/// Writes one moment of the store as a new store at `to`.
pub(crate) fn backup(store: &Path, to: &Path) -> Result<()> {
    let db = open(store)?;
    let in_use =
        ["-wal", ".lock"].iter().any(|suffix| Path::new(&format!("{}{suffix}", to.display())).exists());
    if in_use && to.exists() {
        return Err(
            Error::invalid("a server has used this store", "back up to another name").in_file(to.display())
        );
    }
    let (folder, name) = folder_and_name(to)?;
    let staging = Staging::new(folder)?;
    db.execute_batch("COMMIT")?;
    let aside = staging.aside().join(name);
    db.execute("VACUUM INTO ?", [aside.to_string_lossy()])
        .map_err(|cause| Error::from(cause).in_file(to.display()))?;
    staging.commit(&[])
}
