use alloy_primitives::{Address, B256};
use ddokit_ddo::earlier::{EarlierId, Generation};
use ddokit_ddo::{AssetState, Denial, Report};
use ddokit_did::{Did, ErrorKind, Failure, InvalidDid, Version};

/// Why something was not published or resolved. Each message names the cause and, where there is
/// one, the next step.
#[derive(Clone, Debug, thiserror::Error)]
#[non_exhaustive]
pub enum Error {
    /// The chain could not be read or written.
    #[error(transparent)]
    Chain(#[from] ddokit_chain::Error),
    /// The DID is not one of its method's.
    #[error(transparent)]
    InvalidDid(#[from] InvalidDid),
    /// A method other than `did:op` gave no answer.
    #[error(transparent)]
    Method(#[from] Failure),
    /// Nothing here resolves that method.
    #[error("did:{0} is not a method that this resolver supports")]
    MethodNotSupported(String),
    /// The document is invalid.
    #[error("the document is invalid:\n{0}")]
    Invalid(Report),
    /// The request cannot be met as it was made.
    #[error("{0}")]
    Input(String),
    /// One of several drafts is invalid, so none of them was published.
    #[error("draft {index}: {error}")]
    InDraft {
        /// Its position.
        index: usize,
        /// What is wrong with it.
        error: Box<Error>,
    },
    /// The DID is unknown.
    #[error(
        "{did} is not known to {searched}; check the DID, the chain and the contracts' addresses"
    )]
    NotFound {
        /// The DID.
        did: Did,
        /// Where it was looked for.
        searched: String,
    },
    /// The NFT exists, and no document was ever written to it.
    #[error(
        "NFT {0} exists but has no document; its publisher can finish it by publishing again, or \
         with an update"
    )]
    NoMetadata(Address),
    /// The DID has no such version.
    #[error("{}", .0.missing())]
    NoSuchVersion(Version),
    /// The DID exists, and its document is not where it should be.
    #[error("{0}")]
    NoDocument(String),
    /// A document that is kept off chain is not the one that was registered or signed.
    #[error("the document fails verification: {0}")]
    Tampered(String),
    /// The host of a document cannot be reached, or does not give one. Trying again may help.
    #[error("the document's host cannot be used: {0}")]
    Host(String),
    /// A write is not what it claims to be.
    #[error(
        "the document written in transaction {tx} fails verification: {reason}; its history lists \
         the other versions"
    )]
    Unverified {
        /// The write.
        tx: B256,
        /// The check that it fails.
        reason: String,
    },
    /// A copy of a document is not the current one.
    #[error("the document does not match the chain: {0}")]
    Mismatch(String),
    /// The asset's state does not allow its document to be shown.
    #[error(
        "the asset is {0}, so its document is not handed out; its publisher can make it active \
         again"
    )]
    Hidden(AssetState),
    /// The asset was revoked at the time that was asked for, and has been restored since.
    #[error("the asset was revoked at {0}, so it had no key then; its history lists its states")]
    WasRevoked(jiff::Timestamp),
    /// The provider will not decrypt.
    #[error("the document is withheld: {0}")]
    Withheld(String),
    /// The asset's state or credentials, or its provider, keep this consumer out.
    #[error("access is refused: {0}")]
    Refused(String),
    /// The account lacks the datatoken that an order takes.
    #[error(
        "{account} holds less than the one token of {datatoken} that an order takes, and \
         none is on offer; the publisher can set a price, or mint it one"
    )]
    NoDatatoken {
        /// The account.
        account: Address,
        /// The datatoken.
        datatoken: Address,
    },
    /// The account lacks the datatoken, and cannot take any of its offers.
    #[error("{0}")]
    NoOffer(String),
    /// A file is not the one that its publisher pinned.
    #[error("the data fails verification: {0}")]
    WrongFile(String),
    /// A download cannot be written, or a file to upload cannot be read.
    #[error("{0}")]
    File(String),
    /// A provider cannot be reached or does not do its job. Trying again may help.
    #[error("the provider {url} cannot be used: {reason}")]
    Provider {
        /// Its scheme, host and port.
        url: String,
        /// What went wrong.
        reason: String,
    },
    /// The journal cannot be used. It keeps a draft from being published twice on Ocean's factory.
    #[error("the publishing journal {0}")]
    Journal(String),
}

impl From<Denial> for Error {
    fn from(denial: Denial) -> Self {
        Self::Refused(denial.to_string())
    }
}

impl Error {
    /// For an OEP-7 or v3 DID where only a v4 asset will do.
    #[doc(hidden)]
    pub fn earlier_generation(did: &Did) -> Self {
        let generation = EarlierId::of(did).map_or(Generation::Oep7, EarlierId::generation);
        let command = match generation {
            Generation::Oep7 => "registry",
            Generation::V3 => "v3",
        };
        Self::Input(format!(
            "{did} is of an earlier generation, {generation}, which has no NFT and cannot be \
             ordered; its publisher can change it with `ddokit {command}`, or make a v4 draft of \
             it with `ddokit convert {did}`"
        ))
    }

    /// What sort of failure it is.
    pub fn kind(&self) -> ErrorKind {
        use ddokit_chain::Error as Chain;
        match self {
            Self::InDraft { error, .. } => error.kind(),
            Self::Method(failure) => failure.kind,
            Self::Chain(Chain::RpcUrl | Chain::RpcHeader | Chain::Key(_) | Chain::Keystore(_))
            | Self::Chain(
                Chain::Unsupported(_)
                | Chain::WrongContract { .. }
                | Chain::OldEvm(_)
                | Chain::Price(_)
                | Chain::EventFilter(_),
            )
            | Self::InvalidDid(_)
            | Self::MethodNotSupported(_)
            | Self::Invalid(_)
            | Self::Input(_) => ErrorKind::BadInput,
            Self::NotFound { .. }
            | Self::NoMetadata(_)
            | Self::NoDocument(_)
            | Self::NoSuchVersion(_) => ErrorKind::NotFound,
            Self::Unverified { .. }
            | Self::Mismatch(_)
            | Self::Tampered(_)
            | Self::WrongFile(_) => ErrorKind::Unverified,
            Self::Hidden(AssetState::REVOKED) | Self::WasRevoked(_) => ErrorKind::Deactivated,
            Self::Hidden(_) | Self::Withheld(_) | Self::Refused(_) => ErrorKind::Withheld,
            Self::Chain(_)
            | Self::Provider { .. }
            | Self::Host(_)
            | Self::Journal(_)
            | Self::NoDatatoken { .. }
            | Self::NoOffer(_)
            | Self::File(_) => ErrorKind::Failed,
        }
    }
}
