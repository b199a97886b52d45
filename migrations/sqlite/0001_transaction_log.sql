-- The same schema as PostgreSQL's, whose migration gives the reasons.
CREATE TABLE heads (
    log            TEXT    PRIMARY KEY,
    position       INTEGER NOT NULL DEFAULT 0,
    routes_version INTEGER NOT NULL DEFAULT 0
) STRICT;
INSERT INTO heads (log) VALUES ('records');

CREATE TABLE cuts (
    log      TEXT    PRIMARY KEY,
    position INTEGER NOT NULL DEFAULT 0
) STRICT;
INSERT INTO cuts (log) VALUES ('records');

CREATE TABLE routes (
    id                            INTEGER PRIMARY KEY,
    digest                        BLOB    NOT NULL,
    incoming                      INTEGER NOT NULL,
    grant_hash                    TEXT    NOT NULL,
    service_name                  TEXT    NOT NULL,
    outway_peer_id                TEXT    NOT NULL,
    source_delegator_peer_id      TEXT,
    service_peer_id               TEXT    NOT NULL,
    destination_delegator_peer_id TEXT,
    additional_data               TEXT,
    UNIQUE (digest, incoming)
) STRICT;

CREATE TABLE records (
    position       INTEGER PRIMARY KEY,
    created_at     INTEGER NOT NULL,
    route_id       INTEGER NOT NULL,
    transaction_id BLOB    NOT NULL,
    trace          BLOB
) STRICT;
-- Every index ends in the primary key, so this one is on (route_id, position).
CREATE INDEX records_by_route ON records (route_id);
CREATE INDEX records_by_transaction ON records (transaction_id);
CREATE INDEX records_by_trace ON records (trace) WHERE trace IS NOT NULL;

CREATE TABLE late_arrivals (
    created_hour   INTEGER NOT NULL,
    arrival_minute INTEGER NOT NULL,
    first_position INTEGER NOT NULL,
    last_position  INTEGER NOT NULL,
    PRIMARY KEY (created_hour, arrival_minute)
) STRICT, WITHOUT ROWID;

CREATE TRIGGER late_arrival AFTER INSERT ON records
WHEN NEW.position / 1000000 - NEW.created_at NOT BETWEEN -1 AND 2
BEGIN
    INSERT INTO late_arrivals VALUES (NEW.created_at / 3600, NEW.position / 60000000, NEW.position, NEW.position)
    ON CONFLICT (created_hour, arrival_minute) DO UPDATE SET last_position = NEW.position + 1000
    WHERE last_position < NEW.position;
END;

CREATE TRIGGER heads_no_way_back BEFORE UPDATE ON heads WHEN NEW.position < OLD.position
BEGIN SELECT RAISE(ABORT, 'the table heads is append-only'); END;

CREATE TRIGGER cuts_no_way_back BEFORE UPDATE ON cuts WHEN NEW.position < OLD.position
BEGIN SELECT RAISE(ABORT, 'the table cuts is append-only'); END;

CREATE TRIGGER records_no_change BEFORE UPDATE ON records
BEGIN SELECT RAISE(ABORT, 'the table records is append-only'); END;

-- REPLACE deletes without firing the trigger on deletion.
CREATE TRIGGER records_no_replacement BEFORE INSERT ON records
WHEN EXISTS (SELECT 1 FROM records WHERE position = NEW.position)
BEGIN SELECT RAISE(ABORT, 'the table records is append-only'); END;

CREATE TRIGGER records_no_early_deletion BEFORE DELETE ON records
WHEN OLD.position > (SELECT position FROM cuts WHERE log = 'records')
BEGIN SELECT RAISE(ABORT, 'the table records is append-only'); END;

CREATE TRIGGER routes_no_change BEFORE UPDATE ON routes
BEGIN SELECT RAISE(ABORT, 'the table routes is append-only'); END;

CREATE TRIGGER routes_no_replacement BEFORE INSERT ON routes
WHEN EXISTS (SELECT 1 FROM routes WHERE id = NEW.id OR (digest = NEW.digest AND incoming = NEW.incoming))
BEGIN SELECT RAISE(IGNORE); END;

CREATE TRIGGER routes_no_deletion_while_used BEFORE DELETE ON routes
WHEN EXISTS (SELECT 1 FROM records WHERE route_id = OLD.id)
BEGIN SELECT RAISE(ABORT, 'the table routes is append-only while records refer to it'); END;

CREATE TABLE certificates (
    thumbprint TEXT    PRIMARY KEY,
    chain      BLOB    NOT NULL,
    first_used INTEGER NOT NULL
) STRICT;
