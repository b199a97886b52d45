//! For each column of the schema, what follows when somebody changes it. A new column needs a line here.

use Verdict::{Harmless, Noticed};

pub(super) enum Verdict {
    /// `verify` objects to this new value, which may be followed by a `WHERE`.
    Noticed(&'static str),
    /// Why no answer can change, and perhaps a new value with which the test shows that.
    Harmless(&'static str, Option<&'static str>),
}

/// A table, one or more of its columns, and the verdict on each.
pub(super) type Verdicts = &'static [(&'static str, &'static str, Verdict)];

#[rustfmt::skip]
pub(super) const VERDICTS: Verdicts = &[
    ("records", "position", Noticed("position - 1 WHERE position = (SELECT min(position) FROM records)")),
    ("records", "created_at", Noticed("created_at + 1")),
    ("records", "route_id", Noticed("(SELECT min(id) FROM routes)")),
    ("records", "transaction_id", Noticed("randomblob(16)")),
    ("records", "trace", Noticed("NULL")),
    ("routes", "id", Noticed("id + 1")),
    ("routes", "digest", Noticed("randomblob(32)")),
    ("routes", "incoming", Noticed("NOT incoming")),
    ("routes", "grant_hash", Noticed("'$1$3$b3RoZXI'")),
    ("routes", "service_name", Noticed("'permits'")),
    ("routes", "outway_peer_id service_peer_id", Noticed("'00000001000000000005'")),
    ("routes", "source_delegator_peer_id destination_delegator_peer_id", Noticed("'00000001000000000005'")),
    ("routes", "additional_data", Noticed("NULL")),
    ("routes", "application", Noticed("'zaaksysteem'")),
    ("late_arrivals", "created_hour", Noticed("created_hour + 100")),
    ("late_arrivals", "arrival_minute", Noticed("arrival_minute + 100")),
    ("late_arrivals", "first_position", Noticed("first_position + 1")),
    ("late_arrivals", "last_position", Noticed("first_position")),
    ("heads", "log", Noticed("'other' WHERE log = 'decisions'")),
    ("heads", "position", Noticed("position - 1 WHERE log = 'records'")),
    ("heads", "routes_version", Harmless("a writer only looks its routes up again", Some("7"))),
    ("cuts", "log", Noticed("'other' WHERE log = 'decisions'")),
    ("cuts", "position", Noticed("1")),

    ("decisions", "position", Noticed("position - 1 WHERE position = (SELECT min(position) FROM decisions)")),
    ("decisions", "decided_at", Noticed("decided_at + 1")),
    ("decisions", "transaction_id trace_id data_subject_id resource subject action class", Noticed("NULL")),
    ("decisions", "digest", Noticed("randomblob(16)")),
    ("decisions", "further_keys", Noticed("x''")),
    ("decisions", "record", Noticed("replace(record, 'true', 'false')")),
    ("decision_keys", "key", Noticed("key + 1")),
    ("decision_keys", "decided_at", Noticed("decided_at + 1")),
    ("decision_keys", "position", Noticed("position + 1")),

    ("seals", "tree", Noticed("'other' WHERE tree = 'decisions'")),
    ("seals", "jws", Noticed("(SELECT jws FROM seals WHERE tree = 'decisions')")),
    ("seal_marks", "tree", Noticed("tree || '0' WHERE tree LIKE 'peer:%'")),
    ("seal_marks", "mark", Noticed("'other'")),
    ("old_seals", "tree", Harmless("a later change is only reported as a wider range", Some("tree || 'x'"))),
    ("old_seals", "position", Noticed("position + 1")),
    ("old_seals", "signed_at", Harmless("it only decides which earlier checkpoints are kept", Some("0"))),
    ("old_seals", "jws", Noticed("jws || 'AAAA'")),
    ("tree_blocks", "tree", Harmless("the block is then missing, and is made again", Some("tree || 'x'"))),
    ("tree_blocks", "number", Noticed("number + 1")),
    ("tree_blocks", "last_position", Noticed("last_position - 1")),
    ("tree_blocks", "roots", Noticed("randomblob(32)")),
    ("certificates", "thumbprint", Noticed("'x' || thumbprint")),
    ("certificates", "chain", Noticed("x'00'")),
    ("certificates", "first_used", Harmless("it only orders our keys, each of which is found by name", Some("0"))),

    ("hourly_counts", "hour", Noticed("hour + 100")),
    ("hourly_counts", "first_position", Noticed("first_position + 1")),
    ("hourly_counts", "calls", Noticed("randomblob(12)")),
    ("counted_through", "position", Noticed("position - 1")),
    ("call_counts", "span start peer_id incoming calls", Harmless("only release 0.1.0 reads it", None)),
    ("counted", "position", Harmless("only release 0.1.0 reads it", Some("7"))),

    ("kerfstok_migrations", "name", Noticed("name || 'x'")),
    ("kerfstok_migrations", "applied_by", Harmless("it is only quoted in an error", Some("'9.9.9'"))),
    ("kerfstok_identity", "id", Harmless("a constraint allows only one value", None)),
    ("kerfstok_identity", "peer_id", Noticed("'00000001000000000005'")),
    ("kerfstok_identity", "group_id", Noticed("'other'")),

    ("failures", "at number transaction_id incoming peer_id service_name application status error_code outcome hop duration_ms calls counted_until",
        Harmless("no record, decision or proof follows from it; the list of failures itself does change, and says that it is not sealed", None)),

    ("turns", "task", Harmless("it only says which replica does a round of work", Some("task || 'x'"))),
    ("turns", "due", Harmless("a turn that lies too far ahead is taken at once", Some("due * 2"))),
    ("sessions", "digest", Harmless("it is a MAC under the admin token, so another one signs nobody in", None)),
    ("sessions", "expires_at", Harmless("it can only end a session early, for the end is also under the MAC; one of 0.1.0 ends eight hours after the journal began", None)),
    ("signer_certificates", "thumbprint chain", Harmless("a chain counts only if it leads to a trust anchor", None)),
    ("time_stamps", "tree size jws token", Harmless("checkpoint and token are verified before they go into evidence", None)),
    ("verifications", "log jws", Harmless("it is signed with its log's name, and otherwise counts as no result", None)),
    ("reconciliation_places", "here_id peer_id place", Harmless("it is signed with both IDs, and otherwise counts as no place", None)),
    ("purge_floors", "log period", Harmless("it only limits a role's purges, and each cut is signed", None)),
    ("replaced_rows", "name day content", Harmless("Kerfstok never reads it; it is for the database's owner", None)),
    ("partners", "peer_id has_dealings heard attempts due", Harmless("it only says when lists of contracts are compared, and each start fills it again", None)),
    ("partners", "listed_address", Harmless("whoever answers there must have that Peer's certificate", None)),
    ("deliveries", "hash kind peer_id attempts due", Harmless("it only says when a stored signature is sent; the other Peer also finds it in our list", None)),
    ("deliveries", "refused", Harmless("it can only put a delivery off: each attempt sets it anew, and the next comparison of lists queues what was given up", None)),
    ("deliveries", "error", Harmless("it is only quoted in a warning, until the next attempt", None)),
    ("partners", "error", Harmless("it is only quoted in a warning, until the next attempt", None)),
    ("revocation_lists", "stored_at", Harmless("it only says when the parts of an unfinished list are cleared away", None)),
];

#[rustfmt::skip]
pub(super) const OF_THE_JOURNAL: Verdicts = &[
    ("journal", "number", Noticed("number + 100")),
    ("journal", "at", Noticed("at + 1")),
    ("journal", "subject jws", Noticed("'other'")),
    ("row_signatures", "name", Noticed("name || 'x'")),
    ("row_signatures", "jws", Noticed("substr(jws, 1, length(jws) - 6) || 'AAAAAA'")),

    ("contracts", "hash iv content sender", Noticed("'other'")),
    ("contracts", "changed", Harmless("it only tells a running replica what to read again, and a start reads all", None)),
    ("contract_signatures", "hash jws", Noticed("'other'")),
    ("contract_signatures", "kind", Noticed("'revoke'")),
    ("contract_signatures", "peer_id", Noticed("peer_id || '0'")),
    ("peers", "id", Noticed("id || '0'")),
    ("peers", "name manager_address", Noticed("'https://other.example:8443'")),
    ("peers", "changed", Noticed("0")),

    ("retention", "log", Noticed("'other' WHERE log = 'records'")),
    ("retention", "applied_period waiting_period", Noticed("'PT1S' WHERE log = 'records'")),
    ("retention", "version applied_clock waiting_clock wait_left waiting_rows", Noticed("77 WHERE log = 'records'")),
    ("losses", "log", Noticed("'decisions'")),
    ("losses", "position", Noticed("position + 1")),
    ("losses", "noticed_at", Noticed("noticed_at + 1")),
    ("losses", "declared_at", Noticed("NULL")),

    ("revocation_lists", "name url", Noticed("'other'")),
    ("revocation_lists", "part", Noticed("part + 1")),
    ("revocation_lists", "signer content", Noticed("randomblob(32)")),

    ("kept_checkpoints", "peer_id jws certificates", Noticed("'other'")),
    ("kept_findings", "id here_id peer_id kind transaction_id description dismissed_by reason evidence", Noticed("'other'")),
    ("kept_findings", "found_at dismissed_at", Noticed("77")),
    ("kept_findings", "awaits_proof", Noticed("TRUE")),
    ("reconciliations", "id after_time before_time seen_at records_read", Noticed("77")),
    ("reconciliations", "peer_id started_by error summary findings", Noticed("'other'")),

    ("suspensions", "peer_id service_name suspended_by reason", Noticed("'other'")),
    ("suspensions", "suspended_at", Noticed("77")),

    ("cursor_key", "id", Harmless("a constraint allows only one value", None)),
    ("cursor_key", "secret", Noticed("randomblob(32)")),
    ("cursor_key", "plain_through", Noticed("plain_through + 1")),
];
