-- The Peers whose calls are refused for now. The PostgreSQL migration explains the columns.
CREATE TABLE suspensions (
    peer_id      TEXT    NOT NULL,
    service_name TEXT    NOT NULL,
    suspended_at INTEGER NOT NULL,
    suspended_by TEXT    NOT NULL,
    reason       TEXT    NOT NULL,
    PRIMARY KEY (peer_id, service_name)
) STRICT;
