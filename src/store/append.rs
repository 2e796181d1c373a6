//! Adds events to the log.

use std::sync::LazyLock;

use rusqlite::types::ValueRef;
use rusqlite::{CachedStatement, Connection, ErrorCode};

use super::log::{Key, columns};
use crate::Result;
use crate::stream::Event;

const ROW: &str = "(?, ?, ?, ?, ?, ?, ?, ?, ?, ?, ?, ?, ?, ?, ?, NULL)";
const WIDTH: usize = 15;
/// How many events go in one statement, which saves SQLite from opening the table for each.
pub(crate) const RUN: usize = 32;

/// A statement that inserts `ROWS` events.
struct Insert<'a, const ROWS: usize> {
    statement: CachedStatement<'a>,
    /// Which columns are bound to null, as most stay from one event to the next.
    nulls: [[bool; 12]; ROWS],
}

impl<'a, const ROWS: usize> Insert<'a, ROWS> {
    fn new(db: &'a Connection, sql: &str) -> Result<Self> {
        Ok(Self { statement: db.prepare_cached(sql)?, nulls: [[false; 12]; ROWS] })
    }

    fn bind(&mut self, row: usize, event: &Event, key: Key, withdrawn: bool) -> rusqlite::Result<()> {
        let (values, before) = (columns(event), row * WIDTH);
        let [mjd_ns, fingerprint] = key;
        self.statement.raw_bind_parameter(before + 1, mjd_ns)?;
        self.statement.raw_bind_parameter(before + 2, fingerprint)?;
        for ((place, value), was_null) in (before + 3..).zip(values).zip(&mut self.nulls[row]) {
            let is_null = matches!(value, ValueRef::Null);
            if !(std::mem::replace(was_null, is_null) && is_null) {
                self.statement.raw_bind_parameter(place, value)?;
            }
        }
        self.statement.raw_bind_parameter(before + WIDTH, withdrawn)
    }
}

pub(crate) struct Appender<'a> {
    db: &'a Connection,
    one: Insert<'a, 1>,
    run: Option<Insert<'a, RUN>>,
    /// How many of the events to come are in the log already, by `append_ahead`.
    ahead: usize,
    /// Whether one has been a repeat, after which more are likely.
    has_repeated: bool,
}

impl<'a> Appender<'a> {
    pub(crate) fn new(db: &'a Connection) -> Result<Self> {
        static SQL: LazyLock<String> = LazyLock::new(|| format!("INSERT OR IGNORE INTO events VALUES {ROW}"));
        Ok(Self { db, one: Insert::new(db, &SQL)?, run: None, ahead: 0, has_repeated: false })
    }

    /// Adds `event`, and says whether it was new.
    pub(crate) fn append(&mut self, event: &Event, key: Key, withdrawn: bool) -> Result<bool> {
        if self.ahead > 0 {
            self.ahead -= 1;
            return Ok(true);
        }
        self.one.bind(0, event, key, withdrawn)?;
        let is_new = self.one.statement.raw_execute()? > 0;
        self.has_repeated |= !is_new;
        Ok(is_new)
    }

    /// Does at once the work of the next calls to `append`, which must be for these events, none of them withdrawn.
    pub(crate) fn append_ahead(&mut self, events: [(&Event, Key); RUN]) -> Result<()> {
        static SQL: LazyLock<String> =
            LazyLock::new(|| format!("INSERT OR FAIL INTO events VALUES {}", [ROW; RUN].join(", ")));
        if self.has_repeated {
            return Ok(());
        }
        let run = match &mut self.run {
            Some(run) => run,
            none => none.insert(Insert::new(self.db, &SQL)?),
        };
        events
            .into_iter()
            .enumerate()
            .try_for_each(|(row, (event, key))| run.bind(row, event, key, false))?;
        self.ahead = match run.statement.raw_execute() {
            // It stops at the first repeat, and keeps the rows before it (sqlite.org/lang_conflict.html).
            Err(error) if error.sqlite_error_code() == Some(ErrorCode::ConstraintViolation) => {
                self.db.changes() as usize
            }
            outcome => outcome?,
        };
        Ok(())
    }
}
