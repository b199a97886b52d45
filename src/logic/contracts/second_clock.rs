//! Checks our clock against those of other Peers, before something is done that can never be undone.

use futures_util::future::join_all;

use super::negotiator::Negotiator;
use crate::adapters::peer_client::ManagerClient;
use crate::adapters::store::StoreError;
use crate::standards::fsc::contract::Content;
use crate::standards::fsc::{self, ErrorCode, PeerId, Refusal, rfc3339};
use crate::support::other_clocks::agrees_with_ours;

/// The most Managers that a command asks for the time.
const MAX_WITNESSES: usize = 8;

/// What another Peer's Manager says that the time is.
struct Reading {
    peer: PeerId,
    time: i64,
}

impl Negotiator {
    /// Asks some Managers for the time, the Directories first. `other_clocks` then knows what they said.
    pub(crate) async fn consult_other_clocks(&self) -> Result<(), StoreError> {
        let mut managers: Vec<_> = self.other_directories().collect();

        let snapshot = self.cache.current().await?;
        let known = snapshot
            .peers()
            .map(|peer| (&peer.id, &peer.manager_address));
        let role = self.role();
        let configured = role.grant_managers.iter().chain(&role.other_managers);
        for (id, address) in configured.chain(known) {
            if id != self.own_id() && managers.iter().all(|manager| manager.peer() != id) {
                managers.push(self.client.manager(id, address));
            }
            if managers.len() >= MAX_WITNESSES {
                break;
            }
        }

        join_all(managers.iter().map(ManagerClient::time)).await;
        Ok(())
    }

    /// Refuses if the other Peers on the contract contradict our clock, and no Directory bears it out.
    pub(super) async fn check_clock(&self, content: &Content) -> Result<(), Refusal> {
        let Some(Reading { peer, time }) = self.contradiction(content).await else {
            return Ok(());
        };

        let message = format!(
            "nothing is signed, because a clock is wrong: it is {} here, and {} at Peer {peer}",
            rfc3339(fsc::now()),
            rfc3339(time)
        );
        Err(Refusal::new(ErrorCode::ContractStateConflict, message))
    }

    /// The date for a rejection or a revocation, which a wrong clock must never hold back.
    pub(super) async fn time_of_ending(&self, content: &Content) -> i64 {
        let lifetime = content.created_at..content.not_after;

        // Only then is it worth a delay, and only then do the contract's own dates say which clock is wrong.
        if !lifetime.contains(&fsc::now())
            && let Some(reading) = self.contradiction(content).await
            && lifetime.contains(&reading.time)
        {
            return reading.time;
        }
        fsc::now()
    }

    /// `None` also when nobody answers: a Peer that is down must not stop us from signing.
    async fn contradiction(&self, content: &Content) -> Option<Reading> {
        let bears_us_out = |reading: &Reading| agrees_with_ours(reading.time);

        let mut readings = self.read_clocks(content.peers.iter().collect()).await;
        if readings.is_empty() || readings.iter().any(bears_us_out) {
            return None;
        }

        let role = self.role();
        let directories = role.directories.iter().map(|one| &one.peer_id);
        let second_opinions = self.read_clocks(directories.collect()).await;
        if second_opinions.iter().any(bears_us_out) {
            return None;
        }
        readings.pop()
    }

    async fn read_clocks(&self, mut peers: Vec<&PeerId>) -> Vec<Reading> {
        peers.retain(|peer| *peer != self.own_id());

        let questions: Vec<_> = peers.into_iter().map(|id| self.read_clock(id)).collect();
        join_all(questions).await.into_iter().flatten().collect()
    }

    async fn read_clock(&self, peer: &PeerId) -> Option<Reading> {
        let manager = self.manager_of(peer).await.ok()?;
        Some(Reading {
            time: manager.time().await?,
            peer: peer.clone(),
        })
    }
}
