CREATE TABLE call_counts (
    span     INTEGER NOT NULL,
    start    INTEGER NOT NULL,
    peer_id  TEXT    NOT NULL,
    incoming INTEGER NOT NULL,
    calls    INTEGER NOT NULL,
    PRIMARY KEY (span, start, peer_id, incoming)
) STRICT, WITHOUT ROWID;
CREATE INDEX call_counts_by_peer ON call_counts (peer_id, span, start);

CREATE TABLE counted (position INTEGER PRIMARY KEY) STRICT;
INSERT INTO counted VALUES (0);

CREATE TABLE reconciliations (
    id           INTEGER PRIMARY KEY,
    peer_id      TEXT    NOT NULL,
    after_time   INTEGER,
    before_time  INTEGER,
    started_by   TEXT,
    seen_at      INTEGER NOT NULL,
    records_read INTEGER NOT NULL,
    error        TEXT,
    summary      TEXT,
    findings     TEXT
) STRICT;

CREATE TABLE sessions (
    digest     TEXT    PRIMARY KEY,
    expires_at INTEGER NOT NULL
) STRICT;
