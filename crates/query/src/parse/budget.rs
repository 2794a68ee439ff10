//! The limits on a query's size.

use super::node::{Error, Node};
use crate::{Clause, Field, Pattern, Scalar, TextField};

const MAX_DEPTH: usize = 16;
const MAX_CLAUSES: usize = 256;
pub(super) const MAX_VALUES: usize = 4096;
const MAX_WORDS: usize = 64;

/// What a request has used of its limits.
#[derive(Default)]
pub(crate) struct Budget {
    clauses: usize,
    values: usize,
    words: usize,
}

impl Budget {
    pub(crate) fn text(
        &mut self,
        node: &Node<'_>,
        mut words: Vec<String>,
        slop: u64,
        fields: &[(TextField, f64)],
    ) -> Result<Clause, Error> {
        spend(
            &mut self.words,
            words.len().max(1),
            MAX_WORDS,
            "words",
            node,
        )?;
        Ok(if words.iter().all(|word| word == "*") {
            Clause::Always(!words.is_empty())
        } else {
            // In `*東京*` each star is split off as a word. Drop those, or a word would be required
            // on each side.
            words.drain(..words.iter().take_while(|word| *word == "*").count());
            words
                .truncate(words.len() - words.iter().rev().take_while(|word| *word == "*").count());
            Clause::Text(
                Pattern {
                    words,
                    slop: slop as u8,
                },
                fields.to_vec(),
            )
        })
    }

    pub(crate) fn value(
        &mut self,
        field: Field,
        text: &str,
        node: &Node<'_>,
    ) -> Result<Scalar, Error> {
        spend(&mut self.values, 1, MAX_VALUES, "values", node)?;
        field
            .scalar(text)
            .ok_or_else(|| node.error("is not a value that this field can have"))
    }

    pub(crate) fn clause(&mut self, node: &Node<'_>, depth: usize) -> Result<(), Error> {
        if depth > MAX_DEPTH {
            return Err(node.error(format_args!("a query is nested at most {MAX_DEPTH} deep")));
        }
        spend(&mut self.clauses, 1, MAX_CLAUSES, "clauses", node)
    }
}

fn spend(
    used: &mut usize,
    amount: usize,
    max: usize,
    what: &str,
    node: &Node<'_>,
) -> Result<(), Error> {
    *used += amount;
    if *used > max {
        Err(node.error(format_args!("a query has at most {max} {what}")))
    } else {
        Ok(())
    }
}
