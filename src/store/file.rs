//! The store's files: opening them safely, and knowing that they are still the ones opened.

use std::fs::{File, TryLockError};
use std::io::{Read, Seek, Write};
use std::path::{Path, PathBuf};
use std::sync::{Mutex, PoisonError};
use std::time::Duration;

use rusqlite::config::DbConfig::SQLITE_DBCONFIG_NO_CKPT_ON_CLOSE as NO_CHECKPOINT_ON_CLOSE;
use rusqlite::{Connection, OpenFlags};

use crate::formats::files::atomic::{Staging, resolved};
use crate::{Error, ErrorKind, Result};

const FORMAT_VERSION: i32 = 3;
const APPLICATION_ID: i32 = i32::from_be_bytes(*b"PTAM");
const BUSY_TIMEOUT: Duration = Duration::from_secs(10);

/// The file whose name is that of `store` and then `suffix`.
pub(super) fn beside(store: &Path, suffix: &str) -> PathBuf {
    let mut name = resolved(store).unwrap_or_else(|_| store.to_owned()).into_os_string();
    name.push(suffix);
    name.into()
}

/// The start of a database file (sqlite.org/fileformat.html).
struct Header(Vec<u8>);

impl Header {
    fn read(mut file: &File) -> Result<Self> {
        let mut bytes = Vec::with_capacity(72);
        file.rewind()?;
        file.take(72).read_to_end(&mut bytes)?;
        Ok(Self(bytes))
    }

    fn word(&self, at: usize) -> i32 {
        self.0.get(at..).and_then(<[u8]>::first_chunk).map_or(0, |bytes| i32::from_be_bytes(*bytes))
    }

    /// The schema's cookie, which each run of the server sets at random. A backup, not in WAL mode, has none.
    fn mark(&self) -> Option<i32> {
        (self.0.get(18) == Some(&2)).then(|| self.word(40))
    }
}

/// Judges a store before SQLite can touch it. Closing a file drops this process's locks on it, so
/// this must come before any connection.
pub(super) fn check_files(path: &Path) -> Result<()> {
    let header = if path.exists() { Header::read(&File::open(path)?)? } else { Header(Vec::new()) };
    if !header.0.is_empty() {
        check_format(header.word(68), header.word(60))?;
    }
    // SQLite applies any WAL that has the right name (sqlite.org/howtocorrupt.html, 1.4).
    let (wal, lock) = (beside(path, "-wal"), beside(path, ".lock"));
    let owner = std::fs::read_to_string(&lock).ok().and_then(|text| text.trim().parse().ok());
    let belongs = header.mark().is_some_and(|mark| owner.is_none_or(|owner: i32| owner == mark));
    if belongs || !wal.metadata().is_ok_and(|about| about.len() > 0) {
        return Ok(());
    }
    Err(Error::invalid(
        format!("{} is left from another store of this name, and would corrupt this one", wal.display()),
        format!(
            "after a restore, remove it and {}; if it was copied with this store, remove {} instead",
            beside(path, "-shm").display(),
            lock.display()
        ),
    ))
}

/// The store's format version.
pub(super) fn version(db: &Connection) -> Result<i32> {
    let pragma = |name| db.pragma_query_value(None, name, |row| row.get(0));
    let version = pragma("user_version")?;
    check_format(pragma("application_id")?, version).map(|()| version)
}

fn check_format(application: i32, version: i32) -> Result<()> {
    if application != APPLICATION_ID {
        return Err(Error::invalid(
            "this is not a ptamodes store",
            "give --store a store, or a new file's name",
        ));
    }
    if version > FORMAT_VERSION {
        let message =
            format!("the store has format version {version}, newer than this ptamodes's {FORMAT_VERSION}");
        return Err(Error::invalid(message, "upgrade ptamodes; the store has not been changed"));
    }
    Ok(())
}

