//! Which logs a request asks for.

use alloy_primitives::{Address, B256};
use serde_json::{Value, json};

use crate::{Error, Log, rpc::Fault};

/// Which logs to read. An empty list matches anything.
#[derive(Clone, Debug, Default)]
pub struct Filter {
    /// The contracts.
    pub addresses: Vec<Address>,
    /// For each topic position, the values that it may have.
    pub topics: Vec<Vec<B256>>,
}

impl Filter {
    /// The parameter of `eth_getLogs`: `blocks`, which names a range or a hash, with this filter
    /// added.
    pub(super) fn to_params(&self, mut blocks: Value) -> Value {
        blocks["topics"] = self
            .topics
            .iter()
            .map(|any| {
                if any.is_empty() {
                    Value::Null
                } else {
                    json!(any)
                }
            })
            .collect();
        if !self.addresses.is_empty() {
            blocks["address"] = json!(self.addresses);
        }
        blocks
    }

    /// Fails with [`Error::AddressCount`] if the node refused the filter for its number of
    /// addresses.
    pub(super) fn check_address_count(&self, fault: &Fault) -> Result<(), Error> {
        match (fault, self.addresses.len()) {
            (Fault::Node(error), count) if count != 1 && error.is_about_addresses() => {
                Err(Error::AddressCount {
                    count,
                    message: error.message.clone(),
                })
            }
            _ => Ok(()),
        }
    }

    /// Two filters that together match what this one does: split by address, or else by the first
    /// topic. `None` if it has only one of each.
    pub(super) fn halves(&self) -> Option<[Self; 2]> {
        let mut first = self.clone();
        let mut second = self.clone();
        if self.addresses.len() > 1 {
            second.addresses = first.addresses.split_off(self.addresses.len() / 2);
        } else {
            let count = self
                .topics
                .first()
                .map(Vec::len)
                .filter(|count| *count > 1)?;
            second.topics[0] = first.topics[0].split_off(count / 2);
        }
        Some([first, second])
    }

    pub(super) fn matches(&self, log: &Log) -> bool {
        let topic_matches = |(index, any): (usize, &Vec<B256>)| {
            any.is_empty()
                || log
                    .topics
                    .get(index)
                    .is_some_and(|topic| any.contains(topic))
        };
        (self.addresses.is_empty() || self.addresses.contains(&log.address))
            && self.topics.iter().enumerate().all(topic_matches)
    }
}
