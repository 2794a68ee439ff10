//! The open connections, and which to close when they or the bytes that they hold are too many.
//!
//! A client that does not send or read must not keep others out. So when a limit is reached, the
//! connection that has been still the longest makes way.

use std::{
    collections::HashMap,
    net::IpAddr,
    sync::{
        Arc, Mutex, MutexGuard, PoisonError,
        atomic::{AtomicBool, AtomicU64, AtomicUsize, Ordering::Relaxed},
    },
    time::Duration,
};

use bytes::Bytes;
use tokio::time::{Instant, sleep};
use tokio_util::sync::CancellationToken;

/// For all requests that are being read or answered, and for the bodies of replies that are not sent
/// yet.
const MAX_HELD_BYTES: usize = 48 << 20;
/// What every connection's read buffer starts with.
const FIRST_BUFFER_BYTES: usize = 8 << 10;
/// A connection that has just opened has had no time to send its request.
const MIN_IDLE_MS: u64 = 50;
const MIN_STALL_MS: u64 = 5000;
const RECHECK: Duration = Duration::from_millis(1);

pub(super) struct Clients {
    open: Mutex<HashMap<u64, Arc<Client>>>,
    next_id: AtomicU64,
    held_bytes: AtomicUsize,
    start: Instant,
}

/// One connection.
pub(crate) struct Client {
    pub(crate) address: IpAddr,
    id: u64,
    all: Arc<Clients>,
    /// When a byte was last sent or received, in milliseconds since the server started.
    active_at: AtomicU64,
    has_request: AtomicBool,
    held_bytes: AtomicUsize,
    /// How much of the next request's headers has come.
    header_bytes: AtomicUsize,
    /// How far its read buffer has grown, which never shrinks.
    buffer_bytes: AtomicUsize,
    closed: CancellationToken,
}

/// Lasts from a request until the end of its reply.
pub(super) struct Exchange(Arc<Client>);

/// Bytes that count against a client for as long as anything has them.
struct Held {
    bytes: Bytes,
    counted: usize,
    client: Arc<Client>,
}

impl Default for Clients {
    fn default() -> Self {
        Self {
            open: Mutex::default(),
            next_id: AtomicU64::new(0),
            held_bytes: AtomicUsize::new(0),
            start: Instant::now(),
        }
    }
}

impl Clients {
    pub(super) fn add(self: &Arc<Self>, address: IpAddr) -> Arc<Client> {
        let client = Arc::new(Client {
            address,
            id: self.next_id.fetch_add(1, Relaxed),
            all: self.clone(),
            active_at: AtomicU64::new(self.now()),
            has_request: AtomicBool::new(false),
            held_bytes: AtomicUsize::new(0),
            header_bytes: AtomicUsize::new(0),
            buffer_bytes: AtomicUsize::new(0),
            closed: CancellationToken::new(),
        });
        self.open().insert(client.id, client.clone());
        client
    }

    pub(super) async fn make_room_for_a_connection(&self, max: usize) {
        while self.open().len() >= max {
            if self.close_the_idlest() {
                tokio::task::yield_now().await;
            } else {
                sleep(10 * RECHECK).await;
            }
        }
    }

    /// Those without a request go first. Returns whether there was one to close.
    pub(super) fn close_the_idlest(&self) -> bool {
        let now = self.now();
        let mut open = self.open();
        let rank = |client: &Arc<Client>| {
            (
                client.has_request.load(Relaxed),
                client.active_at.load(Relaxed),
                client.id,
            )
        };
        let is_still = |(has_request, active_at, _): &(bool, u64, u64)| {
            active_at
                + if *has_request {
                    MIN_STALL_MS
                } else {
                    MIN_IDLE_MS
                }
                <= now
        };
        let idlest = open.values().map(rank).filter(is_still).min();
        idlest
            .and_then(|(.., id)| open.remove(&id))
            .inspect(|client| client.closed.cancel())
            .is_some()
    }

