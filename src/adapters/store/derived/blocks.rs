//! The stored blocks of a tree, held against those that its leaves give.

use std::ops::Range;

use diesel::prelude::{ExpressionMethods, QueryDsl};

use crate::adapters::store::error::StoreError;
use crate::adapters::store::handle::Store;
use crate::adapters::store::schema::{seals, tree_blocks};
use crate::adapters::store::tree_blocks::{TreeBlock, insert};

/// The blocks that a tree's checkpoint leaves room for.
pub(crate) struct BlockSpan {
    pub(crate) numbers: Range<i64>,
    /// A block that a purge has left behind ends at or before this position, and is never read.
    pub(crate) cut: i64,
}

/// Blocks as they should be.
#[derive(Default)]
pub(crate) struct UnfitBlocks {
    pub(crate) wrong: Vec<TreeBlock>,
    pub(crate) missing: Vec<TreeBlock>,
}

impl Store {
    /// Those of `expected` that are not stored just so.
    pub(crate) async fn unfit_blocks(
        &self,
        expected: Vec<TreeBlock>,
    ) -> Result<UnfitBlocks, StoreError> {
        let mut unfit = UnfitBlocks::default();
        if expected.is_empty() {
            return Ok(unfit);
        }

        let mut snapshot = self.read().await?;
        for block in expected {
            let query = tree_blocks::table
                .find((block.tree.clone(), block.number.cast_signed()))
                .select((tree_blocks::last_position, tree_blocks::roots));
            let stored: Option<(i64, Vec<u8>)> = snapshot.first(query).await?;

            match stored {
                None => unfit.missing.push(block),
                Some(stored) if stored == (block.last_position, block.roots.concat()) => {}
                Some(_) => unfit.wrong.push(block),
            }
        }
        Ok(unfit)
    }

    /// The numbers of a tree's blocks that lie outside its span. `span_of` gets its checkpoint in the same snapshot.
    pub(crate) async fn stray_blocks(
        &self,
        tree: &str,
        span_of: fn(&str) -> Option<BlockSpan>,
    ) -> Result<Vec<i64>, StoreError> {
        let mut snapshot = self.read().await?;

        let latest = seals::table.find(tree.to_owned()).select(seals::jws);
        let latest: Option<String> = snapshot.first(latest).await?;
        let Some(span) = latest.as_deref().and_then(span_of) else {
            return Ok(Vec::new());
        };

        let before = tree_blocks::table
            .filter(tree_blocks::tree.eq(tree.to_owned()))
            .filter(tree_blocks::number.lt(span.numbers.start))
            .filter(tree_blocks::last_position.gt(span.cut))
            .select(tree_blocks::number);
        let beyond = tree_blocks::table
            .filter(tree_blocks::tree.eq(tree.to_owned()))
            .filter(tree_blocks::number.ge(span.numbers.end))
            .select(tree_blocks::number);

        let before: Vec<i64> = snapshot.load(before).await?;
        let beyond: Vec<i64> = snapshot.load(beyond).await?;
        Ok([before, beyond].concat())
    }

    pub(crate) async fn replace_block(&self, block: TreeBlock) -> Result<(), StoreError> {
        let mut transaction = self.write().await?;

        let old = tree_blocks::table.find((block.tree.clone(), block.number.cast_signed()));
        transaction.execute(diesel::delete(old)).await?;
        insert(&mut transaction, vec![block]).await?;
        transaction.commit().await
    }

    pub(crate) async fn delete_block(&self, tree: &str, number: i64) -> Result<(), StoreError> {
        let block = tree_blocks::table.find((tree.to_owned(), number));

        let mut transaction = self.write().await?;
        transaction.execute(diesel::delete(block)).await?;
        transaction.commit().await
    }
}
