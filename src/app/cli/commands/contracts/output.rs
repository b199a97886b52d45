//! How these commands print lists and contracts.

use std::io::{self, Write};

use serde_json::Value;

use crate::adapters::export::{Exporter, Format, Listed};
use crate::app::cli::outcome::{Outcome, Verdict};
use crate::app::cli::terminal::buffered_stdout;
use crate::logic::contracts::Summary;
use crate::standards::fsc::contract::{Grant, Identification};
use crate::standards::fsc::rfc3339;
use crate::support::text::printable;

pub(super) fn print_list<T: Listed>(items: &[T], format: Format) -> io::Result<()> {
    if items.is_empty() && format == Format::Table {
        eprintln!("No {}.", T::NAME);
    }
    Exporter::all(buffered_stdout(), format, items)
}

/// Prints contracts that we have just signed. It is a finding when another Peer has refused our signature.
pub(super) fn report_signed(contracts: &[Summary], format: Format) -> Outcome {
    match print_contracts(contracts, format) {
        // The signature has been placed, and the exit code must say how that went also when nobody reads on.
        Err(error) if error.kind() == io::ErrorKind::BrokenPipe => {}
        printed => printed?,
    }

    let mut undelivered = contracts.iter().flat_map(|contract| &contract.undelivered);
    let was_refused = undelivered.any(|delivery| delivery.refused);
    Ok(Verdict::finding_if(was_refused))
}

/// In place of a table, each contract is printed in full, with one fact on a line.
pub(super) fn print_contracts(contracts: &[Summary], format: Format) -> io::Result<()> {
    if format != Format::Table {
        return Exporter::all(buffered_stdout(), format, contracts);
    }

    for contract in contracts {
        print_contract(contract)?;
    }
    Ok(())
}

fn print_contract(summary: &Summary) -> io::Result<()> {
    let content = &summary.contract.content;
    let start = rfc3339(content.not_before);
    let end = rfc3339(content.not_after);

    print_fact("Contract", &summary.hash)?;
    print_fact("State", &summary.state.to_string())?;
    print_fact("Period", &format!("{start} to {end}"))?;

    for (grant_summary, grant) in summary.grants.iter().zip(&content.grants) {
        print_fact("Grant", &grant_summary.description)?;
        print_fact("  hash", &grant_summary.hash)?;
        print_grant_details(grant)?;
    }

    for signature in summary.signed_for_us.iter().flatten() {
        let kind = signature.r#type;
        let time = rfc3339(signature.at);
        let words = match &signature.who {
            Some(who) => format!("{kind} by {who} at {time}"),
            None => format!("{kind} at {time}; the journal does not say by whom"),
        };
        print_fact("Signed for us", &words)?;
    }

    for peer in &summary.waiting_for {
        print_fact("Waiting for", peer.as_str())?;
    }
    print_undelivered(summary)
}

fn print_grant_details(grant: &Grant) -> io::Result<()> {
    if let Grant::Connection(connection) = grant {
        match &connection.outway {
            Identification::Key {
                public_key_thumbprint,
            } => print_fact("  Outway key", public_key_thumbprint)?,
            Identification::Domain { domain_name } => print_fact("  Outway name", domain_name)?,
        }
    }

    if let Some(properties) = grant.properties() {
        let json = Value::from(properties.clone());
        print_fact("  properties", &json.to_string())?;
    }
    if grant.claims_unsigned_delegator() {
        print_fact(
            "  note",
            "its properties name a delegator that does not sign; check that claim",
        )?;
    }
    Ok(())
}

fn print_undelivered(summary: &Summary) -> io::Result<()> {
    for delivery in &summary.undelivered {
        let status = format!(
            "our {} to {}; attempt {} is at {}",
            delivery.signature,
            delivery.peer_id,
            delivery.attempts + 1,
            rfc3339(delivery.next_attempt)
        );
        print_fact("Not delivered", &status)?;

        if !delivery.error.is_empty() {
            print_fact("  because", &delivery.error)?;
        }
    }
    Ok(())
}

/// The text may come from another Peer, so it is made safe for a terminal.
fn print_fact(label: &str, text: &str) -> io::Result<()> {
    writeln!(io::stdout(), "{label:14} {}", printable(text))
}
