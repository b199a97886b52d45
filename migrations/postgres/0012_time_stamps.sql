-- Checkpoints with an RFC 3161 token over them. Both are verified before they go into evidence.
CREATE TABLE time_stamps (
    tree  text   NOT NULL,
    size  bigint NOT NULL,
    jws   text   NOT NULL,
    token bytea  NOT NULL,
    PRIMARY KEY (tree, size)
);

-- A role that does not own the tables keeps working without a new `migrate --grant-to`.
DO $$
DECLARE granted record;
BEGIN
    FOR granted IN
        SELECT acl.grantee::regrole AS role, acl.privilege_type AS privilege
        FROM pg_class, aclexplode(relacl) AS acl
        WHERE oid = 'old_seals'::regclass AND acl.grantee NOT IN (0, relowner)
            AND acl.privilege_type IN ('SELECT', 'INSERT', 'DELETE')
    LOOP
        EXECUTE format('GRANT %s ON time_stamps TO %s', granted.privilege, granted.role);
    END LOOP;
END $$;
