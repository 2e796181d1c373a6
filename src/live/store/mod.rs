//! The SQLite file: opening it safely, and its small tables.

mod copy;
pub(super) mod log;
pub(super) mod records;

use std::fs::{File, TryLockError};
use std::io::Read;
use std::path::Path;
use std::time::Duration;

use rusqlite::config::DbConfig;
use rusqlite::{Connection, ErrorCode, OpenFlags, OptionalExtension, params};
use serde::Serialize;
use serde::de::DeserializeOwned;

pub(crate) use self::copy::{backup, export};
use super::failure;
use crate::{Error, Result};

const FORMAT_VERSION: i32 = 1;
const APPLICATION_ID: i32 = i32::from_be_bytes(*b"PTAM");

impl From<rusqlite::Error> for Error {
    fn from(cause: rusqlite::Error) -> Self {
        let help = match cause.sqlite_error_code() {
            Some(ErrorCode::DiskFull | ErrorCode::SystemIoFailure) => {
                "check that the disk has room; nothing acknowledged is lost"
            }
            Some(ErrorCode::DatabaseCorrupt | ErrorCode::NotADatabase) => "restore the store from a backup",
            _ => "check the store's path and permissions",
        };
        failure("the store failed", cause).with_help(help)
    }
}

/// Opens or creates the store, as its only writer for as long as the returned lock is held.
pub(super) fn open_for_writing(path: &Path) -> Result<(Connection, File)> {
    check_header(path)?;
    let mut lock_path = path.canonicalize().unwrap_or_else(|_| path.to_owned()).into_os_string();
    lock_path.push(".lock");
    let lock = File::options().create(true).append(true).open(lock_path)?;
    lock.try_lock().map_err(|cause| match cause {
        TryLockError::WouldBlock => {
            Error::invalid("another server is using this store", "stop it, or give this one its own --store")
        }
        TryLockError::Error(cause) => cause.into(),
    })?;
    let db = Connection::open_with_flags(path, OpenFlags::default() - OpenFlags::SQLITE_OPEN_URI)?;
    db.busy_timeout(Duration::from_secs(10))?;
    db.set_db_config(DbConfig::SQLITE_DBCONFIG_NO_CKPT_ON_CLOSE, true)?;
    if db.query_row("SELECT count(*) FROM sqlite_schema", [], |row| row.get::<_, i64>(0))? == 0 {
        // Made before the WAL, so that the file's own header says what it is.
        let schema = include_str!("schema.sql");
        db.execute_batch(&format!(
            "BEGIN; PRAGMA application_id = {APPLICATION_ID}; PRAGMA user_version = {FORMAT_VERSION}; {schema} COMMIT"
        ))?;
    }
    check_pragmas(&db)?;
    db.set_db_config(DbConfig::SQLITE_DBCONFIG_NO_CKPT_ON_CLOSE, false)?;
    db.execute_batch(
        "PRAGMA journal_mode = WAL; PRAGMA synchronous = FULL; PRAGMA fullfsync = ON; PRAGMA temp_store = MEMORY;
         PRAGMA cache_size = -16384; PRAGMA journal_size_limit = 67108864",
    )?;
    db.set_prepared_statement_cache_capacity(64);
    Ok((db, lock))
}

/// A connection that reads one moment of the store, and never holds up its writer.
pub(super) fn snapshot(path: &Path) -> Result<Connection> {
    let db = Connection::open_with_flags(
        path,
        OpenFlags::SQLITE_OPEN_READ_ONLY | OpenFlags::SQLITE_OPEN_NO_MUTEX,
    )?;
    db.busy_timeout(Duration::from_secs(10))?;
    db.execute_batch("BEGIN")?;
    check_pragmas(&db)?;
    Ok(db)
}

/// Judges a file before SQLite can touch it. Closing a file drops this process's locks on it, so
/// this must come before any connection.
fn check_header(path: &Path) -> Result<()> {
    let mut header = Vec::new();
    if path.exists() {
        File::open(path)?.take(72).read_to_end(&mut header)?;
    }
    let word = |at: usize| {
        header.get(at..).and_then(<[u8]>::first_chunk).map_or(0, |bytes| i32::from_be_bytes(*bytes))
    };
    if header.is_empty() { Ok(()) } else { check_format(word(68), word(60)) }
}

