//! The list of commands.

use clap::{CommandFactory, Parser, Subcommand};

use super::commands;
use super::outcome::Outcome;

/// An FSC Peer in one binary: Outway, Inway and Manager, with a transaction log that can be verified
#[derive(Parser)]
#[command(
    name = "kerfstok",
    version,
    after_help = "Exit codes: 0 all is well, 1 a finding, 2 could not do the job."
)]
pub(super) struct CommandLine {
    #[command(subcommand)]
    pub(super) command: Command,
}

// `--help` lists them in this order, each with the doc comment of its struct.
#[derive(Subcommand)]
pub(super) enum Command {
    Demo(commands::Demo),
    Init(commands::Init),
    Check(commands::Check),
    Serve(commands::Serve),
    Reload(commands::Reload),
    Migrate(commands::Migrate),
    Peer(commands::Peer),
    Service(commands::Service),
    Contract(commands::Contract),
    Clients(commands::ListClients),
    Logs(commands::Logs),
    Failures(commands::Failures),
    Stats(commands::Stats),
    Decisions(commands::Decisions),
    Journal(commands::ListJournal),
    Show(commands::Show),
    Prove(commands::Prove),
    VerifyEvidence(commands::VerifyEvidence),
    Reconcile(commands::Reconcile),
    Findings(commands::Findings),
    Verify(commands::Verify),
    Rebuild(commands::Rebuild),
    Checkpoint(commands::ExportCheckpoint),
    DeclareRestore(commands::DeclareRestore),
    Purge(commands::Purge),
    Import(commands::Import),
    Copy(commands::CopyDatabase),
    DevCerts(commands::DevCerts),
    Completions(commands::Completions),
    Man(commands::Man),
}

impl Command {
    pub(super) async fn run(self) -> Outcome {
        match self {
            Self::Demo(command) => command.run().await,
            Self::Init(command) => command.run(),
            Self::Check(command) => command.run().await,
            Self::Serve(command) => command.run().await,
            Self::Reload(command) => command.run().await,
            Self::Migrate(command) => command.run().await,
            Self::Peer(command) => command.run().await,
            Self::Service(command) => command.run().await,
            Self::Contract(command) => command.run().await,
            Self::Clients(command) => command.run(),
            Self::Logs(command) => command.run().await,
            Self::Failures(command) => command.run().await,
            Self::Stats(command) => command.run().await,
            Self::Decisions(command) => command.run().await,
            Self::Journal(command) => command.run().await,
            Self::Show(command) => command.run().await,
            Self::Prove(command) => command.run().await,
            Self::VerifyEvidence(command) => command.run(),
            Self::Reconcile(command) => command.run().await,
            Self::Findings(command) => command.run().await,
            Self::Verify(command) => command.run().await,
            Self::Rebuild(command) => command.run().await,
            Self::Checkpoint(command) => command.run().await,
            Self::DeclareRestore(command) => command.run().await,
            Self::Purge(command) => command.run().await,
            Self::Import(command) => command.run().await,
            Self::Copy(command) => command.run().await,
            Self::DevCerts(command) => command.run(),
            Self::Completions(command) => command.run(CommandLine::command()),
            Self::Man(command) => command.run(CommandLine::command()),
        }
    }

    /// These commands are run for their verdict. One that was cut off by a closed pipe must not pass for a good one.
    pub(super) fn must_finish_its_output(&self) -> bool {
        matches!(
            self,
            Self::Check(_)
                | Self::Reload(_)
                | Self::Reconcile(_)
                | Self::Findings(_)
                | Self::Verify(_)
                | Self::VerifyEvidence(_)
        )
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn every_command_has_an_example_that_parses() {
        let root = CommandLine::command();
        let mut commands: Vec<&clap::Command> = root.get_subcommands().collect();

        while let Some(command) = commands.pop() {
            let examples = examples_of(command);
            assert!(!examples.is_empty(), "{command}");

            for example in examples {
                let parsed = CommandLine::command().try_get_matches_from(words_of(&example));
                assert!(parsed.is_ok(), "{example}");
            }
            commands.extend(command.get_subcommands());
        }
    }

    /// Each starts at the word `kerfstok`, and has its continuation lines joined to it.
    fn examples_of(command: &clap::Command) -> Vec<String> {
        let Some(help) = command.get_after_help() else {
            return Vec::new();
        };

        let mut examples = Vec::new();
        for line in help.to_string().replace("\\\n", "").lines() {
            if let Some(start) = line.find(" kerfstok ") {
                examples.push(line[start..].to_owned());
            }
        }
        examples
    }

    /// A quoted argument becomes one word, and what the shell does with the output is left out.
    fn words_of(example: &str) -> Vec<String> {
        let outside_quotes: Vec<&str> = example.split(['"', '\'']).step_by(2).collect();
        let unquoted = outside_quotes.join("quoted");

        let before_redirection = unquoted.split(['>', '|']).next().unwrap();
        let words = before_redirection.split_whitespace();
        words.map(str::to_owned).collect()
    }
}
