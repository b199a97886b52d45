-- Each change to a contract or a Peer moves this head on, and stamps its row with the new position in `changed`. So a
-- replica keeps its copy current by reading only what is newer.
INSERT INTO heads (log) VALUES ('contracts');

CREATE TABLE contracts (
    hash    text   PRIMARY KEY,
    iv      text   NOT NULL UNIQUE,
    -- JSON, with every member that it came with.
    content text   NOT NULL,
    -- The Peer that first brought it. The limits on their number count by this.
    sender  text   NOT NULL,
    changed bigint NOT NULL
);
CREATE INDEX contracts_by_change ON contracts (changed);

-- Only signatures that were verified when they came.
CREATE TABLE contract_signatures (
    hash    text NOT NULL REFERENCES contracts,
    kind    text NOT NULL,
    peer_id text NOT NULL,
    jws     text NOT NULL,
    PRIMARY KEY (hash, kind, peer_id)
);

CREATE TABLE peers (
    id              text   PRIMARY KEY,
    name            text   NOT NULL,
    manager_address text   NOT NULL,
    changed         bigint NOT NULL
);

-- Our signatures that another Peer has not confirmed yet.
CREATE TABLE deliveries (
    hash     text    NOT NULL REFERENCES contracts,
    kind     text    NOT NULL,
    peer_id  text    NOT NULL,
    attempts bigint  NOT NULL,
    -- Unix seconds. The replica that moves it on makes the attempt.
    due      bigint  NOT NULL,
    error    text    NOT NULL,
    refused  boolean NOT NULL,
    PRIMARY KEY (hash, kind, peer_id)
);
