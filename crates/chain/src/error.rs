use alloy_primitives::{Address, B256};

/// What went wrong on the way to a chain. No variant holds the RPC URL or a key.
#[derive(Clone, Debug, PartialEq, Eq, thiserror::Error)]
#[non_exhaustive]
pub enum Error {
    /// The RPC URL is malformed.
    #[error("the RPC URL is not an http or https URL")]
    RpcUrl,
    /// A header for the node is malformed.
    #[error("a header for the RPC node is malformed; write each as Name: value")]
    RpcHeader,
    /// The node cannot be reached.
    #[error("the RPC node cannot be used: {0}; check the RPC URL and that the node is running")]
    Transport(ddokit_fetch::Error),
    /// The node answered with an error, or with a reply that cannot be used.
    #[error("the RPC node failed {method}: {message}")]
    Rpc {
        /// The JSON-RPC method.
        method: &'static str,
        /// The node's message, without any part of its URL.
        message: String,
    },
    /// The node kept refusing for its rate limit.
    #[error("the RPC node's rate limit did not lift: {0}; wait, or use another node")]
    RateLimited(String),
    /// The node has dropped logs that are needed.
    #[error(
        "the RPC node has pruned the logs of block {0}; use a node that keeps its whole history, \
         or a later --start-block if the contracts are younger"
    )]
    Pruned(u64),
    /// The node refuses a log filter for having no address, or too many.
    #[error("the RPC node refuses a filter with {count} addresses: {message}; use another node")]
    AddressCount {
        /// How many it had.
        count: usize,
        /// The node's message.
        message: String,
    },
    /// One block has more logs with some topics than the node gives in a reply, from any contracts.
    #[error("a block has more logs than the RPC node gives in one reply")]
    CrowdedBlock,
    /// A contract says that something was written, and the node's logs do not have it.
    #[error(
        "the RPC node's logs lack a write that {0} says it has: the node is behind or has pruned \
         its history, or the start block is too late; try again, or use a node that keeps its \
         whole history"
    )]
    IncompleteHistory(Address),
    /// The node at the same URL has become another chain's, as a restarted anvil can.
    #[error("the RPC node now serves chain {found}, and no longer chain {expected}")]
    #[non_exhaustive]
    OtherChain {
        /// The chain that it served at first.
        expected: u64,
        /// The chain that it serves now.
        found: u64,
    },
    /// The chain was reorganised, or the node fell behind, between two requests. Reading again will
    /// do.
    #[error("the chain changed, or the RPC node fell behind, while it was being read")]
    Moved,
    /// The address does not hold the kind of contract that was asked for.
    #[error("{address} is not {expected} on chain {chain_id}; check the address and the RPC URL")]
    WrongContract {
        /// The address.
        address: Address,
        /// What it should have been.
        expected: &'static str,
        /// The chain that the node serves.
        chain_id: u64,
    },
    /// A query for events is invalid, so it could never give any.
    #[error("{0}")]
    EventFilter(&'static str),
    /// Only ddokit's contracts can do that.
    #[error("Ocean's contract has no way to {0}; ddokit's has")]
    Unsupported(&'static str),
    /// An offer cannot be made as it was asked for. Nothing was sent.
    #[error("the price cannot be set: {0}")]
    Price(String),
    /// A contract refused a call. No transaction was sent for it.
    #[error("the contract refuses: {0}")]
    Reverted(String),
    /// A transaction was mined and failed.
    #[error("transaction {tx} was mined and failed: {reason}")]
    Failed {
        /// Its hash.
        tx: B256,
        /// The reason, as far as simulating the call again shows it.
        reason: String,
    },
    /// The account cannot pay for the gas.
    #[error("{0} has too little of the chain's coin to pay for gas; fund it and run this again")]
    InsufficientFunds(Address),
    /// A transaction needs more gas than the node will simulate, or than a block holds. It was not
    /// sent.
    #[error(
        "the transaction needs more gas than the node or a block allows ({0}); make it smaller, \
         or use another node"
    )]
    GasCap(String),
    /// The chain lacks an instruction that ddokit's contracts use. Nothing was sent.
    #[error(
        "chain {0} runs an EVM older than Shanghai, which ddokit's contracts need; nothing was \
         sent"
    )]
    OldEvm(u64),
    /// A transaction was sent and is not mined yet. It may still be.
    #[error(
        "transaction {0} is not mined yet, as far as the node tells, and may still be; run this \
         again to go on waiting, but not a mint or an update, which would then be done twice; or \
         add --cancel-pending and higher fees to replace it"
    )]
    Stuck(B256),
    /// Earlier transactions of the account stand in the way.
    #[error(
        "{0} has earlier transactions that are not mined; wait for them, or add --cancel-pending \
         to replace them"
    )]
    Blocked(Address),
    /// Another transaction of the same account took this one's nonce.
    #[error("another transaction of this account replaced {0}; run this again")]
    Replaced(B256),
    /// The caller could not record a transaction, so it was not sent.
    #[error("nothing was sent, because it could not be recorded first: {0}")]
    NotRecorded(String),
    /// An alloy signer refused or failed, as when its holder rejects the request.
    #[error("the signer did not sign: {0}")]
    Signer(String),
    /// A key or keystore cannot be read.
    #[error("{0}")]
    Key(&'static str),
    /// A keystore is of a kind that cannot be opened, or is damaged.
    #[error("the keystore cannot be opened: {0}")]
    Keystore(String),
}
