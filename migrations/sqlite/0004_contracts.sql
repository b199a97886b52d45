-- The same schema as PostgreSQL's, whose migration gives the reasons.
INSERT INTO heads (log) VALUES ('contracts');

CREATE TABLE contracts (
    hash    TEXT PRIMARY KEY,
    iv      TEXT NOT NULL UNIQUE,
    content TEXT NOT NULL,
    sender  TEXT NOT NULL,
    changed INTEGER NOT NULL
) STRICT;
CREATE INDEX contracts_by_change ON contracts (changed);

CREATE TABLE contract_signatures (
    hash    TEXT NOT NULL REFERENCES contracts,
    kind    TEXT NOT NULL,
    peer_id TEXT NOT NULL,
    jws     TEXT NOT NULL,
    PRIMARY KEY (hash, kind, peer_id)
) STRICT;

CREATE TABLE peers (
    id              TEXT PRIMARY KEY,
    name            TEXT NOT NULL,
    manager_address TEXT NOT NULL,
    changed         INTEGER NOT NULL
) STRICT;

CREATE TABLE deliveries (
    hash     TEXT NOT NULL REFERENCES contracts,
    kind     TEXT NOT NULL,
    peer_id  TEXT NOT NULL,
    attempts INTEGER NOT NULL,
    due      INTEGER NOT NULL,
    error    TEXT NOT NULL,
    refused  INTEGER NOT NULL,
    PRIMARY KEY (hash, kind, peer_id)
) STRICT;
