-- The same schema as PostgreSQL's, whose migration gives the reasons.
CREATE TABLE revocation_lists (
    name      TEXT NOT NULL,
    part      INTEGER NOT NULL,
    stored_at INTEGER NOT NULL,
    url       TEXT NOT NULL,
    signer    BLOB NOT NULL,
    content   BLOB NOT NULL,
    PRIMARY KEY (name, part)
) STRICT;
