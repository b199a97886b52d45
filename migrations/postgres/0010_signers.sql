-- The certificates with which other Peers have signed contracts. A signature only names its certificate, and once that
-- is revoked its Peer's Manager can no longer be asked for it.
CREATE TABLE signer_certificates (
    thumbprint text  PRIMARY KEY,
    -- The certificate and its intermediates, in DER, one after the other.
    chain      bytea NOT NULL
);

-- A role that does not own the tables keeps working without a new `migrate --grant-to`.
DO $$
DECLARE role regrole;
BEGIN
    FOR role IN
        SELECT acl.grantee FROM pg_class, aclexplode(relacl) AS acl
        WHERE oid = 'contracts'::regclass AND acl.privilege_type = 'INSERT' AND acl.grantee NOT IN (0, relowner)
    LOOP
        EXECUTE format('GRANT SELECT, INSERT, UPDATE ON signer_certificates TO %s', role);
    END LOOP;
END $$;
