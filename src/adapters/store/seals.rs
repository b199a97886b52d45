//! The checkpoints that seal our logs.

use std::collections::HashMap;

use diesel::prelude::{ExpressionMethods, QueryDsl, Queryable, TextExpressionMethods};

use super::error::StoreError;
use super::handle::Store;
use super::log::Log;
use super::log_rows::last_position;
use super::pool::Transaction;
use super::schema::{cuts, old_seals, seals};
use super::seal_marks;
use super::sql::{bind, sql};
use super::tree_blocks::{self, TreeBlock};

const HOUR: i64 = 3600;
const DAY: i64 = 24 * HOUR;

/// SQLite takes each name as a parameter, and at most 32,766 of those.
const TREES_AT_ONCE: usize = 10_000;

/// Of the checkpoints that are older than `age`, only the first of each `period` is kept. Both are in seconds.
struct Thinning {
    age: i64,
    period: i64,
}

/// Every checkpoint is kept for an hour, then the first of each hour for two days, and then the first of each day.
const THINNINGS: [Thinning; 2] = [
    Thinning {
        age: HOUR,
        period: HOUR,
    },
    Thinning {
        age: 2 * DAY,
        period: DAY,
    },
];

/// What one snapshot shows of a log's seals.
pub(crate) struct SealState {
    pub(crate) head: i64,
    /// The position of the last row, which is the head unless somebody has meddled.
    pub(crate) last: Option<i64>,
    pub(crate) cut: i64,
    /// The latest checkpoint of the tree over the whole log.
    pub(crate) latest: Option<String>,
    /// That tree's earlier checkpoints, oldest first. Only [`Store::all_seals`] reads them.
    pub(crate) earlier: Vec<String>,
    /// The latest checkpoint of each Peer's tree. Only [`Store::all_seals`] reads them.
    pub(crate) of_peers: Vec<TreeSeal>,
}

/// The latest checkpoint of one tree.
#[derive(Queryable)]
pub(crate) struct TreeSeal {
    /// The name of the tree.
    pub(crate) tree: String,
    pub(crate) jws: String,
}

impl TreeSeal {
    /// Each JWS, by the name of its tree.
    pub(crate) fn by_tree(seals: Vec<Self>) -> HashMap<String, String> {
        seals
            .into_iter()
            .map(|seal| (seal.tree, seal.jws))
            .collect()
    }
}

/// One step of sealing or purging.
pub(crate) struct NewSeals {
    pub(crate) log: Log,
    /// The step counts only if this is still the latest checkpoint.
    pub(crate) replaces: Option<String>,
    pub(crate) latest: String,
    /// The new checkpoint of each Peer's tree that has changed.
    pub(crate) of_peers: Vec<TreeSeal>,
    /// Those that the new leaves have completed.
    pub(crate) blocks: Vec<TreeBlock>,
    /// Set if `latest` is also kept among the earlier checkpoints.
    pub(crate) remembered_as: Option<Milestone>,
    pub(crate) cut: Option<i64>,
    /// Earlier checkpoints and blocks up to this position are deleted.
    pub(crate) forgets_through: i64,
}

/// Where a checkpoint stands among the earlier ones.
pub(crate) struct Milestone {
    pub(crate) position: i64,
    /// In Unix seconds.
    pub(crate) signed_at: i64,
}

impl Store {
    /// Leaves out the earlier checkpoints and those of the Peers' trees.
    pub(crate) async fn latest_seal(&self, log: Log) -> Result<SealState, StoreError> {
        let mut snapshot = self.read().await?;
        state_with_latest_seal(&mut snapshot, log).await
    }

    pub(crate) async fn all_seals(&self, log: Log) -> Result<SealState, StoreError> {
        let mut snapshot = self.read().await?;
        let mut state = state_with_latest_seal(&mut snapshot, log).await?;

        let earlier = old_seals::table
            .filter(old_seals::tree.eq(log.name()))
            .order(old_seals::position)
            .select(old_seals::jws);
        state.earlier = snapshot.load(earlier).await?;

        if log == Log::Records {
            state.of_peers = latest_of_peers(&mut snapshot).await?;
        }
        Ok(state)
    }

    pub(crate) async fn seals_of_peers(&self) -> Result<Vec<TreeSeal>, StoreError> {
        latest_of_peers(&mut self.read_pages().await?).await
    }

    /// The latest checkpoint of each of these trees that has one.
    pub(crate) async fn seals_of(&self, trees: Vec<String>) -> Result<Vec<TreeSeal>, StoreError> {
        let mut snapshot = self.read().await?;
        latest_of_trees(&mut snapshot, &trees).await
    }

    /// The same, from where pages are read, so that a checkpoint is never ahead of the records that are served.
    pub(crate) async fn served_seals_of(
        &self,
        trees: Vec<String>,
    ) -> Result<Vec<TreeSeal>, StoreError> {
        let mut snapshot = self.read_pages().await?;
        latest_of_trees(&mut snapshot, &trees).await
    }

