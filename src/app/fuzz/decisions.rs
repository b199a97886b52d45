//! Decisions in every shape: the standard's, OPA's, and OTLP in both encodings.

use std::sync::LazyLock;

use opentelemetry_proto::tonic::common::v1::{AnyValue, any_value};
use opentelemetry_proto::tonic::logs::v1::{LogRecord, LogsData, ResourceLogs, ScopeLogs};
use prost::Message;
use serde_json::{Value, json};

use super::target::Target;
use super::test_data::{all_stored, as_inputs};
use crate::standards::adl::otlp::Signal;
use crate::standards::adl::{Batch, Derivation, Facets, Json, Redaction, StoredDecision};

/// An input is the body of a request to the decision log.
pub const DECISIONS: Target = Target { check, seeds };

static REDACTION: LazyLock<Redaction> = LazyLock::new(|| {
    let erase = "/body/adl.core.request/context".parse().unwrap();
    let mask = "/body/adl.core.request/subject/id".parse().unwrap();
    Redaction::new(vec![erase], vec![mask], Some(&[7; 32]))
});

fn check(body: &[u8]) {
    let redaction = &*REDACTION;
    check_read_back(Batch::from_json(body, redaction).unwrap_or_default());
    check_read_back(Batch::from_opa(body, redaction).unwrap_or_default());

    for signal in [Signal::Logs, Signal::Spans] {
        check_read_back(Batch::from_otlp_json(body, signal, redaction).unwrap_or_default());
        check_read_back(Batch::from_otlp_protobuf(body, signal, redaction).unwrap_or_default());
    }
}

fn check_read_back(batch: Batch) {
    for decision in batch.decisions {
        assert!(!decision.json.contains('\0'), "PostgreSQL refuses NUL");

        let stored = StoredDecision::new(decision.json.clone()).unwrap();
        assert_eq!(serde_json::to_string(&stored).unwrap(), decision.json);

        let derived = Derivation::of(&decision.json, &decision.digest).unwrap();
        assert_eq!(derived.digests, [decision.digest]);
        assert_eq!(derived.keys, decision.keys);

        let json = stored.json();
        assert_eq!(Facets::of(&json).decided_at, decision.decided_at);
        assert_eq!(Json::parse(&json.indented()).unwrap(), json);
    }
}

fn seeds() -> Vec<Vec<u8>> {
    let decisions = all_stored("decisions");
    let first = &decisions[0];

    let opa_event = json!({
        "decision_id": "4ca636c1-55e4-417a-b1d8-4aceb67960d1",
        "timestamp": "2026-03-01T12:00:00.5Z",
        "input": first["body"]["adl.core.request"],
        "result": {"allow": true},
        "erased": ["/input/password"],
        "bundles": {"authz": {"revision": "1"}},
    });
    let span = json!({
        "traceId": first["trace_id"],
        "spanId": first["span_id"],
        "name": first["event_name"],
        "startTimeUnixNano": "1772323200000000000",
        "attributes": as_otlp(&first["body"])["kvlistValue"]["values"],
    });
    let log_record = |body| json!({"timeUnixNano": "1772323200000000000", "body": body});
    let log_records = [
        log_record(as_otlp(first)),
        log_record(json!({"stringValue": first.to_string()})),
    ];

    let mut seeds = as_inputs(&decisions);
    seeds.extend(as_inputs(&[
        json!([first, first]),
        opa_event,
        json!({"resourceSpans": [{"scopeSpans": [{"spans": [span]}]}]}),
        json!({"resourceLogs": [{"scopeLogs": [{"logRecords": log_records}]}]}),
    ]));
    seeds.push(format!("{first}\n{first}\n").into_bytes());
    seeds.push(as_protobuf(first));
    seeds
}

fn as_otlp(value: &Value) -> Value {
    match value {
        Value::Object(members) => {
            let pair = |(key, value)| json!({"key": key, "value": as_otlp(value)});
            json!({"kvlistValue": {"values": Value::from_iter(members.iter().map(pair))}})
        }
        Value::Array(items) => {
            json!({"arrayValue": {"values": Value::from_iter(items.iter().map(as_otlp))}})
        }
        Value::Bool(_) => json!({"boolValue": value}),
        Value::Number(number) => json!({"intValue": number.to_string()}),
        Value::String(_) | Value::Null => json!({"stringValue": value}),
    }
}

fn as_protobuf(decision: &Value) -> Vec<u8> {
    let body = any_value::Value::StringValue(decision.to_string());
    let record = LogRecord {
        body: Some(AnyValue { value: Some(body) }),
        ..LogRecord::default()
    };
    let scope = ScopeLogs {
        log_records: vec![record],
        ..ScopeLogs::default()
    };
    let resource = ResourceLogs {
        scope_logs: vec![scope],
        ..ResourceLogs::default()
    };

    let export = LogsData {
        resource_logs: vec![resource],
    };
    export.encode_to_vec()
}
