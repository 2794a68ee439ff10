//! Taking turns at holding something large in memory. Anyone can store a large log or publish a
//! large document, and then ask for it many times.

use std::sync::Arc;

use axum::{extract::Request, http::StatusCode, middleware::Next, response::Response};
use ddokit_client::MemoryBudget;
use futures_util::future::BoxFuture;
use tokio::sync::{OnceCell, OwnedSemaphorePermit, Semaphore, oneshot};

use crate::refusal::Refusal;

/// For all that is held at once. Something larger is held alone.
pub(crate) const MAX_BYTES: u64 = 8 << 20;
/// Up to this size, it waits for nothing.
const FREE_BYTES: u64 = 128 << 10;

tokio::task_local! {
    /// A request's share. It takes only one, so that no two requests wait for each other.
    pub(crate) static SHARE: Arc<OnceCell<OwnedSemaphorePermit>>;
}

/// Sizes are those of JSON once it is parsed. Only a request within [`around`] waits.
#[derive(Clone, Debug)]
pub(crate) struct Turns(Arc<Semaphore>);

/// Keeps the request's share until its reply is built.
pub(crate) async fn around(request: Request, next: Next) -> Response {
    let uri = request.uri().clone();
    let share = Arc::new(OnceCell::new());
    let answering = SHARE.scope(share.clone(), next.run(request));
    let (mut reply, response) = oneshot::channel();
    // A log is verified on a thread that goes on when the client hangs up. So then must the share.
    tokio::spawn(async move {
        let mut answering = std::pin::pin!(answering);
        tokio::select! {
            response = &mut answering => drop(reply.send(response)),
            () = reply.closed() => {
                if share.get().is_some() {
                    answering.await;
                }
            }
        }
    });
    let failed = |_| {
        let reason = "the server failed on this request";
        crate::explorer::refuse(
            &uri,
            Refusal::new(StatusCode::INTERNAL_SERVER_ERROR, reason),
        )
    };
    response.await.unwrap_or_else(failed)
}

impl Default for Turns {
    fn default() -> Self {
        Self(Arc::new(Semaphore::new(MAX_BYTES as usize)))
    }
}

impl Turns {
    /// Waits until the request may hold this much.
    pub(crate) async fn wait(&self, bytes: u64) {
        if let Some((share, permits)) = wanted(bytes) {
            // A request may wait in several places at once. The first then waits for all.
            let acquire = || self.0.clone().acquire_many_owned(permits);
            drop(share.get_or_try_init(acquire).await);
        }
    }

    /// For something whose size shows only once it is read. If there is no room for it, it is
    /// dropped, and read again when its turn has come.
    pub(crate) async fn read<T, E, F: Future<Output = Result<T, E>>>(
        &self,
        read: impl Fn() -> F,
        size: impl Fn(&T) -> usize,
    ) -> Result<T, E> {
        let value = read().await?;
        let bytes = size(&value) as u64;
        let Some((share, permits)) = wanted(bytes) else {
            return Ok(value);
        };
        if let Ok(permit) = self.0.clone().try_acquire_many_owned(permits) {
            drop(share.set(permit));
            return Ok(value);
        }
        drop(value);
        self.wait(bytes).await;
        read().await
    }
}

impl MemoryBudget for Turns {
    fn reserve(&self, bytes: u64) -> BoxFuture<'_, ()> {
        Box::pin(self.wait(bytes))
    }
}

/// The request's share and the permits to put there, unless it needs none or has some.
fn wanted(bytes: u64) -> Option<(Arc<OnceCell<OwnedSemaphorePermit>>, u32)> {
    let share = SHARE.try_with(Arc::clone).ok()?;
    (bytes > FREE_BYTES && share.get().is_none()).then(|| (share, bytes.min(MAX_BYTES) as u32))
}
