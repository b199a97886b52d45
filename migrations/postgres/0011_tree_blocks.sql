-- A few hashes for each 1,024 leaves of a Peer's tree or of the decisions, so that a proof reads one block and not the
-- log. Each proof is checked against the signed checkpoint, and missing rows are made again.
CREATE TABLE tree_blocks (
    tree          text   NOT NULL,
    number        bigint NOT NULL,
    last_position bigint NOT NULL,
    -- The block's own root, and then that of each larger full subtree that ends with it. 32 bytes each.
    roots         bytea  NOT NULL,
    PRIMARY KEY (tree, number)
);
CREATE INDEX tree_blocks_by_position ON tree_blocks (tree, last_position);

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
        EXECUTE format('GRANT %s ON tree_blocks TO %s', granted.privilege, granted.role);
    END LOOP;
END $$;
