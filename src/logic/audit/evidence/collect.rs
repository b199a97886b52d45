//! Gathers the two halves of a call, and our decisions about it.
//!
//! Our half is proved in the tree of the Peer at the other end, and theirs in their tree of us. So neither checkpoint
//! tells anything of a third party's traffic.

use super::call::{Call, record_in};
use super::check::Half;
use super::collect_error::CollectError;
use super::collection::{Collection, Collector, Sources};
use super::document::{Evidence, Excerpt, FORMAT, MAX_DECISIONS, ProvedDecision};
use super::report::Report;
use crate::adapters::store::Reader;
use crate::logic::audit::proofs::{
    ProvedDecisions, ProvedRecord, ProvedRecords, Prover, RemoteProver,
};
use crate::logic::decision_log::{Auditor, DecisionLog};
use crate::standards::adl::Json;
use crate::standards::adl::{DecisionPage, DecisionParameters, DecisionQuery};
use crate::standards::fsc::{PeerId, Query, Record};

/// A half as it stands in the file, and what it has been found to say.
struct CheckedHalf {
    excerpt: Excerpt<ProvedRecord>,
    half: Half,
}

/// The call that is meant, and the others with its ID, of which nothing may be shown.
struct Chosen {
    call: Call,
    others: Vec<Call>,
}

impl<S: Sources> Collector<'_, S> {
    pub(crate) async fn collect(&self) -> Result<Evidence, CollectError> {
        let mut collection = Collection::start(self).await?;
        let own_records = self.own_records().await?;
        let chosen = collection.choose(&own_records).await?;
        let halves = collection.halves(&chosen, &own_records).await?;
        let first = &halves[0].half;

        let mut decisions = None;
        if let Some((log, auditor)) = self.decisions {
            decisions = collection.decisions(log, auditor, &chosen, first).await?;
        }

        let contract = if self.with_contract {
            collection.contract(first).await
        } else {
            Err("it was left out".into())
        };
        let contract = collection.or_missing("The contract", contract);

        let id_field = &self.local.trust.naming().id;
        Ok(Evidence {
            format: FORMAT.into(),
            transaction_id: self.id,
            peer_id_field: (!id_field.is_usual_for_id()).then(|| id_field.clone()),
            halves: halves.into_iter().map(|half| half.excerpt).collect(),
            decisions,
            contract,
            missing: collection.missing,
        })
    }

    async fn own_records(&self) -> Result<Vec<Record>, CollectError> {
        let mut query = Query::of_transaction(self.id);
        let mut records = Vec::new();
        loop {
            let reader = Reader::Peer(&self.local.id);
            let page = self.signer.store().page(reader, &query).await?;
            records.extend(page.records);

            query.cursor = page.next;
            if query.cursor.is_none() {
                return Ok(records);
            }
        }
    }
}

