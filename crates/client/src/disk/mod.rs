//! Files that the client keeps for its user.

pub(crate) mod secrets;
mod whole_file;

use std::path::PathBuf;

pub use self::whole_file::WholeFile;
pub(crate) use self::whole_file::directory;

/// Where ddokit keeps a user's data: `$DDOKIT_HOME`, or else `ddokit` in the system's data
/// directory.
pub fn home() -> Option<PathBuf> {
    std::env::var_os("DDOKIT_HOME")
        .map(Into::into)
        .or_else(|| Some(dirs::data_local_dir()?.join("ddokit")))
}

/// Runs a job that waits for the disk on a thread of its own.
pub(crate) async fn blocking<T: Send + 'static>(
    job: impl FnOnce() -> std::io::Result<T> + Send + 'static,
) -> std::io::Result<T> {
    tokio::task::spawn_blocking(job).await?
}
