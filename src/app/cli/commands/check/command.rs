//! The command, and the order of its checks.

use clap::Args;

use super::report::Report;
use super::{
    addresses, clients, contracts, database, expiry, history, key_sizes, managers, outbound_proxy,
    restart, revocation, services, suspensions,
};
use crate::adapters::export::Format;
use crate::adapters::peer_client::CrlAccess;
use crate::app::cli::arguments::ConfigArgument;
use crate::app::cli::outcome::{Outcome, Verdict};
use crate::app::config::Config;
use crate::app::node::{ListenerFiles, PeerFiles};

/// Test the configuration, certificates, database, Services, other Managers and contracts
///
/// It changes nothing, and exits with 1 when a line says "fail".
#[derive(Args)]
#[command(after_help = "Example:\n  kerfstok check --config /etc/kerfstok/kerfstok.toml")]
pub(crate) struct Check {
    #[command(flatten)]
    config: ConfigArgument,
    #[arg(long, value_enum, default_value = "table")]
    format: Format,
}

impl Check {
    pub(crate) async fn run(self) -> Outcome {
        let path = self.config.path();

        let mut report = Report::default();
        match Config::load(path) {
            Ok(config) => {
                report.ok("configuration", path.display());
                check_everything(&config, &mut report).await;
            }
            Err(error) => report.fail("configuration", error),
        }

        report.print(self.format)?;
        Ok(Verdict::finding_if(report.has_failure()))
    }
}

async fn check_everything(config: &Config, report: &mut Report) {
    for warning in config.warnings() {
        report.warn("configuration", warning);
    }
    database::check(config, report).await;

    // All other checks need this Peer's certificate.
    let mut files = match PeerFiles::load_for_command(config, CrlAccess::Read) {
        Ok(files) => files,
        Err(error) => {
            report.fail("certificate", error);
            return;
        }
    };
    let local = files.client.local();
    let detail = format!(
        "{} (Peer {}) chains to a trust anchor",
        local.name, local.id
    );
    report.ok("chain", detail);

    addresses::check(&files, report);
    restart::check(&files, report).await;
    revocation::check(&files, report).await;

    // Loaded before the check of expiry, because this adds the listeners' certificates to `files`.
    let listener_files = ListenerFiles::load(&mut files);
    expiry::check(&files, report);
    key_sizes::check(&files, report);
    match listener_files {
        Ok(listener_files) => services::check(&listener_files, report).await,
        Err(error) => report.fail("files", error),
    }

    services::advise(config, report);

    history::check(&files, report).await;
    managers::check(&files, report).await;
    contracts::check(&files, report).await;
    clients::check(config, report).await;
    suspensions::check(&files, report).await;
    outbound_proxy::check(&files, report).await;
}
