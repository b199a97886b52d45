//! The first page: what needs attention, how many calls there were, and how far the logs are sealed.

use askama::Template;
use http::StatusCode;

use crate::adapters::store::Log;
use crate::listeners::admin::Scope;
use crate::listeners::console::links;
use crate::listeners::console::render::{PageResult, render_with_status};
use crate::listeners::console::sections::{Attention, SealStatus, Traffic};
use crate::listeners::console::visit::Visit;

const MAX_PEERS_IN_TABLE: usize = 25;

#[derive(Template)]
#[template(path = "console/overview.html")]
struct OverviewPage<'a> {
    visit: &'a Visit,
    attention: Attention<'a>,
    /// `None` if the visitor may not see records.
    traffic: Option<Traffic<'a>>,
    /// Of the logs that the visitor may see.
    seals: Vec<SealStatus>,
}

pub(crate) async fn show(visit: Visit) -> PageResult {
    // Any token will do. Its scopes decide what is on the page.
    visit.require(&[]).await?;

    let mut seals = Vec::new();
    if visit.may(Scope::Records) {
        seals.push(SealStatus::load(&visit.admin, Log::Records).await?);
    }
    if visit.may(Scope::Decisions) {
        seals.push(SealStatus::load(&visit.admin, Log::Decisions).await?);
    }

    let mut traffic = None;
    if visit.may(Scope::Records) {
        traffic = Some(Traffic::load(&visit).await?);
    }

    let status = traffic
        .as_ref()
        .map_or(StatusCode::OK, |it| it.fields.status());
    let page = OverviewPage {
        visit: &visit,
        attention: Attention::gather(&visit, &seals).await?,
        traffic,
        seals,
    };
    render_with_status(status, page)
}