    /// False, with nothing saved, if another replica was first.
    pub(crate) async fn save_seals(&self, new: NewSeals) -> Result<bool, StoreError> {
        Self::commit_seals(self.write().await?, new).await
    }

    /// The same, together with what `transaction` already holds.
    pub(super) async fn commit_seals(
        mut transaction: Transaction,
        new: NewSeals,
    ) -> Result<bool, StoreError> {
        let tree = new.log.name();

        if !replace_latest(&mut transaction, tree, new.replaces, new.latest.clone()).await? {
            return Ok(false);
        }
        if new.forgets_through > 0 {
            let of_peers = new.of_peers.iter().map(|seal| seal.tree.as_str());
            for tree in of_peers.chain([tree]).collect::<Vec<_>>() {
                tree_blocks::forget_through(&mut transaction, tree, new.forgets_through).await?;
            }
        }
        let mut saved = vec![tree.to_owned()];
        for seal in new.of_peers {
            saved.push(seal.tree.clone());
            overwrite_latest(&mut transaction, seal).await?;
        }
        seal_marks::mark(&mut transaction, saved).await?;
        tree_blocks::insert(&mut transaction, new.blocks).await?;

        let outdated = old_seals::table
            .filter(old_seals::tree.eq(tree))
            .filter(old_seals::position.le(new.forgets_through));
        transaction.execute(diesel::delete(outdated)).await?;

        if let Some(Milestone {
            position,
            signed_at,
        }) = new.remembered_as
        {
            let insert = diesel::insert_into(old_seals::table).values((
                old_seals::tree.eq(tree),
                old_seals::position.eq(position),
                old_seals::signed_at.eq(signed_at),
                old_seals::jws.eq(new.latest),
            ));
            transaction.execute(insert.on_conflict_do_nothing()).await?;
            thin_earlier(&mut transaction, tree, signed_at).await?;
        }

        if let Some(position) = new.cut {
            let move_cut = diesel::update(cuts::table.find(tree)).set(cuts::position.eq(position));
            transaction.execute(move_cut).await?;
        }

        transaction.commit().await?;
        Ok(true)
    }
}

async fn state_with_latest_seal(
    snapshot: &mut Transaction,
    log: Log,
) -> Result<SealState, StoreError> {
    let latest = seals::table.find(log.name()).select(seals::jws);
    Ok(SealState {
        head: log.head(snapshot).await?,
        last: last_position(snapshot, log).await?,
        cut: log.cut(snapshot).await?,
        latest: snapshot.first(latest).await?,
        earlier: Vec::new(),
        of_peers: Vec::new(),
    })
}

async fn latest_of_peers(snapshot: &mut Transaction) -> Result<Vec<TreeSeal>, StoreError> {
    snapshot
        .load(seals::table.filter(seals::tree.like("peer:%")))
        .await
}

async fn latest_of_trees(
    snapshot: &mut Transaction,
    trees: &[String],
) -> Result<Vec<TreeSeal>, StoreError> {
    let mut found = Vec::new();
    for some_trees in trees.chunks(TREES_AT_ONCE) {
        let query = seals::table.filter(seals::tree.eq_any(some_trees.to_vec()));
        let rows: Vec<TreeSeal> = snapshot.load(query).await?;
        found.extend(rows);
    }
    Ok(found)
}

/// False if the tree's latest checkpoint is not `expected`.
async fn replace_latest(
    transaction: &mut Transaction,
    tree: &'static str,
    expected: Option<String>,
    jws: String,
) -> Result<bool, StoreError> {
    let changed = match expected {
        Some(expected) => {
            let row = seals::table.find(tree).filter(seals::jws.eq(expected));
            let update = diesel::update(row).set(seals::jws.eq(jws));
            transaction.execute(update).await?
        }
        None => {
            let insert = diesel::insert_into(seals::table)
                .values((seals::tree.eq(tree), seals::jws.eq(jws)))
                .on_conflict_do_nothing();
            transaction.execute(insert).await?
        }
    };
    Ok(changed > 0)
}

async fn overwrite_latest(
    transaction: &mut Transaction,
    TreeSeal { tree, jws }: TreeSeal,
) -> Result<(), StoreError> {
    let upsert = diesel::insert_into(seals::table)
        .values((seals::tree.eq(tree), seals::jws.eq(jws.clone())))
        .on_conflict(seals::tree)
        .do_update()
        .set(seals::jws.eq(jws));
    transaction.execute(upsert).await?;
    Ok(())
}

async fn thin_earlier(
    transaction: &mut Transaction,
    tree: &'static str,
    now: i64,
) -> Result<(), StoreError> {
    for Thinning { age, period } in THINNINGS {
        // `sql!` because the subquery groups by an expression, and in diesel it would need an alias of the table.
        let is_old = sql! { "tree = ", bind(tree), " AND signed_at < ", bind(now - age) };
        let delete = sql! {
            "DELETE FROM old_seals WHERE ", is_old.clone(),
            " AND position NOT IN (",
                "SELECT min(position) FROM old_seals WHERE ", is_old, " GROUP BY signed_at / ", bind(period),
            ")",
        };
        transaction.execute(delete).await?;
    }
    Ok(())
}
