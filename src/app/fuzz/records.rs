//! The JSON of tokens and records.

use serde_json::{Value, json};

use super::target::Target;
use super::test_data::{all_stored, as_inputs, falsely_signed, jws_header};
use crate::adapters::peer_client::RemotePage;
use crate::logic::audit::evidence::{Checker, Evidence};
use crate::pki::Trust;
use crate::standards::fsc::{AccessToken, Direction, Record, TransactionId, properties};
use crate::support::free_json::{self, Exact};

const CALLER: &str = "00000001000000000001";

/// An input is a record, a token or the claims of one.
pub const RECORDS: Target = Target { check, seeds };

fn check(input: &[u8]) {
    let text = String::from_utf8_lossy(input);
    check_free_json(&text);
    if let Ok(evidence) = Evidence::read(input) {
        let checker = Checker {
            group: Trust::nobody(),
            authorities: None,
        };
        assert!(!checker.check(&evidence).holds());
    }

    for jwt in [&*text, &falsely_signed(b"{}", input)] {
        if let Ok(token) = AccessToken::received(jwt, &CALLER.parse().unwrap()) {
            let id = TransactionId::from_bytes([7; 16]);
            check_read_back(&Record::new(id, Direction::Outgoing, token.route().clone()));
        }
    }

    // As another Peer serves it.
    let page = [br#"{"records": ["#, input, b"]}"].concat();
    let _ = RemotePage::read(&page, &CALLER.parse().unwrap());
    let pulled = serde_json::from_slice::<Record>(input);
    if let Ok(record) = &pulled {
        check_read_back(record);
    }

    // As the log-store API takes it.
    if let Ok(Exact(json)) = serde_json::from_slice(input)
        && let Ok(record) = Record::from_new_json(json)
    {
        check_read_back(&record);
    }
}

/// Our reader agrees with serde_json's wherever that takes no name for an instruction.
fn check_free_json(text: &str) {
    let ours = free_json::parse(text);
    if let Ok(value) = &ours {
        let written = value.to_string();
        let Exact(read_back) = serde_json::from_str(&written).unwrap();
        assert_eq!(&read_back, value);
    }

    let may_hold_instruction = text.contains("RawValue") || text.contains("\\u00");
    if !may_hold_instruction && let Ok(theirs) = serde_json::from_str::<Value>(text) {
        assert_eq!(ours.unwrap(), theirs);
    }
}

/// The record comes back from the database and from a page, and it can be sealed.
fn check_read_back(record: &Record) {
    if let Some(data) = record.route.additional_data() {
        let stored = properties::to_stored(data);
        assert!(!stored.contains('\0'), "PostgreSQL refuses NUL");
        assert_eq!(&properties::from_stored(&stored).unwrap(), data);
    }

    let page = json!([[[record]]]).to_string();
    let [[[read_back]]]: [[[Record; 1]; 1]; 1] = serde_json::from_str(&page).unwrap();
    assert_eq!(&read_back, record);

    serde_json_canonicalizer::to_vec(record).unwrap();
}

fn seeds() -> Vec<Vec<u8>> {
    let claims = json!({
        "gth": "$1$4$Zm9v",
        "gid": "test",
        "sub": "00000001000000000003",
        "act": {"sub": CALLER},
        "iss": "00000001000000000002",
        "pdi": "00000001000000000004",
        "svc": "parking",
        "aud": ["https://inway.example:443"],
        "nbf": 1,
        "exp": 2,
        "cnf": {"x5t#S256": "abc"},
        "prp": {"a": 1, "b": {"c": [0.5, "d"]}},
        "add": {},
    });
    let claims = claims.to_string().into_bytes();

    let mut seeds = as_inputs(&all_stored("records"));
    seeds.push(falsely_signed(&jws_header("JWT"), &claims).into_bytes());
    seeds.push(claims);

    let entry = json!({"record": {}, "inclusion": {"index": 0, "path": []}});
    let half = json!({"peer_id": CALLER, "entries": [entry], "checkpoint": "a.b.c", "certificates": ["AA=="]});
    let id = TransactionId::from_bytes([7; 16]);
    let evidence = json!({"format": "kerfstok-evidence-1", "transaction_id": id, "halves": [half], "missing": []});
    seeds.push(evidence.to_string().into_bytes());
    seeds
}
