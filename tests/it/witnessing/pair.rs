//! Two Peers that compare their logs, with a relay between them.

use std::sync::{Arc, Mutex};

use http::StatusCode;

use crate::support::history::{DAY, mirrored};
use crate::support::peer::Ran;
use crate::support::prelude::*;
use crate::support::server::Server;

pub(super) const LAST_HOUR: [&str; 2] = ["--after", "1h"];
/// More than a first run reads whole.
pub(super) const MANY: usize = 1100;

/// The consumer reaches the provider's Manager through a relay, which counts and can interfere.
pub(super) struct Pair {
    pub(super) world: World,
    pub(super) consumer: Peer,
    pub(super) provider: Peer,
    pub(super) relay: Server,
    pub(super) relayed: Arc<Mutex<Relayed>>,
}

/// Given a target and the provider's answer to it, it may change that answer.
pub(super) type Interference = Box<dyn FnMut(&str, &mut StatusCode, &mut Value) + Send>;

#[derive(Default)]
pub(super) struct Relayed {
    pub(super) records: usize,
    pub(super) interference: Option<Interference>,
}

impl Pair {
    /// With this many matching calls of about ten days ago.
    pub(super) async fn with_calls(world: World, count: usize) -> Self {
        let provider = world.sealing_inway(json!({})).await;
        let relay = Server::of(&world.provider).await;
        let relayed = Arc::<Mutex<Relayed>>::default();

        let port = provider.port("manager");
        let caller = world.consumer.clone();
        let shared = relayed.clone();
        relay.answer(move |request| {
            let target = request.uri().path_and_query().unwrap().to_string();
            let call = Call::get(port, &target).by(&caller);
            let shared = shared.clone();

            async move {
                let reply = call.send().await;
                let mut status = StatusCode::from_u16(reply.status).unwrap();
                let mut answer: Value = serde_json::from_slice(&reply.body).unwrap_or_default();

                let mut shared = shared.lock().unwrap();
                shared.records += answer["records"].as_array().map_or(0, Vec::len);
                if let Some(interfere) = &mut shared.interference {
                    interfere(&target, &mut status, &mut answer);
                }
                (status, axum::Json(answer))
            }
        });

        let pair = Self {
            consumer: world.peer(&world.consumer, json!({})),
            world,
            provider,
            relay,
            relayed,
        };
        let ages = (0..count as i64).map(|number| 10 * DAY - number);
        let calls = Vec::from_iter(ages.map(|age| pair.world.record(age, json!({}))));
        let calls = Vec::from_iter(&calls);
        pair.add(&calls, &calls).await;
        pair
    }

    /// Both lists have the provider's half of each call.
    pub(super) async fn add(&self, ours: &[&Value], theirs: &[&Value]) {
        if !ours.is_empty() {
            let ours = Vec::from_iter(ours.iter().copied().map(mirrored));
            self.consumer.import(&ours).await;
        }
        if !theirs.is_empty() {
            let theirs = Vec::from_iter(theirs.iter().copied().cloned());
            self.provider.import(&theirs).await;
            self.provider.await_sealed().await;
        }
    }

    pub(super) async fn purge(&mut self, retention: &str) {
        self.provider.settings["retention"] = json!({"records": retention});
        self.provider
            .run(&["purge", "--trust-clock"])
            .await
            .exits(0);
    }

    pub(super) async fn run(&self, flags: &[&str]) -> Ran {
        let manager = self.relay.https();
        let mut arguments = vec!["reconcile", "--peer", &self.world.provider.id];
        arguments.extend(["--manager", &manager, "--format", "json"]);
        arguments.extend(flags);
        self.consumer.run(&arguments).await
    }

    pub(super) async fn objections(&self, flags: &[&str]) -> String {
        self.run(flags).await.exits(1).json()["history"].to_string()
    }

    pub(super) async fn findings(&self, arguments: &[&str]) -> Ran {
        self.consumer
            .run(&[&["findings"], arguments].concat())
            .await
    }

    /// Since this was last asked.
    pub(super) fn records_read(&self) -> usize {
        std::mem::take(&mut self.relayed.lock().unwrap().records)
    }

    pub(super) fn interfere(
        &self,
        how: impl FnMut(&str, &mut StatusCode, &mut Value) + Send + 'static,
    ) {
        self.relayed.lock().unwrap().interference = Some(Box::new(how));
    }

    pub(super) async fn served_checkpoint(&self) -> Value {
        let call = self
            .provider
            .manager(&self.world.consumer, "/v1/logs/checkpoint");
        call.send().await.ok().json()
    }

    pub(super) fn serve_checkpoint(&self, checkpoint: Value) {
        self.interfere(move |target, _, answer| {
            if target.ends_with("/checkpoint") {
                *answer = checkpoint.clone();
            }
        });
    }

    pub(super) async fn freeze_checkpoint(&self) {
        self.serve_checkpoint(self.served_checkpoint().await);
    }
}

pub(super) fn listed(report: &Value, list: &str) -> Vec<String> {
    ids(report[list].as_array().unwrap())
}
