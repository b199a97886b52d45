-- The same schema as PostgreSQL's, whose migration gives the reasons.
CREATE TABLE seal_marks (
    tree TEXT PRIMARY KEY,
    mark TEXT NOT NULL
) STRICT;
INSERT INTO seal_marks SELECT tree, substr(jws, length(jws) - 31) FROM seals;

CREATE INDEX decision_keys_by_position ON decision_keys (position) WHERE position > 0;