/// Brings the tables to today's format, within the caller's transaction, and gives their format if it was older.
pub(crate) fn upgrade(db: &Connection) -> Result<Option<i32>> {
    let old = version(db)?;
    let steps = [(2, include_str!("upgrade-2.sql")), (3, include_str!("upgrade-3.sql"))];
    steps.into_iter().filter(|(new, _)| old < *new).try_for_each(|(_, sql)| db.execute_batch(sql))?;
    Ok((old < FORMAT_VERSION).then_some(old))
}

/// Whether the file at `path` is a store, of any format. No server may be running in this process.
pub(crate) fn is_store(path: &Path) -> bool {
    let header = path.is_file().then(|| Header::read(&File::open(path)?));
    header.is_some_and(|header| {
        header.is_ok_and(|header| {
            header.0.starts_with(b"SQLite format 3\0") && header.word(68) == APPLICATION_ID
        })
    })
}

/// A connection that reads one moment of the store, and never holds up its writer.
pub(crate) fn snapshot(path: &Path) -> Result<Connection> {
    read_only(path, OpenFlags::empty())
}

pub(super) fn read_only(name: impl AsRef<Path>, more: OpenFlags) -> Result<Connection> {
    let flags = OpenFlags::SQLITE_OPEN_READ_ONLY | OpenFlags::SQLITE_OPEN_NO_MUTEX | more;
    let db = Connection::open_with_flags(name, flags)?;
    db.busy_timeout(BUSY_TIMEOUT)?;
    db.execute_batch("BEGIN")?;
    version(&db).map(|_| db)
}

/// What tells a file from another that takes its name.
fn identity(path: &Path) -> Option<(u64, u64)> {
    #[cfg(unix)]
    let identify =
        |about| (std::os::unix::fs::MetadataExt::dev(&about), std::os::unix::fs::MetadataExt::ino(&about));
    // Elsewhere an open file cannot be removed.
    #[cfg(not(unix))]
    let identify = |_| (0, 0);
    path.metadata().ok().map(identify)
}

/// The sole right to write one store. It must outlive every connection.
pub(crate) struct StoreFile {
    path: PathBuf,
    /// The database, its WAL and the WAL's index, as they were opened.
    parts: [(PathBuf, Option<(u64, u64)>); 3],
    /// The database, and the mark that it should bear.
    marked: Mutex<(File, Option<i32>)>,
    /// It holds the mark of the database that the WAL belongs to, or nothing.
    lock: File,
}

impl StoreFile {
    /// Opens or creates the store.
    pub(crate) fn open(path: &Path) -> Result<(Self, Connection)> {
        check_files(path)?;
        let lock = File::options().create(true).append(true).open(beside(path, ".lock"))?;
        lock.try_lock().map_err(|cause| match cause {
            TryLockError::WouldBlock => Error::invalid(
                "another server is using this store",
                "stop it, or give this one its own --store",
            ),
            TryLockError::Error(cause) => cause.into(),
        })?;
        let db = Connection::open_with_flags(path, OpenFlags::default() - OpenFlags::SQLITE_OPEN_URI)?;
        db.busy_timeout(BUSY_TIMEOUT)?;
        db.set_db_config(NO_CHECKPOINT_ON_CLOSE, true)?;
        if db.query_row("SELECT count(*) FROM sqlite_schema", [], |row| row.get::<_, i64>(0))? == 0 {
            // Made before the WAL, so that the file's own header says what it is.
            db.execute_batch(&format!("BEGIN; PRAGMA application_id = {APPLICATION_ID}"))?;
            db.execute_batch(include_str!("schema.sql"))?;
            upgrade(&db)?;
            db.execute_batch("COMMIT")?;
        }
        version(&db)?;
        db.set_db_config(NO_CHECKPOINT_ON_CLOSE, false)?;
        db.execute_batch(
            "PRAGMA journal_mode = WAL; PRAGMA synchronous = FULL; PRAGMA fullfsync = ON; PRAGMA temp_store = MEMORY;
             PRAGMA cache_size = -16384; PRAGMA journal_size_limit = 16777216",
        )?;
        // This needs the right to write, but no room on the disk.
        db.execute_batch("BEGIN IMMEDIATE; DELETE FROM dirty; ROLLBACK")?;
        db.set_prepared_statement_cache_capacity(96);
        let parts = ["", "-wal", "-shm"].map(|suffix| beside(path, suffix)).map(|part| {
            let opened = identity(&part);
            (part, opened)
        });
        Ok((Self { path: path.to_owned(), parts, marked: Mutex::new((File::open(path)?, None)), lock }, db))
    }

