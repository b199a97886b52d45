-- The calls that failed at our gateways. They are for our own operators: not sealed, and never served to other Peers.
CREATE TABLE failures (
    -- When the call began, in Unix milliseconds.
    at             bigint  NOT NULL,
    -- Each process counts on from a random number, so that replicas need no sequence, and a write can be repeated.
    number         bigint  NOT NULL,
    transaction_id uuid,
    incoming       boolean NOT NULL,
    -- The Peer at the other end.
    peer_id        text,
    service_name   text,
    application    text,
    status         bigint,
    error_code     text,
    outcome        text    NOT NULL,
    hop            text    NOT NULL,
    duration_ms    bigint  NOT NULL,
    -- In a flood, one row counts many calls. It then says when the last of them began.
    calls          bigint  NOT NULL,
    counted_until  bigint,
    PRIMARY KEY (at, number)
);
CREATE INDEX failures_by_transaction ON failures (transaction_id) WHERE transaction_id IS NOT NULL;
CREATE INDEX failures_by_peer ON failures (peer_id, at, number);
CREATE INDEX counted_failures ON failures (counted_until) WHERE counted_until IS NOT NULL;

-- A role that does not own the tables keeps working without a new `migrate --grant-to`.
DO $$
DECLARE granted record;
BEGIN
    FOR granted IN
        SELECT acl.grantee::regrole AS role, acl.privilege_type AS privilege
        FROM pg_class, aclexplode(relacl) AS acl
        WHERE oid = 'reconciliations'::regclass AND acl.grantee NOT IN (0, relowner)
            AND acl.privilege_type IN ('SELECT', 'INSERT', 'UPDATE', 'DELETE')
    LOOP
        EXECUTE format('GRANT %s ON failures TO %s', granted.privilege, granted.role);
    END LOOP;
END $$;
