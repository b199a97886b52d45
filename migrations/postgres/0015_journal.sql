-- This Peer's signature over rows that change too often for an entry each time.
CREATE TABLE row_signatures (
    name text PRIMARY KEY,
    jws  text NOT NULL
);

-- What this Peer did to contracts, retention and restores. The head holds the number of the last entry.
INSERT INTO heads (log) VALUES ('journal');

CREATE TABLE journal (
    number  bigint PRIMARY KEY,
    -- Unix seconds, and a contract's hash or a log's name. Both repeat what is signed, for searching.
    at      bigint NOT NULL,
    subject text   NOT NULL,
    jws     text   NOT NULL
);
CREATE INDEX journal_by_subject ON journal (subject, number);
CREATE TRIGGER no_change BEFORE UPDATE OR DELETE OR TRUNCATE ON journal EXECUTE FUNCTION refuse_change();

-- How old a row must be before a role that does not own the tables may purge it. In ISO 8601, or NULL for never.
CREATE TABLE purge_floors (
    log    text PRIMARY KEY,
    period text
);
INSERT INTO purge_floors (log) VALUES ('records'), ('decisions');

-- The database cannot tell a good signature from a bad one. So of each row that a Peer must be able to replace, it
-- keeps the first version that goes on each day, as JSON, where only the owner can reach it.
CREATE TABLE replaced_rows (
    name    text   NOT NULL,
    -- Days since the epoch.
    day     bigint NOT NULL,
    content text   NOT NULL,
    PRIMARY KEY (name, day)
);

-- The arguments are the columns of the table's key.
CREATE FUNCTION keep_replaced_row() RETURNS trigger LANGUAGE plpgsql SECURITY DEFINER AS $$
DECLARE
    today bigint := floor(extract(epoch FROM clock_timestamp()) / 86400);
    old_row json := row_to_json(OLD);
    row_name text := TG_TABLE_NAME;
    key_column text;
BEGIN
    FOREACH key_column IN ARRAY TG_ARGV LOOP
        row_name := row_name || ' ' || (old_row ->> key_column);
    END LOOP;

    INSERT INTO replaced_rows VALUES (row_name, today, old_row::text) ON CONFLICT DO NOTHING;
    IF FOUND THEN
        DELETE FROM replaced_rows WHERE name = row_name AND day < today - 35;
    END IF;
    RETURN NULL;
END $$;
REVOKE ALL ON FUNCTION keep_replaced_row() FROM PUBLIC;

-- The owner can drop any trigger, so it would only be hindered by those below.
CREATE FUNCTION is_restricted_role() RETURNS boolean LANGUAGE sql STABLE AS $$
    SELECT NOT pg_has_role(relowner, 'USAGE') FROM pg_class WHERE oid = 'purge_floors'::regclass
$$;

-- What a JWS claims, or NULL if it is none.
CREATE FUNCTION jws_payload(jws text) RETURNS jsonb LANGUAGE plpgsql IMMUTABLE AS $$
DECLARE part text := translate(split_part(jws, '.', 2), '-_', '+/');
BEGIN
    RETURN convert_from(decode(rpad(part, (length(part) + 3) / 4 * 4, '='), 'base64'), 'UTF8')::jsonb;
EXCEPTION WHEN data_exception THEN
    RETURN NULL;
END $$;

CREATE FUNCTION refuse_cut_above_floor() RETURNS trigger LANGUAGE plpgsql AS $$
DECLARE
    shortest interval := (SELECT period::interval FROM purge_floors WHERE log = OLD.log);
    -- The Peer's clock may be a little ahead of this one.
    horizon numeric := extract(epoch FROM
        (clock_timestamp() AT TIME ZONE 'UTC') - shortest + least(shortest / 10, interval '5 minutes'));
    youngest bigint;
BEGIN
    IF OLD.log = 'records' THEN
        SELECT max(created_at) INTO youngest FROM records WHERE position > OLD.position AND position <= NEW.position;
    ELSE
        SELECT max(decided_at) / 1000 INTO youngest FROM decisions
        WHERE position > OLD.position AND position <= NEW.position;
    END IF;

    -- A cut that lay in the future would hide rows that are yet to come.
    IF (youngest <= horizon AND NEW.position <= extract(epoch FROM clock_timestamp()) * 1000000) IS NOT TRUE THEN
        RAISE EXCEPTION 'this role may not purge % that are this young; to allow a shorter retention, run `kerfstok migrate --grant-to ROLE` as the owner', OLD.log;
    END IF;
    RETURN NEW;
