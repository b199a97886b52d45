-- The latest checkpoint of each tree. It holds the tree's frontier, so it is all that sealing needs to go on.
CREATE TABLE seals (
    tree text PRIMARY KEY,
    jws  text NOT NULL
);

-- Earlier checkpoints of the two trees over a whole log, thinned. They narrow a change down to a range.
CREATE TABLE old_seals (
    tree      text   NOT NULL,
    position  bigint NOT NULL,
    signed_at bigint NOT NULL,
    jws       text   NOT NULL,
    PRIMARY KEY (tree, position)
);

-- The last checkpoint that each other Peer gave us.
CREATE TABLE kept_checkpoints (
    peer_id text PRIMARY KEY,
    jws     text NOT NULL
);

-- When each kind of background work is next due, in Unix milliseconds. The replica that moves it on does the round.
CREATE TABLE turns (
    task text   PRIMARY KEY,
    due  bigint NOT NULL
);
