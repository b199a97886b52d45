//! The stored revocation lists. Each is kept in parts, of which the first is there only while all the others are.

use std::time::Instant;

use diesel::prelude::{ExpressionMethods, QueryDsl, Queryable};

use super::error::StoreError;
use super::handle::Store;
use super::pool::Transaction;
use super::schema::revocation_lists as lists;
use crate::pki::SignedList;
use crate::standards::fsc;

/// Small enough that a call's commit does not notice one that is ahead of it.
const PART_BYTES: usize = 256 * 1024;
const FIRST_PART: i64 = 0;
/// Parts that have lacked their first for this long were left by a process that ended halfway.
const ABANDONED_AFTER_SECONDS: i64 = 60 * 60;

/// The names of the lists in the database.
#[derive(Default)]
pub(crate) struct ListNames {
    pub(crate) whole: Vec<String>,
    pub(crate) abandoned: Vec<String>,
}

/// What the database holds under a name.
pub(crate) enum StoredList {
    Good(SignedList),
    DamagedOrForged,
    /// It is being deleted, or has been.
    Gone,
}

/// One part of a list, or all of them joined.
#[derive(Queryable)]
struct Part {
    url: String,
    signer: Vec<u8>,
    content: Vec<u8>,
}

impl StoredList {
    pub(super) async fn read(snapshot: &mut Transaction, name: &str) -> Result<Self, StoreError> {
        match joined_parts(snapshot, name).await {
            Ok(Some(whole)) => Ok(Self::verify(whole, name).await),
            Ok(None) => Ok(Self::Gone),
            Err(StoreError::InvalidData(_)) => Ok(Self::DamagedOrForged),
            Err(error) => Err(error),
        }
    }

    /// On a thread of its own, because a large list takes a while.
    async fn verify(whole: Part, name: &str) -> Self {
        let verifying = move || SignedList::verify(whole.content, &whole.url, whole.signer);
        match tokio::task::spawn_blocking(verifying).await {
            Ok(Some(list)) if list.name == name => Self::Good(list),
            _ => Self::DamagedOrForged,
        }
    }
}

impl Store {
    pub(crate) async fn revocation_list_names(&self) -> Result<ListNames, StoreError> {
        let query = lists::table.order((lists::name, lists::part)).select((
            lists::name,
            lists::part,
            lists::stored_at,
        ));
        let mut parts: Vec<(String, i64, i64)> = self.read().await?.load(query).await?;
        parts.dedup_by(|next, lowest| next.0 == lowest.0);

        let mut names = ListNames::default();
        for (name, lowest_part, stored_at) in parts {
            if lowest_part == FIRST_PART {
                names.whole.push(name);
            } else if stored_at < fsc::now() - ABANDONED_AFTER_SECONDS {
                names.abandoned.push(name);
            }
        }
        Ok(names)
    }

    pub(crate) async fn revocation_list(&self, name: &str) -> Result<StoredList, StoreError> {
        StoredList::read(&mut self.read().await?, name).await
    }

    pub(crate) async fn add_revocation_list(&self, list: &SignedList) -> Result<(), StoreError> {
        for (part, content) in list.der().chunks(PART_BYTES).enumerate().rev() {
            let insert = diesel::insert_into(lists::table).values((
                lists::name.eq(list.name.clone()),
                lists::part.eq(part as i64),
                lists::stored_at.eq(fsc::now()),
                lists::url.eq(list.url.clone()),
                lists::signer.eq(list.signer.clone()),
                lists::content.eq(content.to_vec()),
            ));

            let began = Instant::now();
            let mut transaction = self.write().await?;
            transaction.execute(insert.on_conflict_do_nothing()).await?;
            transaction.commit().await?;
            self.give_way(began).await;
        }
        Ok(())
    }

    pub(crate) async fn delete_revocation_list(&self, name: &str) -> Result<(), StoreError> {
        let of_list = || lists::table.filter(lists::name.eq(name.to_owned()));
        let query = of_list().order(lists::part).select(lists::part);
        let parts: Vec<i64> = self.read().await?.load(query).await?;

        for part in parts {
            let delete = diesel::delete(of_list().filter(lists::part.eq(part)));

            let began = Instant::now();
            let mut transaction = self.write().await?;
            transaction.execute(delete).await?;
            transaction.commit().await?;
            self.give_way(began).await;
        }
        Ok(())
    }
}

/// `None` without the first part.
async fn joined_parts(snapshot: &mut Transaction, name: &str) -> Result<Option<Part>, StoreError> {
    let query = lists::table
        .filter(lists::name.eq(name.to_owned()))
        .order(lists::part)
        .select((lists::part, (lists::url, lists::signer, lists::content)));
    let parts: Vec<(i64, Part)> = snapshot.load(query).await?;

    let mut parts = parts.into_iter();
    let Some((FIRST_PART, mut whole)) = parts.next() else {
        return Ok(None);
    };
    for (_, part) in parts {
        whole.content.extend(part.content);
    }
    Ok(Some(whole))
}
