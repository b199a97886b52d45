//! `kerfstok init`.

use std::error::Error;
use std::path::{Path, PathBuf};
use std::str::FromStr;

use anyhow::{Context, bail, ensure};
use askama::Template;
use clap::Args;

use crate::adapters::store::Location;
use crate::app::cli::arguments::ConfigArgument;
use crate::app::cli::keep;
use crate::app::cli::outcome::{Outcome, Verdict};
use crate::app::config::Config;
use crate::pki::development::write_private;
use crate::pki::{
    Certificate, CredentialFiles, Naming, Peer, Reloader, RevocationPolicy, Revocations, Trust,
};
use crate::standards::fsc::{Address, GroupId, PeerId, ServiceName};
use crate::support::text::decode_leniently;

/// Write a commented configuration from a certificate, with the rules of Digikoppeling
#[derive(Args)]
#[command(after_help = "Example:
  kerfstok init --group nl.example --trust-anchor root.pem --certificate peer.pem --key peer.key \\
    --service parking=http://127.0.0.1:9000")]
pub(crate) struct Init {
    #[command(flatten)]
    config: ConfigArgument,
    /// The ID of the Group
    #[arg(long, value_name = "ID", alias = "group-id")]
    group: GroupId,
    /// A root certificate of the Group
    #[arg(long = "trust-anchor", value_name = "FILE", required = true)]
    trust_anchors: Vec<PathBuf>,
    /// This Peer's certificate with its chain: PEM, DER or PKCS#12
    #[arg(long, value_name = "FILE", alias = "cert")]
    certificate: PathBuf,
    /// Its private key, unless that is in the same file
    #[arg(long, value_name = "FILE")]
    key: Option<PathBuf>,
    /// A file with the password of a PKCS#12 file
    #[arg(long, value_name = "FILE")]
    password_file: Option<PathBuf>,
    /// The name under which other Peers reach this one [default: the first in the certificate]
    #[arg(long)]
    host: Option<String>,
    /// A Service to offer. Without one there is no Inway
    #[arg(long = "service", value_name = "NAME=URL", value_parser = parse_named_url::<ServiceName>)]
    services: Vec<(ServiceName, Address)>,
    /// A Directory of the Group: its Peer ID and its address
    #[arg(long = "directory", value_name = "ID=URL", value_parser = parse_named_url::<PeerId>)]
    directories: Vec<(PeerId, Address)>,
    /// Make this Peer a Directory of the Group, in which other Peers publish their Services
    #[arg(long, alias = "as-directory")]
    is_directory: bool,
    /// PostgreSQL for production
    #[arg(long, value_name = "URL", default_value = "sqlite://kerfstok.db")]
    database_url: String,
    #[arg(long, value_name = "PORT", default_value = "8080")]
    outway_port: u16,
    #[arg(long, value_name = "PORT", default_value = "443")]
    inway_port: u16,
    #[arg(long, value_name = "PORT", default_value = "8443")]
    manager_port: u16,
    #[arg(long, value_name = "PORT", default_value = "8081")]
    monitoring_port: u16,
    /// Start afresh if the file exists. The old one is kept beside it, as FILE.old
    #[arg(long)]
    force: bool,
}

/// What fills in `templates/kerfstok.toml`.
#[derive(Template)]
#[template(path = "kerfstok.toml", escape = "none")]
struct ConfigTemplate<'a> {
    init: &'a Init,
    peer: Peer,
    /// As it is written in a URL.
    host: String,
    /// Where the Manager and the Inway listen.
    interface: &'static str,
    /// The folder that the file is written to.
    folder: PathBuf,
}

impl Init {
    pub(crate) fn run(self) -> Outcome {
        let path = self.config.path();
        ensure!(
            self.force || !path.exists(),
            "{} exists. To offer a Service, add [inway.services.NAME] with its `url` to that file, \
             which `serve` applies while it runs. --force starts afresh, without any of its settings",
            path.display()
        );
        // Only to refuse a bad URL before anything is written.
        Location::parse(&self.database_url, Path::new(""))?;

        let trust = self.group_trust()?;
        let (credential, peer) = self.credential_files().load_for_group(&trust)?;
        let host = self.public_host(credential.certificate())?;
        let interface = interface_for(&host)?;
        let folder = create_folder_of(path)?;
        eprintln!("This is {} (Peer {}), at {host}.", peer.name, peer.id);

        let template = ConfigTemplate {
            init: &self,
            peer,
            host,
            interface,
            folder,
        };
        let text = template.render()? + "\n";
        Config::parse(&text, path, Vec::new())
            .context("these flags give a configuration that does not load")?;

        if path.is_file() {
            keep::copy_of(path)?;
            report_lost_settings(path, &text)?;
        }
        write_private(path, &text)?;
        eprintln!(
            "Wrote {}. Next: `kerfstok check`, then `kerfstok serve`.",
            path.display()
        );
        Ok(Verdict::AllIsWell)
    }

