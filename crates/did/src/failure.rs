//! Why there is no answer.

use serde::Serialize;

use crate::InvalidDid;

/// Why a method gave no answer.
#[derive(Clone, Debug, PartialEq, Eq, thiserror::Error)]
#[error("{message}")]
#[non_exhaustive]
pub struct Failure {
    /// What sort of failure it is.
    pub kind: ErrorKind,
    /// The cause and, where there is one, the next step.
    pub message: String,
}

impl Failure {
    /// A failure of that kind.
    pub fn new(kind: ErrorKind, message: impl ToString) -> Self {
        Self {
            kind,
            message: message.to_string(),
        }
    }
}

impl From<InvalidDid> for Failure {
    fn from(error: InvalidDid) -> Self {
        Self::new(ErrorKind::BadInput, error)
    }
}

/// The kinds of failure that a caller acts on differently.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize)]
#[serde(rename_all = "camelCase")]
#[non_exhaustive]
pub enum ErrorKind {
    /// The work could not be done. It says nothing about the DID.
    Failed,
    /// What the caller gave is wrong.
    BadInput,
    /// Another change came first.
    Conflict,
    /// There is no such DID or version.
    NotFound,
    /// There is a document, but it fails verification.
    Unverified,
    /// The DID's controller has revoked it.
    Deactivated,
    /// There is a document, but it is not handed out or decrypted.
    Withheld,
}
