//! One kept finding: reading it, downloading its evidence, and dismissing it.

use askama::Template;
use axum::body::Body;
use axum::response::{IntoResponse, Redirect};
use http::header::{CONTENT_DISPOSITION, CONTENT_TYPE};

use crate::listeners::admin::Scope;
use crate::listeners::console::csrf;
use crate::listeners::console::form::Form;
use crate::listeners::console::links::link;
use crate::listeners::console::render::{PageResult, render};
use crate::listeners::console::visit::Visit;
use crate::logic::audit::reconcile::{KeptFinding, MAX_REASON_CHARACTERS};
use crate::standards::fsc::{ErrorCode, Parameters, Refusal};

#[derive(Template)]
#[template(path = "console/finding.html")]
struct FindingPage<'a> {
    visit: &'a Visit,
    finding: &'a KeptFinding,
}

pub(crate) async fn show(visit: Visit) -> PageResult {
    visit.require(&[Scope::Records]).await?;
    let finding = find(&visit, &Form::parse(visit.query())).await?;

    render(FindingPage {
        visit: &visit,
        finding: &finding,
    })
}

pub(crate) async fn download(visit: Visit) -> PageResult {
    visit.require(&[Scope::Records]).await?;
    let finding = find(&visit, &Form::parse(visit.query())).await?;
    let json = finding.export(&visit.admin.store).await?;

    let disposition = format!("attachment; filename=\"finding-{}.json\"", finding.id);
    let headers = [
        (CONTENT_TYPE, "application/json".to_owned()),
        (CONTENT_DISPOSITION, disposition),
    ];
    Ok((headers, json).into_response())
}

pub(crate) async fn dismiss(visit: Visit, body: Body) -> PageResult {
    let auditor = visit.require(&[Scope::Records]).await?;
    let form = csrf::read_form(&visit, body).await?;
    let finding = find(&visit, &form).await?;
    let Some(reason) = form.parsed("reason")? else {
        return Err(Parameters::invalid("reason", "it is missing"));
    };

    let ids = vec![finding.id.clone()];
    KeptFinding::dismiss(&visit.admin.checkpoint_signer, ids, &auditor.into(), reason).await?;

    let address = link("/reconciliations/finding", [("id", finding.id.as_str())]);
    Ok(Redirect::to(&address).into_response())
}

async fn find(visit: &Visit, form: &Form) -> Result<KeptFinding, Refusal> {
    let id = form.get("id").unwrap_or_default();
    let found = KeptFinding::with_id(&visit.admin.store, id).await?;
    found.ok_or_else(|| Refusal::new(ErrorCode::NotFound, "there is no such finding"))
}

impl FindingPage<'_> {
    fn link_to_both_halves(&self, transaction_id: &str) -> String {
        let path = format!("/transactions/{transaction_id}");
        link(&path, [("with", self.finding.there.as_str())])
    }
}
