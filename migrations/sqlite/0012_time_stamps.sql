-- The same schema as PostgreSQL's, whose migration gives the reasons.
CREATE TABLE time_stamps (
    tree  TEXT    NOT NULL,
    size  INTEGER NOT NULL,
    jws   TEXT    NOT NULL,
    token BLOB    NOT NULL,
    PRIMARY KEY (tree, size)
) STRICT;
