//! What a node's error means. Codes alone do not tell: -32005 is a rate limit, a result limit or a
//! disabled method.

use std::time::Duration;

use alloy_primitives::Bytes;
use serde_json::Value;

use crate::{Error, revert};

const PRUNED: [&str; 6] = [
    "pruned",
    "failed to get logs for block",
    "receipt not available",
    "data before txnum",
    "block not found",
    "missing trie node",
];
const RATE_LIMITED: [&str; 8] = [
    "rate limit",
    "rate exceeded",
    "too many requests",
    "request limit",
    "request count exceeded",
    "per second",
    "/sec",
    "throttl",
];

/// One failed exchange with a node.
#[derive(Debug)]
pub(crate) enum Fault {
    Transport(ddokit_fetch::Error),
    Node(Box<NodeError>),
}

/// A reply that is not a result.
#[derive(Debug, Default)]
pub(crate) struct NodeError {
    pub(crate) status: u16,
    pub(crate) code: Option<i64>,
    pub(crate) message: String,
    pub(crate) data: Value,
    pub(crate) retry_after: Option<u64>,
}

impl NodeError {
    pub(crate) fn mentions(&self, phrases: &[&str]) -> bool {
        let message = self.message.to_ascii_lowercase();
        phrases.iter().any(|phrase| message.contains(phrase))
    }

    pub(crate) fn is_pruned(&self) -> bool {
        self.code == Some(4444) || self.mentions(&PRUNED)
    }

    pub(crate) fn is_rate_limit(&self) -> bool {
        let looks_like_one =
            self.status == 429 || self.code == Some(429) || self.mentions(&RATE_LIMITED);
        // A revert's text is a contract's, and may say anything.
        looks_like_one && !self.is_pruned() && self.revert_data().is_none()
    }

    /// Whether it refuses a log filter for the number of its addresses, and not for its range.
    pub(crate) fn is_about_addresses(&self) -> bool {
        self.mentions(&["address"])
            && !self.mentions(&["range", "ip address", "memory address", "requested address"])
            && !self.is_rate_limit()
    }

    /// Whether it refuses a log filter for its blocks, with no word on the size of the result.
    fn is_about_range_alone(&self) -> bool {
        self.mentions(&["range", "blocks"]) && !self.mentions(&["result", "response", "logs"])
    }

    /// Whether neither a retry nor a smaller request can help.
    pub(crate) fn is_permanent(&self) -> bool {
        matches!((self.status, self.code), (401 | 404 | 405, _) | (403, None))
            || self.code == Some(-32601)
            || self.lacks_funds()
            || self.is_out_of_gas()
            || self.is_invalid_opcode()
            || self.is_bad_code()
            || self.revert_data().is_some()
    }

    pub(crate) fn lacks_funds(&self) -> bool {
        self.mentions(&["insufficient funds", "insufficient balance", "enough funds"])
            && self.revert_data().is_none()
    }

    /// Whether a simulation needed more gas than it was given.
    pub(crate) fn is_out_of_gas(&self) -> bool {
        self.mentions(&["exceeds allowance", "out of gas", "outofgas"])
            && self.revert_data().is_none()
    }

    pub(crate) fn is_invalid_opcode(&self) -> bool {
        self.mentions(&[
            "invalid opcode",
            "notactivated",
            "opcodenotfound",
            "bad instruction",
        ])
    }

    /// The EVM's other ways to halt, in geth's words and in anvil's.
    fn is_bad_code(&self) -> bool {
        self.mentions(&[
            "invalid jump",
            "stack underflow",
            "stack limit reached",
            "return data out of bounds",
            "evm error",
        ])
    }

    /// Whether it is EIP-1474's "limit exceeded", with no word on which limit.
    pub(crate) fn is_unspecified_limit(&self) -> bool {
        self.code == Some(-32005) && self.message.eq_ignore_ascii_case("limit exceeded")
    }

    /// Whether it is JSON-RPC's "internal error", with no sign that the request was too large.
    pub(crate) fn is_internal(&self) -> bool {
        self.code == Some(-32603) && self.mentions(&["internal"]) && !self.is_about_size()
    }

    /// Whether it may mean that a request for logs asked for too much.
    pub(crate) fn is_about_size(&self) -> bool {
        self.status == 413
            || self.mentions(&[
                "result", "size", "large", "big", "range", "block", "logs", "many", "time", "max",
            ])
    }

