-- The chain of the checkpoint's signer, as a JSON list, so that its signature can still be checked after a renewal.
ALTER TABLE kept_checkpoints ADD COLUMN certificates text;

-- How far the logs of two Peers have been compared. `here_id` is our own ID, unless we compare as a delegator.
CREATE TABLE reconciliation_places (
    here_id text NOT NULL,
    peer_id text NOT NULL,
    -- JSON that this Peer has signed.
    place   text NOT NULL,
    PRIMARY KEY (here_id, peer_id)
);

-- The serious findings of all reconciliations. One that is dismissed stays, so that it is not raised again.
CREATE TABLE kept_findings (
    -- A hash of what was found, so that two runs that find the same make one row.
    id             text    PRIMARY KEY,
    here_id        text    NOT NULL,
    peer_id        text    NOT NULL,
    kind           text    NOT NULL,
    found_at       bigint  NOT NULL,
    transaction_id text,
    description    text    NOT NULL,
    -- Whether the next run asks the other Peer again for a proof of its record.
    awaits_proof   boolean NOT NULL,
    dismissed_at   bigint,
    dismissed_by   text,
    reason         text,
    evidence       text    NOT NULL
);
CREATE INDEX kept_findings_by_peer ON kept_findings (peer_id, here_id);
CREATE INDEX open_findings ON kept_findings (found_at) WHERE dismissed_at IS NULL;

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
        EXECUTE format('GRANT %s ON reconciliation_places, kept_findings TO %s', granted.privilege, granted.role);
    END LOOP;
END $$;
