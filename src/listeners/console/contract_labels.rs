//! How a contract stands, as every page shows it.

use super::badge::{Badge, Tone};
use super::visit::Visit;
use crate::standards::fsc;
use crate::standards::fsc::contract::{Contract, ContractState};

impl Visit {
    pub(super) fn contract_badge(&self, contract: &Contract) -> Badge {
        if self.is_waiting_for_us(contract) {
            return Badge::new(Tone::Wary, self.t("Waiting for us", "Wacht op ons"));
        }

        match contract.state(fsc::now()) {
            ContractState::Proposed => Badge::new(
                Tone::Plain,
                self.t("Waiting for others", "Wacht op anderen"),
            ),
            ContractState::Accepted => {
                Badge::new(Tone::Plain, self.t("Starts later", "Gaat later in"))
            }
            ContractState::Valid => Badge::new(Tone::Good, self.t("In force", "Van kracht")),
            ContractState::Expired => Badge::new(Tone::Plain, self.t("Expired", "Verlopen")),
            ContractState::Rejected => Badge::new(Tone::Bad, self.t("Rejected", "Afgewezen")),
            ContractState::Revoked => Badge::new(Tone::Bad, self.t("Revoked", "Ingetrokken")),
        }
    }

    pub(super) fn is_waiting_for_us(&self, contract: &Contract) -> bool {
        contract.awaits(&self.local().id, fsc::now())
    }
}