    /// Whether the node does not have a block yet, which happens behind a load balancer.
    pub(crate) fn is_behind(&self) -> bool {
        self.mentions(&["header not found", "unknown block", "block not found"])
    }

    /// Whether a gateway answered in the node's place. Then it is unknown what the node did.
    pub(crate) fn is_from_gateway(&self) -> bool {
        matches!(
            (self.status, self.code),
            (502..=504, _) | (408 | 500.., None)
        ) && !self.is_rate_limit()
    }

    /// The data of a revert, which may be empty. `None` if the error is something else.
    pub(crate) fn revert_data(&self) -> Option<Bytes> {
        if self.code != Some(3) && !self.mentions(&["revert", "vm execution error"]) {
            return None;
        }
        // Hardhat and Ganache nest the data, and Nethermind puts a word before it.
        let text = self
            .data
            .as_str()
            .or(self.data["data"].as_str())
            .or(self.data["result"].as_str())
            .unwrap_or_default();
        Some(
            text.rsplit(' ')
                .next()
                .and_then(|hex| hex.parse().ok())
                .unwrap_or_default(),
        )
    }

    /// How long the node asks us to wait.
    pub(crate) fn requested_wait(&self) -> Option<Duration> {
        let in_text = || {
            let (_, rest) = self.message.split_once("retry in ")?;
            let duration: jiff::SignedDuration = rest.split([' ', ',']).next()?.parse().ok()?;
            duration.try_into().ok()
        };
        let seconds = self
            .retry_after
            .or(self.data["rate"]["backoff_seconds"].as_u64());
        seconds.map(Duration::from_secs).or_else(in_text)
    }

    /// The number of blocks that the message seems to suggest. It is only a guess, so use it only
    /// if it is smaller than the span that was refused.
    pub(crate) fn suggested_span(&self) -> Option<u64> {
        // Without a code the message is our own, and its number is an HTTP status.
        self.code?;
        let text = self.message.to_ascii_lowercase().replace(",0", "0");
        let number = |word: &str| match word.strip_prefix("0x") {
            Some(digits) => u64::from_str_radix(digits, 16).ok(),
            None => word
                .strip_suffix('k')
                .map_or(word.parse().ok(), |thousands| {
                    thousands.parse::<u64>().ok()?.checked_mul(1000)
                }),
        };
        let numbers: Vec<u64> = text
            .split(|c: char| !c.is_ascii_alphanumeric())
            .filter_map(number)
            .collect();
        let ends_with_range = text.contains("[0x") || text.contains("with the range");
        match numbers[..] {
            [.., from, to] if ends_with_range => to.checked_sub(from)?.checked_add(1),
            [.., last] => Some(last),
            [] => None,
        }
    }
}

impl Fault {
    /// Whether the node says that it does not have a block's state, or that the block is no valid
    /// parameter.
    pub(crate) fn is_block_unavailable(&self) -> bool {
        matches!(self, Self::Node(error) if error.is_pruned() || error.code == Some(-32602))
    }

    /// Whether a retry may succeed. Rate limits do not count, since they have been waited out
    /// already.
    pub(crate) fn is_transient(&self) -> bool {
        match self {
            Self::Transport(error) => {
                matches!(
                    error,
                    ddokit_fetch::Error::Broken | ddokit_fetch::Error::Unreachable(_)
                )
            }
            Self::Node(error) => !error.is_permanent() && !error.is_rate_limit(),
        }
    }

    /// Whether a request for one block's logs failed because it has too many.
    pub(crate) fn is_too_many_logs(&self) -> bool {
        const WORDS: [&str; 7] = [
            "more than",
            "results",
            "size",
            "large",
            "big",
            "many",
            "exceeds",
        ];
        match self {
            Self::Transport(error) => {
                *error == ddokit_fetch::Error::TooLarge(super::MAX_REPLY_BYTES)
            }
            Self::Node(error) => {
                let has_other_cause = error.is_pruned()
                    || error.is_rate_limit()
                    || error.is_permanent()
                    || error.is_about_addresses()
                    || error.is_about_range_alone();
                (error.status == 413 || error.mentions(&WORDS)) && !has_other_cause
            }
        }
    }

