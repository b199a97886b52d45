//! Starting a reconciliation, following it, and reading what it found.

use askama::Template;
use axum::body::Body;
use axum::response::{IntoResponse, Redirect};
use http::HeaderValue;
use http::header::REFRESH;

use crate::adapters::store::{Findings, Runs};
use crate::listeners::admin::Scope;
use crate::listeners::console::csrf;
use crate::listeners::console::fields::Fields;
use crate::listeners::console::form::Form;
use crate::listeners::console::links::link;
use crate::listeners::console::render::{PageResult, ROWS_PER_PAGE, render, render_with_status};
use crate::listeners::console::visit::Visit;
use crate::logic::audit::reconcile::{
    KeptFinding, ListedFinding, Meaning, Period, Run, RunState, StartedBy,
};
use crate::standards::fsc::{self, ErrorCode, PeerId, Refusal};

/// How far back the form proposes to look.
const DEFAULT_PERIOD_SECONDS: i64 = 7 * 24 * 60 * 60;
/// How often the browser reloads the page of a run that the visitor follows.
const REFRESH_SECONDS: &str = "2";

#[derive(Template)]
#[template(path = "console/reconciliations.html")]
struct RunsPage<'a> {
    visit: &'a Visit,
    fields: &'a Fields<'a>,
    /// The first of the open findings, and how many more there are.
    kept: &'a [KeptFinding],
    more_kept: usize,
    runs: &'a [Run],
    next_page: Option<String>,
}

#[derive(Template)]
#[template(path = "console/reconciliation.html")]
struct RunPage<'a> {
    visit: &'a Visit,
    run: &'a Run,
    findings: Vec<ListedFinding>,
    /// Whether the page reloads by itself.
    is_followed: bool,
}

/// The form that starts a run.
struct StartForm<'a> {
    fields: Fields<'a>,
    /// `None` unless one of our counterparts is chosen.
    peer: Option<PeerId>,
    period: Period,
}

pub(crate) async fn list(visit: Visit) -> PageResult {
    visit.require(&[Scope::Records]).await?;

    // Of a repeated name the first value counts, so this `from` is a default.
    let default_from = visit.local_time(fsc::now() - DEFAULT_PERIOD_SECONDS).date();
    let entered = Form::parse(&format!("{}&from={default_from}", visit.query()));

    let form = StartForm::read(&visit, entered).await?;
    render_list(&visit, &form.fields).await
}

pub(crate) async fn start(visit: Visit, body: Body) -> PageResult {
    let auditor = visit.require(&[Scope::Records]).await?;
    let entered = csrf::read_form(&visit, body).await?;
    let mut form = StartForm::read(&visit, entered).await?;

    let Some(peer) = form.peer else {
        form.fields.report_missing_choice("peer");
        return render_list(&visit, &form.fields).await;
    };
    if !form.fields.are_valid() {
        return render_list(&visit, &form.fields).await;
    }

    let reconciler = &visit.admin.reconciler;
    let id = reconciler
        .start_reconciliation(peer, form.period, auditor.name)
        .await?;

    let mut address = format!("/reconciliations/{id}");
    if let Some(follow) = form.fields.form.get("follow") {
        address = link(&address, [("follow", follow)]);
    }
    Ok(Redirect::to(&address).into_response())
}

pub(crate) async fn show(visit: Visit) -> PageResult {
    visit.require(&[Scope::Records]).await?;
    let store = &visit.admin.store;

    let id = visit.id_in_path().parse().map_err(|_| no_such_run())?;
    let Some(run) = Run::load(store, Runs::One(id)).await?.pop() else {
        return Err(no_such_run());
    };

    let wants_to_follow = Form::parse(visit.query()).get("follow").is_some();
    let is_followed = wants_to_follow && matches!(run.state, RunState::Running);

    let mut response = render(RunPage {
        visit: &visit,
        run: &run,
        findings: run.findings(store).await?,
        is_followed,
    })?;
    if is_followed {
        let seconds = HeaderValue::from_static(REFRESH_SECONDS);
        response.headers_mut().insert(REFRESH, seconds);
    }
    Ok(response)
}

/// The form, and below it the earlier runs.
async fn render_list(visit: &Visit, fields: &Fields<'_>) -> PageResult {
    // The cursor is the ID of the last run on the page before. One run more than fits tells that there is a next page.
    let before = fields.form.parsed("cursor")?.unwrap_or(i64::MAX);
    let wanted = Runs::Before {
        id: before,
        limit: ROWS_PER_PAGE + 1,
    };
    let mut runs = Run::load(&visit.admin.store, wanted).await?;

    let mut next_page = None;
    if runs.len() > ROWS_PER_PAGE {
        runs.truncate(ROWS_PER_PAGE);
        let last_id = runs[ROWS_PER_PAGE - 1].id;
        next_page = Some(format!("/reconciliations?cursor={last_id}"));
    }

    let mut kept = KeptFinding::load(&visit.admin.store, Findings::Open).await?;
    let more_kept = kept.len().saturating_sub(ROWS_PER_PAGE);
    kept.truncate(ROWS_PER_PAGE);

    let page = RunsPage {
        visit,
        fields,
        kept: &kept,
        more_kept,
        runs: &runs,
        next_page,
    };
    render_with_status(fields.status(), page)
}

fn no_such_run() -> Refusal {
    let message = "there is no such reconciliation; old ones are forgotten";
    Refusal::new(ErrorCode::NotFound, message)
}

impl<'a> StartForm<'a> {
    async fn read(visit: &'a Visit, entered: Form) -> Result<Self, Refusal> {
        let counterparts = visit.admin.reconciler.counterparts().await?;

        let mut fields = Fields::new(visit, entered);
        let chosen = fields.add_peer(&counterparts);
        fields.ask_for_choice("peer");
        let period = fields.add_period();

        Ok(Self {
            fields,
            peer: chosen.filter(|peer| counterparts.contains(peer)),
            period,
        })
    }
}

impl RunPage<'_> {
    fn findings_with(&self, meaning: &Meaning) -> Vec<&ListedFinding> {
        self.findings
            .iter()
            .filter(|finding| finding.meaning == *meaning)
            .collect()
    }

    fn link_to_both_halves(&self, finding: &ListedFinding) -> String {
        let path = format!("/transactions/{}", finding.transaction_id);
        link(&path, [("with", self.run.peer.as_str())])
    }
}
