//! Checks a piece of evidence: each part by itself, and then that the parts agree.

use std::collections::HashSet;

use super::call::{Call, record_in};
use super::check_signer::{CheckedCheckpoint, Checker, decode_chain};
use super::document::{Evidence, Excerpt, MAX_DECISIONS, ProvedDecision};
use super::report::Report;
use crate::adapters::store::Log;
use crate::logic::audit::checkpoint::Checkpoint;
use crate::logic::audit::proofs::{MAX_PROVED_RECORDS, ProvedRecord};
use crate::pki::{Certificate, Naming, SubjectField};
use crate::standards::adl::{Facets, Json};
use crate::standards::fsc::{Direction, GroupId, Record, TransactionId, rfc3339};

/// How far apart the two records of one call may be dated, as for `reconcile`.
const MAX_SECONDS_APART: u64 = 15 * 60;

const NEVER_PROVED: [&str; 3] = [
    "What was asked or answered, or that the Service answered at all. A record holds neither.",
    "That no certificate had been revoked. No revocation list is read, and a stolen key can sign too.",
    "That these are all the records with this Transaction ID.",
];

/// One Peer's records of the call. There is at least one.
pub(super) struct Half {
    pub(super) group: GroupId,
    pub(super) call: Call,
    pub(super) records: Vec<Record>,
}

impl Half {
    /// A call that an Outway's PDP has denied has no record, and may still share its Transaction ID with this one.
    pub(super) fn is_other_call_in(&self, decision: &Json) -> bool {
        let subject = &decision["body"]["adl.core.request"]["subject"];
        let grant = subject["properties"]["grant_hash"].scalar();
        grant.is_some_and(|grant| grant != self.call.grant.as_str())
    }
}

impl Evidence {
    /// How to read a Peer ID, for a reader who has not said so.
    ///
    /// A forger would name a field that he may fill in himself. So the file is followed only if the usual field is in
    /// none of its certificates, which then are no Peer's under the usual rule.
    pub(crate) fn suggested_id_field(&self) -> Option<SubjectField> {
        let of_halves = self.halves.iter().map(|half| &half.certificates);
        let of_decisions = self.decisions.iter().map(|part| &part.certificates);
        let signatures = self.contract.iter().flat_map(|part| &part.signatures);

        let has_usual_field = |chain: &[Certificate]| chain[0].peer(&Naming::default()).is_ok();
        let is_any_usual = of_halves
            .chain(of_decisions)
            .chain(signatures.map(|signature| &signature.certificates))
            .filter_map(|encoded| decode_chain(encoded).ok())
            .any(|chain| has_usual_field(&chain));

        self.peer_id_field.clone().filter(|_| !is_any_usual)
    }
}

impl Checker {
    pub(crate) fn check(&self, evidence: &Evidence) -> Report {
        let mut report = Report {
            remarks: evidence.missing.clone(),
            ..Report::default()
        };
        if !(1..=2).contains(&evidence.halves.len()) {
            return Report::of_unreadable_file("it must have one or two halves");
        }

        let mut halves = Vec::new();
        for excerpt in &evidence.halves {
            let name = format!("The half of Peer {}", excerpt.peer_id);
            let check = |report: &mut Report| self.half(excerpt, evidence.transaction_id, report);
            halves.extend(report.part(&name, check));
        }
        if !report.holds() {
            return report;
        }

        report.part("The two halves", |report| compare(&halves, report));
        self.attachments(evidence, &halves, &mut report);
        report.unproved.extend(NEVER_PROVED.map(String::from));
        report
    }

    fn attachments(&self, evidence: &Evidence, halves: &[Half], report: &mut Report) {
        let first = &halves[0];

        if let Some(excerpt) = &evidence.decisions {
            report.part("The decisions", |report| {
                self.decisions(excerpt, evidence.transaction_id, first, report)
            });
        }

        if let Some(contract) = &evidence.contract {
            let records: Vec<_> = halves
                .iter()
                .flat_map(|half| half.records.clone())
                .collect();
            report.part("The contract", |report| {
                self.contract(contract, &first.group, &records, report)
            });
        } else {
            let sentence = "That a contract allowed the call. There is none in the file.";
            report.unproved.push(sentence.into());
        }

        if let Some(field) = &evidence.peer_id_field {
            report.unproved.push(format!(
                "That this Group keeps Peer IDs in the field {field} of a certificate, as the file says. \
                 They were read from {}. Ask the Group, and give --peer-id-field.",
                self.group.naming().id
            ));
        }
    }

    pub(super) fn half(
        &self,
        excerpt: &Excerpt<ProvedRecord>,
        id: TransactionId,
        report: &mut Report,
    ) -> Result<Half, String> {
        let indices = excerpt.entries.iter().map(|entry| entry.inclusion.index);
        require_distinct(indices, MAX_PROVED_RECORDS)?;
        let CheckedCheckpoint { checkpoint, signer } =
            self.checkpoint(excerpt, "record", report)?;

        let mut records = Vec::new();
        for entry in &excerpt.entries {
            if !entry.is_in(&checkpoint.tree) {
                return Err("a record is not what its checkpoint has sealed".into());
            }
            let record = record_in(entry)?;
            if record.transaction_id != id {
                return Err("a record is of another transaction".into());
            }
            // A log may hold a copy of the other half, which is not the other Peer's word.
            if *record.writer() != excerpt.peer_id {
                return Err(format!(
                    "a record is by a gateway of Peer {}",
                    record.writer()
                ));
            }
            records.push(record);
        }

        let Ok([call]) = <[Call; 1]>::try_from(Call::all_in(&records)) else {
            return Err("its records are of different calls".into());
        };
        if !Checkpoint::peer_of_tree(&checkpoint.name).is_some_and(|peer| call.involves(&peer)) {
            return Err("its checkpoint is not of the tree of a Peer in the call".into());
        }

        let statement = format!(
            "{signer} of Group \"{}\" has logged and signed that in transaction {id}, {call}. {} \
             It dates its signature {}.",
            checkpoint.gid,
            describe_times(&records),
            rfc3339(checkpoint.iat)
        );
        report.proved.insert(0, statement);
        Ok(Half {
            group: checkpoint.gid,
            call,
            records,
        })
    }

