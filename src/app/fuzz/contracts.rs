//! Contracts, checkpoints, and the signatures and keys that go with them.

use serde_json::json;

use super::target::Target;
use super::test_data::{CERTIFICATE, all_stored, as_inputs, falsely_signed, jws_header, stored};
use crate::adapters::store::JournalEntry;
use crate::logic::audit::Checkpoint;
use crate::pki::{Jwks, Jws};
use crate::standards::fsc::contract::{Content, ServiceListing};
use crate::support::free_json::Examined;

const CHECKPOINT_TYPE: &str = "kerfstok-checkpoint+jwt";

/// An input is a contract's content, a JWS, the header or payload of one, a key set or a listed Service.
pub const CONTRACTS: Target = Target { check, seeds };

fn check(input: &[u8]) {
    check_contract(input);

    check_jws(&String::from_utf8_lossy(input));
    check_jws(&falsely_signed(input, b"{}"));
    check_jws(&falsely_signed(&jws_header(CHECKPOINT_TYPE), input));

    if let Ok(keys) = serde_json::from_slice::<Jwks>(input) {
        keys.chains().for_each(drop);
    }
    if let Ok(listing) = serde_json::from_slice::<ServiceListing>(input) {
        let read_back: ServiceListing = serde_json::from_value(json!(listing)).unwrap();
        assert_eq!(json!(read_back), json!(listing));
    }
}

fn check_contract(input: &[u8]) {
    let Ok(Examined { value: json, .. }) = serde_json::from_slice(input) else {
        return;
    };
    let Ok(content) = Content::parse(&json) else {
        return;
    };
    assert_eq!(json!(content), json);

    let read_back = Content::from_stored(content.as_json()).unwrap();
    assert_eq!(read_back.hash, content.hash);
    assert_eq!(read_back.as_json(), content.as_json());

    for (first, again) in content.connections().zip(read_back.connections()) {
        assert_eq!(first.route, again.route);
        first.route.check_limits().unwrap();
    }
}

fn check_jws(text: &str) {
    if let Ok(jws) = Jws::parse(text) {
        let _ = jws.verify(&CERTIFICATE);
    }

    if let Ok(entry) = JournalEntry::claimed(text) {
        serde_json::from_value::<JournalEntry>(json!(entry)).unwrap();
    }

    if let Ok(checkpoint) = Checkpoint::claimed(text) {
        checkpoint.tree_at_cut().push([0; 32]);

        let read_back: Checkpoint = serde_json::from_value(json!(checkpoint)).unwrap();
        assert_eq!(read_back, checkpoint);
    }
}

fn seeds() -> Vec<Vec<u8>> {
    let mut documents = Vec::new();
    for contract in all_stored("contracts") {
        let mut content = contract["content"].clone();
        content["grants"][0]["data"]["properties"] = json!({"a": {"b": [1, "c"]}});
        documents.push(content);
    }
    documents.push(json!(Jwks::new([std::slice::from_ref(&*CERTIFICATE)])));
    documents.push(json!({"data": {
        "type": "SERVICE_TYPE_SERVICE",
        "peer": {"id": "1", "name": "RDW", "manager_address": "https://a.example:8443"},
        "name": "parking",
        "protocol": "PROTOCOL_TCP_HTTP_2",
        "properties": {"a": {"b": 1}},
    }}));

    let checkpoint = stored("/checkpoint");
    let checkpoint = checkpoint.as_str().unwrap();

    let mut seeds = as_inputs(&documents);
    seeds.push(checkpoint.into());
    seeds.push(Jws::parse(checkpoint).unwrap().unverified_payload().into());
    seeds.push(jws_header(CHECKPOINT_TYPE));
    seeds
}
