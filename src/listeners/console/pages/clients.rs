//! Our own applications, and what each may call.

use askama::Template;
use http::StatusCode;

use crate::listeners::admin::Scope;
use crate::listeners::console::links::link;
use crate::listeners::console::render::{PageResult, render_with_status};
use crate::listeners::console::visit::Visit;
use crate::listeners::outway::ClientSummary;

#[derive(Template)]
#[template(path = "console/clients.html")]
struct ClientsPage<'a> {
    visit: &'a Visit,
    clients: &'a [ClientSummary],
}

pub(crate) async fn list(visit: Visit) -> PageResult {
    visit.require(&[Scope::Contracts]).await?;

    let page = ClientsPage {
        visit: &visit,
        clients: &visit.admin.outway_clients,
    };
    render_with_status(StatusCode::OK, page)
}

impl ClientsPage<'_> {
    /// `None` if the visitor may not see calls.
    fn link_to_calls(&self, client: &ClientSummary) -> Option<String> {
        let address = link("/records", [("application", client.name.as_str())]);
        self.visit.may(Scope::Records).then_some(address)
    }
}
