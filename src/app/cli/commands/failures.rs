//! `kerfstok failures`.

use clap::Args;

use crate::adapters::store::{Ending, FailureQuery, Hop, StatusFilter, parse_direction};
use crate::app::cli::arguments::{ConfigArgument, Listing, PeriodArguments};
use crate::app::cli::open;
use crate::app::cli::outcome::{Outcome, Verdict};
use crate::standards::fsc::{
    ApplicationName, Direction, ErrorCode, MAX_PAGE, PeerId, ServiceName, TransactionId,
};
use crate::support::pasted;
use crate::support::text::quoted;

/// List the calls that were refused, broke off or got an error, at both gateways
#[derive(Args)]
#[command(after_help = "Examples:
  kerfstok failures --from 1d
  kerfstok failures --service parking --status 5xx --format csv > failures.csv")]
pub(crate) struct Failures {
    #[command(flatten)]
    config: ConfigArgument,
    #[command(flatten)]
    period: PeriodArguments,
    /// Only the calls from or to these Peers
    #[arg(long, value_name = "ID", value_delimiter = ',', aliases = ["peer-id", "other-peer"], value_parser = pasted::parse::<PeerId>)]
    peer: Vec<PeerId>,
    /// Only these Services
    #[arg(long, value_name = "NAME", value_delimiter = ',', alias = "service-name", value_parser = pasted::parse::<ServiceName>)]
    service: Vec<ServiceName>,
    /// Only these applications of ours
    #[arg(long, value_name = "NAME", value_delimiter = ',', alias = "client", value_parser = pasted::parse::<ApplicationName>)]
    application: Vec<ApplicationName>,
    /// Only these statuses or classes, as in 404,5xx
    #[arg(long, value_delimiter = ',', value_parser = pasted::parse::<StatusFilter>)]
    status: Vec<StatusFilter>,
    /// Only these error codes. ERROR_CODE_ may be left out
    #[arg(long, value_name = "CODE", value_delimiter = ',', alias = "code", value_parser = pasted::parse::<String>)]
    error_code: Vec<String>,
    /// How they failed: refused, error, broke_off or abandoned
    #[arg(long, value_delimiter = ',')]
    outcome: Vec<Ending>,
    /// Where they failed: client, outway, pdp, database, manager, link, inway or service
    #[arg(long, value_delimiter = ',')]
    hop: Vec<Hop>,
    /// incoming (at our Inway) or outgoing (at our Outway)
    #[arg(long, value_parser = parse_direction)]
    direction: Option<Direction>,
    /// Only these transactions
    #[arg(long, value_name = "ID", value_delimiter = ',', alias = "transaction-ids", value_parser = pasted::parse::<TransactionId>)]
    transaction_id: Vec<TransactionId>,
    #[command(flatten)]
    listing: Listing,
}

impl Failures {
    pub(crate) async fn run(self) -> Outcome {
        let config = self.config.load()?;
        let period = self.period.read()?;
        let store = open::existing_store(&config).await?;

        self.error_code
            .iter()
            .for_each(|code| warn_if_unknown(code));

        let mut query = FailureQuery {
            period,
            peer_ids: self.peer,
            service_names: self.service,
            applications: self.application,
            statuses: self.status,
            error_codes: self.error_code,
            endings: self.outcome,
            hops: self.hop,
            direction: self.direction,
            transaction_ids: self.transaction_id,
            order: self.listing.order(),
            cursor: None,
            limit: MAX_PAGE,
        };

        let holds_anything = async |period| {
            let mut in_period = query.clone();
            in_period.period = period;
            Ok(!store.failures(&in_period).await?.failures.is_empty())
        };
        self.period.check_zone(holds_anything).await?;

        let next_page = async || {
            let failures = store.failures(&query).await?.failures;
            query.cursor = failures.last().map(|failure| failure.key);
            Ok(failures)
        };
        self.listing.print(period, next_page).await?;
        Ok(Verdict::AllIsWell)
    }
}

/// Only a warning, for a replica of a later release may know more codes.
fn warn_if_unknown(typed: &str) {
    let code = typed.to_ascii_uppercase();
    let name = code.strip_prefix("ERROR_CODE_").unwrap_or(&code);

    if !name.starts_with("GRPC_") && ErrorCode::named(&format!("ERROR_CODE_{name}")).is_none() {
        tracing::warn!(
            "{} is no error code; docs/errors.md lists them",
            quoted(typed)
        );
    }
}
