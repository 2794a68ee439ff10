//! The records that no entry has any more.

use ddokit_client::catalogue::Record;

/// A record whose entry has gone, and whose asset is not revoked.
pub(super) struct Gone {
    pub(super) record: Record,
    pub(super) cause: Cause,
}

#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) enum Cause {
    /// Its file was given, and no longer has it.
    Removed,
    /// The same, but its asset has changed since the record was made.
    RemovedAndChanged,
    /// Its file has gone too.
    FileGone,
}

impl Gone {
    pub(super) fn can_revoke(&self) -> bool {
        self.cause == Cause::Removed
    }
}
