//! The demo's story. Everything that it prints comes from real calls.

use std::io;
use std::sync::Arc;
use std::time::Duration;

use anyhow::{Context, bail, ensure};
use bytes::Bytes;
use http::{Method, Request, StatusCode};

use super::cast::{CALLS, Call, DIRECT_CALL, MEMBERS};
use super::contracts;
use super::group::Group;
use super::narration::{say, say_indented};
use super::proof::show_proof;
use crate::adapters::export::{Exporter, Format};
use crate::adapters::net::Limits;
use crate::adapters::proxy::{Protocol, Upstream};
use crate::adapters::store::Log;
use crate::app::cli::{open, reconciliation_output};
use crate::logic::audit::reconcile::{Expectations, Reconciliation};
use crate::logic::audit::{CheckpointSigner, Sealer};
use crate::logic::decision_log::{Auditor, DecisionLog, WayIn};
use crate::logic::txlog::RecordStream;
use crate::pki::development::{CONSUMER, Member, PRINCIPAL, PROVIDER, PUBLISHER, STRANGER};
use crate::pki::tls::{ClientTls, ExpectedServer};
use crate::standards::fsc::{PeerId, Query, Record, TransactionId, header, rfc3339};

const MAX_ANSWER_BYTES: usize = 64 * 1024;
const CALL_TIMEOUT: Duration = Duration::from_secs(30);

/// What a call through the Outway came back with.
struct Answer {
    transaction: TransactionId,
    status: StatusCode,
}

/// Returns the last call that was allowed, for the reader to look up afterwards.
pub(super) async fn give(group: &Group) -> anyhow::Result<TransactionId> {
    show_peers(group)?;
    show_contracts(group).await?;

    let mut last_allowed_call = None;
    for (index, call) in CALLS.iter().enumerate() {
        say!("\n{}. {}\n", index + 1, call.title)?;
        last_allowed_call = Some(show_allowed_call(group, call).await?);
    }

    say!("\n4. A call that the provider's policy denies, with its decision\n")?;
    show_denied_call(group).await?;

    say!("\n5. Who sees what in the log of {}\n", PROVIDER.name)?;
    show_who_sees_what(group).await?;

    say!(
        "\n6. {} lays its half beside the provider's\n",
        CONSUMER.name
    )?;
    show_reconciliation(group).await?;

    let call = last_allowed_call.context("no call was made")?;
    say!("\n7. {} proves a call to an outsider\n", CONSUMER.name)?;
    show_proof(group, call).await?;
    Ok(call)
}

fn show_peers(group: &Group) -> io::Result<()> {
    say!("These fictional Peers now run on this machine, each from its own configuration file:\n")?;
    for peer in &group.peers {
        let Member { id, name, .. } = peer.member;
        say!("  {id}  {name:28} {}", peer.config_file.display())?;
    }
    Ok(())
}

async fn show_contracts(group: &Group) -> anyhow::Result<()> {
    say!("\nThey have published their Services, and requested and accepted contracts:\n")?;
    for contract in contracts::negotiate(group).await? {
        for grant in &contract.grants {
            say!("  {}: {}", contract.state, grant.description)?;
        }
    }
    Ok(())
}

/// Makes a call, and has each end fetch the other's record of it.
async fn show_allowed_call(group: &Group, call: &Call) -> anyhow::Result<TransactionId> {
    let answer = call_outway(group, Method::GET, call.alias).await?;
    ensure!(answer.status.is_success(), "the call failed");

    let id = answer.transaction;
    for (keeper, reader) in [(CONSUMER, PROVIDER), (PROVIDER, CONSUMER)] {
        let records = fetch_records(group, reader, keeper, Query::of_transaction(id)).await?;
        let [record] = &records[..] else {
            bail!("{} has {} records of {id}", keeper.name, records.len())
        };

        say!("\n  From the Manager of {}:", keeper.name)?;
        show_record(record)?;
    }
    Ok(id)
}

fn show_record(record: &Record) -> io::Result<()> {
    let direction = record.direction.word();
    let time = rfc3339(record.created_at);
    say!("    {}  {direction}  {time}", record.transaction_id)?;

    let source = record.route.source();
    let consumer = describe_party(&source.outway_peer_id, source.delegator_peer_id.as_ref());
    say!("    from {consumer}")?;

    let destination = record.route.destination();
    let provider = describe_party(
        &destination.service_peer_id,
        destination.delegator_peer_id.as_ref(),
    );
    say!("    to   {} at {provider}", record.route.service_name())
}

