//! Who has signed a part of the evidence, and when. The clock of this machine plays no part.

use base64::prelude::{BASE64_STANDARD, Engine};

use super::document::Excerpt;
use super::report::Report;
use crate::logic::audit::checkpoint::Checkpoint;
use crate::pki::time_stamp::TimeStamp;
use crate::pki::{Certificate, Jws, Trust, Usage, Verified};
use crate::standards::fsc::{PeerId, rfc3339};

const MAX_CHAIN_LENGTH: usize = 8;
/// How far a Peer's clock may be ahead of a time-stamping authority's.
const MAX_CLOCK_SKEW_SECONDS: i64 = 300;

/// Judges evidence.
pub(crate) struct Checker {
    pub(crate) group: Trust,
    /// The roots of time-stamping authorities. Without them, a time stamp proves nothing.
    pub(crate) authorities: Option<Trust>,
}

/// A checkpoint whose signature holds.
pub(super) struct CheckedCheckpoint {
    pub(super) checkpoint: Checkpoint,
    /// Its signer, for in a sentence.
    pub(super) signer: String,
}

impl Checker {
    /// `what` names the entries in a sentence.
    pub(super) fn checkpoint<Entry>(
        &self,
        excerpt: &Excerpt<Entry>,
        what: &str,
        report: &mut Report,
    ) -> Result<CheckedCheckpoint, String> {
        let peer = &excerpt.peer_id;
        let checkpoint = Checkpoint::claimed(&excerpt.checkpoint)
            .map_err(|why| format!("its checkpoint cannot be read: {why}"))?;
        if checkpoint.iss != *peer {
            return Err(format!("its checkpoint is that of Peer {}", checkpoint.iss));
        }

        let chain = decode_chain(&excerpt.certificates)?;
        let jws = Jws::parse(&excerpt.checkpoint).map_err(|error| error.to_string())?;
        if jws.thumbprint() != chain[0].thumbprint {
            return Err("its checkpoint names another certificate".into());
        }
        let signer = self.signer(&jws, &chain, peer, checkpoint.iat, report)?;

        let subject = format!("the {what} of Peer {peer}");
        match &excerpt.time_stamp {
            Some(token) => {
                let stamp = read_stamp(token, &excerpt.checkpoint)?;
                self.require_agreement(&stamp, &checkpoint, &chain)?;
                self.judge_authority(&stamp, &subject, report)?;
            }
            None => report.unproved.push(format!(
                "When {subject} came to be. There is no time stamp, so the times are that Peer's own word."
            )),
        }

        if let Some(restore) = &checkpoint.restored {
            report.proved.push(format!(
                "Peer {peer} has declared that it restored its database on {}.",
                rfc3339(restore.at)
            ));
        }
        Ok(CheckedCheckpoint { checkpoint, signer })
    }

    /// Requires that `peer` made the signature, with a chain that was valid at `signed_at`. Describes that Peer.
    pub(super) fn signer(
        &self,
        jws: &Jws<'_>,
        chain: &[Certificate],
        peer: &PeerId,
        signed_at: i64,
        report: &mut Report,
    ) -> Result<String, String> {
        let verified = self.valid_at(chain, signed_at)?;
        if let Err(why) = verified.require_peer(peer) {
            return Err(format!("{why} (see --peer-id-field)"));
        }
        jws.verify(&chain[0]).map_err(|error| error.to_string())?;

        for spare in chain.iter().filter(|link| !verified.path().contains(link)) {
            report.unproved.push(format!(
                "Anything about the certificate of \"{}\", which is in the file and was not needed.",
                spare.subject
            ));
        }

        let holder = verified.peer().map_err(|refusal| refusal.to_string())?;
        Ok(format!("Peer {peer} (\"{}\")", holder.name))
    }

    fn valid_at(&self, chain: &[Certificate], time: i64) -> Result<Verified, String> {
        self.group
            .verify_at(&Certificate::ders(chain), Usage::Any, time)
            .map_err(|why| format!("as of {}, {why}", rfc3339(time)))
    }

    /// A key that has expired can still write an earlier date. It cannot get an earlier time stamp.
    fn require_agreement(
        &self,
        stamp: &TimeStamp,
        checkpoint: &Checkpoint,
        chain: &[Certificate],
    ) -> Result<(), String> {
        if checkpoint.iat > stamp.time + MAX_CLOCK_SKEW_SECONDS {
            return Err("its checkpoint is dated after its time stamp".into());
        }
        match self.valid_at(chain, stamp.time) {
            Ok(_) => Ok(()),
            Err(why) => Err(format!("at the time of its time stamp, {why}")),
        }
    }

    fn judge_authority(
        &self,
        stamp: &TimeStamp,
        subject: &str,
        report: &mut Report,
    ) -> Result<(), String> {
        let authority = &stamp.authority().subject;
        let time = rfc3339(stamp.time);

        let Some(authorities) = &self.authorities else {
            report.unproved.push(format!(
                "When {subject} came to be. A time stamp of \"{authority}\" says: by {time}. \
                 Give that authority's root with --time-stamp-anchor to have this proved."
            ));
            return Ok(());
        };

        stamp
            .require_trusted(authorities)
            .map_err(|why| format!("its time stamp is by \"{authority}\", and {why}"))?;
        report.proved.push(format!(
            "The authority \"{authority}\" attests that {subject} existed by {time}. \
             The Peer's certificate was valid then."
        ));
        Ok(())
    }
}

fn read_stamp(token: &str, checkpoint: &str) -> Result<TimeStamp, String> {
    let token = BASE64_STANDARD
        .decode(token)
        .map_err(|_| "its time stamp is not base64")?;
    TimeStamp::over(checkpoint.as_bytes(), &token)
        .map_err(|why| format!("its time stamp is not valid: {why}"))
}

pub(super) fn encode_chain(chain: &[Certificate]) -> Vec<String> {
    let encoded = chain.iter().map(|link| BASE64_STANDARD.encode(&link.der));
    encoded.collect()
}

/// It has at least one certificate.
pub(super) fn decode_chain(encoded: &[String]) -> Result<Vec<Certificate>, String> {
    if !(1..=MAX_CHAIN_LENGTH).contains(&encoded.len()) {
        return Err(format!("it must have 1 to {MAX_CHAIN_LENGTH} certificates"));
    }

    let decode = |text: &String| {
        let der = BASE64_STANDARD.decode(text).ok()?;
        let certificate = Certificate::from_der(&der).ok()?;
        (certificate.der.len() == der.len()).then_some(certificate)
    };
    let chain: Option<_> = encoded.iter().map(decode).collect();
    chain.ok_or_else(|| "a certificate cannot be read".into())
}
