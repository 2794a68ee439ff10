//! Holding a chain's lock, which lets one process at a time write that chain.

use std::time::Duration;

use ddokit_store::Lock;
use tokio::time::sleep;

use crate::Error;

/// How often a process asks for a chain's lock while another has it.
pub(crate) const LOCK_POLL: Duration = Duration::from_millis(500);
const LOCK_RENEWAL: Duration = Duration::from_secs(3);

/// Runs a task and keeps the lock alive. If the lock is lost, the task is dropped.
pub(crate) async fn while_locked(
    mut lock: Lock,
    task: impl Future<Output = Result<(), Error>>,
) -> Result<(), Error> {
    let renewing = async {
        loop {
            sleep(LOCK_RENEWAL).await;
            lock.renew().await?;
        }
    };
    tokio::select! {
        lost = renewing => lost,
        outcome = task => outcome,
    }
}
