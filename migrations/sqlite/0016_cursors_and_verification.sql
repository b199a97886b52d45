-- The same schema as PostgreSQL's, whose migration gives the reasons.
CREATE TABLE cursor_key (
    id            INTEGER PRIMARY KEY CHECK (id = 1),
    secret        BLOB,
    plain_through INTEGER NOT NULL
) STRICT;
INSERT INTO cursor_key (id, plain_through)
SELECT 1, max(coalesce(max(position), 0), CAST(unixepoch('subsec') * 1000000 AS INTEGER))
FROM heads WHERE log = 'records';

CREATE TABLE verifications (
    log TEXT PRIMARY KEY,
    jws TEXT NOT NULL
) STRICT;
