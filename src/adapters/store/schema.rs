//! The tables, as diesel knows them. `migrations/` explains each column.

diesel::table! {
    kerfstok_migrations (name) {
        name -> Text,
        applied_by -> Text,
    }
}

diesel::table! {
    kerfstok_identity {
        id -> BigInt,
        peer_id -> Text,
        group_id -> Text,
    }
}

diesel::table! {
    heads (log) {
        log -> Text,
        position -> BigInt,
        routes_version -> BigInt,
    }
}

diesel::table! {
    routes {
        id -> BigInt,
        digest -> Binary,
        incoming -> Bool,
        grant_hash -> Text,
        service_name -> Text,
        outway_peer_id -> Text,
        source_delegator_peer_id -> Nullable<Text>,
        service_peer_id -> Text,
        destination_delegator_peer_id -> Nullable<Text>,
        additional_data -> Nullable<Text>,
        application -> Nullable<Text>,
    }
}

diesel::table! {
    use diesel::sql_types::{BigInt, Binary, Nullable};
    use crate::adapters::store::id_column::Uuid;

    records (position) {
        position -> BigInt,
        created_at -> BigInt,
        route_id -> BigInt,
        transaction_id -> Uuid,
        trace -> Nullable<Binary>,
    }
}

diesel::table! {
    late_arrivals (created_hour, arrival_minute) {
        created_hour -> BigInt,
        arrival_minute -> BigInt,
        first_position -> BigInt,
        last_position -> BigInt,
    }
}

diesel::table! {
    certificates (thumbprint) {
        thumbprint -> Text,
        chain -> Binary,
        first_used -> BigInt,
    }
}

diesel::table! {
    signer_certificates (thumbprint) {
        thumbprint -> Text,
        chain -> Binary,
    }
}

diesel::table! {
    contracts (hash) {
        hash -> Text,
        iv -> Text,
        content -> Text,
        sender -> Text,
        changed -> BigInt,
    }
}

diesel::table! {
    contract_signatures (hash, kind, peer_id) {
        hash -> Text,
        kind -> Text,
        peer_id -> Text,
        jws -> Text,
    }
}

diesel::joinable!(contract_signatures -> contracts (hash));
diesel::allow_tables_to_appear_in_same_query!(contract_signatures, contracts);

diesel::table! {
    peers {
        id -> Text,
        name -> Text,
        manager_address -> Text,
        changed -> BigInt,
    }
}

diesel::table! {
    deliveries (hash, kind, peer_id) {
        hash -> Text,
        kind -> Text,
        peer_id -> Text,
        attempts -> BigInt,
        due -> BigInt,
        error -> Text,
        refused -> Bool,
    }
}

diesel::table! {
    partners (peer_id) {
        peer_id -> Text,
        listed_address -> Text,
        has_dealings -> Bool,
        heard -> Bool,
        attempts -> BigInt,
        due -> BigInt,
        error -> Text,
    }
}

diesel::table! {
    decisions (position) {
        position -> BigInt,
        decided_at -> BigInt,
        digest -> Binary,
        further_keys -> Binary,
        record -> Text,
        transaction_id -> Nullable<BigInt>,
        trace_id -> Nullable<BigInt>,
        data_subject_id -> Nullable<BigInt>,
        resource -> Nullable<BigInt>,
        subject -> Nullable<BigInt>,
        action -> Nullable<BigInt>,
        class -> Nullable<BigInt>,
    }
}

diesel::table! {
    decision_keys (key, decided_at, position) {
        key -> BigInt,
        decided_at -> BigInt,
        position -> BigInt,
    }
}

diesel::table! {
    cuts (log) {
        log -> Text,
        position -> BigInt,
    }
}

diesel::table! {
    seals (tree) {
        tree -> Text,
        jws -> Text,
    }
}

diesel::table! {
    old_seals (tree, position) {
        tree -> Text,
        position -> BigInt,
        signed_at -> BigInt,
        jws -> Text,
    }
}

diesel::table! {
    kept_checkpoints (peer_id) {
        peer_id -> Text,
        jws -> Text,
        certificates -> Nullable<Text>,
    }
}

