INSERT INTO heads (log) VALUES ('decisions');
INSERT INTO cuts (log) VALUES ('decisions');

CREATE TABLE decisions (
    position   bigint PRIMARY KEY WITH (fillfactor = 100),
    -- Unix milliseconds.
    decided_at bigint NOT NULL,
    -- Of the content. With the time in front, new entries of this index land together.
    digest     bytea  NOT NULL,
    -- This decision's rows in decision_keys, eight bytes each, so that they can be purged with it.
    keys       bytea  NOT NULL,
    -- JSON, as text: jsonb refuses \u0000 and lone surrogates, and rewrites numbers.
    record     text   NOT NULL,
    UNIQUE (decided_at, digest)
);

-- The index for every filter. A key is a hash of a filter's name and a value, of which a decision can have several.
CREATE TABLE decision_keys (
    key        bigint NOT NULL,
    decided_at bigint NOT NULL,
    position   bigint NOT NULL,
    PRIMARY KEY (key, decided_at, position)
);

CREATE TRIGGER no_change BEFORE UPDATE OR TRUNCATE ON decisions EXECUTE FUNCTION refuse_change();
CREATE TRIGGER no_early_deletion AFTER DELETE ON decisions REFERENCING OLD TABLE AS deleted
    EXECUTE FUNCTION refuse_early_deletion('decisions');
CREATE TRIGGER no_change BEFORE UPDATE OR TRUNCATE ON decision_keys EXECUTE FUNCTION refuse_change();
CREATE TRIGGER no_early_deletion AFTER DELETE ON decision_keys REFERENCING OLD TABLE AS deleted
    EXECUTE FUNCTION refuse_early_deletion('decisions');
