//! Reading a store from outside its server, which may be running.

use std::io::{self, Write};
use std::path::{Path, PathBuf};
use std::time::SystemTime;

use percent_encoding::{NON_ALPHANUMERIC, percent_encode};
use rusqlite::{Connection, OpenFlags};

use super::file::{beside, check_files, copy, read_only, snapshot, version};
use super::setup::{Additions, Setup};
use super::{META, designs, log, parcels, rejected};
use crate::formats::files::guard;
use crate::stream::Event;
use crate::{Error, Name, Result};

/// One moment of a store.
pub(crate) struct Stored {
    db: Connection,
    path: PathBuf,
    /// When it was last changed, if no server had it open.
    at_rest: Option<SystemTime>,
}

impl Stored {
    pub(crate) fn open(path: &Path) -> Result<Self> {
        let open = || {
            let changed = path.metadata()?.modified()?;
            check_files(path)?;
            ["", "-wal", "-shm", ".lock"].iter().for_each(|ending| guard::note(&beside(path, ending)));
            if beside(path, "-wal").exists() {
                return Ok(Self { db: snapshot(path)?, path: path.to_owned(), at_rest: None });
            }
            // Else SQLite would make a WAL and its index, as ours, which the server might be unable to write.
            let name = path.canonicalize()?;
            let name = percent_encode(name.as_os_str().as_encoded_bytes(), NON_ALPHANUMERIC);
            let db = read_only(format!("file:{name}?immutable=1"), OpenFlags::SQLITE_OPEN_URI)?;
            Ok(Self { db, path: path.to_owned(), at_rest: Some(changed) })
        };
        open().map_err(|error: Error| error.in_file(path.display()))
    }

    /// Refuses what was read without locks, if a server has since written to the file.
    fn check_undisturbed(&self) -> Result<()> {
        if self.at_rest.is_none() || self.at_rest == self.path.metadata()?.modified().ok() {
            return Ok(());
        }
        let error =
            Error::invalid("a server started on the store while it was read", "run the command again");
        Err(error.in_file(self.path.display()))
    }

    /// Shows `write` every event of the log, or every one taken out of it: the retractions, then the rest in time order.
    pub(crate) fn events(&self, removed: bool, mut write: impl FnMut(&Event) -> Result<()>) -> Result<()> {
        if !removed || version(&self.db)? > 1 {
            let mut rows = designs::Reader::default();
            log::each_whole(&self.db, removed, |(mut event, _), design| {
                rows.complete(&self.db, &mut event, design)?;
                write(&event)
            })?;
        }
        self.check_undisturbed()
    }

    /// The names of those events' design columns.
    pub(crate) fn design_columns(&self, removed: bool) -> Result<Vec<Name>> {
        designs::columns(&self.db, removed)
    }

    /// Its server's settings, positions and noise.
    pub(crate) fn setup(&self) -> Result<Setup> {
        let setup = META.get(&self.db, "setup")?.unwrap_or_default();
        self.check_undisturbed().map(|()| setup)
    }

    /// The noise values and positions that were added to its server.
    pub(crate) fn additions(&self) -> Result<Additions> {
        Ok(self.setup()?.added.into_iter().collect())
    }

    /// The ids of the JetStream messages that are set aside.
    pub(crate) fn rejected(&self) -> Result<Vec<i64>> {
        let kept = if version(&self.db)? > 1 { rejected::KEPT } else { "1" };
        let mut select =
            self.db.prepare(&format!("SELECT rowid FROM rejected WHERE {kept} ORDER BY rowid"))?;
        Ok(select.query_map([], |row| row.get(0))?.collect::<Result<_, _>>()?)
    }

    /// Writes one of them whole, with all the earlier parts if it ends a parcel.
    pub(crate) fn write_rejected(&self, id: i64, out: &mut impl Write) -> Result<()> {
        let ticket = if version(&self.db)? > 1 { "ticket" } else { "NULL" };
        let sql = format!("SELECT {ticket}, payload FROM rejected WHERE rowid = ?");
        match self.db.query_row(&sql, [id], |row| Ok((row.get(0)?, row.get::<_, Vec<u8>>(1)?)))? {
            (Some(ticket), _) => io::copy(&mut parcels::Reader::new(&self.db, ticket), out).map(drop)?,
            (None, payload) => out.write_all(&payload)?,
        }
        self.check_undisturbed()
    }
}

/// Writes one moment of the store as a new store at `to`.
pub(crate) fn backup(store: &Path, to: &Path) -> Result<()> {
    let stored = Stored::open(store)?;
    guard::check(to)?;
    let wal = beside(to, "-wal");
    if wal.exists() {
        let help =
            "back up to another name; to restore here, stop any server and remove the -wal and -shm files";
        let message = format!("{} would be applied to the copy, and corrupt it", wal.display());
        return Err(Error::invalid(message, help).in_file(to.display()));
    }
    if to.exists() && beside(to, ".lock").exists() {
        let help = "back up to another name; to restore here, first move this store away";
        return Err(Error::invalid("a server has used this store", help).in_file(to.display()));
    }
    stored.db.execute_batch("COMMIT")?;
    copy(&stored.db, to, || stored.check_undisturbed())
}
