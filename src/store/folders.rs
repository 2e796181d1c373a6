//! Which events each file of a followed folder holds.

use foldhash::HashSet;
use rusqlite::{Connection, params};

use super::log::Key;
use crate::Result;

/// The row whose ticket is that of the last list of a folder's files.
const LIST: &str = "";

/// One parcel's view of a folder. By its ticket, one that was set aside and taken later cannot undo a newer one.
pub(crate) struct Folder<'a> {
    pub(crate) db: &'a Connection,
    pub(crate) name: &'a str,
    pub(crate) ticket: i64,
}

impl Folder<'_> {
    /// The id of a file, unless a later parcel has given all of it or left it off a list. With `whole`, this one does.
    pub(crate) fn file(&self, name: &str, whole: bool) -> Result<Option<i64>> {
        let mut upsert = self.db.prepare_cached(
            "INSERT INTO files (folder, name, ticket)
             VALUES (?1, ?2, max(?3, coalesce((SELECT ticket FROM files WHERE folder = ?1 AND name = ?4), 0)))
             ON CONFLICT DO UPDATE SET ticket = max(ticket, ?3) RETURNING id, ticket",
        )?;
        let values = params![self.name, name, if whole { self.ticket } else { 0 }, LIST];
        let (id, latest): (i64, i64) = upsert.query_row(values, |row| Ok((row.get(0)?, row.get(1)?)))?;
        Ok((latest <= self.ticket).then_some(id))
    }

    /// Notes that the folder has only these files, and gives the ids of the others.
    pub(crate) fn keep_only(&self, present: Vec<String>) -> Result<Vec<i64>> {
        let mut present = HashSet::from_iter(present);
        let mut gone: Vec<String> = (self.db.prepare_cached("SELECT name FROM files WHERE folder = ?")?)
            .query_map([self.name], |row| row.get(0))?
            .collect::<Result<_, _>>()?;
        gone.retain(|name| !present.remove(name));
        present.iter().try_for_each(|name| self.file(name, false).map(drop))?;
        self.file(LIST, true)?;
        gone.iter().filter_map(|name| self.file(name, true).transpose()).collect()
    }

    /// Notes that `file` holds an event. It takes that over from any other folder, which may be itself before a move.
    pub(crate) fn hold(&self, file: i64, [mjd_ns, fingerprint]: Key) -> Result<()> {
        let sql = "DELETE FROM held WHERE mjd_ns = ? AND fingerprint = ? AND (SELECT folder FROM files WHERE id = file) != ?";
        self.db.prepare_cached(sql)?.execute(params![mjd_ns, fingerprint, self.name])?;
        let sql =
            "INSERT INTO held VALUES (?1, ?2, ?3, ?4) ON CONFLICT DO UPDATE SET ticket = max(ticket, ?4)";
        Ok(self.db.prepare_cached(sql)?.execute([file, mjd_ns, fingerprint, self.ticket]).map(drop)?)
    }

    /// Whether any file holds an event on the word of another parcel.
    pub(crate) fn is_held_from_before(&self, [mjd_ns, fingerprint]: Key) -> Result<bool> {
        let sql = "SELECT 1 FROM held WHERE mjd_ns = ? AND fingerprint = ? AND ticket != ?";
        Ok(self.db.prepare_cached(sql)?.exists([mjd_ns, fingerprint, self.ticket])?)
    }

    /// Lets go of what `file` held before this parcel, and shows `orphan` the events that no file holds now.
    pub(crate) fn release(&self, file: i64, mut orphan: impl FnMut(Key) -> Result<()>) -> Result<()> {
        let mut select = self.db.prepare_cached(
            "SELECT mjd_ns, fingerprint FROM held AS old WHERE file = ?1 AND ticket < ?2 AND NOT EXISTS
             (SELECT 1 FROM held WHERE mjd_ns = old.mjd_ns AND fingerprint = old.fingerprint AND file != ?1)",
        )?;
        let mut keys = select.query_map([file, self.ticket], |row| Ok([row.get(0)?, row.get(1)?]))?;
        keys.try_for_each(|key| orphan(key?))?;
        let mut delete = self.db.prepare_cached("DELETE FROM held WHERE file = ? AND ticket < ?")?;
        Ok(delete.execute([file, self.ticket]).map(drop)?)
    }
}
