//! From a request's JSON to clauses.

mod budget;
mod clauses;
mod node;
mod options;
mod query_string;

pub use self::node::Error;
pub(crate) use self::{budget::Budget, clauses::clause, node::Node};