async fn show_denied_call(group: &Group) -> anyhow::Result<()> {
    let answer = call_outway(group, Method::DELETE, DIRECT_CALL.alias).await?;

    let store = group.peer(PROVIDER).store().await?;
    let no_redaction = Arc::default();
    let log = DecisionLog::new(store, no_redaction);
    let auditor = Auditor {
        through: WayIn::CommandLine,
        name: "demo".into(),
    };
    let transaction = log.transaction(&auditor, answer.transaction).await?;

    say!(
        "\n  In the logs of {}: {} record, and this decision:\n",
        PROVIDER.name,
        transaction.records.len()
    )?;
    let mut table = Vec::new();
    Exporter::all(&mut table, Format::Table, &transaction.decisions)?;
    Ok(say_indented("    ", &table)?)
}

async fn show_who_sees_what(group: &Group) -> anyhow::Result<()> {
    let all = fetch_records(group, PROVIDER, PROVIDER, Query::default()).await?;
    let total = all.len();

    for reader in [CONSUMER, PRINCIPAL, PUBLISHER, STRANGER] {
        let visible = fetch_records(group, reader, PROVIDER, Query::default()).await?;
        let count = visible.len();

        let remark = if count == 0 {
            ": it has no part in these calls, so it sees nothing"
        } else {
            ""
        };
        say!("  {:20} {count} of {total} records{remark}", reader.name)?;
    }
    Ok(())
}

async fn show_reconciliation(group: &Group) -> anyhow::Result<()> {
    let consumer = group.peer(CONSUMER);
    let provider = group.peer(PROVIDER);

    // The provider would seal by itself within ten seconds, but the tour does not wait for that.
    let signer = CheckpointSigner::new(provider.store().await?, provider.client.local().clone());
    Sealer::new(signer).seal(Log::Records).await?;

    let provider_id = &provider.client.local().id;
    let reconciliation = Reconciliation {
        local: consumer.client.local(),
        actor: &open::current_user().into(),
        store: &consumer.store().await?,
        here: None,
        there: consumer
            .client
            .manager(provider_id, &provider.manager_address),
        after: None,
        before: None,
        grace: Duration::ZERO,
        expectations: Expectations::default(),
        accept_history: false,
        is_watched: true,
        progress: &|_| {},
    };
    let mut report = reconciliation.run().await?;

    let mut table = Vec::new();
    reconciliation_output::write_table(&mut report, &mut table)?;
    Ok(say_indented("  ", &table)?)
}

/// Calls through the consumer's Outway, and prints the request and its answer.
async fn call_outway(group: &Group, method: Method, alias: &str) -> anyhow::Result<Answer> {
    // The Outway speaks plain HTTP, so these settings are never used.
    let no_tls = ClientTls {
        server: ExpectedServer::Anything,
        credential: None,
    };
    let address = &group.outway;
    let outway = Upstream::new(address.clone(), no_tls, Protocol::Http1, Limits::default());

    let path = format!("/{alias}/hello");
    let request = Request::builder().method(&method).uri(&path);
    let request = request.body(Bytes::new())?;
    let response = outway
        .fetch(request, MAX_ANSWER_BYTES, CALL_TIMEOUT)
        .await?;

    let status = response.status();
    say!("  {method} {address}{path}")?;
    say!("  {status} {}", String::from_utf8_lossy(response.body()))?;

    let id = response.headers().get(header::TRANSACTION_ID);
    let id = id.context("the call got no Transaction ID")?;
    Ok(Answer {
        transaction: id.to_str()?.parse()?,
        status,
    })
}

/// What `reader` gets from the Manager of `keeper`, the Peer that keeps the log.
async fn fetch_records(
    group: &Group,
    reader: Member,
    keeper: Member,
    query: Query,
) -> anyhow::Result<Vec<Record>> {
    let client = &group.peer(reader).client;
    let manager = client.manager(&keeper.id.parse()?, &group.peer(keeper).manager_address);
    Ok(RecordStream::remote(manager, query).collect().await?)
}

fn describe_party(peer: &PeerId, delegator: Option<&PeerId>) -> String {
    match delegator {
        Some(delegator) => format!("{}, on behalf of {}", name_of(peer), name_of(delegator)),
        None => name_of(peer).to_owned(),
    }
}

fn name_of(peer: &PeerId) -> &str {
    match MEMBERS.iter().find(|member| member.id == peer.as_str()) {
        Some(member) => member.name,
        None => peer.as_str(),
    }
}
