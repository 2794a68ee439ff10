use std::{fmt, str::FromStr};

const NAMES: [&str; 6] = [
    "active",
    "end-of-life",
    "deprecated",
    "revoked",
    "ordering-paused",
    "unlisted",
];

/// What a publisher says about an asset, and what follows from it.
///
/// Ocean's NFTs store any byte, so any byte is a state. Only 0 to 5 have names, and only they can
/// be parsed.
#[derive(
    Clone, Copy, Debug, Default, PartialEq, Eq, Hash, serde::Serialize, serde::Deserialize,
)]
pub struct AssetState(pub u8);

impl AssetState {
    /// In use.
    pub const ACTIVE: Self = Self(0);
    /// No longer offered.
    pub const END_OF_LIFE: Self = Self(1);
    /// Replaced by another asset.
    pub const DEPRECATED: Self = Self(2);
    /// Withdrawn by its publisher; W3C's `deactivated`.
    pub const REVOKED: Self = Self(3);
    /// Listed, but not to be ordered for now.
    pub const ORDERING_PAUSED: Self = Self(4);
    /// In use, but left out of searches.
    pub const UNLISTED: Self = Self(5);

    /// Whether the document is handed out at all.
    pub fn shows_document(self) -> bool {
        !matches!(self, Self::DEPRECATED | Self::REVOKED)
    }

    /// Whether a provider decrypts the document.
    pub fn allows_decryption(self) -> bool {
        matches!(self, Self::ACTIVE | Self::ORDERING_PAUSED | Self::UNLISTED)
    }

    /// Whether the asset can be ordered and downloaded.
    pub fn is_orderable(self) -> bool {
        matches!(self, Self::ACTIVE | Self::UNLISTED)
    }

    /// Whether a search finds the asset without asking for its state.
    pub fn is_searchable(self) -> bool {
        self.shows_document() && self != Self::UNLISTED
    }

    /// Whether it is one of the six named states.
    pub fn is_known(self) -> bool {
        usize::from(self.0) < NAMES.len()
    }
}

/// The text names no state.
#[derive(Clone, Copy, Debug, PartialEq, Eq, thiserror::Error)]
#[error("a state is a number from 0 to 5, or one of: {}", NAMES.join(", "))]
pub struct UnknownState;

impl FromStr for AssetState {
    type Err = UnknownState;

    fn from_str(text: &str) -> Result<Self, UnknownState> {
        let letters = |name: &str| name.to_ascii_lowercase().replace(['-', '_', ' '], "");
        let text = text.trim();
        (0..)
            .zip(NAMES)
            .find(|(number, name)| text == format!("{number}") || letters(text) == letters(name))
            .map(|(number, _)| Self(number))
            .ok_or(UnknownState)
    }
}

impl fmt::Display for AssetState {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match NAMES.get(usize::from(self.0)) {
            Some(name) => f.pad(name),
            None => f.pad(&format!("in unknown state {}", self.0)),
        }
    }
}
