//! `kerfstok service`.

use clap::{Args, Subcommand};

use super::arguments::{CommonArguments, Terms};
use super::output::{print_list, report_signed};
use crate::app::cli::outcome::{Outcome, Verdict};
use crate::logic::contracts::PublicationRequest;
use crate::standards::fsc::ServiceName;

/// Publish a Service, or list those of the Group
#[derive(Args)]
#[command(after_help = "Example:\n  kerfstok service publish parking")]
pub(crate) struct Service {
    #[command(flatten)]
    common: CommonArguments,
    #[command(subcommand)]
    action: ServiceAction,
}

#[derive(Subcommand)]
enum ServiceAction {
    /// Ask each Directory to list one of our Services
    #[command(after_help = "Example:\n  kerfstok service publish parking")]
    Publish {
        name: ServiceName,
        #[command(flatten)]
        terms: Terms,
    },
    /// List the Services in our Directories
    #[command(after_help = "Example:\n  kerfstok service list")]
    List,
}

impl Service {
    pub(crate) async fn run(self) -> Outcome {
        let negotiator = self.common.open_negotiator().await?;
        let format = self.common.format;

        match self.action {
            ServiceAction::Publish { name, terms } => {
                self.common.warn_of_services_not_served().await?;

                let request = PublicationRequest {
                    name,
                    properties: terms.properties()?,
                    on_behalf_of: terms.on_behalf_of,
                    valid_for: terms.valid_for,
                };
                let contracts = negotiator.publish(request).await?;
                report_signed(&contracts, format)
            }
            ServiceAction::List => {
                print_list(&negotiator.all_services(None).await?, format)?;
                Ok(Verdict::AllIsWell)
            }
        }
    }
}
