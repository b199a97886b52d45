//! The arguments that these commands share.

use anyhow::ensure;
use clap::Args;
use serde_json::{Map, Value};

use crate::adapters::export::Format;
use crate::app::cli::arguments::ConfigArgument;
use crate::app::cli::open;
use crate::app::node::{PeerFiles, RunningSettings};
use crate::logic::brakes::Suspender;
use crate::logic::contracts::Negotiator;
use crate::standards::fsc::PeerId;
use crate::support::free_json::Examined;
use crate::support::text::quoted;

// These may stand before or after the subcommand.
#[derive(Args)]
pub(super) struct CommonArguments {
    #[command(flatten)]
    config: ConfigArgument,
    #[arg(long, value_enum, default_value = "table", global = true)]
    pub(super) format: Format,
}

impl CommonArguments {
    pub(super) async fn open_negotiator(&self) -> anyhow::Result<Negotiator> {
        let config = self.config.load()?;
        let files = PeerFiles::load(&config)?;
        open::negotiator(&files).await
    }

    pub(super) async fn open_suspender(&self) -> anyhow::Result<Suspender> {
        let config = self.config.load()?;
        open::suspender(&PeerFiles::load(&config)?).await
    }

    /// For a command that promises a Service to others. `serve` may have refused the file that has it.
    pub(super) async fn warn_of_services_not_served(&self) -> anyhow::Result<()> {
        let config = self.config.load()?;
        let files = PeerFiles::load(&config)?;
        if let Some(running) = RunningSettings::ask(&config, &files.client.local().id).await {
            for name in running.missing_services(&config) {
                tracing::warn!(
                    "calls to the Service {name} fail, for `serve` does not offer it yet; `kerfstok check` says why"
                );
            }
        }
        Ok(())
    }
}

// The terms of a contract that we propose.
#[derive(Args)]
pub(super) struct Terms {
    /// Act for this Peer, which must accept the contract too
    #[arg(long, value_name = "PEER")]
    pub(super) on_behalf_of: Option<PeerId>,
    /// How long the contract lasts, as in 90d or 3y [default: 1y]
    #[arg(long, value_name = "PERIOD")]
    pub(super) valid_for: Option<String>,
    /// A property of the grant
    #[arg(long = "property", value_name = "NAME=TEXT", value_parser = parse_property)]
    properties: Vec<(String, Value)>,
    /// A property whose value is JSON, such as an object
    #[arg(long = "property-json", value_name = "NAME=JSON", value_parser = parse_json_property)]
    json_properties: Vec<(String, Value)>,
}

impl Terms {
    pub(super) fn properties(&self) -> anyhow::Result<Option<Map<String, Value>>> {
        let mut properties = Map::new();

        for (name, value) in self.properties.iter().chain(&self.json_properties) {
            let earlier = properties.insert(name.clone(), value.clone());
            ensure!(
                earlier.is_none_or(|earlier| earlier == *value),
                "the property {} is given twice, with different values",
                quoted(name)
            );
        }
        Ok((!properties.is_empty()).then_some(properties))
    }
}

fn parse_json_property(text: &str) -> Result<(String, Value), String> {
    let (name, json) = text.split_once('=').ok_or("there is no = in it")?;
    let examined = Examined::of(json).map_err(|error| format!("its value is not JSON: {error}"))?;

    match examined.ambiguity {
        Some(ambiguity) => Err(ambiguity),
        None => Ok((name.to_owned(), examined.value)),
    }
}

fn parse_property(text: &str) -> Result<(String, Value), &'static str> {
    let (name, value) = text.split_once('=').ok_or("there is no = in it")?;
    Ok((name.to_owned(), value.into()))
}
