use ddokit_did::{ErrorKind, Failure};

/// Why a claim is refused.
#[derive(Clone, Debug, PartialEq, Eq, thiserror::Error)]
#[non_exhaustive]
pub enum Error {
    /// The claim, its document or a key is not of the right form.
    #[error("{0}")]
    Malformed(&'static str),
    /// The claim is not the DID's next.
    #[error(
        "the DID's next claim is number {0} and names the hash of the one before; this one is \
         replayed, out of order, or was overtaken by another"
    )]
    OutOfOrder(usize),
    /// The claim is not the controller's.
    #[error("{0}")]
    Unauthorised(&'static str),
    /// The document would leave nobody able to change it.
    #[error(
        "the document has no usable key under authentication, so its owner would be locked out"
    )]
    LockedOut,
    /// The DID was revoked.
    #[error("the DID is revoked, which is final")]
    Revoked,
}

impl From<Error> for Failure {
    fn from(error: Error) -> Self {
        let kind = match error {
            Error::Malformed(_) | Error::LockedOut => ErrorKind::BadInput,
            Error::OutOfOrder(_) => ErrorKind::Conflict,
            Error::Unauthorised(_) => ErrorKind::Unverified,
            Error::Revoked => ErrorKind::Deactivated,
        };
        Self::new(kind, error)
    }
}
