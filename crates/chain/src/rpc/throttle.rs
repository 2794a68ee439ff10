//! How many requests are in flight: the user's limit, and fewer after the node has said that it is too many.

use std::{
    sync::{Mutex, MutexGuard, PoisonError},
    time::Duration,
};

use tokio::{
    sync::{Semaphore, SemaphorePermit},
    time::{Instant, sleep_until},
};

const MAX_CONCURRENCY: u32 = 256;
/// How many requests must pass before one more may be in flight.
const SUCCESSES_TO_GROW: u32 = 16;

pub(super) struct Throttle {
    most: u32,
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
        let most = u32::from(concurrency).clamp(1, MAX_CONCURRENCY);
        let state = State { allowed: most, successes: 0, paused_until: Instant::now() };
        Self { most, permits: Semaphore::new(most as usize), state: Mutex::new(state) }
    }

    /// How many requests may be in flight now.
    pub(super) fn allowed(&self) -> usize {
        self.state().allowed as usize
    }

    /// Waits for a turn to send one request.
    pub(super) async fn turn(&self) -> SemaphorePermit<'_> {
        // The fewer are allowed, the more permits each takes.
        let weight = self.most.div_ceil(self.state().allowed);
        let permit = self.permits.acquire_many(weight).await.expect("the semaphore is never closed");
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
            state.allowed = (state.allowed + 1).min(self.most);
        }
    }

    /// Pauses every request. False if they were paused already: requests that were sent together count once.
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
