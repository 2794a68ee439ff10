//! The settings that a chain's cache was built with.

use std::{collections::BTreeSet, fmt};

use alloy_primitives::Address;

use crate::Rules;

/// The factories and allow lists. When they change, the chain is indexed again from its start.
///
/// The cursor holds it as text: `factories=0x…,0x… publishers= validators=`.
#[derive(Debug, PartialEq, Eq)]
pub(crate) struct Scope {
    pub(crate) factories: BTreeSet<Address>,
    pub(crate) publishers: BTreeSet<Address>,
    pub(crate) validators: BTreeSet<Address>,
}

impl Scope {
    pub(crate) fn new(factories: &[Address], rules: &Rules) -> Self {
        let set = |addresses: &[Address]| addresses.iter().copied().collect();
        Self { factories: set(factories), publishers: set(&rules.publishers), validators: set(&rules.validators) }
    }
}

impl fmt::Display for Scope {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let list = |addresses: &BTreeSet<Address>| {
            addresses.iter().map(|address| format!("{address:#x}")).collect::<Vec<_>>().join(",")
        };
        write!(
            f,
            "factories={} publishers={} validators={}",
            list(&self.factories),
            list(&self.publishers),
            list(&self.validators)
        )
    }
}
