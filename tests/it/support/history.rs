//! Logs with a past.

use ct_merkle::mem_backed_tree::MemoryBackedTree;
use serde_json::{Value, json};

use super::peer::{Peer, Ran};
use super::pki::{Identity, base64url, jws_payload};
use super::values::{merged, new_id, now};
use super::waiting::eventually;
use super::world::{World, parking};

/// In seconds.
pub(crate) const DAY: i64 = 86_400;

/// What a database of release 0.1.0 is like once it has been migrated.
pub(crate) const FORGET_JOURNAL: &str =
    "DELETE FROM journal; UPDATE heads SET position = 0 WHERE log = 'journal'";

/// The SQL for the position of the record with this number, from 0.
pub(crate) fn nth(number: usize) -> String {
    format!("(SELECT position FROM records ORDER BY position LIMIT 1 OFFSET {number})")
}

/// The other gateway's record of the same call.
pub(crate) fn mirrored(record: &Value) -> Value {
    let direction = if record["direction"] == "DIRECTION_INCOMING" {
        "DIRECTION_OUTGOING"
    } else {
        "DIRECTION_INCOMING"
    };
    merged(record.clone(), json!({"direction": direction}))
}

/// By somebody else's implementation of the tree.
pub(crate) fn merkle_root(records: &[Value]) -> String {
    let mut tree = MemoryBackedTree::<sha2::Sha256, Vec<u8>>::new();
    for record in records {
        tree.push(serde_json_canonicalizer::to_vec(record).unwrap());
    }
    base64url(tree.root().as_bytes())
}

impl World {
    /// The provider's record of a call by the consumer, this many seconds ago.
    pub(crate) fn record(&self, age: i64, changes: Value) -> Value {
        let record = json!({
            "transaction_id": new_id(),
            "direction": "DIRECTION_INCOMING",
            "grant_hash": parking(),
            "service_name": "parking",
            "source": {
                "type": "SOURCE_TYPE_SOURCE",
                "outway_peer_id": self.consumer.id,
            },
            "destination": {
                "type": "DESTINATION_TYPE_DESTINATION",
                "service_peer_id": self.provider.id,
            },
            "created_at": now() - age,
        });
        merged(record, changes)
    }

    /// The provider's Inway, which seals at once.
    pub(crate) async fn sealing_inway(&self, changes: Value) -> Peer {
        let settings = json!({"seal": {"interval": "100ms"}});
        self.inway(merged(settings, changes)).await
    }
}

impl Peer {
    /// Puts these records in the log, whosever they are and however old.
    pub(crate) async fn import(&self, records: &[Value]) {
        let file = format!("{}.jsonl", new_id());
        let lines: String = records.iter().map(|record| format!("{record}\n")).collect();
        std::fs::write(self.path(&file), lines).unwrap();

        let import = ["import", "--foreign", "--expired", &file];
        self.run(&import).await.exits(0);
    }

    /// Returns when all that is in the logs has been sealed.
    pub(crate) async fn await_sealed(&self) {
        eventually("everything is sealed", async || {
            !self.run(&["verify"]).await.stdout.contains("not sealed")
        })
        .await;
    }

    /// The payload of the checkpoint that this Peer serves to `reader`.
    pub(crate) async fn checkpoint_for(&self, reader: &Identity) -> Value {
        let call = self.manager(reader, "/v1/logs/checkpoint");
        let answer = call.send().await.ok().json();

        jws_payload(answer["checkpoint"].as_str().unwrap())
    }

    /// Compares this Peer's log with that of `other`. The report is in JSON.
    pub(crate) async fn reconcile(&self, other: &Peer, more: &[&str]) -> Ran {
        let arguments = [
            "reconcile",
            "--peer",
            &other.identity.id,
            "--manager",
            &other.address("manager"),
            "--format",
            "json",
        ];

        self.run(&[&arguments, more].concat()).await
    }
}
