//! The roles on a data NFT.

use std::fmt;

/// What an account may do to an asset.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
#[non_exhaustive]
pub enum Role {
    /// Grants and revokes the other two. The owner appoints managers.
    Manager,
    /// Writes the document and the state.
    Metadata,
    /// Creates datatokens and chooses their minters.
    Datatoken,
}

impl fmt::Display for Role {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.pad(match self {
            Self::Manager => "manager",
            Self::Metadata => "metadata",
            Self::Datatoken => "datatoken",
        })
    }
}
