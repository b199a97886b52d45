//! Where the verification of one log stands: its last result, and the pass that is under way.
//!
//! It is stored as a JWS that this Peer has signed. So somebody who has only the database can neither write "intact"
//! nor move the pass past a change. They can put back an earlier one, but a result is dated by when its pass *began*,
//! so it never claims more than was seen.

use serde::{Deserialize, Serialize};

use crate::adapters::store::{Log, StoreError};
use crate::logic::audit::error::SealError;
use crate::logic::audit::replay::Replay;
use crate::logic::audit::signer::CheckpointSigner;
use crate::standards::fsc::{self, GroupId};
use crate::support::clock;

const JWS_TYPE: &str = "kerfstok-verification+jwt";
/// `kerfstok verify` lists them all.
const MAX_FINDINGS: usize = 50;

#[derive(Clone, Default, Serialize, Deserialize)]
pub(super) struct Standing {
    /// Rises with each change, so that a running process can tell when an earlier one has been put back.
    pub(super) serial: i64,
    /// When the last complete pass began, in Unix seconds.
    pub(super) as_of: Option<i64>,
    /// Those of the last complete pass, and all that have been made since.
    pub(super) findings: Vec<String>,
    pub(super) pass: Option<Replay>,
    /// No replica goes on before this time has passed.
    pub(super) rest: Rest,
}

/// Both are in milliseconds, the first since 1970.
#[derive(Clone, Default, Serialize, Deserialize)]
pub(super) struct Rest {
    pub(super) since: i64,
    pub(super) length: i64,
}

/// A standing, and the text in the database that it comes from or is to replace.
#[derive(Clone, Default)]
pub(super) struct StoredStanding {
    pub(super) jws: Option<String>,
    pub(super) standing: Standing,
}

#[derive(Serialize, Deserialize)]
struct Payload {
    gid: GroupId,
    iat: i64,
    log: String,
    standing: Standing,
}

impl Standing {
    /// Adds the findings that are new, and says whether there were any.
    pub(super) fn add_findings(&mut self, findings: &[String]) -> bool {
        let before = self.findings.len();
        for finding in findings {
            if self.findings.len() < MAX_FINDINGS && !self.findings.contains(finding) {
                self.findings.push(finding.clone());
            }
        }
        self.findings.len() > before
    }

    /// Takes the result of a pass that has seen everything, in place of all earlier findings.
    pub(super) fn complete(&mut self, started_at: i64, findings: &[String]) {
        self.as_of = Some(started_at);
        self.pass = None;
        self.findings.clear();
        self.add_findings(findings);
    }
}

impl Rest {
    pub(super) fn from_now(length: std::time::Duration) -> Self {
        Self {
            since: clock::now().as_millisecond(),
            length: length.as_millis() as i64,
        }
    }

    /// Also if it begins far in the future, for then the clock that wrote it was wrong.
    pub(super) fn is_over(&self) -> bool {
        (clock::now().as_millisecond() - self.since).abs() >= self.length
    }
}

impl StoredStanding {
    /// What does not count as this Peer's becomes an empty standing with a finding.
    pub(super) async fn load(signer: &CheckpointSigner, log: Log) -> Result<Self, StoreError> {
        let mut stored = Self::default();
        stored.reload(signer, log).await?;
        Ok(stored)
    }

    /// Reads it again. If the database now has an earlier standing, or none that counts, this one stays.
    pub(super) async fn reload(
        &mut self,
        signer: &CheckpointSigner,
        log: Log,
    ) -> Result<(), StoreError> {
        let jws = signer.store().verification(log).await?;
        if jws == self.jws {
            return Ok(());
        }

        if let Some(jws) = &jws {
            match open(signer, log, jws).await? {
                Ok(stored) if stored.serial >= self.standing.serial => self.standing = stored,
                Ok(_) => {}
                Err(why) => {
                    let finding =
                        format!("the stored result of verifying is not this Peer's: {why}");
                    self.standing.add_findings(&[finding]);
                }
            }
        }
        self.jws = jws;
        Ok(())
    }

    /// False, with nothing saved, if somebody else has changed what is stored since it was read.
    pub(super) async fn save(
        &mut self,
        signer: &CheckpointSigner,
        log: Log,
    ) -> Result<bool, SealError> {
        // The time, so that it also rises for a process that has found the table emptied.
        let serial = clock::now().as_microsecond().max(self.standing.serial + 1);
        let payload = Payload {
            gid: signer.empty_checkpoint(log.name()).gid,
            iat: fsc::now(),
            log: log.name().to_owned(),
            standing: Standing {
                serial,
                ..self.standing.clone()
            },
        };
        let jws = signer.sign_to_store(JWS_TYPE, &payload).await?;

        let store = signer.store();
        let was_saved = store
            .save_verification(log, self.jws.clone(), jws.clone())
            .await?;
        if was_saved {
            self.jws = Some(jws);
            self.standing.serial = serial;
        }
        Ok(was_saved)
    }
}

/// The inner error says why it does not count.
async fn open(
    signer: &CheckpointSigner,
    log: Log,
    jws: &str,
) -> Result<Result<Standing, String>, StoreError> {
    let json = match signer.open_as(JWS_TYPE, jws).await? {
        Ok(json) => json,
        Err(why) => return Ok(Err(why)),
    };

    let group = signer.empty_checkpoint(log.name()).gid;
    Ok(match serde_json::from_slice::<Payload>(&json) {
        Ok(payload) if payload.gid == group && payload.log == log.name() => Ok(payload.standing),
        Ok(_) => Err("it is about another Group or log".into()),
        Err(error) => Err(error.to_string()),
    })
}
