//! The settings that a chain's cache was built with.

use std::{collections::BTreeSet, fmt};

use alloy_primitives::Address;

use crate::Rules;

/// The factories and allow lists. When they change, the chain is indexed again from its start. A
/// further contract of an earlier generation only has its logs added.
///
/// The cursor holds it as text: `factories=0x…,0x… publishers= validators=`, and then ` earlier=0x…`
/// if there are any.
#[derive(Debug, PartialEq, Eq)]
pub(crate) struct Scope {
    pub(crate) factories: BTreeSet<Address>,
    pub(crate) publishers: BTreeSet<Address>,
    pub(crate) validators: BTreeSet<Address>,
    /// The registries and v3 Metadata contracts.
    pub(crate) earlier: BTreeSet<Address>,
}

impl Scope {
    pub(crate) fn new(factories: &[Address], earlier: &[Address], rules: &Rules) -> Self {
        let set = |addresses: &[Address]| addresses.iter().copied().collect();
        Self {
            factories: set(factories),
            publishers: set(&rules.publishers),
            validators: set(&rules.validators),
            earlier: set(earlier),
        }
    }

    /// Whether it is the same as that one, but for further earlier contracts.
    pub(crate) fn extends(&self, old: &Self) -> bool {
        self.factories == old.factories
            && self.publishers == old.publishers
            && self.validators == old.validators
            && self.earlier.is_superset(&old.earlier)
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
            earlier: list("earlier=").unwrap_or_default(),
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
        )?;
        if !self.earlier.is_empty() {
            write!(f, " earlier={}", list(&self.earlier))?;
        }
        Ok(())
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
