-- The calls of each hour, added up off the request path, so that a question about a year does not read the log.
CREATE TABLE hourly_counts (
    -- Hours since the epoch, by `created_at`.
    hour           bigint PRIMARY KEY,
    -- Of the first record in this count. Once the cut has reached it, the row is no longer used.
    first_position bigint NOT NULL,
    -- For each route with calls: its ID in eight bytes, and their number in four, both big-endian. With a row for
    -- each route, a year would be millions of rows.
    calls          bytea  NOT NULL
);
-- The IDs are random, so compressing would only cost time.
ALTER TABLE hourly_counts ALTER calls SET STORAGE EXTERNAL;
CREATE INDEX hourly_counts_by_position ON hourly_counts (first_position);

-- One row: the position up to which the records are in those counts.
CREATE TABLE counted_through (position bigint PRIMARY KEY);
INSERT INTO counted_through VALUES (0);

-- This table and `counted` stay only for a replica of 0.1.0 that is still running. No purge would empty it.
DELETE FROM call_counts;

-- A role that does not own the tables keeps working without a new `migrate --grant-to`.
DO $$
DECLARE granted record;
BEGIN
    FOR granted IN
        SELECT acl.grantee::regrole AS role, acl.privilege_type AS privilege
        FROM pg_class, aclexplode(relacl) AS acl
        WHERE oid = 'call_counts'::regclass AND acl.grantee NOT IN (0, relowner)
            AND acl.privilege_type IN ('SELECT', 'INSERT', 'UPDATE', 'DELETE')
    LOOP
        EXECUTE format('GRANT %s ON hourly_counts, counted_through TO %s', granted.privilege, granted.role);
    END LOOP;
END $$;
