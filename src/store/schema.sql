-- Format 1. A new store starts from this, and then takes each upgrade as an old one does.

-- The log: every event accepted, once.
CREATE TABLE events (
    mjd_ns INTEGER NOT NULL,  -- nanoseconds since MJD 0; 0 for a retraction
    fingerprint INTEGER NOT NULL,  -- the first 8 bytes of a SHA-256 of the other columns
    kind INTEGER NOT NULL,  -- 0 toa, 1 join, 2 leave, 3 retract, 4 watermark
    pulsar TEXT,
    residual_s REAL,
    error_s REAL,
    freq_mhz REAL,
    backend TEXT,
    source TEXT,
    id TEXT,
    version INTEGER,
    weight REAL,
    ra_deg REAL,
    dec_deg REAL,
    withdrawn INTEGER NOT NULL,  -- 1 once a correction, or a retraction of its id, replaces it
    PRIMARY KEY (mjd_ns, fingerprint)
) WITHOUT ROWID;
CREATE INDEX events_by_id ON events (id, source) WHERE id IS NOT NULL;

-- The rest of the log: what only the server knows.
CREATE TABLE meta (key TEXT PRIMARY KEY, json TEXT NOT NULL) WITHOUT ROWID;
CREATE TABLE sources (source TEXT PRIMARY KEY, json TEXT NOT NULL) WITHOUT ROWID;
CREATE TABLE idle_decisions (source TEXT NOT NULL, time TEXT NOT NULL, idle INTEGER NOT NULL);
CREATE TABLE rejected (sequence INTEGER PRIMARY KEY, time TEXT NOT NULL, reason TEXT NOT NULL, payload BLOB NOT NULL);

-- The latest revision of each record and alert. `json` is null once a record is withdrawn.
CREATE TABLE records (
    sequence INTEGER PRIMARY KEY,
    key TEXT NOT NULL UNIQUE,
    type TEXT NOT NULL,
    revision INTEGER NOT NULL,
    epoch INTEGER,
    place INTEGER NOT NULL,
    mjd REAL,
    csv TEXT,
    json TEXT
);
CREATE INDEX records_in_order ON records (type, epoch, place);

-- Working state, which a rebuild makes again from the log.
CREATE TABLE pulsars (key TEXT PRIMARY KEY, json TEXT NOT NULL) WITHOUT ROWID;
CREATE TABLE dirty (epoch INTEGER PRIMARY KEY);
CREATE TABLE digests (epoch INTEGER PRIMARY KEY, data BLOB NOT NULL);
CREATE TABLE rosters (epoch INTEGER PRIMARY KEY, data BLOB NOT NULL);
CREATE TABLE vitals (epoch INTEGER PRIMARY KEY, data BLOB NOT NULL);
