//! What the tests of applications share.

use std::path::PathBuf;

use crate::support::client::Reply;
use crate::support::prelude::*;

pub(super) fn token_file(world: &World, name: &str) -> PathBuf {
    world.folder.path().join(format!("client-{name}.token"))
}

/// The settings of a client whose token is `secret-of-<name>`.
pub(super) fn with_token(world: &World, name: &str, allow: &[&str]) -> Value {
    let file = token_file(world, name);
    std::fs::write(&file, format!("secret-of-{name}\r\n")).unwrap();
    json!({"token_file": file, "allow": allow})
}

pub(super) fn bearer(name: &str) -> String {
    format!("Bearer secret-of-{name}")
}

pub(super) fn call_as(name: &str, outway: &Peer, target: &str) -> Call {
    Call::get(outway.port("outway"), target).header("proxy-authorization", &bearer(name))
}

pub(super) fn unknown(reply: &Reply) -> String {
    reply.refused(403, "OUTWAY", "ERROR_CODE_APPLICATION_UNKNOWN")
}

pub(super) fn not_allowed(reply: &Reply) -> String {
    reply.refused(403, "OUTWAY", "ERROR_CODE_APPLICATION_NOT_ALLOWED")
}

/// The application of each record that `logs` gives, oldest first. `-` stands for none.
pub(super) async fn logged_names(peer: &Peer, filters: &[&str]) -> Vec<String> {
    let arguments = [&["logs", "--format", "json", "--order", "asc"], filters].concat();
    names_in(&peer.run(&arguments).await.exits(0).json())
}

pub(super) fn names_in(page: &Value) -> Vec<String> {
    let records = page["records"].as_array().unwrap().iter();
    records
        .map(|record| record["application"].as_str().unwrap_or("-").to_owned())
        .collect()
}
