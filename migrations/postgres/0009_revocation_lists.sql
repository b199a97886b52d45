-- The revocation lists that this Peer has seen. Whoever reads one verifies its signature, so a row proves nothing.
--
-- A list is stored in parts, each with a commit of its own, so that a large one holds up no other writer. Part 0 is
-- written last and deleted first. No row is ever changed, so replicas that race cannot overwrite each other's lists.
CREATE TABLE revocation_lists (
    -- A hash of the URL, the signer and the whole list.
    name      text   NOT NULL,
    part      bigint NOT NULL,
    -- Unix seconds.
    stored_at bigint NOT NULL,
    -- Empty for a list from a file.
    url       text   NOT NULL,
    -- The public key that has signed the list.
    signer    bytea  NOT NULL,
    content   bytea  NOT NULL,
    PRIMARY KEY (name, part)
);

-- A role that does not own the tables keeps working without a new `migrate --grant-to`.
DO $$
DECLARE role regrole;
BEGIN
    FOR role IN
        SELECT acl.grantee FROM pg_class, aclexplode(relacl) AS acl
        WHERE oid = 'contracts'::regclass AND acl.privilege_type = 'INSERT' AND acl.grantee NOT IN (0, relowner)
    LOOP
        EXECUTE format('GRANT SELECT, INSERT, DELETE ON revocation_lists TO %s', role);
    END LOOP;
END $$;
