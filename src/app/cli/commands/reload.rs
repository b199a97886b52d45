//! `kerfstok reload`.

use anyhow::{Context, ensure};
use clap::Args;

use crate::app::cli::arguments::ConfigArgument;
use crate::app::cli::outcome::{Outcome, Verdict};
use crate::app::config::Config;
use crate::app::node::{ListenerFiles, PeerFiles, RunningSettings};
use crate::standards::fsc::PeerId;

/// Wait until the running `serve` has applied the configuration file, and say what came of it
///
/// It asks the `serve` on this machine, through [monitoring]. It exits with 1 if the file is refused, or if a change
/// needs a restart.
#[derive(Args)]
#[command(after_help = "Example:\n  kerfstok reload --config /etc/kerfstok/kerfstok.toml")]
pub(crate) struct Reload {
    #[command(flatten)]
    config: ConfigArgument,
}

impl Reload {
    pub(crate) async fn run(self) -> Outcome {
        let (config, peer_id) = match self.load() {
            Ok(loaded) => loaded,
            Err(error) if self.config.path().exists() => {
                println!("The file cannot be applied, so `serve` keeps its settings: {error:#}");
                return Ok(Verdict::Finding);
            }
            Err(error) => return Err(error),
        };

        ensure!(
            config.monitoring.is_some(),
            "without [monitoring] this command cannot ask `serve`, which applies the file all the same; \
             see its process log"
        );
        let running = RunningSettings::ask(&config, &peer_id).await.context(
            "no `serve` of this Peer answers at `monitoring.listen`; start it, or restart it if that key has changed",
        )?;

        let concerns = running.concerns(&config);
        for concern in &concerns {
            println!("`serve`: {concern}");
        }
        if concerns.is_empty() {
            println!("`serve` has applied all of its file.");
        }
        Ok(Verdict::finding_if(!concerns.is_empty()))
    }

    /// Reads what `serve` reads, for `serve` tells its reasons to nobody without a token.
    fn load(&self) -> anyhow::Result<(Config, PeerId)> {
        let config = self.config.load()?;
        let mut files = PeerFiles::load(&config)?;
        ListenerFiles::load(&mut files)?;

        let peer_id = files.client.local().id.clone();
        Ok((config, peer_id))
    }
}