    /// The trust anchors, without revocation lists.
    fn group_trust(&self) -> anyhow::Result<Trust> {
        // It is never run: this command reads each file once.
        let mut reloader = Reloader::default();

        let anchors = Trust::watch_anchors(self.trust_anchors.clone(), &mut reloader)?;
        let revocations =
            Revocations::load(Vec::new(), RevocationPolicy::default(), &mut reloader)?;
        Ok(Trust::group(anchors, revocations, Naming::default()))
    }

    fn credential_files(&self) -> CredentialFiles {
        CredentialFiles {
            certificate: self.certificate.clone(),
            key: self.key.clone(),
            password: self.password_file.clone(),
        }
    }

    /// The host in this Peer's URLs.
    fn public_host(&self, certificate: &Certificate) -> anyhow::Result<String> {
        let names = &certificate.dns_names;
        let first_without_wildcard = names.iter().find(|name| !name.starts_with('*'));

        let host = match self.host.as_ref().or(first_without_wildcard) {
            Some(host) if certificate.covers(host) => host,
            _ => bail!(
                "give --host one of the names that {} is for: {names:?}",
                self.certificate.display()
            ),
        };

        let is_ipv6 = host.contains(':');
        if is_ipv6 {
            Ok(format!("[{host}]"))
        } else {
            Ok(host.clone())
        }
    }
}

/// Names the sections of the old file that the new text lacks, or has with other values.
fn report_lost_settings(old_file: &Path, new_text: &str) -> anyhow::Result<()> {
    let new: toml::Table = new_text.parse()?;
    // A file that is not TOML has no settings to lose.
    let old: toml::Table = decode_leniently(&std::fs::read(old_file)?)
        .parse()
        .unwrap_or_default();

    let mut lost = Vec::new();
    for (section, settings) in &old {
        if new.get(section) != Some(settings) {
            lost.push(format!("[{section}]"));
        }
    }
    if !lost.is_empty() {
        let lost = lost.join(", ");
        eprintln!("The new file lacks or changes {lost}. Copy back what you still need.");
    }
    Ok(())
}

/// A Peer that is only known by a loopback address need not listen beyond it.
fn interface_for(host: &str) -> anyhow::Result<&'static str> {
    let address = Address::of_peer(&format!("https://{host}"))?;
    if address.is_loopback() {
        Ok("127.0.0.1")
    } else {
        Ok("0.0.0.0")
    }
}

/// Gives the folder's absolute path.
fn create_folder_of(file: &Path) -> anyhow::Result<PathBuf> {
    let file = std::path::absolute(file)?;
    let folder = file.parent().context("--config must name a file")?;

    std::fs::create_dir_all(folder)
        .with_context(|| format!("cannot create {}", folder.display()))?;
    Ok(folder.to_owned())
}

// The template calls these.
impl ConfigTemplate<'_> {
    /// A TOML string.
    fn string(&self, value: impl ToString) -> String {
        toml::Value::String(value.to_string()).to_string()
    }

    /// A path as a TOML string. It is relative where that is possible, so that the folder can be moved as a whole.
    fn file(&self, path: &Path) -> String {
        let absolute = std::path::absolute(path).unwrap_or_else(|_| path.to_owned());
        let written = absolute.strip_prefix(&self.folder).unwrap_or(&absolute);
        self.string(written.display())
    }
}

/// Parses `NAME=URL`.
fn parse_named_url<Name>(text: &str) -> anyhow::Result<(Name, Address)>
where
    Name: FromStr,
    Name::Err: Error + Send + Sync + 'static,
{
    let (name, url) = text.split_once('=').context("there is no = in it")?;
    Ok((name.parse()?, url.parse()?))
}
