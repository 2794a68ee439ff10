//! How many requests are in flight: the user's limit, and fewer after the node has said that it is
//! too many.

use std::{
    sync::{Mutex, MutexGuard, PoisonError},
    time::Duration,
};

use tokio::{
    sync::{Semaphore, SemaphorePermit},
    time::{Instant, sleep_until},
};

const MAX_CONCURRENCY: u32 = 256;
/// How many requests must succeed before one more may be in flight.
const SUCCESSES_TO_GROW: u32 = 16;

pub(super) struct Throttle {
    max_allowed: u32,
    permits: Semaphore,
    state: Mutex<State>,
}

struct State {
    allowed: u32,
    successes: u32,
    paused_until: Instant,
}

impl Throttle {
    pub(super) fn new(concurrency: u16) -> Self {
        let max_allowed = u32::from(concurrency).clamp(1, MAX_CONCURRENCY);
        let state = State {
            allowed: max_allowed,
            successes: 0,
            paused_until: Instant::now(),
        };
        Self {
            max_allowed,
            permits: Semaphore::new(max_allowed as usize),
            state: Mutex::new(state),
        }
    }

    /// How many requests may be in flight now.
    pub(super) fn allowed(&self) -> usize {
        self.state().allowed as usize
    }

    /// Waits until one more request may be sent. Hold the permit until the reply is in.
    pub(super) async fn acquire(&self) -> SemaphorePermit<'_> {
        // The fewer are allowed, the more permits each takes.
        let weight = self.max_allowed.div_ceil(self.state().allowed);
        let permit = self
            .permits
            .acquire_many(weight)
            .await
            .expect("the semaphore is never closed");
        loop {
            let paused_until = self.state().paused_until;
            if paused_until <= Instant::now() {
                return permit;
            }
            sleep_until(paused_until).await;
        }
    }

    pub(super) fn on_success(&self) {
        let mut state = self.state();
        state.successes += 1;
        if state.successes == SUCCESSES_TO_GROW {
            state.successes = 0;
            state.allowed = (state.allowed + 1).min(self.max_allowed);
        }
    }

    /// Pauses all requests, and halves how many may be in flight. If they were paused already, it
    /// only extends the pause and returns false, so that requests that were sent together count
    /// once.
    pub(super) fn on_rate_limit(&self, wait: Duration) -> bool {
        let mut state = self.state();
        let now = Instant::now();
        let is_new = state.paused_until <= now;
        if is_new {
            state.allowed = state.allowed.div_ceil(2);
        }
        state.successes = 0;
        state.paused_until = state.paused_until.max(now + wait);
        is_new
    }

    fn state(&self) -> MutexGuard<'_, State> {
        self.state.lock().unwrap_or_else(PoisonError::into_inner)
    }
}
