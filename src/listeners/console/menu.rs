//! The links at the top of every page.

use super::links::{NavLink, link};
use super::visit::Visit;
use crate::listeners::admin::Scope;

impl Visit {
    /// The parts of the console that are open to this visitor.
    pub(super) fn menu(&self) -> Vec<NavLink> {
        let mut menu = Vec::new();
        let mut add = |list: &str, name| {
            menu.push(NavLink {
                address: format!("/{list}"),
                name,
                is_current: self.list_in_path() == list,
            });
        };

        add("", self.t("Overview", "Overzicht"));
        if self.may(Scope::Records) {
            add("records", self.t("Calls", "Aanroepen"));
            add("failures", self.t("Failures", "Fouten"));
        }
        if self.may(Scope::Decisions) {
            add("decisions", self.t("Decisions", "Beslissingen"));
        }
        if self.may(Scope::Records) {
            add("reconciliations", self.t("Reconciliation", "Vergelijken"));
        }
        if self.can_see_contracts() {
            add("contracts", self.t("Contracts", "Contracten"));
        }
        if self.may(Scope::Contracts) {
            add("clients", self.t("Applications", "Applicaties"));
            add("suspensions", self.t("Suspensions", "Schorsingen"));
            add("journal", self.t("Journal", "Journaal"));
        }
        menu
    }

    /// Leads to this page in the other language.
    pub(super) fn language_link(&self) -> String {
        let other = self.language.other().tag();
        link(
            "/language",
            [("to", other), ("next", self.path_and_query())],
        )
    }
}
