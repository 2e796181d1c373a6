-- What format 3 adds to upgrade-2.sql.

-- A TOA's row of its design matrix. It is no part of the fingerprint.
ALTER TABLE events ADD COLUMN design INTEGER;  -- an id in `design_rows`
ALTER TABLE removed ADD COLUMN design INTEGER;
CREATE TABLE design_rows (
    id INTEGER PRIMARY KEY,
    pattern INTEGER NOT NULL,
    numbers BLOB NOT NULL  -- a little-endian float64 for each of the pattern's columns
);

-- What many rows share: whose they are, and which of their columns are not zero.
CREATE TABLE patterns (
    id INTEGER PRIMARY KEY,
    digest BLOB NOT NULL UNIQUE,  -- of the next five columns
    pulsar TEXT NOT NULL,
    source TEXT,
    version INTEGER NOT NULL,
    fit TEXT,
    columns TEXT NOT NULL,  -- a JSON array of names
    toas INTEGER NOT NULL  -- how many events have such a row, and are not `withdrawn`
);
CREATE INDEX patterns_in_use ON patterns (pulsar) WHERE toas > 0;

CREATE TRIGGER count_changed_row AFTER UPDATE OF design, withdrawn ON events WHEN new.design IS NOT NULL BEGIN
    UPDATE patterns SET toas = toas + (NOT new.withdrawn) - (old.design IS NOT NULL AND NOT old.withdrawn)
    WHERE id = (SELECT pattern FROM design_rows WHERE id = new.design);
END;
CREATE TRIGGER count_removed_row AFTER DELETE ON events WHEN old.design IS NOT NULL AND NOT old.withdrawn BEGIN
    UPDATE patterns SET toas = toas - 1 WHERE id = (SELECT pattern FROM design_rows WHERE id = old.design);
END;

-- The files of the last analysis, deflated. `analysis` in `meta` says at which position each product was made.
CREATE TABLE results (product TEXT NOT NULL, name TEXT NOT NULL, bytes BLOB NOT NULL, PRIMARY KEY (product, name));

-- One row for each posterior so far.
CREATE TABLE evidence (id INTEGER PRIMARY KEY, json TEXT NOT NULL);

PRAGMA user_version = 3;
