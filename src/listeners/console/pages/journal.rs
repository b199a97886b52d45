//! The journal: who did what to contracts, retention and restores.

use askama::Template;

use crate::adapters::store::{Act, JournalQuery};
use crate::listeners::admin::Scope;
use crate::listeners::console::fields::Fields;
use crate::listeners::console::form::Form;
use crate::listeners::console::render::{PageResult, ROWS_PER_PAGE, render_with_status};
use crate::listeners::console::visit::Visit;
use crate::logic::audit::journal::{Journal, JournalLine, JournalPage};
use crate::standards::fsc::Order;
use crate::support::period::{BetweenSeconds, Period};

const PARAMETERS: &[&str] = &["contract", "from", "until", "cursor"];

#[derive(Template)]
#[template(path = "console/journal.html")]
struct ListPage<'a> {
    visit: &'a Visit,
    fields: &'a Fields<'a>,
    lines: &'a [JournalLine],
    next_page: Option<String>,
}

pub(crate) async fn list(visit: Visit) -> PageResult {
    visit.require(&[Scope::Contracts]).await?;
    let journal = Journal::new(visit.admin.checkpoint_signer.clone());

    let form = Form::parse_strictly(visit.query(), PARAMETERS)?;
    let mut fields = Fields::new(&visit, form);
    let contract = fields.add_text("contract", "Contract");
    let period = fields.add_period();

    let mut query = JournalQuery {
        subject: None,
        period: Period::of_seconds(BetweenSeconds {
            after: period.after,
            before: period.before,
        }),
        order: Order::Descending,
        cursor: fields.form.parsed("cursor")?,
        limit: ROWS_PER_PAGE,
    };
    if let Some(prefix) = contract {
        query.subject = Some(journal.find_contract(&prefix).await?);
    }

    let found = if fields.are_valid() {
        journal.page(&query).await?
    } else {
        JournalPage::default()
    };
    let page = ListPage {
        visit: &visit,
        fields: &fields,
        lines: &found.lines,
        next_page: found
            .next
            .map(|cursor| fields.form.link_to_cursor("/journal", cursor)),
    };
    render_with_status(fields.status(), page)
}

impl Visit {
    pub(in crate::listeners::console) fn act(&self, line: &JournalLine) -> &'static str {
        let Some(act) = line.act else {
            return self.t("Not genuine", "Niet echt");
        };

        match act {
            Act::Open => self.t("Opening entry", "Beginstand"),
            Act::Propose => self.t("We proposed", "Wij stelden voor"),
            Act::Accept => self.t("We accepted", "Wij accepteerden"),
            Act::Reject => self.t("We rejected", "Wij wezen af"),
            Act::Revoke => self.t("We revoked", "Wij trokken in"),
            Act::Renew => self.t("We signed again", "Wij tekenden opnieuw"),
            Act::Receive => self.t("Signature received", "Handtekening ontvangen"),
            Act::Learn => self.t("Taken from a Peer's list", "Overgenomen van een Peer"),
            Act::Retention => self.t("Retention changed", "Bewaartermijn gewijzigd"),
            Act::Purge => self.t("Purged", "Opgeschoond"),
            Act::Loss => self.t("Commits lost", "Gegevens verloren"),
            Act::Restore => self.t("Restore declared", "Herstel gemeld"),
            Act::Adopt => self.t("State after the restore", "Stand na het herstel"),
            Act::Import => self.t("Imported", "Geïmporteerd"),
            Act::Keep => self.t("Finding kept", "Bevinding bewaard"),
            Act::Dismiss => self.t("Finding dismissed", "Bevinding afgedaan"),
            Act::Forget => self.t("Finding removed", "Bevinding verwijderd"),
            Act::Guard => self.t("Rows signed", "Rijen ondertekend"),
            Act::Suspend => self.t("Peer suspended", "Peer geschorst"),
            Act::Resume => self.t("Peer resumed", "Schorsing opgeheven"),
        }
    }
}
