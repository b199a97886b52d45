INSERT INTO heads (log) VALUES ('decisions');
INSERT INTO cuts (log) VALUES ('decisions');

CREATE TABLE decisions (
    position   INTEGER PRIMARY KEY,
    decided_at INTEGER NOT NULL,
    digest     BLOB    NOT NULL,
    keys       BLOB    NOT NULL,
    record     TEXT    NOT NULL,
    UNIQUE (decided_at, digest)
) STRICT;

CREATE TABLE decision_keys (
    key        INTEGER NOT NULL,
    decided_at INTEGER NOT NULL,
    position   INTEGER NOT NULL,
    PRIMARY KEY (key, decided_at, position)
) STRICT, WITHOUT ROWID;

CREATE TRIGGER decisions_no_change BEFORE UPDATE ON decisions
BEGIN SELECT RAISE(ABORT, 'the table decisions is append-only'); END;

CREATE TRIGGER decisions_no_replacement BEFORE INSERT ON decisions
WHEN EXISTS (SELECT 1 FROM decisions WHERE position = NEW.position)
    OR EXISTS (SELECT 1 FROM decisions WHERE decided_at = NEW.decided_at AND digest = NEW.digest)
BEGIN SELECT RAISE(IGNORE); END;

CREATE TRIGGER decisions_no_early_deletion BEFORE DELETE ON decisions
WHEN OLD.position > (SELECT position FROM cuts WHERE log = 'decisions')
BEGIN SELECT RAISE(ABORT, 'the table decisions is append-only'); END;

CREATE TRIGGER decision_keys_no_change BEFORE UPDATE ON decision_keys
BEGIN SELECT RAISE(ABORT, 'the table decision_keys is append-only'); END;

CREATE TRIGGER decision_keys_no_early_deletion BEFORE DELETE ON decision_keys
WHEN OLD.position > (SELECT position FROM cuts WHERE log = 'decisions')
BEGIN SELECT RAISE(ABORT, 'the table decision_keys is append-only'); END;