impl<S: Sources> Collection<'_, S> {
    async fn choose(&mut self, own_records: &[Record]) -> Result<Chosen, CollectError> {
        let choice = &self.asked.choice;
        let mut records = own_records.to_vec();
        let mut failures = Vec::new();

        // A delegator has no log, and ours may have been purged.
        for peer in &choice.peers {
            if records
                .iter()
                .any(|record| Call::of(&record.route).fits(choice))
            {
                break;
            }
            match self.their_proofs(peer).await {
                Ok(proved) => records.extend(proved.records.iter().flat_map(record_in)),
                Err(why) => failures.push(why),
            }
        }

        let calls = Call::all_in(&records).into_iter();
        let (mut fitting, others): (Vec<_>, Vec<_>) = calls.partition(|call| call.fits(choice));
        if fitting.len() > 1 {
            return Err(CollectError::Ambiguous(fitting));
        }
        let call = fitting.pop().ok_or(CollectError::NotFound(failures))?;
        Ok(Chosen { call, others })
    }

    /// At least one, and ours first.
    async fn halves(
        &mut self,
        chosen: &Chosen,
        own_records: &[Record],
    ) -> Result<Vec<CheckedHalf>, CollectError> {
        let us = &self.asked.local.id;
        let mut other_ends = chosen.call.ends().to_vec();
        other_ends.retain(|peer| *peer != us);

        let mut halves = Vec::new();
        let is_ours =
            |record: &Record| record.writer() == us && Call::of(&record.route) == chosen.call;
        if own_records.iter().any(is_ours) {
            let tree_of = other_ends.first().copied().unwrap_or(us);
            halves.push(self.our_half(tree_of, chosen).await?);
        } else if chosen.call.ends().contains(&us) {
            let remark = format!(
                "The half of Peer {us} is missing: its log does not have it, or no longer."
            );
            self.missing.push(remark);
        }

        for peer in other_ends {
            let half = self.their_half(peer, chosen).await;
            halves.extend(self.or_missing(&format!("The half of Peer {peer}"), half));
        }

        if halves.is_empty() {
            return Err(CollectError::NotFound(self.missing.clone()));
        }
        Ok(halves)
    }

    async fn our_half(
        &mut self,
        tree_of: &PeerId,
        chosen: &Chosen,
    ) -> Result<CheckedHalf, CollectError> {
        let Collector {
            local, signer, id, ..
        } = *self.asked;
        let prover = Prover::new(signer.clone());

        let mut latest = prover.transaction(tree_of, id).await?;
        while latest.unsealed > 0 && self.wait_for_seal().await {
            latest = prover.transaction(tree_of, id).await?;
        }
        if latest.unsealed > 0 && entries_of(&latest, &local.id, chosen).is_empty() {
            return Err(CollectError::NotSealed);
        }

        let stamped = prover.stamped_records(tree_of, &latest).await;
        self.best_half(&local.id, stamped, latest, chosen)
            .await
            .map_err(CollectError::Unprovable)
    }

    async fn their_half(&mut self, peer: &PeerId, chosen: &Chosen) -> Result<CheckedHalf, String> {
        let id = self.asked.id;
        let latest = self.their_proofs(peer).await?;

        let stamped = self.ask(peer, |manager| async move {
            RemoteProver(&manager).stamped_transaction(id).await
        });
        let stamped = stamped.await.ok().flatten();
        self.best_half(peer, stamped, latest, chosen).await
    }

    async fn their_proofs(&mut self, peer: &PeerId) -> Result<ProvedRecords, String> {
        let id = self.asked.id;
        loop {
            let answer = self.ask(peer, |manager| async move {
                RemoteProver(&manager).transaction(id).await
            });
            let Some(proved) = answer.await? else {
                return Err(format!(
                    "the Manager of Peer {peer} serves no proofs; it is other software, or Kerfstok 0.1.0"
                ));
            };

            if proved.unsealed == 0 || !self.wait_for_seal().await {
                if proved.unsealed > 0 && proved.records.is_empty() {
                    return Err(format!("Peer {peer} has not sealed it yet"));
                }
                return Ok(proved);
            }
        }
    }

    /// A time stamp is an extra. One that does not hold must not cost the half.
    async fn best_half(
        &mut self,
        peer: &PeerId,
        stamped: Option<ProvedRecords>,
        latest: ProvedRecords,
        chosen: &Chosen,
    ) -> Result<CheckedHalf, String> {
        let mut half = self.checked_half(peer, &latest, chosen).await?;

        if let Some(stamped) = stamped.filter(|stamped| stamped.time_stamp.is_some()) {
            let stamped = self.checked_half(peer, &stamped, chosen).await;
            let name = format!("The time stamp of Peer {peer}");
            half = self.or_missing(&name, stamped).unwrap_or(half);
        }

        if latest.unsealed > 0 || latest.left_out > 0 {
            self.missing.push(format!(
                "Peer {peer} has further records with this ID, which are not sealed yet or do not fit."
            ));
        }
        Ok(half)
    }

    async fn checked_half(
        &mut self,
        peer: &PeerId,
        proved: &ProvedRecords,
        chosen: &Chosen,
    ) -> Result<CheckedHalf, String> {
        let entries = entries_of(proved, peer, chosen);
        if entries.is_empty() {
            return Err(match proved.left_out {
                0 => "that Peer shows no record of the call; it may have purged it".into(),
                _ => "too many earlier records have the same ID".to_owned(),
            });
        }

        let excerpt = Excerpt {
            peer_id: peer.clone(),
            entries,
            checkpoint: proved.checkpoint.clone(),
            certificates: self.certificates_for(&proved.checkpoint, peer).await?,
            time_stamp: proved.time_stamp.clone(),
        };
        let half = self
            .checker
            .half(&excerpt, self.asked.id, &mut Report::default())?;
        if half.group != self.asked.local.group {
            return Err("its checkpoint is of another Group".into());
        }
        Ok(CheckedHalf { excerpt, half })
    }

    async fn decisions(
        &mut self,
        log: &DecisionLog,
        auditor: &Auditor,
        chosen: &Chosen,
        half: &Half,
    ) -> Result<Option<Excerpt<ProvedDecision>>, CollectError> {
        const NAME: &str = "The list of decisions";
        if !chosen.others.is_empty() {
            let why = "a decision names only the Transaction ID, which another call has too";
            return Ok(self.or_missing(NAME, Err(why.into())));
        }

        let query = DecisionQuery {
            limit: MAX_DECISIONS,
            ..DecisionQuery::all(DecisionParameters::of_transaction(self.asked.id))
        };
        let page = log.page(auditor, &query).await?;

        let prover = Prover::new(self.asked.signer.clone());
        let is_whole = |proved: &Option<ProvedDecisions>| {
            let inclusions = proved.iter().flat_map(|proved| &proved.inclusions);
            inclusions.flatten().count() == page.positions.len()
        };
        let mut latest = prover.decisions(&page.positions).await?;
        while !is_whole(&latest) && self.wait_for_seal().await {
            latest = prover.decisions(&page.positions).await?;
        }

        if !is_whole(&latest) || page.next.is_some() || page.unreadable > 0 {
            let remark =
                "There are further decisions, which are not sealed yet, do not fit or are damaged.";
            self.missing.push(remark.into());
        }
        let Some(latest) = latest.filter(|proved| proved.inclusions.iter().any(Option::is_some))
        else {
            return Ok(self.or_missing(NAME, Err("no decision about the call is sealed".into())));
        };

        if let Some(stamped) = prover.stamped_decisions(&latest).await
            && let Ok(excerpt) = self.checked_decisions(&page, stamped, half).await
        {
            return Ok(Some(excerpt));
        }
        let excerpt = self.checked_decisions(&page, latest, half).await;
        Ok(self.or_missing(NAME, excerpt))
    }

    async fn checked_decisions(
        &mut self,
        page: &DecisionPage,
        proved: ProvedDecisions,
        half: &Half,
    ) -> Result<Excerpt<ProvedDecision>, String> {
        let mut entries = Vec::new();
        for (decision, inclusion) in page.decisions.iter().zip(proved.inclusions) {
            if Json::parse(decision.sealed_text()).is_ok_and(|json| half.is_other_call_in(&json)) {
                continue;
            }
            entries.extend(inclusion.map(|inclusion| ProvedDecision {
                decision: decision.sealed_text().to_owned(),
                inclusion,
            }));
        }

        let us = &self.asked.local.id;
        let excerpt = Excerpt {
            peer_id: us.clone(),
            entries,
            certificates: self.certificates_for(&proved.checkpoint, us).await?,
            checkpoint: proved.checkpoint,
            time_stamp: proved.time_stamp,
        };
        self.checker
            .decisions(&excerpt, self.asked.id, half, &mut Report::default())?;
        Ok(excerpt)
    }

    fn or_missing<T>(&mut self, name: &str, part: Result<T, String>) -> Option<T> {
        part.map_err(|why| self.missing.push(format!("{name} is missing: {why}.")))
            .ok()
    }
}

/// The records that `writer` made of the chosen call.
///
/// If there are none, it may have logged the call in other words, and that disagreement is evidence too.
fn entries_of(proved: &ProvedRecords, writer: &PeerId, chosen: &Chosen) -> Vec<ProvedRecord> {
    let mut candidates = Vec::new();
    for entry in &proved.records {
        if let Ok(record) = record_in(entry)
            && record.writer() == writer
        {
            candidates.push((Call::of(&record.route), entry));
        }
    }

    let mut calls = candidates.iter().map(|(call, _)| call);
    let is_other_wording =
        |call: &&Call| call.ends() == chosen.call.ends() && !chosen.others.contains(call);
    let same = calls.clone().find(|call| **call == chosen.call);
    let wanted = same.or_else(|| calls.find(is_other_wording));

    let entries = candidates.iter().filter(|(call, _)| Some(call) == wanted);
    entries.map(|(_, entry)| (*entry).clone()).collect()
}
