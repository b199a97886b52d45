-- The Peers whose calls are refused for now. The journal accounts for each row.
CREATE TABLE suspensions (
    peer_id      text   NOT NULL,
    -- Empty for all Services.
    service_name text   NOT NULL,
    -- In Unix seconds.
    suspended_at bigint NOT NULL,
    suspended_by text   NOT NULL,
    -- For our own people. It is never sent to a Peer.
    reason       text   NOT NULL,
    PRIMARY KEY (peer_id, service_name)
);

-- A role that does not own the tables keeps working without a new `migrate --grant-to`.
DO $$
DECLARE granted record;
BEGIN
    FOR granted IN
        SELECT acl.grantee::regrole AS role, acl.privilege_type AS privilege
        FROM pg_class, aclexplode(relacl) AS acl
        WHERE oid = 'sessions'::regclass AND acl.grantee NOT IN (0, relowner)
            AND acl.privilege_type IN ('SELECT', 'INSERT', 'DELETE')
    LOOP
        EXECUTE format('GRANT %s ON suspensions TO %s', granted.privilege, granted.role);
    END LOOP;
END $$;
