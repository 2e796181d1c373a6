//! A server's SQLite file, which the batch commands also read. All the SQL is here.

pub(crate) mod append;
pub(crate) mod claims;
mod copy;
pub(crate) mod designs;
pub(crate) mod eras;
mod file;
pub(crate) mod folders;
pub(crate) mod journal;
pub(crate) mod log;
pub(crate) mod parcels;
pub(crate) mod records;
pub(crate) mod rejected;
pub(crate) mod results;
pub(crate) mod setup;
pub(crate) mod working;

use rusqlite::{Connection, ErrorCode, OptionalExtension, params};
use serde::Serialize;
use serde::de::DeserializeOwned;

pub(crate) use self::copy::{Stored, backup};
pub(crate) use self::file::{StoreFile, is_store, snapshot, upgrade};
use crate::error::failure;
use crate::{Error, Result};

impl From<rusqlite::Error> for Error {
    fn from(cause: rusqlite::Error) -> Self {
        let help = match cause.sqlite_error_code() {
            Some(ErrorCode::DiskFull | ErrorCode::SystemIoFailure) => {
                "check that the disk has room; nothing acknowledged is lost"
            }
            Some(ErrorCode::DatabaseCorrupt | ErrorCode::NotADatabase) => "restore the store from a backup",
            Some(ErrorCode::DatabaseBusy) => "close any other program that has the store open",
            _ => "check the path and the permissions of the store, its folder, and its -wal and -shm files",
        };
        failure("the store failed", cause).with_help(help)
    }
}

/// Runs `work` so that all of it is done or none. Outside another, it commits.
pub(crate) fn atomically<T>(db: &Connection, work: impl FnOnce() -> Result<T>) -> Result<T> {
    let (begin, commit, undo) = match db.is_autocommit() {
        true => ("BEGIN IMMEDIATE", "COMMIT", "ROLLBACK"),
        false => ("SAVEPOINT part", "RELEASE part", "ROLLBACK TO part; RELEASE part"),
    };
    db.prepare_cached(begin)?.execute([])?;
    let outcome = work().and_then(|value| Ok(db.prepare_cached(commit)?.execute([]).map(|_| value)?));
    // After some failures, such as a full disk, SQLite has rolled back by itself.
    if outcome.is_err() && !db.is_autocommit() {
        db.execute_batch(undo)?;
    }
    outcome
}

/// Takes up this much room in the file, in place of what the last call took.
pub(crate) fn fill(db: &Connection, bytes: usize) -> Result<()> {
    match bytes {
        0 => db.execute("DELETE FROM meta WHERE key = 'probe'", []),
        _ => db.execute("REPLACE INTO meta VALUES ('probe', zeroblob(?))", [bytes as i64]),
    }?;
    Ok(())
}

fn undecodable(cause: impl std::fmt::Display) -> Error {
    failure("the store holds a value that cannot be read", cause)
        .with_help("run once with --rebuild, or restore a backup")
}

/// A table of JSON values by name.
#[derive(Clone, Copy)]
pub(crate) struct Named(&'static str);

pub(crate) const META: Named = Named("meta");
pub(crate) const SOURCES: Named = Named("sources");
pub(crate) const PULSARS: Named = Named("pulsars");
pub(crate) const SERIES: Named = Named("series");

impl Named {
    pub(crate) fn get<T: DeserializeOwned>(self, db: &Connection, key: &str) -> Result<Option<T>> {
        let mut select = db.prepare_cached(&format!("SELECT json FROM {} WHERE key = ?", self.0))?;
        let json: Option<String> = select.query_row([key], |row| row.get(0)).optional()?;
        json.map(|json| serde_json::from_str(&json).map_err(undecodable)).transpose()
    }

    pub(crate) fn all<T: DeserializeOwned, C: FromIterator<(crate::Name, T)>>(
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

    pub(crate) fn put(self, db: &Connection, key: &str, value: &impl Serialize) -> Result<()> {
        let json = serde_json::to_string(value).map_err(undecodable)?;
        db.prepare_cached(&format!("REPLACE INTO {} VALUES (?, ?)", self.0))?.execute([key, &json])?;
        Ok(())
    }
}

/// A table of working state by epoch.
#[derive(Clone, Copy)]
pub(crate) struct ByEpoch(&'static str);

pub(crate) const DIGESTS: ByEpoch = ByEpoch("digests");
pub(crate) const ROSTERS: ByEpoch = ByEpoch("rosters");
pub(crate) const VITALS: ByEpoch = ByEpoch("vitals");

impl ByEpoch {
    pub(crate) fn get<T: DeserializeOwned>(self, db: &Connection, epoch: i64) -> Result<Option<T>> {
        let mut select = db.prepare_cached(&format!("SELECT data FROM {} WHERE epoch = ?", self.0))?;
        let data: Option<Vec<u8>> = select.query_row([epoch], |row| row.get(0)).optional()?;
        data.map(|data| postcard::from_bytes(&data).map_err(undecodable)).transpose()
    }

    pub(crate) fn has(self, db: &Connection, epoch: i64) -> Result<bool> {
        Ok(db.prepare_cached(&format!("SELECT 1 FROM {} WHERE epoch = ?", self.0))?.exists([epoch])?)
    }

    /// Stores `value`, and says whether that changed anything.
    pub(crate) fn put(self, db: &Connection, epoch: i64, value: &impl Serialize) -> Result<bool> {
        let sql = format!(
            "INSERT INTO {} VALUES (?1, ?2) ON CONFLICT DO UPDATE SET data = ?2 WHERE data != ?2",
            self.0
        );
        let data = postcard::to_stdvec(value).map_err(undecodable)?;
        Ok(db.prepare_cached(&sql)?.execute(params![epoch, data])? > 0)
    }

    /// Removes the epochs from `first` to `last`, and says whether there were any.
    pub(crate) fn remove(self, db: &Connection, first: i64, last: i64) -> Result<bool> {
        Ok(db
            .prepare_cached(&format!("DELETE FROM {} WHERE epoch BETWEEN ? AND ?", self.0))?
            .execute([first, last])?
            > 0)
    }

    pub(crate) fn first(self, db: &Connection) -> Result<Option<i64>> {
        Ok(db
            .prepare_cached(&format!("SELECT min(epoch) FROM {}", self.0))?
            .query_row([], |row| row.get(0))?)
    }

    pub(crate) fn epochs(self, db: &Connection) -> Result<Vec<i64>> {
        let mut select = db.prepare_cached(&format!("SELECT epoch FROM {} ORDER BY epoch", self.0))?;
        Ok(select.query_map([], |row| row.get(0))?.collect::<Result<_, _>>()?)
    }
}
