//! The options that several kinds of clause share.

use std::borrow::Cow;

use super::node::{Error, Node};

pub(super) const MAX_SLOP: u64 = crate::words::MAX_SLOP as u64;
const MAX_TEXT_BYTES: usize = 4096;

pub(super) fn bounded_text<'a>(node: &Node<'a>) -> Result<Cow<'a, str>, Error> {
    Some(node.text()?)
        .filter(|text| text.len() <= MAX_TEXT_BYTES)
        .ok_or_else(|| node.error(format_args!("has at most {MAX_TEXT_BYTES} bytes")))
}

/// How many of `count` optional clauses must match: `2`, `-1`, `75%`, `-25%`, or steps such as
/// `2<75% 9<-3`.
pub(super) fn minimum_should_match(parent: &Node<'_>, count: usize) -> Result<usize, Error> {
    let Some(node) = parent.get("minimum_should_match") else {
        return Ok(0);
    };
    let share = |rule: &str| {
        let amount: i32 = rule.trim_end_matches('%').parse().ok()?;
        let size = amount.unsigned_abs() as usize;
        let size = if rule.ends_with('%') {
            size * count / 100
        } else {
            size
        };
        Some(if amount < 0 {
            count.saturating_sub(size)
        } else {
            size
        })
    };
    let minimum = node
        .text()?
        .split_whitespace()
        .try_fold(count, |so_far, step| match step.split_once('<') {
            Some((threshold, rule)) => {
                let threshold: usize = threshold.parse().ok()?;
                let required = share(rule)?;
                Some(if count > threshold { required } else { so_far })
            }
            None => share(step),
        });
    minimum
        .map(|minimum| minimum.min(count))
        .ok_or_else(|| node.error("must be a number, a percentage, or steps such as 2<75%"))
}

pub(super) fn requires_all(parent: &Node<'_>, key: &str) -> Result<bool, Error> {
    let Some(node) = parent.get(key) else {
        return Ok(false);
    };
    match node.text()?.to_ascii_uppercase().as_str() {
        "AND" => Ok(true),
        "OR" => Ok(false),
        _ => Err(node.error("must be AND or OR")),
    }
}
