//! The nonces of an account's transactions that are under way.

use std::{
    collections::BTreeSet,
    ops::Range,
    sync::{Mutex, MutexGuard, PoisonError, atomic::AtomicBool},
};

use tokio::sync::OnceCell;

const REMEMBERED_NONCES: usize = 1024;

/// Chooses nonces. It keeps no counter, which could drift from the node's. Each nonce is the node's
/// next one, skipping those that our own sends have reserved.
#[derive(Debug, Default)]
pub(super) struct Nonces {
    /// Held from choosing a nonce until the node has answered, so that a refused send leaves no
    /// gap.
    pub(super) submit_lock: tokio::sync::Mutex<()>,
    in_flight: Mutex<BTreeSet<u64>>,
    /// The newest nonces that our own sends have used.
    own: Mutex<BTreeSet<u64>>,
    pub(super) earlier_are_mined: OnceCell<()>,
    /// Whether a wait for earlier transactions has been logged. A batch may wait many times.
    pub(super) has_waited: AtomicBool,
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
