//! Group commit: one task takes whatever is queued and commits it at once, as soon as the last commit has returned.
//!
//! There is no timer. A lone write waits for nobody, and under load the batches grow by themselves.

use std::collections::VecDeque;
use std::fmt;
use std::sync::Arc;
use std::time::Duration;

use tokio::sync::{OwnedSemaphorePermit, Semaphore, mpsc, oneshot};
use tokio::time::{Instant, timeout_at};

use super::error::{StoreError, within};
use crate::standards::fsc::PeerId;
use crate::support::metrics::METRICS;
use crate::support::shares::{Claim, Shares};

/// The pause after a failed commit, so that a database that is starting up is not flooded with connections.
const PAUSE_AFTER_FAILURE: Duration = Duration::from_millis(50);
/// The most turns that other tasks get before a commit begins.
const GATHER_ROUNDS: usize = 4;
/// A Peer floods when it has more waiting than one such part of a batch.
const PARTS_OF_A_BATCH: usize = 8;

/// Commits batches to one log.
pub(super) trait Appender: Send + 'static {
    type Item: Send + Sync + 'static;

    /// The log's name in metrics and messages.
    const LOG: &str;
    const QUEUE_LIMIT: QueueLimit;
    /// The weight at which a batch is closed.
    const BATCH_WEIGHT: usize;

    /// How much of the queue and of a batch an item takes.
    fn weight(item: &Self::Item) -> usize;

    /// An empty batch is committed like any other, which shows that writing works. The future may be dropped.
    fn append(
        &mut self,
        batch: &[Self::Item],
    ) -> impl Future<Output = Result<(), StoreError>> + Send;
}

/// The most weight that may be waiting or in a commit.
pub(super) struct QueueLimit {
    pub(super) weight: usize,
    pub(super) unit: &'static str,
}

impl fmt::Display for QueueLimit {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "{} {}", self.weight, self.unit)
    }
}

/// The way to a writer task, which ends when the last clone is dropped.
pub(crate) struct Writer<T>(Arc<Queue<T>>);

struct Queue<T> {
    writes: mpsc::UnboundedSender<Write<T>>,
    /// One permit for each unit of weight. This is what bounds the channel.
    room: Arc<Semaphore>,
    limit: QueueLimit,
    shares: Shares<PeerId>,
    /// A Peer that has more weight waiting lets the others go first.
    flood_weight: usize,
    weight_of: fn(&T) -> usize,
    timeout: Duration,
}

struct Write<T> {
    items: Vec<T>,
    deadline: Instant,
    is_of_flood: bool,
    waiter: Waiter,
}

/// Whoever waits for a write. The write keeps its room in the queue until they are answered.
struct Waiter {
    outcome: oneshot::Sender<Result<(), StoreError>>,
    room: OwnedSemaphorePermit,
    _claim: Option<Claim>,
}

impl<T: Send + Sync + 'static> Writer<T> {
    pub(super) fn spawn<A: Appender<Item = T>>(appender: A, timeout: Duration) -> Self {
        let (sender, receiver) = mpsc::unbounded_channel();
        tokio::spawn(commit_batches(appender, receiver, timeout));

        Self(Arc::new(Queue {
            writes: sender,
            room: Arc::new(Semaphore::new(A::QUEUE_LIMIT.weight)),
            limit: A::QUEUE_LIMIT,
            shares: Shares::new(A::QUEUE_LIMIT.weight),
            flood_weight: A::BATCH_WEIGHT / PARTS_OF_A_BATCH,
            weight_of: A::weight,
            timeout,
        }))
    }

    /// Succeeds once all `items` are durable. After an error they may yet turn out to be committed, all or none.
    /// Dropping the future does not take them back.
    pub(crate) async fn write(&self, items: Vec<T>) -> Result<(), StoreError> {
        self.write_for(None, items).await
    }

    /// As [`Self::write`], within the share of the queue that the calling `peer` has.
    pub(crate) async fn write_for(
        &self,
        peer: Option<&PeerId>,
        items: Vec<T>,
    ) -> Result<(), StoreError> {
        let queue = &*self.0;
        let room = queue.reserve_room(&items)?;
        let claim = peer.map(|peer| queue.claim(peer, &room)).transpose()?;
        let waiting = claim.as_ref().map_or(0, Claim::held_in_all);

        let deadline = Instant::now() + queue.timeout;
        let (sender, receiver) = oneshot::channel();
        let write = Write {
            items,
            deadline,
            is_of_flood: waiting > queue.flood_weight,
            waiter: Waiter {
                outcome: sender,
                room,
                _claim: claim,
            },
        };
        queue.writes.send(write).map_err(|_| writer_stopped())?;

        match timeout_at(deadline, receiver).await {
            Ok(Ok(outcome)) => outcome,
            Ok(Err(_sender_dropped)) => Err(writer_stopped()),
            Err(_elapsed) => Err(StoreError::Timeout(queue.timeout)),
        }
    }
}

