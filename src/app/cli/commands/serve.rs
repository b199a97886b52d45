//! `kerfstok serve`.

use clap::Args;
use tokio::signal::unix::{SignalKind, signal};

use crate::app::cli::arguments::ConfigArgument;
use crate::app::cli::outcome::{Outcome, Verdict};
use crate::app::cli::process_log;
use crate::app::cli::signals::StopSignals;
use crate::app::node::Node;

/// Run the listeners that the configuration has sections for
///
/// It applies changes of the file while it runs, and at once on SIGHUP.
#[derive(Args)]
#[command(after_help = "Example:\n  kerfstok serve --config /etc/kerfstok/kerfstok.toml")]
pub(crate) struct Serve {
    #[command(flatten)]
    config: ConfigArgument,
}

impl Serve {
    pub(crate) async fn run(self) -> Outcome {
        let config = self.config.load()?;
        process_log::for_serving(&config.log);
        if let Err(error) = rlimit::increase_nofile_limit(u64::MAX) {
            tracing::warn!("cannot raise the limit on open files: {error}");
        }

        // Before the start, so that a SIGHUP meanwhile does not end the process.
        let mut hangup = signal(SignalKind::hangup())?;
        let mut stop_signals = StopSignals::listen()?;

        let node = tokio::select! {
            started = Node::start(&config) => started?,
            () = stop_signals.next() => return Ok(Verdict::AllIsWell),
        };

        loop {
            tokio::select! {
                _ = hangup.recv() => node.reload(),
                () = stop_signals.next() => break,
            }
        }

        tracing::info!("stopping: calls in flight may finish");
        tokio::select! {
            () = node.stop() => {}
            () = stop_signals.next() => tracing::warn!("stopped at once, on a second signal"),
        }
        Ok(Verdict::AllIsWell)
    }
}
