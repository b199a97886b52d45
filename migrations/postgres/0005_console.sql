-- The calls of the last month, added up off the request path, so that the overview never reads the log.
CREATE TABLE call_counts (
    -- An hour or a UTC day, in seconds, and the Unix second at which it starts.
    span     bigint  NOT NULL,
    start    bigint  NOT NULL,
    -- The other Peer, or '' for all together.
    peer_id  text    NOT NULL,
    incoming boolean NOT NULL,
    calls    bigint  NOT NULL,
    PRIMARY KEY (span, start, peer_id, incoming)
);
CREATE INDEX call_counts_by_peer ON call_counts (peer_id, span, start);

-- One row: the position of the last record in those counts.
CREATE TABLE counted (position bigint PRIMARY KEY);
INSERT INTO counted VALUES (0);

CREATE TABLE reconciliations (
    -- When it began, in microseconds since the epoch.
    id           bigint PRIMARY KEY,
    peer_id      text   NOT NULL,
    after_time   bigint,
    before_time  bigint,
    -- The name of an admin token, or NULL for the schedule.
    started_by   text,
    -- When its process last gave a sign of life, in Unix seconds.
    seen_at      bigint NOT NULL,
    records_read bigint NOT NULL,
    -- It runs until it has an error, or else a summary and findings, both in JSON.
    error        text,
    summary      text,
    findings     text
);

CREATE TABLE sessions (
    -- A MAC of the cookie under the admin token, so that this table signs nobody in.
    digest     text   PRIMARY KEY,
    expires_at bigint NOT NULL
);
