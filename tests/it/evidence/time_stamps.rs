//! Time stamps, from OpenSSL as the authority.

use std::path::Path;
use std::sync::Arc;

use super::setup::{Pair, verdict};
use crate::support::history::DAY;
use crate::support::peer::run;
use crate::support::pki::{Identity, jws_payload};
use crate::support::prelude::*;
use crate::support::server::Server;
use crate::support::text::assert_lacks;

on_both_stores!(evidence_carries_the_earliest_time_stamp_of_both_peers);

const EXTENDED_KEY_USAGE: [u64; 4] = [2, 5, 29, 37];
const ONLY_TIME_STAMPING: &[u8] = b"\x30\x0a\x06\x08\x2b\x06\x01\x05\x05\x07\x03\x08";

async fn start_authority(world: &World) -> (Server, Arc<Identity>) {
    let root = Identity::authority(world.folder.path(), "clock-root", None);
    let signer = root.issue_with("clock", "", new_key(), |params| {
        let mut usage = rcgen::CustomExtension::from_oid_content(
            &EXTENDED_KEY_USAGE,
            ONLY_TIME_STAMPING.to_vec(),
        );
        usage.set_criticality(true);
        params.extended_key_usages.clear();
        params.custom_extensions.push(usage);
    });

    let server = Server::plain().await;
    server.answer(move |request| {
        let signer = signer.clone();
        async move {
            let query = axum::body::to_bytes(request.into_body(), 1024)
                .await
                .unwrap();
            reply(&signer, &query, tempfile::tempdir().unwrap().path()).await
        }
    });
    (server, root)
}

async fn reply(signer: &Identity, query: &[u8], folder: &Path) -> Vec<u8> {
    let settings = "[tsa]\ndefault_tsa = tsa\nserial = serial\nsigner_digest = sha384\ndefault_policy = 1.2.3.4\n\
        digests = sha256\nclock_precision_digits = 3\naccuracy = secs:1\ntsa_name = yes\n";
    std::fs::write(folder.join("settings"), settings).unwrap();
    std::fs::write(folder.join("query"), query).unwrap();

    let mut openssl = tokio::process::Command::new("openssl");
    openssl.args(["ts", "-reply", "-config", "settings", "-queryfile", "query"]);
    openssl.arg("-signer").arg(&signer.pem_path);
    openssl.arg("-inkey").arg(&signer.key_path);
    let output = openssl.current_dir(folder).output().await.unwrap();
    assert!(output.status.success(), "{output:?}");
    output.stdout
}

fn stamping_at(authority: &Server) -> Value {
    json!({"seal": {"time_stamp_url": authority.http() + "/tsr", "time_stamp_interval": "200ms"}})
}

async fn await_stamps(pair: &Pair, condition: &str, count: i64) {
    let query = format!("SELECT count(*) FROM time_stamps WHERE {condition}");
    for peer in [&pair.consumer, &pair.provider] {
        eventually(condition, async || peer.database.number(&query) == count).await;
    }
}

async fn evidence_carries_the_earliest_time_stamp_of_both_peers(kind: Kind) {
    let world = World::on(kind).await;
    let (authority, root) = start_authority(&world).await;
    let pair = Pair::start(&world, stamping_at(&authority)).await;

    let records = [90 * DAY, 80 * DAY, 9, 8, 7].map(|age| world.record(age, json!({})));
    for batch in [0..1, 1..3, 3..5] {
        pair.log(&records[batch.clone()]).await;
        await_stamps(&pair, &format!("size = {}", batch.end), 2).await;
    }
    for peer in [&pair.consumer, &pair.provider] {
        let mut purge = peer.command(&["purge"]);
        purge.env("KERFSTOK_RETENTION__RECORDS", "30d");
        run(purge).await.exits(0);
    }
    await_stamps(&pair, "size = 1", 0).await;

    let good = pair.prove(&records[2], &[]).await.exits(0).json();
    for half in good["halves"].as_array().unwrap() {
        assert_eq!(jws_payload(half["checkpoint"].as_str().unwrap())["size"], 3);
    }

    let anchor = ["--time-stamp-anchor", root.pem_path.to_str().unwrap()];
    let wrong_anchor = [
        "--time-stamp-anchor",
        world.ca.root().pem_path.to_str().unwrap(),
    ];
    assert_lacks(
        &verdict(&world, &good, &anchor, 0, "attests").await,
        "came to be",
    );
    assert_lacks(
        &verdict(&world, &good, &[], 0, "--time-stamp-anchor").await,
        "attests",
    );
    verdict(&world, &good, &wrong_anchor, 1, "does not chain").await;

    let mut swapped = good.clone();
    swapped["halves"][0]["time_stamp"] = good["halves"][1]["time_stamp"].clone();
    verdict(&world, &swapped, &[], 1, "over something else").await;

    // A damaged stamp costs only itself.
    pair.consumer
        .database
        .tamper("UPDATE time_stamps SET token = substr(token, 2)");
    let evidence = pair.prove(&records[2], &[]).await.exits(0).json();
    verdict(&world, &evidence, &anchor, 0, "There is no time stamp").await;
}

#[tokio::test]
async fn an_authority_that_fails_or_hangs_holds_up_no_seal() {
    let world = World::new().await;
    let authority = Server::plain().await;
    authority.always("no time stamp");
    let pair = Pair::start(&world, stamping_at(&authority)).await;

    pair.log(&[world.record(9, json!({}))]).await;
    pair.consumer
        .await_output("not in the form of RFC 3161")
        .await;

    authority.answer(|_| std::future::pending::<()>());
    let record = world.record(8, json!({}));
    pair.log(std::slice::from_ref(&record)).await;
    let evidence = pair.prove(&record, &[]).await.exits(0).json();
    verdict(&world, &evidence, &[], 0, "There is no time stamp").await;
}