diesel::table! {
    kept_findings (id) {
        id -> Text,
        here_id -> Text,
        peer_id -> Text,
        kind -> Text,
        found_at -> BigInt,
        transaction_id -> Nullable<Text>,
        description -> Text,
        awaits_proof -> Bool,
        dismissed_at -> Nullable<BigInt>,
        dismissed_by -> Nullable<Text>,
        reason -> Nullable<Text>,
        evidence -> Text,
    }
}

diesel::table! {
    reconciliation_places (here_id, peer_id) {
        here_id -> Text,
        peer_id -> Text,
        place -> Text,
    }
}

diesel::table! {
    retention (log) {
        log -> Text,
        version -> BigInt,
        applied_period -> Nullable<Text>,
        applied_clock -> BigInt,
        waiting_period -> Nullable<Text>,
        waiting_clock -> BigInt,
        wait_left -> BigInt,
        waiting_rows -> Nullable<BigInt>,
    }
}

diesel::table! {
    losses (log, position) {
        log -> Text,
        position -> BigInt,
        noticed_at -> BigInt,
        declared_at -> Nullable<BigInt>,
    }
}

diesel::table! {
    turns (task) {
        task -> Text,
        due -> BigInt,
    }
}

diesel::table! {
    hourly_counts (hour) {
        hour -> BigInt,
        first_position -> BigInt,
        calls -> Binary,
    }
}

diesel::table! {
    revocation_lists (name, part) {
        name -> Text,
        part -> BigInt,
        stored_at -> BigInt,
        url -> Text,
        signer -> Binary,
        content -> Binary,
    }
}

diesel::table! {
    journal (number) {
        number -> BigInt,
        at -> BigInt,
        subject -> Text,
        jws -> Text,
    }
}

diesel::table! {
    purge_floors (log) {
        log -> Text,
        period -> Nullable<Text>,
    }
}

diesel::table! {
    counted_through (position) {
        position -> BigInt,
    }
}

diesel::table! {
    reconciliations {
        id -> BigInt,
        peer_id -> Text,
        after_time -> Nullable<BigInt>,
        before_time -> Nullable<BigInt>,
        started_by -> Nullable<Text>,
        seen_at -> BigInt,
        records_read -> BigInt,
        error -> Nullable<Text>,
        summary -> Nullable<Text>,
        findings -> Nullable<Text>,
    }
}

diesel::table! {
    sessions (digest) {
        digest -> Text,
        expires_at -> BigInt,
    }
}

diesel::table! {
    time_stamps (tree, size) {
        tree -> Text,
        size -> BigInt,
        jws -> Text,
        token -> Binary,
    }
}

diesel::table! {
    suspensions (peer_id, service_name) {
        peer_id -> Text,
        service_name -> Text,
        suspended_at -> BigInt,
        suspended_by -> Text,
        reason -> Text,
    }
}

diesel::table! {
    tree_blocks (tree, number) {
        tree -> Text,
        number -> BigInt,
        last_position -> BigInt,
        roots -> Binary,
    }
}

diesel::table! {
    cursor_key (id) {
        id -> BigInt,
        secret -> Nullable<Binary>,
        plain_through -> BigInt,
    }
}

diesel::table! {
    verifications (log) {
        log -> Text,
        jws -> Text,
    }
}

diesel::table! {
    row_signatures (name) {
        name -> Text,
        jws -> Text,
    }
}

diesel::table! {
    use diesel::sql_types::{BigInt, Bool, Nullable, Text};
    use crate::adapters::store::id_column::Uuid;

    failures (at, number) {
        at -> BigInt,
        number -> BigInt,
        transaction_id -> Nullable<Uuid>,
        incoming -> Bool,
        peer_id -> Nullable<Text>,
        service_name -> Nullable<Text>,
        application -> Nullable<Text>,
        status -> Nullable<BigInt>,
        error_code -> Nullable<Text>,
        outcome -> Text,
        hop -> Text,
        duration_ms -> BigInt,
        calls -> BigInt,
        counted_until -> Nullable<BigInt>,
    }
}
