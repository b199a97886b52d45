//! `kerfstok verify-evidence`.

use std::fs::File;
use std::io::{Read, Write};
use std::path::PathBuf;

use anyhow::Context;
use clap::Args;

use crate::app::cli::outcome::{Outcome, Verdict};
use crate::app::cli::terminal::buffered_stdout;
use crate::logic::audit::evidence::{Checker, Evidence, MAX_FILE_BYTES, Report};
use crate::pki::{Certificate, FileError, Naming, SubjectField, Trust, read_certificates};

/// Check what `prove` has printed, and say what it proves and what it does not
///
/// It needs no configuration, database or network. Certificates are judged as of the time of signing, so they may have
/// expired since. Exits with 1 if anything does not hold.
#[derive(Args)]
#[command(
    after_help = "Example:\n  kerfstok verify-evidence evidence.json --trust-anchor root.pem"
)]
pub(crate) struct VerifyEvidence {
    /// The evidence, or - for standard input
    file: PathBuf,
    /// A file with the Group's root certificate. Get it from the Group, and not with the evidence. Can be repeated
    #[arg(long = "trust-anchor", value_name = "ROOT", required = true)]
    trust_anchors: Vec<PathBuf>,
    /// A file with the root certificate of a time-stamping authority that you trust. Can be repeated
    #[arg(long = "time-stamp-anchor", value_name = "ROOT")]
    time_stamp_anchors: Vec<PathBuf>,
    /// The field of a certificate in which this Group keeps the Peer ID [default: serialNumber]
    #[arg(long, value_name = "FIELD")]
    peer_id_field: Option<SubjectField>,
    /// The field in which it keeps the Peer's name [default: organization]
    #[arg(long, value_name = "FIELD")]
    peer_name_field: Option<SubjectField>,
}

impl VerifyEvidence {
    pub(crate) fn run(self) -> Outcome {
        let group_roots = read_all(&self.trust_anchors)?;
        let authority_roots = read_all(&self.time_stamp_anchors)?;
        let bytes = self
            .read_file()
            .with_context(|| format!("cannot read {}", self.file.display()))?;

        let report = match Evidence::read(&bytes) {
            Ok(evidence) => {
                let checker = Checker {
                    group: Trust::offline(group_roots, self.naming(&evidence)),
                    authorities: (!authority_roots.is_empty())
                        .then(|| Trust::offline(authority_roots, Naming::default())),
                };
                checker.check(&evidence)
            }
            Err(why) => Report::of_unreadable_file(&why),
        };

        let mut out = buffered_stdout();
        write!(out, "{report}")?;
        out.flush()?;
        Ok(Verdict::finding_if(!report.holds()))
    }

    /// One byte more than is allowed is enough to refuse it.
    fn read_file(&self) -> std::io::Result<Vec<u8>> {
        let source: Box<dyn Read> = match self.file.to_str() {
            Some("-") => Box::new(std::io::stdin()),
            _ => Box::new(File::open(&self.file)?),
        };

        let mut bytes = Vec::new();
        source
            .take(MAX_FILE_BYTES as u64 + 1)
            .read_to_end(&mut bytes)?;
        Ok(bytes)
    }

    fn naming(&self, evidence: &Evidence) -> Naming {
        let usual = Naming::default();
        let id_field = self
            .peer_id_field
            .clone()
            .or_else(|| evidence.suggested_id_field());

        Naming {
            id: id_field.unwrap_or(usual.id),
            name: self.peer_name_field.clone().unwrap_or(usual.name),
        }
    }
}

fn read_all(paths: &[PathBuf]) -> Result<Vec<Certificate>, FileError> {
    let mut certificates = Vec::new();
    for path in paths {
        certificates.extend(read_certificates(path)?);
    }
    Ok(certificates)
}