END $$;

-- A tree only grows. A restore is no exception: anybody can claim one, and a backup's seals fit its rows.
CREATE FUNCTION refuse_earlier_seal() RETURNS trigger LANGUAGE plpgsql AS $$
DECLARE
    earlier jsonb := jws_payload(OLD.jws);
    later jsonb := jws_payload(NEW.jws);
BEGIN
    IF (later ->> 'tree' = OLD.tree AND later -> 'size' >= coalesce(earlier -> 'size', '0')) IS NOT TRUE THEN
        RAISE EXCEPTION 'a seal can only be replaced by a later one of its tree';
    END IF;
    RETURN NEW;
END $$;

-- Or a made-up seal could pose as the first of a day, and the real one be thinned away.
CREATE FUNCTION refuse_backdated_seal() RETURNS trigger LANGUAGE plpgsql AS $$
BEGIN
    IF EXISTS (SELECT FROM old_seals WHERE tree = NEW.tree AND position > NEW.position) THEN
        RAISE EXCEPTION 'the table old_seals is append-only';
    END IF;
    RETURN NEW;
END $$;

-- An old seal goes when it is behind the cut, or when an earlier one of its day stays.
CREATE FUNCTION refuse_loss_of_old_seal() RETURNS trigger LANGUAGE plpgsql AS $$
BEGIN
    IF OLD.position <= (SELECT position FROM cuts WHERE log = OLD.tree) OR EXISTS (
        SELECT FROM old_seals
        WHERE tree = OLD.tree AND position < OLD.position AND signed_at / 86400 = OLD.signed_at / 86400
    ) THEN
        RETURN NULL;
    END IF;
    RAISE EXCEPTION 'the first seal of each day stays until its rows are purged';
END $$;

-- A Peer signs again after a renewal. Its signature then still says the same.
CREATE FUNCTION refuse_other_signature() RETURNS trigger LANGUAGE plpgsql AS $$
DECLARE signed jsonb := jws_payload(NEW.jws);
BEGIN
    IF (signed ->> 'contract_content_hash' = OLD.hash AND signed ->> 'type' = OLD.kind) IS NOT TRUE THEN
        RAISE EXCEPTION 'a signature can only be replaced by one of its type on its contract';
    END IF;
    RETURN NEW;
END $$;

-- Without its note, a late record is missing from every search by time.
CREATE FUNCTION refuse_loss_of_late_arrival() RETURNS trigger LANGUAGE plpgsql AS $$
BEGIN
    IF OLD.last_position > (SELECT position FROM cuts WHERE log = 'records') THEN
        RAISE EXCEPTION 'the table late_arrivals is append-only';
    END IF;
    RETURN OLD;
END $$;

-- So that no table or function of the caller's can answer in place of ours.
DO $$
DECLARE name text;
BEGIN
    FOREACH name IN ARRAY ARRAY[
        'keep_replaced_row', 'is_restricted_role', 'jws_payload', 'refuse_cut_above_floor', 'refuse_earlier_seal',
        'refuse_backdated_seal', 'refuse_loss_of_old_seal', 'refuse_other_signature', 'refuse_loss_of_late_arrival',
        'refuse_early_deletion', 'refuse_deletion_of_used_route'
    ] LOOP
        EXECUTE format('ALTER FUNCTION %I SET search_path = pg_catalog, %I, pg_temp', name, current_schema());
    END LOOP;
END $$;
-- Some owners take this default away.
GRANT EXECUTE ON FUNCTION is_restricted_role, jws_payload TO PUBLIC;

CREATE TRIGGER not_above_floor BEFORE UPDATE ON cuts FOR EACH ROW
    WHEN (NEW.position > OLD.position AND is_restricted_role()) EXECUTE FUNCTION refuse_cut_above_floor();
CREATE TRIGGER no_way_back BEFORE UPDATE ON seals FOR EACH ROW
    WHEN (is_restricted_role()) EXECUTE FUNCTION refuse_earlier_seal();
