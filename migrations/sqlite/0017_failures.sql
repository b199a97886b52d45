-- The same schema as PostgreSQL's, whose migration gives the reasons.
CREATE TABLE failures (
    at             INTEGER NOT NULL,
    number         INTEGER NOT NULL,
    transaction_id BLOB,
    incoming       INTEGER NOT NULL,
    peer_id        TEXT,
    service_name   TEXT,
    application    TEXT,
    status         INTEGER,
    error_code     TEXT,
    outcome        TEXT    NOT NULL,
    hop            TEXT    NOT NULL,
    duration_ms    INTEGER NOT NULL,
    calls          INTEGER NOT NULL,
    counted_until  INTEGER,
    PRIMARY KEY (at, number)
) STRICT;
CREATE INDEX failures_by_transaction ON failures (transaction_id) WHERE transaction_id IS NOT NULL;
CREATE INDEX failures_by_peer ON failures (peer_id, at, number);
CREATE INDEX counted_failures ON failures (counted_until) WHERE counted_until IS NOT NULL;