impl<T> Clone for Writer<T> {
    fn clone(&self) -> Self {
        Self(self.0.clone())
    }
}

impl<T> Queue<T> {
    /// Never waits: a full queue refuses at once.
    fn reserve_room(&self, items: &[T]) -> Result<OwnedSemaphorePermit, StoreError> {
        // An empty write takes room too, or there could be any number of them.
        let weight = items.iter().map(self.weight_of).sum::<usize>().max(1);

        let permits = match u32::try_from(weight) {
            Ok(permits) if weight <= self.limit.weight => permits,
            _ => {
                let reason = format!("one write takes at most {}", self.limit);
                return Err(StoreError::InvalidData(reason));
            }
        };

        let room = self.room.clone().try_acquire_many_owned(permits);
        room.map_err(|_| StoreError::QueueFull(self.limit.to_string()))
    }

    fn claim(&self, peer: &PeerId, room: &OwnedSemaphorePermit) -> Result<Claim, StoreError> {
        let free = self.room.available_permits();
        let claim = self.shares.claim_of_scarce(peer, room.num_permits(), free);
        claim.ok_or_else(|| {
            StoreError::QueueFull(format!("{}, less a share for other Peers", self.limit))
        })
    }
}

impl Waiter {
    fn answer(self, outcome: Result<(), StoreError>) {
        // They may have stopped waiting.
        let _ = self.outcome.send(outcome);
    }
}

fn writer_stopped() -> StoreError {
    StoreError::Failed("the writer has stopped".into())
}

/// The writer task.
async fn commit_batches<A: Appender>(
    mut appender: A,
    mut queue: mpsc::UnboundedReceiver<Write<A::Item>>,
    timeout: Duration,
) {
    let labels = [("log", A::LOG)];
    let commit_seconds = METRICS.commit_seconds.get_or_create_owned(&labels);
    let batch_size = METRICS.commit_batch_size.get_or_create_owned(&labels);
    let failures = METRICS.commit_failures.get_or_create_owned(&labels);
    let queue_depth = METRICS.commit_queue_depth.get_or_create_owned(&labels);

    let mut batch = Batch::new();
    let mut was_failing = false;

    let mut floods = VecDeque::new();

    loop {
        let mut first = None;
        if floods.is_empty() {
            let Some(write) = queue.recv().await else {
                return;
            };
            first = Some(write);
        }
        gather(&queue).await;

        let started = Instant::now();
        while batch.weight < A::BATCH_WEIGHT
            && let Some(write) = first.take().or_else(|| queue.try_recv().ok())
        {
            if write.is_of_flood {
                floods.push_back(write);
            } else {
                batch.add_or_refuse(write, started, timeout);
            }
        }

        // A flood gets the room that the others leave.
        while batch.weight < A::BATCH_WEIGHT
            && let Some(write) = floods.pop_front()
        {
            batch.add_or_refuse(write, started, timeout);
        }
        if batch.waiters.is_empty() {
            continue;
        }
        queue_depth.set((batch.waiters.len() + floods.len() + queue.len()) as i64);

        let outcome = within(timeout, appender.append(&batch.items)).await;
        batch.answer(&outcome);

        if !batch.items.is_empty() {
            commit_seconds.observe(started.elapsed().as_secs_f64());
            batch_size.observe(batch.items.len() as f64);
        }
        batch.clear();
        queue_depth.set((floods.len() + queue.len()) as i64);

        log_change(A::LOG, was_failing, &outcome);
        was_failing = outcome.is_err();
        if outcome.is_err() {
            failures.inc();
            tokio::time::sleep(PAUSE_AFTER_FAILURE).await;
        }
    }
}

