-- This Peer's signature over rows that change too often for an entry each time.
CREATE TABLE row_signatures (
    name TEXT PRIMARY KEY,
    jws  TEXT NOT NULL
) STRICT;

-- What this Peer did to contracts, retention and restores. The PostgreSQL migration explains the tables.
INSERT INTO heads (log) VALUES ('journal');

CREATE TABLE journal (
    number  INTEGER PRIMARY KEY,
    at      INTEGER NOT NULL,
    subject TEXT    NOT NULL,
    jws     TEXT    NOT NULL
) STRICT;
CREATE INDEX journal_by_subject ON journal (subject, number);

CREATE TRIGGER journal_no_change BEFORE UPDATE ON journal
BEGIN SELECT RAISE(ABORT, 'the table journal is append-only'); END;
CREATE TRIGGER journal_no_deletion BEFORE DELETE ON journal
BEGIN SELECT RAISE(ABORT, 'the table journal is append-only'); END;

-- SQLite has no roles, so it does not use these two. They are here so that a copy loses nothing.
CREATE TABLE purge_floors (
    log    TEXT PRIMARY KEY,
    period TEXT
) STRICT;
INSERT INTO purge_floors (log) VALUES ('records'), ('decisions');

CREATE TABLE replaced_rows (
    name    TEXT    NOT NULL,
    day     INTEGER NOT NULL,
    content TEXT    NOT NULL,
    PRIMARY KEY (name, day)
) STRICT;
