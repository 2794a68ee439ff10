//! A limit on the memory that other servers' replies take, over all the DIDs that are being read.

use std::sync::{
    Arc,
    atomic::{AtomicUsize, Ordering::Relaxed},
};

/// Each reading has this much of its own, so that large ones cannot keep an ordinary DID out.
const FREE_BYTES: usize = 64 << 10;

/// Clones share it.
#[derive(Clone, Debug)]
pub(crate) struct Budget {
    limit: usize,
    used: Arc<AtomicUsize>,
}

/// What one reading holds, until this is dropped.
#[derive(Debug)]
pub(crate) struct Share {
    budget: Budget,
    bytes: AtomicUsize,
}

impl Budget {
    pub(crate) fn new(limit: usize) -> Self {
        Self {
            limit,
            used: Arc::default(),
        }
    }

    pub(crate) fn unlimited() -> Self {
        Self::new(usize::MAX)
    }

    pub(crate) fn share(&self) -> Share {
        Share {
            budget: self.clone(),
            bytes: AtomicUsize::new(0),
        }
    }
}

impl Share {
    pub(crate) fn bytes(&self) -> usize {
        self.bytes.load(Relaxed)
    }

    /// Holds this much from now on. It never waits, since two that wait could wait for each other.
    /// The error says why there is no room.
    pub(crate) fn resize(&self, bytes: usize) -> Result<(), String> {
        let Budget { limit, used } = &self.budget;
        let old = self.bytes().saturating_sub(FREE_BYTES);
        let new = bytes.saturating_sub(FREE_BYTES);
        let resized = |used: usize| Some(used - old + new).filter(|used| used <= limit);
        match used.try_update(Relaxed, Relaxed, resized) {
            Ok(_) => {
                self.bytes.store(bytes, Relaxed);
                Ok(())
            }
            Err(_) if new > *limit => Err(format!(
                "its log would take more than the {} MiB of memory that this server allows; \
                 `ddokit resolve` has no such limit",
                limit >> 20
            )),
            Err(_) => Err("this server is reading other large logs just now; try again".to_owned()),
        }
    }
}

impl Drop for Share {
    fn drop(&mut self) {
        let counted = self.bytes().saturating_sub(FREE_BYTES);
        self.budget.used.fetch_sub(counted, Relaxed);
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn readings_share_the_limit_beyond_64_kib_each_and_give_it_back() {
        let budget = Budget::new(1 << 20);
        let [large, small] = [(); 2].map(|()| budget.share());
        let most = (1 << 20) + (64 << 10);
        assert!(large.resize(most + 1).unwrap_err().contains("1 MiB"));
        large.resize(most).unwrap();
        small.resize(64 << 10).unwrap();
        let refusal = small.resize((64 << 10) + 1).unwrap_err();
        assert!(refusal.contains("try again"));
        drop(large);
        small.resize(most).unwrap();
    }
}
