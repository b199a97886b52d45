//! The hashes from which proofs are made without reading a whole tree.

use std::ops::Range;

use diesel::prelude::{ExpressionMethods, QueryDsl, Queryable};

use super::error::StoreError;
use super::handle::Store;
use super::pool::Transaction;
use super::schema::tree_blocks;

/// The most numbers that one statement looks through.
const NUMBERS_AT_ONCE: u64 = 10_000;

/// One run of leaves of a tree, all of which are there.
#[derive(Debug, Clone, PartialEq)]
pub(crate) struct TreeBlock {
    pub(crate) tree: String,
    /// From 0.
    pub(crate) number: u64,
    /// The position of its last leaf.
    pub(crate) last_position: i64,
    /// Its own root, and then that of each larger full subtree that ends with it.
    pub(crate) roots: Vec<[u8; 32]>,
}

#[derive(Queryable)]
struct BlockRow {
    tree: String,
    number: i64,
    last_position: i64,
    roots: Vec<u8>,
}

/// They are read from where pages are, as the checkpoints and the leaves are that they go with.
impl Store {
    /// Those that are stored, of these numbers.
    pub(crate) async fn tree_blocks(
        &self,
        tree: &str,
        numbers: Vec<u64>,
    ) -> Result<Vec<TreeBlock>, StoreError> {
        if numbers.is_empty() {
            return Ok(Vec::new());
        }

        let numbers: Vec<i64> = numbers.into_iter().map(u64::cast_signed).collect();
        let query = tree_blocks::table
            .filter(tree_blocks::tree.eq(tree.to_owned()))
            .filter(tree_blocks::number.eq_any(numbers));
        let rows: Vec<BlockRow> = self.read_pages().await?.load(query).await?;
        Ok(rows.into_iter().map(TreeBlock::from).collect())
    }

    /// The number of the last block that ends before `position`.
    pub(crate) async fn last_block_before(
        &self,
        tree: &str,
        position: i64,
    ) -> Result<Option<u64>, StoreError> {
        let query = tree_blocks::table
            .filter(tree_blocks::tree.eq(tree.to_owned()))
            .filter(tree_blocks::last_position.lt(position))
            .order(tree_blocks::last_position.desc())
            .select(tree_blocks::number);
        let number: Option<i64> = self.read_pages().await?.first(query.limit(1)).await?;
        Ok(number.and_then(|number| number.try_into().ok()))
    }

    pub(crate) async fn first_missing_block(
        &self,
        tree: &str,
        numbers: Range<u64>,
    ) -> Result<Option<u64>, StoreError> {
        for start in numbers.clone().step_by(NUMBERS_AT_ONCE as usize) {
            let mut expected = start..numbers.end.min(start + NUMBERS_AT_ONCE);
            let query = tree_blocks::table
                .filter(tree_blocks::tree.eq(tree.to_owned()))
                .filter(tree_blocks::number.ge(start.cast_signed()))
                .filter(tree_blocks::number.lt(expected.end.cast_signed()))
                .order(tree_blocks::number)
                .select(tree_blocks::number);
            let stored: Vec<i64> = self.read_pages().await?.load(query).await?;

            let mut stored = stored.into_iter();
            if let Some(missing) =
                expected.find(|number| stored.next() != Some(number.cast_signed()))
            {
                return Ok(Some(missing));
            }
        }
        Ok(None)
    }

    /// False if one of them was there already.
    pub(crate) async fn add_tree_blocks(&self, blocks: Vec<TreeBlock>) -> Result<bool, StoreError> {
        if blocks.is_empty() {
            return Ok(true);
        }

        let mut transaction = self.write().await?;
        let were_all_new = insert(&mut transaction, blocks).await?;
        transaction.commit().await?;
        Ok(were_all_new)
    }
}

/// False if one of them was there already.
pub(super) async fn insert(
    transaction: &mut Transaction,
    blocks: Vec<TreeBlock>,
) -> Result<bool, StoreError> {
    let mut were_all_new = true;
    for block in blocks {
        let insert = diesel::insert_into(tree_blocks::table).values((
            tree_blocks::tree.eq(block.tree),
            tree_blocks::number.eq(block.number.cast_signed()),
            tree_blocks::last_position.eq(block.last_position),
            tree_blocks::roots.eq(block.roots.concat()),
        ));
        were_all_new &= transaction.execute(insert.on_conflict_do_nothing()).await? == 1;
    }
    Ok(were_all_new)
}

/// Deletes the blocks of a tree that end at or before `position`.
pub(super) async fn forget_through(
    transaction: &mut Transaction,
    tree: &str,
    position: i64,
) -> Result<(), StoreError> {
    let ended = tree_blocks::table
        .filter(tree_blocks::tree.eq(tree.to_owned()))
        .filter(tree_blocks::last_position.le(position));
    transaction.execute(diesel::delete(ended)).await?;
    Ok(())
}

impl From<BlockRow> for TreeBlock {
    fn from(row: BlockRow) -> Self {
        Self {
            tree: row.tree,
            number: row.number.cast_unsigned(),
            last_position: row.last_position,
            roots: row.roots.as_chunks().0.to_vec(),
        }
    }
}
