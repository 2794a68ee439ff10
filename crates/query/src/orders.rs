//! A search of ocean-node's `order` index, as Ocean's market sends it.

use alloy_primitives::Address;
use serde_json::Value;

use crate::{
    field::bare,
    parse::{Error, Node},
    search::page,
};

const MAX_CHAINS: usize = 128;

/// A page of one consumer's orders.
#[derive(Clone, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct OrderSearch {
    /// Whose they are.
    pub consumer: Address,
    /// Their chains, if it matters.
    pub chain_ids: Option<Vec<u64>>,
    /// How many to skip.
    pub from: u64,
    /// How many to return.
    pub size: u64,
}

impl OrderSearch {
    /// Whether a request is for that index.
    pub fn is_meant(request: &Value) -> bool {
        request["index"] == "order"
    }

    /// Reads a request whose `from` is a page's number. Orders come newest first, whatever its `sort`.
    pub fn parse(request: &Value) -> Result<Self, Error> {
        let root = Node::root(request);
        root.allow(&["index", "query", "from", "size", "sort"])?;
        let (from, size) = page(&root)?;
        let query = root.require("query")?.require("bool")?;
        query.allow(&["must", "filter", "must_not"])?;
        let mut consumer = None;
        let mut chain_ids = None;
        for (name, values) in terms(&query, &["must", "filter"])? {
            match name {
                "consumer" => consumer = Some(address(&values)?),
                "chainId" => chain_ids = Some(numbers(&values)?),
                _ => return Err(values.error("orders are found by consumer and chainId only")),
            }
        }
        // The market rules out assets' states and kinds of price here too, which no order has.
        let is_of_orders = |name: &str| !name.contains('.') && name != "chainId";
        let ruled_out = terms(&query, &["must_not"])?;
        if let Some((_, values)) = ruled_out.iter().find(|(name, _)| is_of_orders(name)) {
            return Err(values.error("orders cannot be ruled out by that"));
        }
        Ok(Self {
            consumer: consumer.ok_or_else(|| query.error("needs a term on consumer"))?,
            chain_ids,
            from,
            size,
        })
    }
}

/// The field and the values of each `term` and `terms` in those lists.
fn terms<'a>(query: &Node<'a>, lists: &[&str]) -> Result<Vec<(&'a str, Node<'a>)>, Error> {
    let mut terms = Vec::new();
    for list in lists.iter().filter_map(|key| query.get(key)) {
        for clause in list.clauses() {
            let (kind, body) = clause.only_member()?;
            match kind {
                "match_all" => {}
                "term" | "terms" | "match" => {
                    let (name, values) = body.only_member()?;
                    terms.push((bare(name), values.get("value").unwrap_or(values)));
                }
                _ => return Err(body.error("this clause is not supported for orders")),
            }
        }
    }
    Ok(terms)
}

fn address(values: &Node<'_>) -> Result<Address, Error> {
    let mut values_given = values.items();
    let only = values_given
        .next()
        .filter(|_| values_given.next().is_none());
    let address = only.and_then(|value| value.value.as_str()?.parse().ok());
    address.ok_or_else(|| values.error("must be one address"))
}

fn numbers(values: &Node<'_>) -> Result<Vec<u64>, Error> {
    let number = |value: Node<'_>| value.text().ok()?.parse::<i64>().ok()?.try_into().ok();
    let numbers: Option<Vec<u64>> = values.items().map(number).collect();
    let numbers = numbers.filter(|numbers| numbers.len() <= MAX_CHAINS);
    numbers.ok_or_else(|| values.error(format_args!("must be up to {MAX_CHAINS} chain ids")))
}