fn check_pragmas(db: &Connection) -> Result<()> {
    let pragma = |name| db.pragma_query_value(None, name, |row| row.get(0));
    check_format(pragma("application_id")?, pragma("user_version")?)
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

/// Runs `work` so that all of it is done or none. Outside another, it commits.
pub(super) fn atomically<T>(db: &Connection, work: impl FnOnce() -> Result<T>) -> Result<T> {
    let (begin, commit, undo) = match db.is_autocommit() {
        true => ("BEGIN IMMEDIATE", "COMMIT", "ROLLBACK"),
        false => ("SAVEPOINT part", "RELEASE part", "ROLLBACK TO part; RELEASE part"),
    };
    db.execute_batch(begin)?;
    let outcome = work().and_then(|value| Ok(db.execute_batch(commit).map(|()| value)?));
    // After some failures, such as a full disk, SQLite has rolled back by itself.
    if outcome.is_err() && !db.is_autocommit() {
        db.execute_batch(undo)?;
    }
    outcome
}

fn undecodable(cause: impl std::fmt::Display) -> Error {
    failure("the store holds a value that cannot be read", cause)
        .with_help("run once with --rebuild, or restore a backup")
}

/// A table of JSON values by name.
#[derive(Clone, Copy)]
pub(super) struct Named(&'static str);

pub(super) const META: Named = Named("meta");
pub(super) const SOURCES: Named = Named("sources");
pub(super) const PULSARS: Named = Named("pulsars");

impl Named {
    pub(super) fn get<T: DeserializeOwned>(self, db: &Connection, key: &str) -> Result<Option<T>> {
        let mut select = db.prepare_cached(&format!("SELECT json FROM {} WHERE key = ?", self.0))?;
        let json: Option<String> = select.query_row([key], |row| row.get(0)).optional()?;
        json.map(|json| serde_json::from_str(&json).map_err(undecodable)).transpose()
    }

    pub(super) fn all<T: DeserializeOwned, C: FromIterator<(crate::Name, T)>>(
        self,
        db: &Connection,
    ) -> Result<C> {
        let mut select = db.prepare_cached(&format!("SELECT * FROM {}", self.0))?;
        let rows = select.query_and_then([], |row| {
            Ok((
                row.get::<_, String>(0)?.into(),
                serde_json::from_str(&row.get::<_, String>(1)?).map_err(undecodable)?,
            ))
        });
        rows?.collect()
    }

    pub(super) fn put(self, db: &Connection, key: &str, value: &impl Serialize) -> Result<()> {
        let json = serde_json::to_string(value).map_err(undecodable)?;
        db.prepare_cached(&format!("REPLACE INTO {} VALUES (?, ?)", self.0))?.execute([key, &json])?;
        Ok(())
    }
}

/// A table of working state by epoch.
#[derive(Clone, Copy)]
pub(super) struct ByEpoch(&'static str);

pub(super) const DIGESTS: ByEpoch = ByEpoch("digests");
pub(super) const ROSTERS: ByEpoch = ByEpoch("rosters");
pub(super) const VITALS: ByEpoch = ByEpoch("vitals");

impl ByEpoch {
    pub(super) fn get<T: DeserializeOwned>(self, db: &Connection, epoch: i64) -> Result<Option<T>> {
        let mut select = db.prepare_cached(&format!("SELECT data FROM {} WHERE epoch = ?", self.0))?;
        let data: Option<Vec<u8>> = select.query_row([epoch], |row| row.get(0)).optional()?;
        data.map(|data| postcard::from_bytes(&data).map_err(undecodable)).transpose()
    }

    /// Stores `value`, and says whether that changed anything.
    pub(super) fn put(self, db: &Connection, epoch: i64, value: &impl Serialize) -> Result<bool> {
        let sql = format!(
            "INSERT INTO {} VALUES (?1, ?2) ON CONFLICT DO UPDATE SET data = ?2 WHERE data != ?2",
            self.0
        );
        Ok(db
            .prepare_cached(&sql)?
            .execute(params![epoch, postcard::to_stdvec(value).map_err(undecodable)?])?
            > 0)
    }

    /// Removes the epochs from `first` to `last`, and says whether there were any.
    pub(super) fn remove(self, db: &Connection, first: i64, last: i64) -> Result<bool> {
        Ok(db
            .prepare_cached(&format!("DELETE FROM {} WHERE epoch BETWEEN ? AND ?", self.0))?
            .execute([first, last])?
            > 0)
    }

    pub(super) fn first(self, db: &Connection) -> Result<Option<i64>> {
        Ok(db
            .prepare_cached(&format!("SELECT min(epoch) FROM {}", self.0))?
            .query_row([], |row| row.get(0))?)
    }

    pub(super) fn epochs(self, db: &Connection) -> Result<Vec<i64>> {
        let mut select = db.prepare_cached(&format!("SELECT epoch FROM {} ORDER BY epoch", self.0))?;
        Ok(select.query_map([], |row| row.get(0))?.collect::<Result<_, _>>()?)
    }
}