    pub(super) fn decisions(
        &self,
        excerpt: &Excerpt<ProvedDecision>,
        id: TransactionId,
        half: &Half,
        report: &mut Report,
    ) -> Result<(), String> {
        let indices = excerpt.entries.iter().map(|entry| entry.inclusion.index);
        require_distinct(indices, MAX_DECISIONS)?;
        let CheckedCheckpoint { checkpoint, signer } =
            self.checkpoint(excerpt, "decisions", report)?;

        checkpoint
            .require_subject(&excerpt.peer_id, &half.group, Log::Decisions.name())
            .map_err(|_| "their checkpoint is of another tree or Group")?;
        if !half.call.involves(&excerpt.peer_id) {
            return Err("they are of a Peer that has no part in the call".into());
        }

        for ProvedDecision {
            decision,
            inclusion,
        } in &excerpt.entries
        {
            if !inclusion.proves(decision.as_bytes(), &checkpoint.tree) {
                return Err("a decision is not what its checkpoint has sealed".into());
            }
            let json = Json::parse(decision).map_err(|error| error.to_string())?;
            if Facets::of(&json).transaction_id != Some(id.to_string()) {
                return Err("a decision is about another transaction".into());
            }
            if half.is_other_call_in(&json) {
                return Err("a decision is about a call under another grant".into());
            }
        }

        let count = excerpt.entries.len();
        let statement = format!(
            "{signer} has logged and signed the decisions about this transaction that are in the file ({count})."
        );
        report.proved.insert(0, statement);
        report
            .unproved
            .push("That there are no further decisions about the call.".into());
        Ok(())
    }
}

/// One row that is shown twice must not pass for two.
fn require_distinct(
    indices: impl ExactSizeIterator<Item = u64>,
    most: usize,
) -> Result<(), String> {
    let count = indices.len();
    if !(1..=most).contains(&count) {
        return Err(format!("it must have 1 to {most} entries"));
    }
    if indices.collect::<HashSet<_>>().len() < count {
        return Err("one entry is there twice".into());
    }
    Ok(())
}

fn describe_times(records: &[Record]) -> String {
    let describe = |record: &Record| {
        let verb = match record.direction {
            Direction::Outgoing => "sent",
            Direction::Incoming => "received",
        };
        format!("{verb} it on {}", rfc3339(record.created_at))
    };
    let times: Vec<_> = records.iter().map(describe).collect();
    format!("It says that it {}.", times.join(", and "))
}

fn compare(halves: &[Half], report: &mut Report) -> Result<(), String> {
    let call = &halves[0].call;
    if let [one, other] = halves {
        if one.records[0].writer() == other.records[0].writer() {
            return Err("both are of the same Peer".into());
        }
        if one.group != other.group {
            return Err("they are of different Groups".into());
        }
        if one.call != other.call {
            return Err("they disagree on who called whom, or under which grant".into());
        }
    }

    let (sent, received): (Vec<_>, Vec<_>) = halves
        .iter()
        .flat_map(|half| &half.records)
        .partition(|record| record.direction == Direction::Outgoing);
    let [caller, provider] = call.ends();
    if sent.is_empty() || received.is_empty() {
        let (absent, verb) = if sent.is_empty() {
            (caller, "sent")
        } else {
            (provider, "received")
        };
        report.unproved.insert(0, format!(
            "That Peer {absent} {verb} the call. Its half is missing, so this is the word of one side only."
        ));
        return Ok(());
    }

    let has_match = |record: &&&Record| received.iter().any(|other| agree(record, other));
    let matched = sent.iter().filter(has_match).count();
    if matched == 0 {
        return Err("they disagree on the time, the trace or the additional data".into());
    }

    report
        .proved
        .push("The caller's record and the provider's agree.".into());
    if sent.len() > 1 || received.len() > 1 {
        report.unproved.push(format!(
            "That every use of this Transaction ID has two records that agree. The file has {} sent and {} received.",
            sent.len(),
            received.len()
        ));
    }
    Ok(())
}

fn agree(one: &Record, other: &Record) -> bool {
    // A client can have its trace removed between the gateways, so only two traces can contradict each other.
    let traces = one.trace.zip(other.trace);
    // What is sealed is the canonical form, in which 1 and 1.0 are the same.
    let data = |record: &Record| {
        let data = record
            .route
            .additional_data()
            .filter(|data| !data.is_empty());
        serde_json_canonicalizer::to_vec(&data).ok()
    };

    one.created_at.abs_diff(other.created_at) <= MAX_SECONDS_APART
        && traces.is_none_or(|(one, other)| one.trace_id == other.trace_id)
        && data(one) == data(other)
}
