-- The same schema as PostgreSQL's, whose migration gives the reasons.
CREATE TABLE hourly_counts (
    hour           INTEGER PRIMARY KEY,
    first_position INTEGER NOT NULL,
    calls          BLOB    NOT NULL
) STRICT;
CREATE INDEX hourly_counts_by_position ON hourly_counts (first_position);

CREATE TABLE counted_through (position INTEGER PRIMARY KEY) STRICT;
INSERT INTO counted_through VALUES (0);

DELETE FROM call_counts;