/// Lets the tasks that can run right now add their writes. Otherwise those that the last commit has just woken would
/// always miss this one, and a commit costs far more than a row.
async fn gather<T>(queue: &mpsc::UnboundedReceiver<T>) {
    for _ in 0..GATHER_ROUNDS {
        let queued = queue.len();
        tokio::task::yield_now().await;
        if queue.len() == queued {
            break;
        }
    }
}

/// One line when commits begin to fail and one when they recover, and not one for each commit.
fn log_change(log: &str, was_failing: bool, outcome: &Result<(), StoreError>) {
    match outcome {
        Err(error) if !was_failing => {
            tracing::error!(log, "commits fail, so requests are refused: {error}");
        }
        Ok(()) if was_failing => tracing::info!(log, "commits succeed again"),
        _ => {}
    }
}

/// The writes of one commit. It is used again for the next, to keep its buffers.
struct Batch<T> {
    items: Vec<T>,
    waiters: Vec<Waiter>,
    weight: usize,
}

impl<T> Batch<T> {
    fn new() -> Self {
        Self {
            items: Vec::new(),
            waiters: Vec::new(),
            weight: 0,
        }
    }

    fn add_or_refuse(&mut self, mut write: Write<T>, now: Instant, timeout: Duration) {
        // Its caller has given up by now. Committing it would only grow a backlog.
        if now >= write.deadline {
            write.waiter.answer(Err(StoreError::Timeout(timeout)));
            return;
        }

        self.weight += write.waiter.room.num_permits();
        self.items.append(&mut write.items);
        self.waiters.push(write.waiter);
    }

    fn answer(&mut self, outcome: &Result<(), StoreError>) {
        for waiter in self.waiters.drain(..) {
            waiter.answer(outcome.clone());
        }
    }

    fn clear(&mut self) {
        self.items.clear();
        self.weight = 0;
    }
}

#[cfg(test)]
mod tests {
    use futures_util::FutureExt;

    use super::*;

    /// Tells what each batch held.
    struct Teller(mpsc::UnboundedSender<Vec<&'static str>>);

    impl Appender for Teller {
        type Item = &'static str;

        const LOG: &str = "test";
        const QUEUE_LIMIT: QueueLimit = QueueLimit {
            weight: 100,
            unit: "items",
        };
        const BATCH_WEIGHT: usize = 16;

        fn weight(_: &Self::Item) -> usize {
            1
        }

        async fn append(&mut self, batch: &[Self::Item]) -> Result<(), StoreError> {
            self.0.send(batch.to_vec()).unwrap();
            Ok(())
        }
    }

    #[tokio::test]
    async fn a_flood_leaves_room_in_the_queue_and_lets_another_peer_go_first() {
        let (sender, mut batches) = mpsc::unbounded_channel();
        let writer = Writer::spawn(Teller(sender), Duration::from_secs(3600));
        // The writer's task cannot run meanwhile, so a write that is queued has no outcome yet.
        let is_queued = |peer: &'static str| {
            let id = peer.parse().unwrap();
            let outcome = writer.write_for(Some(&id), vec![peer]).now_or_never();
            outcome.is_none()
        };

        assert_eq!((0..200).filter(|_| is_queued("loud")).count(), 90);
        assert!(is_queued("quiet"));

        let mut committed = batches.recv().await.unwrap();
        assert!(committed.contains(&"quiet"));
        while committed.len() < 91 {
            committed.extend(batches.recv().await.unwrap());
        }
        assert!(is_queued("loud"));
    }
}
