-- The same schema as PostgreSQL's, whose migration gives the reasons.
CREATE TABLE tree_blocks (
    tree          TEXT    NOT NULL,
    number        INTEGER NOT NULL,
    last_position INTEGER NOT NULL,
    roots         BLOB    NOT NULL,
    PRIMARY KEY (tree, number)
) STRICT, WITHOUT ROWID;
CREATE INDEX tree_blocks_by_position ON tree_blocks (tree, last_position);
