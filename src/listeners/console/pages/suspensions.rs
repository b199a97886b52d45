//! The Peers that are suspended: seeing, suspending and resuming them.

use askama::Template;
use axum::body::Body;
use axum::response::{IntoResponse, Redirect};

use crate::listeners::admin::Scope;
use crate::listeners::console::csrf;
use crate::listeners::console::form::Form;
use crate::listeners::console::render::{PageResult, render};
use crate::listeners::console::visit::Visit;
use crate::logic::audit::reconcile::MAX_REASON_CHARACTERS;
use crate::logic::brakes::ListedSuspension;
use crate::standards::fsc::{Parameters, PeerId, Refusal};
use crate::support::pasted;

#[derive(Template)]
#[template(path = "console/suspensions.html")]
struct ListPage<'a> {
    visit: &'a Visit,
    suspensions: &'a [ListedSuspension],
}

pub(crate) async fn list(visit: Visit) -> PageResult {
    visit.require(&[Scope::Contracts]).await?;
    let suspensions = visit.admin.suspender.list().await?;

    render(ListPage {
        visit: &visit,
        suspensions: &suspensions,
    })
}

pub(crate) async fn suspend(visit: Visit, body: Body) -> PageResult {
    let operator = visit.require(&[Scope::Contracts]).await?;
    let form = csrf::read_form(&visit, body).await?;
    let peer = peer_in(&form)?;
    let service = form.parsed("service")?;
    let Some(reason) = form.parsed("reason")? else {
        return Err(Parameters::invalid("reason", "it is missing"));
    };

    let suspender = &visit.admin.suspender;
    suspender
        .suspend(&peer, service.as_ref(), &reason, &operator.into())
        .await?;
    Ok(Redirect::to("/suspensions").into_response())
}

pub(crate) async fn resume(visit: Visit, body: Body) -> PageResult {
    let operator = visit.require(&[Scope::Contracts]).await?;
    let form = csrf::read_form(&visit, body).await?;
    let peer = peer_in(&form)?;
    let service = form.parsed("service")?;

    let suspender = &visit.admin.suspender;
    suspender
        .resume(&peer, service.as_ref(), None, &operator.into())
        .await?;
    Ok(Redirect::to("/suspensions").into_response())
}

fn peer_in(form: &Form) -> Result<PeerId, Refusal> {
    let typed = form.get("peer").unwrap_or_default();
    pasted::parse(typed).map_err(|error| Parameters::invalid("peer", error))
}

impl ListPage<'_> {
    /// With its name, if we know that.
    fn peer(&self, id: &str) -> String {
        match id.parse() {
            Ok(id) => self.visit.peer_as_text(&id),
            Err(_) => id.to_owned(),
        }
    }
}
