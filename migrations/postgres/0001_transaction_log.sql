-- One row for each append-only log. A commit takes its positions from here, so commit order is log order.
CREATE TABLE heads (
    log            text   PRIMARY KEY,
    position       bigint NOT NULL DEFAULT 0,
    -- Goes up when routes are deleted, so that a writer stops using the IDs that it remembers.
    routes_version bigint NOT NULL DEFAULT 0
) WITH (fillfactor = 10);
INSERT INTO heads (log) VALUES ('records');

-- Rows up to this position are past their retention: they are no longer served, and only they can be deleted.
CREATE TABLE cuts (
    log      text   PRIMARY KEY,
    position bigint NOT NULL DEFAULT 0
);
INSERT INTO cuts (log) VALUES ('records');

-- What repeats on every call of a grant.
CREATE TABLE routes (
    -- Random, so that an ID from before a restore cannot come to mean another route.
    id                            bigint  PRIMARY KEY,
    digest                        bytea   NOT NULL,
    incoming                      boolean NOT NULL,
    grant_hash                    text    NOT NULL,
    service_name                  text    NOT NULL,
    outway_peer_id                text    NOT NULL,
    source_delegator_peer_id      text,
    service_peer_id               text    NOT NULL,
    destination_delegator_peer_id text,
    -- JSON, as text: jsonb refuses \u0000 and rewrites numbers.
    additional_data               text,
    UNIQUE (digest, incoming)
);

CREATE TABLE records (
    -- Microseconds since the epoch, bumped to stay strictly increasing.
    position       bigint PRIMARY KEY WITH (fillfactor = 100),
    created_at     bigint NOT NULL,
    -- Not a foreign key, which would lock the route for every row. The writer checks once for each commit.
    route_id       bigint NOT NULL,
    transaction_id uuid   NOT NULL,
    -- The trace ID followed by the span ID.
    trace          bytea
);
CREATE INDEX records_by_route ON records (route_id, position) WITH (fillfactor = 100);
CREATE INDEX records_by_transaction ON records (transaction_id);
CREATE INDEX records_by_trace ON records (trace) WHERE trace IS NOT NULL;

-- Where to look for the records whose position does not tell their time: imported, delayed, or from another clock.
CREATE TABLE late_arrivals (
    created_hour   bigint NOT NULL,
    arrival_minute bigint NOT NULL,
    first_position bigint NOT NULL,
    last_position  bigint NOT NULL,
    PRIMARY KEY (created_hour, arrival_minute)
);

-- The range is widened a thousand positions at a time, so that an import does not rewrite it for every row.
CREATE FUNCTION note_late_arrival() RETURNS trigger LANGUAGE plpgsql AS $$
BEGIN
    INSERT INTO late_arrivals VALUES (NEW.created_at / 3600, NEW.position / 60000000, NEW.position, NEW.position)
    ON CONFLICT (created_hour, arrival_minute) DO UPDATE SET last_position = NEW.position + 1000
    WHERE late_arrivals.last_position < NEW.position;
    RETURN NULL;
END $$;
CREATE TRIGGER late_arrival AFTER INSERT ON records FOR EACH ROW
    WHEN (NEW.position / 1000000 - NEW.created_at NOT BETWEEN -1 AND 2) EXECUTE FUNCTION note_late_arrival();

CREATE FUNCTION refuse_change() RETURNS trigger LANGUAGE plpgsql AS $$
BEGIN
    RAISE EXCEPTION 'the table % is append-only', TG_TABLE_NAME;
END $$;

-- These name the schema, or a temporary table of the same name could answer in place of the real one.
CREATE FUNCTION refuse_early_deletion() RETURNS trigger LANGUAGE plpgsql AS $$
DECLARE cut bigint;
BEGIN
    EXECUTE format('SELECT position FROM %I.cuts WHERE log = $1', TG_TABLE_SCHEMA) INTO cut USING TG_ARGV[0];
    IF (SELECT max(position) FROM deleted) > coalesce(cut, 0) THEN
        RAISE EXCEPTION 'the table % is append-only', TG_TABLE_NAME;
    END IF;
    RETURN NULL;
END $$;

CREATE FUNCTION refuse_deletion_of_used_route() RETURNS trigger LANGUAGE plpgsql AS $$
DECLARE used boolean;
BEGIN
    EXECUTE format('SELECT EXISTS (SELECT FROM %I.records WHERE route_id = $1)', TG_TABLE_SCHEMA) INTO used USING OLD.id;
    IF used THEN
        RAISE EXCEPTION 'the table routes is append-only while records refer to it';
    END IF;
    RETURN OLD;
END $$;

CREATE TRIGGER no_way_back BEFORE UPDATE ON heads FOR EACH ROW WHEN (NEW.position < OLD.position)
    EXECUTE FUNCTION refuse_change();
CREATE TRIGGER no_way_back BEFORE UPDATE ON cuts FOR EACH ROW WHEN (NEW.position < OLD.position)
    EXECUTE FUNCTION refuse_change();
CREATE TRIGGER no_change BEFORE UPDATE OR TRUNCATE ON records EXECUTE FUNCTION refuse_change();
CREATE TRIGGER no_early_deletion AFTER DELETE ON records REFERENCING OLD TABLE AS deleted
    EXECUTE FUNCTION refuse_early_deletion('records');
CREATE TRIGGER no_change BEFORE UPDATE OR TRUNCATE ON routes EXECUTE FUNCTION refuse_change();
CREATE TRIGGER no_deletion_while_used BEFORE DELETE ON routes FOR EACH ROW
    EXECUTE FUNCTION refuse_deletion_of_used_route();

-- Every certificate that this Peer has run with, so that its signatures outlive a renewal.
CREATE TABLE certificates (
    thumbprint text   PRIMARY KEY,
    -- The certificate and its intermediates, in DER, one after the other.
    chain      bytea  NOT NULL,
    first_used bigint NOT NULL
);
