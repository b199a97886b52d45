INSERT INTO heads (log) VALUES ('decisions');
INSERT INTO cuts (log) VALUES ('decisions');

CREATE TABLE decisions (
    position        INTEGER PRIMARY KEY,
    decided_at      INTEGER NOT NULL,
    transaction_id  INTEGER,
    trace_id        INTEGER,
    data_subject_id INTEGER,
    resource        INTEGER,
    subject         INTEGER,
    action          INTEGER,
    class           INTEGER,
    digest          BLOB    NOT NULL,
    further_keys    BLOB    NOT NULL,
    record          TEXT    NOT NULL,
    UNIQUE (decided_at, digest)
) STRICT;
CREATE INDEX decisions_by_transaction_id ON decisions (transaction_id, decided_at) WHERE transaction_id IS NOT NULL;
CREATE INDEX decisions_by_trace_id ON decisions (trace_id, decided_at) WHERE trace_id IS NOT NULL;
CREATE INDEX decisions_by_data_subject_id ON decisions (data_subject_id, decided_at) WHERE data_subject_id IS NOT NULL;
CREATE INDEX decisions_by_resource ON decisions (resource, decided_at) WHERE resource IS NOT NULL;
CREATE INDEX decisions_by_subject ON decisions (subject, decided_at) WHERE subject IS NOT NULL;
CREATE INDEX decisions_by_action ON decisions (action, decided_at) WHERE action IS NOT NULL;
CREATE INDEX decisions_by_class ON decisions (class, decided_at) WHERE class IS NOT NULL;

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
