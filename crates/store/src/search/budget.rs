//! How much work a search may do, and how many may do so at once.

use std::{
    sync::Arc,
    time::{Duration, Instant},
};

use tokio::sync::Semaphore;

use super::failed;
use crate::Error;

const SEARCHES_IN_A_LANE: usize = 4;
/// A step is about one asset or one word that is looked at.
const QUICK_STEPS: usize = 4_000_000;
const STEPS_BETWEEN_CLOCK_READS: usize = 100_000;
const TIMEOUT: Duration = Duration::from_secs(10);
const TOO_SLOW: Error = Error::Limit("the search takes more than 10 seconds; narrow it");

pub(super) struct Budget {
    steps_left: usize,
    steps_since_clock: usize,
    deadline: Instant,
}

impl Budget {
    /// Counted in steps, since a busy machine must not make a quick search a slow one.
    pub(super) fn quick() -> Self {
        Self {
            steps_left: QUICK_STEPS,
            ..Self::slow()
        }
    }

    pub(super) fn slow() -> Self {
        Self {
            steps_left: usize::MAX,
            steps_since_clock: 0,
            deadline: Instant::now() + TIMEOUT,
        }
    }

    /// Fails with [`Error::Limit`] once the budget is used up.
    pub(super) fn spend(&mut self, steps: usize) -> Result<(), Error> {
        self.steps_left = self.steps_left.checked_sub(steps).ok_or(TOO_SLOW)?;
        self.steps_since_clock += steps;
        if self.steps_since_clock >= STEPS_BETWEEN_CLOCK_READS {
            self.steps_since_clock = 0;
            if Instant::now() > self.deadline {
                return Err(TOO_SLOW);
            }
        }
        Ok(())
    }
}

/// Runs a few searches at once, and has the others wait.
pub(super) struct Lane(Arc<Semaphore>);

impl Default for Lane {
    fn default() -> Self {
        Self(Arc::new(Semaphore::new(SEARCHES_IN_A_LANE)))
    }
}

impl Lane {
    pub(super) async fn run<T: Send + 'static>(
        &self,
        job: impl FnOnce() -> Result<T, Error> + Send + 'static,
    ) -> Result<T, Error> {
        let permit = self.0.clone().acquire_owned().await;
        // The job goes on when its client hangs up, so it keeps the permit itself.
        let running = tokio::task::spawn_blocking(move || {
            let _permit = permit;
            job()
        });
        running.await.map_err(failed)?
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[tokio::test]
    async fn four_searches_run_at_once_and_the_fifth_waits() {
        let lane = Arc::new(Lane::default());
        let (started, mut count) = tokio::sync::watch::channel(0);
        let gate = Arc::new(tokio::sync::RwLock::new(()));
        let closed = gate.write().await;
        for _ in 0..5 {
            let lane = lane.clone();
            let started = started.clone();
            let gate = gate.clone();
            let job = move || {
                started.send_modify(|count| *count += 1);
                drop(gate.blocking_read());
                Ok(())
            };
            tokio::spawn(async move { lane.run(job).await });
        }
        count.wait_for(|count| *count >= 4).await.unwrap();
        tokio::time::sleep(Duration::from_millis(50)).await;
        assert_eq!(*count.borrow(), 4);
        drop(closed);
        count.wait_for(|count| *count == 5).await.unwrap();
    }

    #[test]
    fn a_search_is_stopped_after_ten_seconds() {
        for (elapsed, is_allowed) in [(9_900, true), (10_001, false)] {
            let mut budget = Budget::slow();
            budget.deadline -= Duration::from_millis(elapsed);
            assert_eq!(budget.spend(1 << 20).is_ok(), is_allowed);
        }
    }
}
