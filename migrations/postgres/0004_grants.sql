-- The connection grants that the Manager issues tokens for.
CREATE TABLE connection_grants (
    grant_hash                    text PRIMARY KEY,
    service_name                  text NOT NULL,
    outway_peer_id                text NOT NULL,
    source_delegator_peer_id      text,
    service_peer_id               text NOT NULL,
    destination_delegator_peer_id text,
    public_key_thumbprint         text NOT NULL
);