    /// Whether another node may well answer where this one has not.
    pub(crate) fn is_node_down(&self) -> bool {
        match self {
            Self::Transport(error) => !matches!(error, ddokit_fetch::Error::TooLarge(_)),
            Self::Node(error) => {
                error.is_from_gateway()
                    || error.is_internal()
                    || error.is_rate_limit()
                    || matches!(error.status, 401..=405)
            }
        }
    }

    /// Whether the contract refused the call.
    pub(crate) fn is_revert(&self) -> bool {
        matches!(self, Self::Node(error) if error.revert_data().is_some())
    }

    pub(crate) fn into_error(self, method: &'static str) -> Error {
        match self {
            Self::Transport(error) => Error::Transport(error),
            Self::Node(error) => match error.revert_data() {
                Some(data) if data.is_empty() => Error::Reverted(error.message),
                Some(data) => Error::Reverted(revert::explain(&data)),
                None if error.is_rate_limit() => Error::RateLimited(error.message),
                None => Error::Rpc {
                    method,
                    message: error.message,
                },
            },
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn error(code: i64, message: &str) -> NodeError {
        NodeError {
            status: 200,
            code: Some(code),
            message: message.to_owned(),
            ..Default::default()
        }
    }

    #[test]
    fn range_errors_are_neither_rate_limits_nor_pruning_and_suggest_their_cap() {
        for (code, message, span) in [
            (
                -32005,
                "query returned more than 10000 results. Try with this block range [0x10, 0x1f].",
                Some(16),
            ),
            (-32602, "range 1000000 exceeds limit of 10000", Some(10_000)),
            (
                -32602,
                "Log response size exceeded. You can make eth_getLogs requests with up to a 2K \
                 block range",
                Some(2000),
            ),
            (
                -32614,
                "eth_getLogs is limited to a 10,000 range",
                Some(10_000),
            ),
            (
                -32602,
                "query exceeds max results 20000, retry with the range 25766988-25775072",
                Some(8085),
            ),
            (
                -32000,
                "requested too many blocks from 5 to 9000, maximum is set to 2048",
                Some(2048),
            ),
            (
                -32000,
                "invalid request: max allowed of rounds in logs query is: 100",
                Some(100),
            ),
            (-32005, "limit exceeded", None),
            (-32008, "Response is too big", None),
        ] {
            let error = error(code, message);
            assert!(
                !error.is_rate_limit() && !error.is_pruned() && !error.is_permanent(),
                "{message}"
            );
            assert_eq!(error.suggested_span(), span, "{message}");
        }
    }

    #[test]
    fn rate_limits_are_known_by_their_words() {
        for (code, message, seconds) in [
            (-32005, "project ID request rate exceeded", None),
            (
                -32005,
                "daily request count exceeded, request rate limited",
                None,
            ),
            (
                429,
                "Your app has exceeded its compute units per second capacity.",
                None,
            ),
            (-32007, "100/second request limit reached", None),
            (-32012, "credits limited to 6000/sec", None),
            (
                -32090,
                "Too many requests, reason: call rate limit exhausted, retry in 10m0s",
                Some(600),
            ),
        ] {
            assert!(error(code, message).is_rate_limit(), "{message}");
            assert_eq!(
                error(code, message).requested_wait(),
                seconds.map(Duration::from_secs)
            );
        }
        assert!(!error(3, "execution reverted: rate limit").is_rate_limit());
    }

    #[test]
    fn pruning_is_known_by_its_words() {
        for message in [
            "pruned history unavailable",
            "failed to get logs for block #0",
            "Receipt not available for From block 5.",
            "seek with txNum=1 but data before txNum=9 is not available",
            "History has been pruned for this block",
        ] {
            assert!(error(-32000, message).is_pruned(), "{message}");
        }
    }

    #[test]
    fn only_a_refusal_of_the_filters_addresses_is_taken_for_one() {
        for (message, expected) in [
            ("Please specify an address in your request", true),
            ("exceed max addresses", true),
            ("dial tcp: cannot assign requested address", false),
            ("invalid memory address or nil pointer dereference", false),
            ("too many requests from this address", false),
        ] {
            assert_eq!(
                error(-32000, message).is_about_addresses(),
                expected,
                "{message}"
            );
        }
    }
}
