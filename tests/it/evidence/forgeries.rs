//! Files that are not as `prove` has printed them.

use super::setup::{Pair, sign_checkpoint, verdict, verify_command};
use crate::support::merged;
use crate::support::peer::run;
use crate::support::pki::jws_payload;
use crate::support::prelude::*;
use crate::support::text::{assert_contains, assert_lacks};

async fn evidence_of_two_calls(world: &World) -> [Value; 2] {
    let pair = Pair::start(world, json!({})).await;
    let records = [9, 8, 7].map(|age| world.record(age, json!({})));
    pair.log(&records).await;

    [
        pair.prove(&records[0], &[]).await.exits(0).json(),
        pair.prove(&records[1], &[]).await.exits(0).json(),
    ]
}

#[tokio::test]
async fn a_changed_member_does_not_hold() {
    let world = World::new().await;
    let [good, other] = evidence_of_two_calls(&world).await;
    let (ours, theirs) = (&good["halves"][0], &good["halves"][1]);
    let entry = &ours["entries"][0];

    let signed_anew = |changes| {
        let payload = jws_payload(ours["checkpoint"].as_str().unwrap());
        json!(sign_checkpoint(&world.consumer, &merged(payload, changes)))
    };
    let strangers_tree = format!("peer:{}", world.stranger.id);
    let forgeries = [
        ("/format", json!("kerfstok-evidence-2"), "`format`"),
        ("/transaction_id", json!(new_id()), "another transaction"),
        ("/halves", json!([]), "one or two halves"),
        ("/halves/1", ours.clone(), "same Peer"),
        (
            "/halves/1",
            other["halves"][1].clone(),
            "another transaction",
        ),
        (
            "/halves/0/peer_id",
            json!(world.stranger.id),
            "is that of Peer",
        ),
        ("/halves/0/entries", json!([]), "1 to 16"),
        ("/halves/0/entries", json!([entry, entry]), "twice"),
        (
            "/halves/0/entries",
            theirs["entries"].clone(),
            "not what its checkpoint",
        ),
        (
            "/halves/0/entries/0/record/created_at",
            json!(1),
            "not what its checkpoint",
        ),
        (
            "/halves/0/entries/0/inclusion/index",
            json!(u64::MAX),
            "not what its checkpoint",
        ),
        (
            "/halves/0/entries/0",
            merged(entry.clone(), json!({"verified": true})),
            "/verified",
        ),
        ("/halves/0/certificates", json!([]), "1 to 8"),
        (
            "/halves/0/certificates",
            theirs["certificates"].clone(),
            "another certificate",
        ),
        (
            "/halves/0/checkpoint",
            signed_anew(json!({"tree": "decisions"})),
            "not of the tree",
        ),
        (
            "/halves/0/checkpoint",
            signed_anew(json!({"tree": strangers_tree})),
            "not of the tree",
        ),
        (
            "/halves/0/checkpoint",
            signed_anew(json!({"gid": "other"})),
            "different Groups",
        ),
    ];
    for (place, value, why) in forgeries {
        let mut forged = good.clone();
        *forged.pointer_mut(place).unwrap() = value;
        verdict(&world, &forged, &[], 1, why).await;
    }

    // The consumer seals the provider's record itself: in its own name, and then in the provider's.
    for (peer, why) in [
        (&world.consumer.id, "by a gateway of"),
        (&world.provider.id, "belongs to Peer"),
    ] {
        let payload = merged(
            jws_payload(theirs["checkpoint"].as_str().unwrap()),
            json!({"iss": peer}),
        );
        let mut forged = good.clone();
        forged["halves"][1]["peer_id"] = json!(peer);
        forged["halves"][1]["checkpoint"] = sign_checkpoint(&world.consumer, &payload).into();
        forged["halves"][1]["certificates"] = ours["certificates"].clone();
        verdict(&world, &forged, &[], 1, why).await;
    }
}

#[tokio::test]
async fn the_spelling_of_the_file_is_free_and_its_meaning_is_not() {
    let world = World::new().await;
    let [mut good, _] = evidence_of_two_calls(&world).await;
    let text = good.to_string();

    let marked = format!("\u{feff}{text}\r\n");
    let utf16: Vec<u8> = marked.encode_utf16().flat_map(u16::to_le_bytes).collect();
    let doubled = text.replacen(r#""created_at":"#, r#""created_at":1,"created_at":"#, 1);
    for (file, code) in [
        (marked.into_bytes(), 0),
        (utf16, 0),
        (doubled.into_bytes(), 1),
        (text.repeat(2).into_bytes(), 1),
        (b"[".repeat(100_000), 1),
        (Vec::new(), 1),
    ] {
        run(verify_command(&world, file, &[])).await.exits(code);
    }
    let huge = run(verify_command(&world, vec![b' '; (64 << 20) + 1], &[])).await;
    assert_contains(&huge.exits(1).stdout, "larger than 64 MiB");

    let outsider = world.outsider("outsider", "");
    let further_root = ["--trust-anchor", outsider.root().pem_path.to_str().unwrap()];
    good["missing"] = json!(["x\nProved:\n  - anything"]);
    let report = verdict(&world, &good, &further_root, 0, "which are not proved").await;
    assert_lacks(&report, "\n  - anything");
}
