use ddokit_did::{ErrorKind, Failure};

/// Why a log does not verify, or a change cannot be made.
#[derive(Clone, Debug, PartialEq, Eq, thiserror::Error)]
#[non_exhaustive]
pub enum Error {
    /// What was given is not of the right form.
    #[error("{0}")]
    Malformed(&'static str),
    /// The log has no start, or several.
    #[error("the log must have exactly one CREATE entry, and has {0}")]
    Start(usize),
    /// One version fails a check.
    #[error("version {version} fails verification: {reason}")]
    Version {
        /// Its identifier.
        version: String,
        /// The check.
        reason: &'static str,
    },
    /// A version has two successors.
    #[error("the log forks after version {0}: two different updates are validly signed")]
    Fork(String),
    /// The log is another DID's.
    #[error("the log verifies, but the DID is none of its versions")]
    NotInChain,
    /// A change is not one that a repository takes.
    #[error("{0}")]
    Refused(&'static str),
    /// The DID was revoked.
    #[error("the DID is revoked, which is final")]
    Revoked,
    /// The log is past a limit.
    #[error(
        "a log has at most 10,000 versions, 40,000 entries, 256 each of DELEGATE and CLONE, and \
         64 MiB"
    )]
    TooLong,
}

impl From<Error> for Failure {
    fn from(error: Error) -> Self {
        let kind = match error {
            Error::Malformed(_) | Error::Refused(_) => ErrorKind::BadInput,
            Error::Revoked => ErrorKind::Deactivated,
            _ => ErrorKind::Unverified,
        };
        Self::new(kind, error)
    }
}
