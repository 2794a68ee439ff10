//! The nonces of an account's transactions that are under way.

use std::{
    collections::BTreeSet,
    ops::Range,
    sync::{Mutex, MutexGuard, PoisonError, atomic::AtomicBool},
    time::Duration,
};

use tokio::{sync::OnceCell, time::Instant};

const REMEMBERED_NONCES: usize = 1024;
/// Another process may send from the account meanwhile.
const ANSWER_LIFETIME: Duration = Duration::from_secs(2);

/// Chooses nonces. It keeps no counter, which could drift from the node's. Each nonce is the node's
/// next one, skipping those that our own sends have reserved. Only sends that queue behind one
/// another share the node's answer.
#[derive(Debug, Default)]
pub(super) struct Nonces {
    /// Held from choosing a nonce until the node has answered, so that a refused send leaves no
    /// gap.
    pub(super) submit_lock: tokio::sync::Mutex<Option<Submitted>>,
    in_flight: Mutex<BTreeSet<u64>>,
    /// The newest nonces that our own sends have used.
    own: Mutex<BTreeSet<u64>>,
    pub(super) earlier_are_mined: OnceCell<()>,
    /// Whether a wait for earlier transactions has been logged. A batch may wait many times.
    pub(super) has_waited: AtomicBool,
}

/// The last nonce that the node took.
#[derive(Clone, Copy, Debug)]
pub(super) struct Submitted {
    pub(super) nonce: u64,
    pub(super) at: Instant,
    /// When the node was last asked for a nonce.
    pub(super) asked_at: Instant,
}

/// Keeps other sends from taking a nonce, until it is dropped.
pub(super) struct Reservation<'a> {
    nonces: &'a Nonces,
    pub(super) nonce: u64,
}

impl Nonces {
    fn in_flight(&self) -> MutexGuard<'_, BTreeSet<u64>> {
        self.in_flight
            .lock()
            .unwrap_or_else(PoisonError::into_inner)
    }

    pub(super) fn record_own(&self, nonce: u64) {
        let mut own = self.own.lock().unwrap_or_else(PoisonError::into_inner);
        own.insert(nonce);
        if own.len() > REMEMBERED_NONCES {
            own.pop_first();
        }
    }

    pub(super) fn are_own(&self, mut nonces: Range<u64>) -> bool {
        let own = self.own.lock().unwrap_or_else(PoisonError::into_inner);
        nonces.all(|nonce| own.contains(&nonce))
    }

    /// Whether a send can take the nonce after `last` without asking the node, which takes three
    /// times as long as the send itself.
    pub(super) fn can_follow(&self, last: &Submitted, waiting_since: Instant) -> bool {
        last.at > waiting_since
            && last.asked_at.elapsed() < ANSWER_LIFETIME
            // One that has been given up may have left a gap.
            && self.in_flight().contains(&last.nonce)
    }

    pub(super) fn reserve(&self, mut nonce: u64) -> Reservation<'_> {
        let mut in_flight = self.in_flight();
        while !in_flight.insert(nonce) {
            nonce += 1;
        }
        Reservation {
            nonces: self,
            nonce,
        }
    }
}

impl Drop for Reservation<'_> {
    fn drop(&mut self) {
        self.nonces.in_flight().remove(&self.nonce);
    }
}
