//! The Manager's proofs, held against somebody else's implementation of the tree.

use base64::prelude::{BASE64_URL_SAFE_NO_PAD, Engine};
use ct_merkle::mem_backed_tree::MemoryBackedTree;

use crate::support::history::{DAY, nth};
use crate::support::pki::jws_payload;
use crate::support::prelude::*;

on_both_stores!(proofs_hold_across_blocks_a_purge_and_a_lost_index);

/// Three whole blocks and a part of one.
const RECORDS: usize = 3300;
/// They end within the second block.
const OLD_RECORDS: usize = 1100;
/// At and around the edges of blocks, of the cut and of the tree.
const PLACES: [usize; 11] = [0, 1, 1023, 1024, 1099, 1100, 1101, 2047, 2048, 3072, 3299];

/// A provider, and the consumer's tree as it must be there.
struct Proved {
    world: World,
    provider: Peer,
    records: Vec<Value>,
    tree: MemoryBackedTree<sha2::Sha256, Vec<u8>>,
}

async fn proofs_hold_across_blocks_a_purge_and_a_lost_index(kind: Kind) {
    let mut proved = Proved::start(kind).await;
    proved.assert_proofs_from(0).await;

    let mut purge = proved.provider.command(&["purge"]);
    purge.env("KERFSTOK_RETENTION__RECORDS", "30d");
    crate::support::peer::run(purge).await.exits(0);
    proved.assert_proofs_from(OLD_RECORDS).await;

    // As in a log that release 0.1.0 has sealed, and then with a gap.
    let count = "SELECT count(*) FROM tree_blocks";
    let stored = proved.provider.database.number(count);
    for lost in ["true", "number = 1"] {
        proved.provider.kill();
        proved
            .provider
            .database
            .tamper(&format!("DELETE FROM tree_blocks WHERE {lost}"));
        proved.provider.start().await;

        eventually("it has caught up", async || {
            proved.provider.database.number(count) == stored
        })
        .await;
        proved.assert_proofs_from(OLD_RECORDS).await;
    }
}

#[tokio::test]
async fn a_changed_row_gets_no_proof_and_harms_no_other_block() {
    let proved = Proved::start(Kind::Sqlite).await;
    let change = format!(
        "UPDATE records SET created_at = created_at + 1 WHERE position = {}",
        nth(0)
    );
    proved.provider.database.tamper(&change);

    let call = proved
        .provider
        .manager(&proved.world.consumer, "/v1/logs/proof?index=0");
    call.send()
        .await
        .refused(503, "MANAGER", "ERROR_CODE_UNAVAILABLE");
    proved.assert_proof_of(1200).await;
}

#[tokio::test]
async fn a_peer_gets_proofs_of_its_own_records_only() {
    let world = World::new().await;
    let provider = world.sealing_inway(json!({})).await;
    let id = world.pass_through(&provider, json!({})).await;
    provider
        .import(&vec![world.record(0, json!({"transaction_id": id})); 20])
        .await;
    provider.await_sealed().await;
    let target = format!("/v1/logs/proof?transaction_id={id}");

    let own = provider
        .manager(&world.consumer, &target)
        .send()
        .await
        .ok()
        .json();
    assert_eq!(own["records"].as_array().unwrap().len(), 16);
    assert!(own["left_out"].as_u64().unwrap() >= 4);

    for target in [&target, "/v1/logs/proof?index=0"] {
        let answer = provider
            .manager(&world.stranger, target)
            .send()
            .await
            .ok()
            .json();
        assert_eq!(answer["records"], json!([]));
        assert_eq!([&answer["unsealed"], &answer["left_out"]], [0, 0]);
    }
    for bad in [
        "proof",
        "proof?index=-1",
        "proof?transaction_id=1",
        "consistency",
    ] {
        let call = provider.manager(&world.consumer, &format!("/v1/logs/{bad}"));
        call.send()
            .await
            .refused(400, "MANAGER", "ERROR_CODE_INVALID_PARAMETER");
    }
}

impl Proved {
    async fn start(kind: Kind) -> Self {
        let world = World::on(kind).await;
        let mut provider = world.peer(&world.provider, json!({"seal": {"interval": "100ms"}}));
        let of_stranger = json!({"source": {"outway_peer_id": world.stranger.id}});

        let mut records = Vec::new();
        let mut all = Vec::new();
        let mut tree = MemoryBackedTree::new();
        for number in 0..RECORDS {
            let days = if number < OLD_RECORDS { 100 } else { 1 };
            let record = world.record(days * DAY - number as i64 * 2, json!({}));
            tree.push(serde_json_canonicalizer::to_vec(&record).unwrap());
            records.push(record.clone());
            all.push(record);

            if number % 3 == 0 {
                all.push(world.record(days * DAY - number as i64 * 2, of_stranger.clone()));
            }
        }
        provider.import(&all).await;
        provider.start().await;
        provider.await_sealed().await;

        Self {
            world,
            provider,
            records,
            tree,
        }
    }

    async fn assert_proofs_from(&self, first_kept: usize) {
        for place in PLACES {
            let consistency = self.get(&format!("consistency?size={place}")).await;

            if place >= first_kept {
                self.assert_proof_of(place).await;
            } else {
                assert_eq!(
                    self.get(&format!("proof?index={place}")).await["records"],
                    json!([])
                );
            }

            if place >= first_kept.max(1) {
                let expected = self.tree.prove_consistency(RECORDS - place);
                assert_eq!(
                    bytes_of(&consistency["path"]),
                    expected.as_bytes(),
                    "{place}"
                );
            } else if place > 0 {
                assert!(consistency["path"].is_null());
            }
        }
    }

    async fn assert_proof_of(&self, index: usize) {
        let record = &self.records[index];
        let by_id = format!(
            "proof?transaction_id={}",
            record["transaction_id"].as_str().unwrap()
        );

        for target in [by_id, format!("proof?index={index}")] {
            let answer = self.get(&target).await;
            let proved = &answer["records"][0];

            assert_eq!(
                jws_payload(answer["checkpoint"].as_str().unwrap())["size"],
                RECORDS
            );
            assert_eq!(proved["record"], *record);
            assert_eq!(proved["inclusion"]["index"], index);
            assert_eq!(
                bytes_of(&proved["inclusion"]["path"]),
                self.tree.prove_inclusion(index).as_bytes()
            );
        }
    }

    async fn get(&self, target: &str) -> Value {
        let call = self
            .provider
            .manager(&self.world.consumer, &format!("/v1/logs/{target}"));
        call.send().await.ok().json()
    }
}

fn bytes_of(path: &Value) -> Vec<u8> {
    let hashes = path.as_array().unwrap().iter();
    hashes
        .flat_map(|hash| {
            BASE64_URL_SAFE_NO_PAD
                .decode(hash.as_str().unwrap())
                .unwrap()
        })
        .collect()
}
