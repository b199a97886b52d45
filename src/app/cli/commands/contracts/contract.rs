//! `kerfstok contract`.

use clap::{Args, Subcommand};

use super::arguments::{CommonArguments, Terms};
use super::output::{print_contracts, print_list, report_signed};
use crate::adapters::export::Format;
use crate::app::cli::outcome::{Outcome, Verdict};
use crate::logic::contracts::{ConnectionRequest, Negotiator, RenewalRequest};
use crate::standards::fsc::contract::SignatureType;
use crate::standards::fsc::{Address, PeerId, ServiceName};

/// Request, read, accept, reject, renew and revoke contracts
#[derive(Args)]
#[command(after_help = "Example:\n  kerfstok contract request 00000009000000000002 parking")]
pub(crate) struct Contract {
    #[command(flatten)]
    common: CommonArguments,
    #[command(subcommand)]
    action: ContractAction,
}

#[derive(Subcommand)]
enum ContractAction {
    /// Ask a Peer for leave to call its Service
    #[command(
        after_help = "Example:\n  kerfstok contract request 00000009000000000002 parking --valid-for 2y"
    )]
    Request(Request),
    /// List all contracts, the newest first
    #[command(after_help = "Example:\n  kerfstok contract list --format csv")]
    List,
    /// Show a contract, who signed it for us, and what has not been delivered and why
    #[command(after_help = "Example:\n  kerfstok contract show Xk3fT")]
    Show(WhichContract),
    /// Agree to a contract
    #[command(after_help = "Example:\n  kerfstok contract accept Xk3fT")]
    Accept(WhichContract),
    /// Turn down a contract that we have not accepted
    #[command(after_help = "Example:\n  kerfstok contract reject Xk3fT")]
    Reject(WhichContract),
    /// Propose a successor with the same grants. The old contract runs on
    #[command(after_help = "Example:\n  kerfstok contract renew Xk3fT --valid-for 2y")]
    Renew(Renew),
    /// End a contract that we have accepted
    #[command(after_help = "Example:\n  kerfstok contract revoke Xk3fT")]
    Revoke(WhichContract),
}

#[derive(Args)]
struct Request {
    /// The ID of the providing Peer
    peer: PeerId,
    service: ServiceName,
    /// Its Manager, if no Directory knows it
    #[arg(long, value_name = "URL", value_parser = Address::of_peer)]
    manager: Option<Address>,
    /// Identify our Outway by this name in its certificate, so that the contract outlives its key
    #[arg(long, value_name = "NAME")]
    domain_name: Option<String>,
    #[command(flatten)]
    terms: Terms,
}

#[derive(Args)]
struct Renew {
    #[command(flatten)]
    which: WhichContract,
    /// How long the successor lasts from now, as in 90d or 3y [default: as long as the old one]
    #[arg(long, value_name = "PERIOD")]
    valid_for: Option<String>,
}

#[derive(Args)]
struct WhichContract {
    /// The start of the contract's hash, or of a grant's. The $1$1$ in front may be left out
    #[arg(allow_hyphen_values = true)]
    hash: String,
}

impl Contract {
    pub(crate) async fn run(self) -> Outcome {
        let negotiator = self.common.open_negotiator().await?;
        let format = self.common.format;

        match self.action {
            ContractAction::Request(arguments) => request(&negotiator, arguments, format).await,
            ContractAction::List => {
                print_list(&negotiator.summaries().await?, format)?;
                Ok(Verdict::AllIsWell)
            }
            ContractAction::Show(which) => {
                let contract = negotiator.summary(&which.hash).await?;
                print_contracts(&[contract], format)?;
                Ok(Verdict::AllIsWell)
            }
            ContractAction::Accept(which) => {
                self.common.warn_of_services_not_served().await?;
                sign(&negotiator, &which, SignatureType::Accept, format).await
            }
            ContractAction::Reject(which) => {
                sign(&negotiator, &which, SignatureType::Reject, format).await
            }
            ContractAction::Renew(Renew { which, valid_for }) => {
                let request = RenewalRequest { valid_for };
                let successor = negotiator.renew(&which.hash, request).await?;
                report_signed(&[successor], format)
            }
            ContractAction::Revoke(which) => {
                sign(&negotiator, &which, SignatureType::Revoke, format).await
            }
        }
    }
}

async fn request(negotiator: &Negotiator, arguments: Request, format: Format) -> Outcome {
    let request = ConnectionRequest {
        peer_id: arguments.peer,
        service: arguments.service,
        manager: arguments.manager,
        domain_name: arguments.domain_name,
        properties: arguments.terms.properties()?,
        on_behalf_of: arguments.terms.on_behalf_of,
        valid_for: arguments.terms.valid_for,
    };

    let contract = negotiator.request_connection(request).await?;
    report_signed(&[contract], format)
}

async fn sign(
    negotiator: &Negotiator,
    which: &WhichContract,
    signature: SignatureType,
    format: Format,
) -> Outcome {
    let contract = negotiator.sign(&which.hash, signature).await?;
    report_signed(&[contract], format)
}