    /// Closes connections, other than `spared`, until the rest hold no more than is allowed.
    fn shed_bytes(&self, spared: u64) {
        if self.held_bytes.load(Relaxed) <= MAX_HELD_BYTES {
            return;
        }
        let mut open = self.open();
        let holding = |client: &Arc<Client>| {
            (
                client.active_at.load(Relaxed),
                client.id,
                client.held_bytes.load(Relaxed),
            )
        };
        let mut holders: Vec<_> = open
            .values()
            .map(holding)
            .filter(|(.., bytes)| *bytes > 0)
            .collect();
        holders.sort_unstable();
        let mut held: usize = holders.iter().map(|(.., bytes)| bytes).sum();
        for (_, id, bytes) in holders {
            if held > MAX_HELD_BYTES
                && id != spared
                && let Some(client) = open.remove(&id)
            {
                client.closed.cancel();
                held -= bytes;
            }
        }
    }

    fn open(&self) -> MutexGuard<'_, HashMap<u64, Arc<Client>>> {
        self.open.lock().unwrap_or_else(PoisonError::into_inner)
    }

    fn now(&self) -> u64 {
        self.start.elapsed().as_millis() as u64
    }
}

impl Client {
    /// Drives the connection until it ends or has to make way.
    pub(super) async fn run(&self, connection: impl Future) {
        self.closed.run_until_cancelled(connection).await;
        self.all.open().remove(&self.id);
        self.release(self.buffer_bytes.load(Relaxed));
    }

    pub(super) fn note_read(&self, bytes: usize) {
        self.note_activity();
        let buffered = if self.has_request.load(Relaxed) {
            bytes
        } else {
            self.header_bytes.fetch_add(bytes, Relaxed) + bytes
        };
        let grown = buffered.saturating_sub(FIRST_BUFFER_BYTES);
        let before = self.buffer_bytes.fetch_max(grown, Relaxed);
        if grown > before {
            self.charge(grown - before);
        }
    }

    pub(super) fn note_activity(&self) {
        self.active_at.store(self.all.now(), Relaxed);
    }

    /// Waits until the connections that had to make way have let go of their bytes.
    pub(super) async fn begin_exchange(self: &Arc<Self>) -> Exchange {
        self.has_request.store(true, Relaxed);
        self.header_bytes.store(0, Relaxed);
        let exchange = Exchange(self.clone());
        while self.all.held_bytes.load(Relaxed) > MAX_HELD_BYTES {
            self.all.shed_bytes(self.id);
            sleep(RECHECK).await;
        }
        exchange
    }

    /// The same bytes, which now count against this client.
    pub(super) fn hold(self: &Arc<Self>, bytes: Bytes) -> Bytes {
        self.hold_as(bytes.len(), bytes)
    }

    /// As [`hold`](Self::hold), for bytes that stand for more memory than their own.
    pub(crate) fn hold_as(self: &Arc<Self>, counted: usize, bytes: Bytes) -> Bytes {
        self.charge(counted);
        Bytes::from_owner(Held {
            bytes,
            counted,
            client: self.clone(),
        })
    }

    fn charge(&self, bytes: usize) {
        self.held_bytes.fetch_add(bytes, Relaxed);
        self.all.held_bytes.fetch_add(bytes, Relaxed);
        self.all.shed_bytes(self.id);
    }

    fn release(&self, bytes: usize) {
        self.held_bytes.fetch_sub(bytes, Relaxed);
        self.all.held_bytes.fetch_sub(bytes, Relaxed);
    }
}

impl Drop for Exchange {
    fn drop(&mut self) {
        self.0.note_activity();
        self.0.has_request.store(false, Relaxed);
    }
}

impl AsRef<[u8]> for Held {
    fn as_ref(&self) -> &[u8] {
        &self.bytes
    }
}

impl Drop for Held {
    fn drop(&mut self) {
        self.client.release(self.counted);
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[tokio::test(start_paused = true)]
    async fn one_byte_past_48_mib_closes_the_holder_that_has_been_still_the_longest() {
        let clients = Arc::new(Clients::default());
        let [stalled, active, new] = [(); 3].map(|()| clients.add([127, 0, 0, 1].into()));
        let half = Bytes::from(vec![0; 24 << 20]);
        let _held = [active.hold(half.clone()), stalled.hold(half)];
        sleep(Duration::from_secs(1)).await;
        active.note_activity();
        let closed = || [&stalled, &active, &new].map(|client| client.closed.is_cancelled());
        assert_eq!(closed(), [false; 3]);
        let _last = new.hold(Bytes::from_static(b"1"));
        assert_eq!(closed(), [true, false, false]);
    }
}
