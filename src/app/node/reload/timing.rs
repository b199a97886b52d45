//! When the configuration file is worth a try.

use std::time::{Duration, Instant};

/// How long a file must stay the same before it counts. Half a file can be valid, and lack only some Services.
const SETTLING_TIME: Duration = Duration::from_secs(1);
/// A refused file is tried again, for the fault may be in a file that it names.
const RETRY_INTERVAL: Duration = Duration::from_secs(1);

/// What the file holds, or why it cannot be read.
pub(super) type Content = Result<String, String>;

pub(super) struct Timing {
    seen: Content,
    seen_since: Instant,
    tried: Content,
    tried_at: Instant,
}

#[derive(Debug, Clone, Copy, PartialEq)]
pub(super) enum Step {
    /// The last verdict stands.
    Nothing,
    Wait,
    Try,
    Retry,
}

impl Timing {
    pub(super) fn new(at_start: String, now: Instant) -> Self {
        Self {
            seen: Ok(at_start.clone()),
            seen_since: now,
            tried: Ok(at_start),
            tried_at: now,
        }
    }

    pub(super) fn next_step(&mut self, content: &Content, is_refused: bool, now: Instant) -> Step {
        if *content != self.seen {
            self.seen = content.clone();
            self.seen_since = now;
        }

        if *content != self.tried {
            let has_settled = now - self.seen_since >= SETTLING_TIME;
            if has_settled { Step::Try } else { Step::Wait }
        } else if is_refused {
            let is_due = now - self.tried_at >= RETRY_INTERVAL;
            if is_due { Step::Retry } else { Step::Wait }
        } else {
            Step::Nothing
        }
    }

    pub(super) fn note_try(&mut self, content: Content, now: Instant) {
        self.tried = content;
        self.tried_at = now;
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_file_that_is_gone_empty_or_half_written_for_a_moment_is_not_tried() {
        let start = Instant::now();
        let mut timing = Timing::new("old".to_owned(), start);

        for (milliseconds, content, expected) in [
            (5000, Ok("old"), Step::Nothing),
            (5250, Err("gone"), Step::Wait),
            (5500, Ok(""), Step::Wait),
            (5750, Ok("half"), Step::Wait),
            (6500, Ok("half"), Step::Wait),
            (6750, Ok("half and the rest"), Step::Wait),
            (7750, Ok("half and the rest"), Step::Try),
        ] {
            let content = content.map(str::to_owned).map_err(str::to_owned);
            let now = start + Duration::from_millis(milliseconds);
            assert_eq!(
                timing.next_step(&content, false, now),
                expected,
                "{content:?}"
            );
        }
    }
}
