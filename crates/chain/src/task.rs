//! A spawned request. It runs while its owner is not polled, and is aborted when it is dropped.

use tokio::task::JoinHandle;

use crate::rpc::Fault;

/// An exchange with a node.
#[derive(Debug)]
pub(crate) struct Task<T>(JoinHandle<Result<T, Fault>>);

impl<T: Send + 'static> Task<T> {
    pub(crate) fn spawn(work: impl Future<Output = Result<T, Fault>> + Send + 'static) -> Self {
        Self(tokio::spawn(work))
    }

    pub(crate) async fn join(&mut self) -> Result<T, Fault> {
        match (&mut self.0).await {
            Ok(result) => result,
            Err(error) if error.is_panic() => std::panic::resume_unwind(error.into_panic()),
            // The runtime is shutting down.
            Err(_) => Err(Fault::Transport(ddokit_fetch::Error::Broken)),
        }
    }
}

impl<T> Drop for Task<T> {
    fn drop(&mut self) {
        self.0.abort();
    }
}