    pub(crate) fn path(&self) -> &Path {
        &self.path
    }

    pub(crate) fn wal_bytes(&self) -> u64 {
        self.parts[1].0.metadata().map_or(0, |about| about.len())
    }

    /// Forgets the last run's mark, which must be done before anything changes the schema's cookie.
    pub(crate) fn unmark(&self) -> Result<()> {
        self.marked.lock().unwrap_or_else(PoisonError::into_inner).1 = None;
        if self.lock.metadata()?.len() > 0 {
            self.lock.set_len(0)?;
            self.lock.sync_all()?;
        }
        Ok(())
    }

    /// Ties the WAL to the database as it is from now on, and so to no earlier copy of it. It follows `unmark`.
    pub(crate) fn mark(&self, db: &Connection) -> Result<()> {
        let mark = rand::random_range(1 << 16..1 << 30);
        db.execute_batch(&format!("PRAGMA schema_version = {mark}; PRAGMA wal_checkpoint(PASSIVE)"))?;
        let mut marked = self.marked.lock().unwrap_or_else(PoisonError::into_inner);
        // A reader may have kept the checkpoint from reaching the header.
        if Header::read(&marked.0)?.mark() == Some(mark) {
            marked.0.sync_all()?;
            (&self.lock).write_all(format!("{mark}\n").as_bytes())?;
            marked.1 = Some(mark);
        }
        Ok(())
    }

    fn is_overwritten(&self) -> bool {
        let marked = self.marked.lock().unwrap_or_else(PoisonError::into_inner);
        marked.1.is_some() && Header::read(&marked.0).is_ok_and(|header| header.mark() != marked.1)
    }

    /// Refuses to go on with files that no later run would find.
    pub(crate) fn check(&self) -> Result<()> {
        let fault = match self.parts.iter().position(|(part, opened)| identity(part) != *opened) {
            Some(0) => "the store has been deleted, moved or replaced",
            Some(_) => "the store's -wal or -shm file has been deleted or replaced",
            None if self.is_overwritten() => "the store has been written over",
            None => return Ok(()),
        };
        Err(Error::new(ErrorKind::Io, format!("{fault} while the server runs"))
            .with_help("stop the server, and start it on the store that its log names"))
    }

    /// Saves what `db` still holds after a failed `check`, and says where it is.
    pub(crate) fn rescue(&self, db: &Connection, now: f64) -> Result<String> {
        let (store, opened) = &self.parts[0];
        if self.is_overwritten() {
            db.set_db_config(NO_CHECKPOINT_ON_CLOSE, true)?;
            return Ok(format!("{} is now the file that was copied over it", store.display()));
        }
        let kept = if identity(store) == *opened {
            db.execute_batch("PRAGMA wal_checkpoint(FULL)")?;
            store.clone()
        } else {
            let rescued = beside(store, &format!(".rescued-{now:.0}"));
            copy(db, &rescued, || Ok(())).map(|()| rescued)?
        };
        Ok(format!("all that was acknowledged is in {}", kept.display()))
    }
}

/// Copies the database of `db` to `to`, if `confirm` still allows it once all is read.
pub(super) fn copy(db: &Connection, to: &Path, confirm: impl FnOnce() -> Result<()>) -> Result<()> {
    let (staging, name) = Staging::for_file(to)?;
    let aside = std::path::absolute(staging.aside().join(name))?;
    db.execute("VACUUM INTO CAST(? AS TEXT)", [aside.as_os_str().as_encoded_bytes()])
        .map_err(|cause| Error::from(cause).in_file(to.display()))?;
    confirm()?;
    staging.commit(&[])
}
