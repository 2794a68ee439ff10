//! A thread for one kind of work.

use std::{
    panic::{AssertUnwindSafe, catch_unwind},
    sync::mpsc,
    thread,
};

use tokio::sync::oneshot;

use crate::Error;

/// Runs jobs in turn, until its last clone is dropped.
///
/// The allocator keeps the most memory that each thread ever needed. So large jobs cost less on one
/// thread than spread over a pool.
#[derive(Clone)]
pub struct Worker(mpsc::Sender<Box<dyn FnOnce() + Send>>);

impl Worker {
    /// Starts the thread.
    pub fn start(name: &str) -> Result<Self, Error> {
        let (sender, jobs) = mpsc::channel::<Box<dyn FnOnce() + Send>>();
        let work = move || {
            jobs.into_iter()
                .for_each(|job| drop(catch_unwind(AssertUnwindSafe(job))))
        };
        let started = thread::Builder::new().name(name.to_owned()).spawn(work);
        started
            .map(|_| Self(sender))
            .map_err(|error| Error::Database(format!("a thread cannot be started: {error}")))
    }

    /// Runs a job, which goes on if this future is dropped.
    pub async fn run<T: Send + 'static>(
        &self,
        job: impl FnOnce() -> T + Send + 'static,
    ) -> Result<T, Error> {
        let (sender, outcome) = oneshot::channel();
        // If the job cannot be sent, it drops `sender`, and the wait below fails.
        drop(self.0.send(Box::new(move || drop(sender.send(job())))));
        outcome
            .await
            .map_err(|_| Error::Database("a job on its thread panicked".to_owned()))
    }
}
