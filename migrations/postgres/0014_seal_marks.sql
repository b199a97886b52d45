-- The end of the signature of each tree's latest checkpoint, written with it. A checkpoint that is deleted or put back
-- no longer fits its mark, and that tells it from a tree that was never sealed.
CREATE TABLE seal_marks (
    tree text PRIMARY KEY,
    mark text NOT NULL
);
INSERT INTO seal_marks SELECT tree, substr(jws, length(jws) - 31) FROM seals;

-- For finding keys that were added to a decision. Every row passes the condition. It keeps the index from the planner
-- of searches and purges, which do not repeat it.
CREATE INDEX decision_keys_by_position ON decision_keys (position) WHERE position > 0;

-- A role that does not own the tables keeps working without a new `migrate --grant-to`.
DO $$
DECLARE granted record;
BEGIN
    FOR granted IN
        SELECT acl.grantee::regrole AS role, acl.privilege_type AS privilege
        FROM pg_class, aclexplode(relacl) AS acl
        WHERE oid = 'seals'::regclass AND acl.grantee NOT IN (0, relowner)
            AND acl.privilege_type IN ('SELECT', 'INSERT', 'UPDATE')
    LOOP
        EXECUTE format('GRANT %s ON seal_marks TO %s', granted.privilege, granted.role);
    END LOOP;
END $$;
