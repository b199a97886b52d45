//! What the database shows of a log's seals, apart from the seals themselves.

use diesel::prelude::{ExpressionMethods, QueryDsl};
use diesel::sql_types::Text;

use super::error::StoreError;
use super::handle::Store;
use super::log::Log;
use super::pool::Transaction;
use super::schema::{journal, old_seals, seals};
use super::sql::{Sql, bind, bind_any_of, sql};

/// The mark of a row of `seals`. Queries with it use `sql!`, because diesel has no `substr`.
const MARK: &str = "substr(jws, length(jws) - 31)";

/// From one snapshot.
pub(crate) struct SealTraces {
    /// The latest checkpoint over the whole log.
    pub(crate) latest: Option<String>,
    /// The trees whose latest checkpoint is not the one that was saved last.
    pub(crate) displaced: Vec<String>,
    /// The position of the last of the earlier checkpoints.
    pub(crate) last_milestone: Option<i64>,
    pub(crate) has_trees_of_peers: bool,
    pub(crate) cut: i64,
    /// Whether the journal says that this log has been sealed.
    pub(crate) is_in_journal: bool,
}

impl Log {
    /// The subject of the journal's entry which says that this log has been sealed.
    pub(crate) fn subject_of_seals(self) -> String {
        format!("the seals of the {}", self.name())
    }
}

impl Store {
    pub(crate) async fn seal_traces(&self, log: Log) -> Result<SealTraces, StoreError> {
        let mut snapshot = self.read().await?;

        let latest = seals::table.find(log.name()).select(seals::jws);
        let last_milestone = old_seals::table
            .filter(old_seals::tree.eq(log.name()))
            .order(old_seals::position.desc())
            .select(old_seals::position);

        let mut is_of_log = sql! { "tree = ", bind(log.name()) };
        let mut of_a_peer: Option<String> = None;
        if log == Log::Records {
            is_of_log = sql! { "(", is_of_log, " OR tree LIKE 'peer:%')" };
            let any = sql! { "SELECT tree FROM seals WHERE tree LIKE 'peer:%' LIMIT 1" };
            of_a_peer = snapshot.first(any.returning::<Text>()).await?;
        }

        let in_journal = journal::table
            .filter(journal::subject.eq(log.subject_of_seals()))
            .select(journal::number);
        let entry: Option<i64> = snapshot.first(in_journal.limit(1)).await?;

        Ok(SealTraces {
            is_in_journal: entry.is_some(),
            latest: snapshot.first(latest).await?,
            displaced: snapshot.load(displaced_trees(is_of_log)).await?,
            last_milestone: snapshot.first(last_milestone.limit(1)).await?,
            has_trees_of_peers: of_a_peer.is_some(),
            cut: log.cut(&mut snapshot).await?,
        })
    }

    /// Whether the checkpoint that is served of this tree is not the one that was saved last.
    pub(crate) async fn is_served_seal_displaced(&self, tree: &str) -> Result<bool, StoreError> {
        let query = displaced_trees(sql! { "tree = ", bind(tree) });
        let found: Vec<String> = self.read_pages().await?.load(query).await?;
        Ok(!found.is_empty())
    }
}

fn displaced_trees(among: Sql) -> Sql<Text> {
    let query = sql! {
        "SELECT tree FROM seal_marks WHERE ", among,
        " AND mark <> coalesce((SELECT ", MARK, " FROM seals WHERE seals.tree = seal_marks.tree), '')",
    };
    query.returning()
}

/// Marks the checkpoints that these trees have in `transaction`.
pub(super) async fn mark(
    transaction: &mut Transaction,
    trees: Vec<String>,
) -> Result<(), StoreError> {
    let upsert = sql! {
        "INSERT INTO seal_marks (tree, mark) SELECT tree, ", MARK, " FROM seals WHERE tree", bind_any_of(trees),
        " ON CONFLICT (tree) DO UPDATE SET mark = excluded.mark",
    };
    transaction.execute(upsert).await?;
    Ok(())
}
