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
        Self {
            factories: set(factories),
            publishers: set(&rules.publishers),
            validators: set(&rules.validators),
        }
    }

    pub(crate) fn parse(text: &str) -> Option<Self> {
        let mut parts = text.split(' ');
        let mut list = |name: &str| {
            let addresses = parts.next()?.strip_prefix(name)?.split_terminator(',');
            addresses
                .map(|address| address.parse().ok())
                .collect::<Option<BTreeSet<Address>>>()
        };
        Some(Self {
            factories: list("factories=")?,
            publishers: list("publishers=")?,
            validators: list("validators=")?,
        })
    }
}

impl fmt::Display for Scope {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let list = |addresses: &BTreeSet<Address>| {
            addresses
                .iter()
                .map(|address| format!("{address:#x}"))
                .collect::<Vec<_>>()
                .join(",")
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

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_stored_scope_is_read_and_written_the_same() {
        let stored = format!(
            "factories=0x{:040x},0x{:040x} publishers= validators=0x{:040x}",
            1, 171, 3
        );
        let scope = Scope::parse(&stored).unwrap();
        assert_eq!(
            scope.factories,
            [1, 171].map(Address::with_last_byte).into()
        );
        assert_eq!((scope.publishers.len(), scope.validators.len()), (0, 1));
        assert_eq!(scope.to_string(), stored);
        assert_eq!(Scope::parse("factories= publishers=0x12 validators="), None);
    }
}