CREATE TRIGGER no_backdating BEFORE INSERT ON old_seals FOR EACH ROW
    WHEN (is_restricted_role()) EXECUTE FUNCTION refuse_backdated_seal();
-- Deferred, because a purge moves the cut last.
CREATE CONSTRAINT TRIGGER no_early_deletion AFTER DELETE ON old_seals INITIALLY DEFERRED FOR EACH ROW
    WHEN (is_restricted_role()) EXECUTE FUNCTION refuse_loss_of_old_seal();
CREATE TRIGGER only_renewal BEFORE UPDATE ON contract_signatures FOR EACH ROW
    WHEN (is_restricted_role()) EXECUTE FUNCTION refuse_other_signature();
CREATE TRIGGER declared_once BEFORE UPDATE ON losses FOR EACH ROW
    WHEN (OLD.declared_at IS NOT NULL AND is_restricted_role()) EXECUTE FUNCTION refuse_change();
CREATE TRIGGER only_wider BEFORE UPDATE ON late_arrivals FOR EACH ROW
    WHEN (NEW.last_position < OLD.last_position AND is_restricted_role()) EXECUTE FUNCTION refuse_change();
CREATE TRIGGER no_early_deletion BEFORE DELETE ON late_arrivals FOR EACH ROW
    WHEN (is_restricted_role()) EXECUTE FUNCTION refuse_loss_of_late_arrival();

CREATE TRIGGER keep_replaced AFTER UPDATE ON seals FOR EACH ROW
    WHEN (is_restricted_role()) EXECUTE FUNCTION keep_replaced_row('tree');
CREATE TRIGGER keep_replaced AFTER DELETE ON kept_checkpoints FOR EACH ROW
    WHEN (is_restricted_role()) EXECUTE FUNCTION keep_replaced_row('peer_id');
CREATE TRIGGER keep_replaced AFTER UPDATE ON contract_signatures FOR EACH ROW
    WHEN (NEW.jws <> OLD.jws AND is_restricted_role()) EXECUTE FUNCTION keep_replaced_row('hash', 'kind', 'peer_id');
CREATE TRIGGER keep_replaced AFTER UPDATE OF content ON contracts FOR EACH ROW
    WHEN (is_restricted_role()) EXECUTE FUNCTION keep_replaced_row('hash');

-- A role that does not own the tables keeps working without a new `migrate --grant-to`, with narrower rights.
DO $$
DECLARE granted record;
BEGIN
    FOR granted IN
        SELECT acl.grantee::regrole AS role, acl.privilege_type AS privilege
        FROM pg_class, aclexplode(relacl) AS acl
        WHERE oid = 'records'::regclass AND acl.grantee NOT IN (0, relowner)
    LOOP
        IF granted.privilege = 'SELECT' THEN
            EXECUTE format('GRANT SELECT ON journal, purge_floors TO %s', granted.role);
        ELSIF granted.privilege = 'INSERT' THEN
            EXECUTE format('GRANT INSERT ON journal TO %s', granted.role);
            EXECUTE format('GRANT SELECT, INSERT, UPDATE ON row_signatures TO %s', granted.role);
        ELSIF granted.privilege = 'DELETE' THEN
            -- Its retention is not known here. `kerfstok migrate` raises this floor next.
            UPDATE purge_floors SET period = 'PT0S';
        END IF;
    END LOOP;

    FOR granted IN
        SELECT acl.grantee::regrole AS role, needed.name, needed.columns
        FROM (VALUES
            ('seals', 'jws'), ('contract_signatures', 'jws'), ('late_arrivals', 'last_position'), ('cuts', 'position'),
            ('retention', 'version, applied_period, applied_clock, waiting_period, waiting_clock, wait_left, waiting_rows')
        ) AS needed (name, columns)
        JOIN pg_class ON oid = needed.name::regclass, aclexplode(relacl) AS acl
        WHERE acl.privilege_type = 'UPDATE' AND acl.grantee NOT IN (0, relowner)
    LOOP
        EXECUTE format('REVOKE UPDATE ON %I FROM %s', granted.name, granted.role);
        EXECUTE format('GRANT UPDATE (%s) ON %I TO %s', granted.columns, granted.name, granted.role);
    END LOOP;
END $$;
