-- What format 2 adds to schema.sql.

DROP INDEX events_by_id;
CREATE INDEX events_by_id ON events (id, source, kind, version) WHERE id IS NOT NULL;
CREATE INDEX joins ON events (mjd_ns) WHERE kind = 1;

-- Events taken out of the log, by `send --withdraw` or as a followed file changed. They have no effect.
CREATE TABLE removed AS SELECT *, '' AS time FROM events WHERE 0;
CREATE UNIQUE INDEX removed_in_order ON removed (mjd_ns, fingerprint);

-- What operators changed, in order. The `setup` in `meta` holds the outcome.
CREATE TABLE amendments (time TEXT NOT NULL, json TEXT NOT NULL);

-- Leaves and weighted joins from tokens bound to a source, which last while the pulsar is that source's alone.
CREATE TABLE claims (
    mjd_ns INTEGER NOT NULL,
    fingerprint INTEGER NOT NULL,
    source TEXT NOT NULL,
    pulsar TEXT NOT NULL,
    PRIMARY KEY (mjd_ns, fingerprint)
) WITHOUT ROWID;

-- By pulsar and source: the highest version of a TOA, and the parcel that last replaced them.
CREATE TABLE series (key TEXT PRIMARY KEY, json TEXT NOT NULL) WITHOUT ROWID;

-- Changes that come in parts, and take effect with the last. `ticket` is their order of arrival.
CREATE TABLE parcels (
    ticket INTEGER PRIMARY KEY AUTOINCREMENT,
    name TEXT NOT NULL UNIQUE,
    expires REAL,  -- seconds since 1970; null while it is set aside
    receipt TEXT  -- once it has taken effect
);
CREATE INDEX parcels_by_age ON parcels (expires);
CREATE TABLE parts (ticket INTEGER NOT NULL, part INTEGER NOT NULL, bytes BLOB NOT NULL, PRIMARY KEY (ticket, part));

-- The files of followed folders, and the events that each holds. `ticket` is the parcel that last said so.
CREATE TABLE files (
    id INTEGER PRIMARY KEY,
    folder TEXT NOT NULL,
    name TEXT NOT NULL,
    ticket INTEGER NOT NULL,
    UNIQUE (folder, name)
);
CREATE TABLE held (
    file INTEGER NOT NULL,
    mjd_ns INTEGER NOT NULL,
    fingerprint INTEGER NOT NULL,
    ticket INTEGER NOT NULL,
    PRIMARY KEY (file, mjd_ns, fingerprint)
) WITHOUT ROWID;
CREATE INDEX held_by_event ON held (mjd_ns, fingerprint);

-- Every JetStream message that has been read. A sequence number alone recurs in another stream.
CREATE TABLE messages (time_ns INTEGER NOT NULL, sequence INTEGER NOT NULL, PRIMARY KEY (time_ns, sequence)) WITHOUT ROWID;

-- Those of them that were set aside.
ALTER TABLE rejected RENAME TO rejected_1;
CREATE TABLE rejected (
    id INTEGER PRIMARY KEY,
    sequence INTEGER NOT NULL,
    time TEXT NOT NULL,  -- when it was published
    reason TEXT NOT NULL,
    state TEXT NOT NULL,  -- waiting, refused, unreadable, dismissed or taken
    ticket INTEGER,  -- if it ends a parcel
    payload BLOB NOT NULL
);
CREATE INDEX rejected_by_sequence ON rejected (sequence);
CREATE INDEX rejected_by_state ON rejected (state);
INSERT INTO rejected SELECT sequence, sequence, time, reason, 'refused', NULL, payload FROM rejected_1;
DROP TABLE rejected_1;

-- Each run of the server gives its records ids from a range of its own.
CREATE TABLE eras (first_id INTEGER PRIMARY KEY, first_sequence INTEGER NOT NULL UNIQUE);

PRAGMA user_version = 2;
