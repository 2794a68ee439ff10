//! The settings of a connection to a node.

use std::{fmt, path::PathBuf, sync::Arc, time::Duration};

use crate::ScanProgress;

/// The settings of [`Chain::connect_with`](crate::Chain::connect_with).
#[derive(Clone)]
#[non_exhaustive]
pub struct Connection {
    /// The most requests in flight at once, from 1 to 256. 16 by default, and fewer while the node
    /// limits the rate.
    pub concurrency: u16,
    /// Names and values of headers for every request. The values never reach an error.
    pub headers: Vec<(String, String)>,
    /// The URLs of other nodes of the same chain. When the node in use fails, the next takes over.
    /// They get none of the headers.
    pub fallbacks: Vec<String>,
    /// Until the first node has answered, a fallback is used only if it serves one of these chains.
    /// If there are none, it may serve any.
    pub fallback_chains: Vec<u64>,
    /// How long a request is repeated while the node or its gateway is down. 30 seconds by default.
    pub outage_timeout: Duration,
    /// A directory in which to remember the blocks that a scan found empty, so that the next scan
    /// skips them.
    pub scan_memory: Option<PathBuf>,
    /// Whether to read the remembered blocks again, and remember them anew.
    pub rescan: bool,
    /// Called during a scan that takes several requests, and once more when it ends.
    pub on_progress: Option<Arc<dyn Fn(ScanProgress) + Send + Sync>>,
}

impl Default for Connection {
    fn default() -> Self {
        Self {
            concurrency: 16,
            headers: Vec::new(),
            fallbacks: Vec::new(),
            fallback_chains: Vec::new(),
            outage_timeout: Duration::from_secs(30),
            scan_memory: None,
            rescan: false,
            on_progress: None,
        }
    }
}

/// Shows nothing of the headers.
impl fmt::Debug for Connection {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Connection")
            .field("concurrency", &self.concurrency)
            .finish_non_exhaustive()
    }
}
