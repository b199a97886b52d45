//! The last step of the tour: a call is proved to somebody who has only the Group's root.

use std::time::Duration;

use anyhow::ensure;

use super::group::Group;
use super::narration::{say, say_indented};
use crate::adapters::peer_client::ManagerClient;
use crate::adapters::store::{Log, StoreError};
use crate::logic::audit::evidence::{Checker, Choice, Collector, Sources};
use crate::logic::audit::{CheckpointSigner, Sealer};
use crate::pki::development::{CONSUMER, PROVIDER};
use crate::standards::fsc::contract::Contract;
use crate::standards::fsc::{GrantHash, PeerId, TransactionId};

/// The provider must have sealed the call.
pub(super) async fn show_proof(group: &Group, id: TransactionId) -> anyhow::Result<()> {
    let consumer = group.peer(CONSUMER);
    let local = consumer.client.local();
    let signer = CheckpointSigner::new(consumer.store().await?, local.clone());
    Sealer::new(signer.clone()).seal(Log::Records).await?;

    let collector = Collector {
        local,
        signer: &signer,
        sources: group,
        id,
        choice: Choice::default(),
        with_contract: true,
        decisions: None,
        patience: Duration::from_secs(15),
    };
    let checker = Checker {
        group: local.trust.clone(),
        authorities: None,
    };
    let report = checker.check(&collector.collect().await?);

    say!("  `kerfstok prove {id}` makes one file. Of that, `kerfstok verify-evidence` says:\n")?;
    say_indented("  ", report.to_string().as_bytes())?;
    ensure!(report.holds(), "the evidence does not hold");
    Ok(())
}

/// As the consumer finds them.
impl Sources for Group {
    async fn manager_of(&self, peer: &PeerId) -> Result<ManagerClient, String> {
        let found = self
            .peers
            .iter()
            .find(|known| known.member.id == peer.as_str());
        let address = &found.unwrap_or(self.peer(PROVIDER)).manager_address;
        Ok(self.peer(CONSUMER).client.manager(peer, address))
    }

    /// The provider's Manager lists it.
    async fn contract_of(&self, _: &GrantHash) -> Result<Option<Contract>, StoreError> {
        Ok(None)
    }
}
