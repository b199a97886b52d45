-- The same schema as PostgreSQL's, whose migration gives the reasons.
ALTER TABLE kept_checkpoints ADD COLUMN certificates TEXT;

CREATE TABLE reconciliation_places (
    here_id TEXT NOT NULL,
    peer_id TEXT NOT NULL,
    place   TEXT NOT NULL,
    PRIMARY KEY (here_id, peer_id)
) STRICT;

CREATE TABLE kept_findings (
    id             TEXT    PRIMARY KEY,
    here_id        TEXT    NOT NULL,
    peer_id        TEXT    NOT NULL,
    kind           TEXT    NOT NULL,
    found_at       INTEGER NOT NULL,
    transaction_id TEXT,
    description    TEXT    NOT NULL,
    awaits_proof   INTEGER NOT NULL,
    dismissed_at   INTEGER,
    dismissed_by   TEXT,
    reason         TEXT,
    evidence       TEXT    NOT NULL
) STRICT;
CREATE INDEX kept_findings_by_peer ON kept_findings (peer_id, here_id);
CREATE INDEX open_findings ON kept_findings (found_at) WHERE dismissed_at IS NULL;
