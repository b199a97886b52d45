INSERT INTO heads (log) VALUES ('decisions');
INSERT INTO cuts (log) VALUES ('decisions');

CREATE TABLE decisions (
    position        bigint PRIMARY KEY WITH (fillfactor = 100),
    -- Unix milliseconds.
    decided_at      bigint NOT NULL,
    -- The key of each filter's first value. A key is a hash of the filter's name and the value.
    transaction_id  bigint,
    trace_id        bigint,
    data_subject_id bigint,
    resource        bigint,
    subject         bigint,
    action          bigint,
    class           bigint,
    -- Of the content. With the time in front, new entries of this index land together.
    digest          bytea  NOT NULL,
    -- This decision's rows in decision_keys, eight bytes each, so that they can be purged with it.
    further_keys    bytea  NOT NULL,
    -- JSON, as text: jsonb refuses \u0000 and lone surrogates, and rewrites numbers.
    record          text   NOT NULL,
    UNIQUE (decided_at, digest)
);
CREATE INDEX decisions_by_transaction_id ON decisions (transaction_id, decided_at, position) WHERE transaction_id IS NOT NULL;
CREATE INDEX decisions_by_trace_id ON decisions (trace_id, decided_at, position) WHERE trace_id IS NOT NULL;
CREATE INDEX decisions_by_data_subject_id ON decisions (data_subject_id, decided_at, position) WHERE data_subject_id IS NOT NULL;
CREATE INDEX decisions_by_resource ON decisions (resource, decided_at, position) WHERE resource IS NOT NULL;
CREATE INDEX decisions_by_subject ON decisions (subject, decided_at, position) WHERE subject IS NOT NULL;
CREATE INDEX decisions_by_action ON decisions (action, decided_at, position) WHERE action IS NOT NULL;
CREATE INDEX decisions_by_class ON decisions (class, decided_at, position) WHERE class IS NOT NULL;

-- The keys of further values, such as a batch of evaluations or a search has.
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
