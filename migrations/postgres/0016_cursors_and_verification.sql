-- What hides the position in a cursor. One row.
CREATE TABLE cursor_key (
    id            bigint PRIMARY KEY CHECK (id = 1),
    -- Set once, by the first process that needs it.
    secret        bytea,
    -- The last position that release 0.1.0 can have written in a cursor. The time counts too, because this may be a
    -- backup, after which that release went on for a while.
    plain_through bigint NOT NULL
);
INSERT INTO cursor_key (id, plain_through)
SELECT 1, greatest(max(position), (date_part('epoch', clock_timestamp()) * 1000000)::bigint)
FROM heads WHERE log = 'records';

-- How far `serve` has verified each log, and what it has found. Signed by this Peer.
CREATE TABLE verifications (
    log text PRIMARY KEY,
    jws text NOT NULL
);

-- A role that does not own the tables keeps working without a new `migrate --grant-to`.
DO $$
DECLARE granted record;
BEGIN
    FOR granted IN
        SELECT acl.grantee::regrole AS role, acl.privilege_type AS privilege
        FROM pg_class, aclexplode(relacl) AS acl
        WHERE oid = 'turns'::regclass AND acl.grantee NOT IN (0, relowner)
            AND acl.privilege_type IN ('SELECT', 'INSERT', 'UPDATE')
    LOOP
        EXECUTE format('GRANT %s ON verifications TO %s', granted.privilege, granted.role);
        EXECUTE format(
            'GRANT %s ON cursor_key TO %s', replace(granted.privilege, 'UPDATE', 'UPDATE (secret)'), granted.role
        );
    END LOOP;
END $$;
