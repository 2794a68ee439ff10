//! The DID methods that need no chain. Each keeps a log, in a local store or at a server.

mod memory;
pub mod ockam;
pub mod oyd;
mod remote;

/// A store has given a record that is none of ours.
fn damaged_log() -> ddokit_did::Failure {
    let message = "a stored log is damaged (in ddokit's database, the table log_records); import a \
                   backup into a new database";
    ddokit_did::Failure::new(ddokit_did::ErrorKind::Failed, message)
}
