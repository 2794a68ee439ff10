use std::{fmt, str::FromStr};

use ddokit_did::{Did, InvalidDid, core::escape};
use percent_encoding::percent_decode_str;

use crate::Digest;

pub(crate) const MAX_LOCATION: usize = 512;

/// One version's identifier and the location that it names. It displays as a DID.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Id {
    identifier: String,
    location: Option<String>,
}

impl Id {
    /// From the text that is hashed and signed: the identifier, and `@` and the location as their
    /// author typed it.
    pub(crate) fn from_raw(raw: &str) -> Self {
        let location = raw.split_once('@').map(|(_, location)| location.to_owned());
        Self {
            identifier: bare(raw).to_owned(),
            location: location.filter(|location| !location.is_empty()),
        }
    }

    /// The form that is hashed and signed.
    pub fn raw(&self) -> String {
        self.location
            .as_ref()
            .map_or(self.identifier.clone(), |location| {
                format!("{}@{location}", self.identifier)
            })
    }

    /// The hash of the version's document. Two DIDs with the same one are the same.
    pub fn identifier(&self) -> &str {
        &self.identifier
    }

    /// The location as it was written.
    pub fn location(&self) -> Option<&str> {
        self.location.as_deref()
    }

    /// The URL of the repository that it names.
    pub fn repository(&self) -> Option<String> {
        Self::repository_at(self.location()?)
    }

    /// The URL that a location stands for. `local` has none, and the scheme is https unless one is
    /// given.
    #[doc(hidden)]
    pub fn repository_at(location: &str) -> Option<String> {
        let scheme = if location.contains("://") {
            ""
        } else {
            "https://"
        };
        (location != "local").then(|| format!("{scheme}{}", location.trim_end_matches('/')))
    }
}

/// An identifier or hash without its location.
pub(crate) fn bare(raw: &str) -> &str {
    raw.split_once('@').map_or(raw, |(bare, _)| bare)
}

impl Id {
    /// What follows `did:oyd:`, which may be in any case.
    #[doc(hidden)]
    pub fn strip_prefix(text: &str) -> Option<&str> {
        let (prefix, rest) = text.split_at_checked(8)?;
        prefix.eq_ignore_ascii_case("did:oyd:").then_some(rest)
    }
}

/// The prefix may be left out, and the location may be raw or escaped.
impl FromStr for Id {
    type Err = InvalidDid;

    fn from_str(text: &str) -> Result<Self, InvalidDid> {
        let text = text.trim();
        let text = Self::strip_prefix(text).unwrap_or(text);
        let raw = if text.contains('@') {
            text.into()
        } else {
            percent_decode_str(text).decode_utf8_lossy()
        };
        // A slash at the end may be a base64 digit, or part of a location, or what copying from an
        // address bar left.
        let id = Some(Self::from_raw(&raw)).filter(|id| Digest::of(&id.identifier).is_some());
        let id = id.unwrap_or_else(|| Self::from_raw(raw.trim_end_matches('/')));
        if Digest::of(&id.identifier).is_none() {
            return Err(InvalidDid::new(
                "a did:oyd is a multibase hash, such as zQm and 44 more base58 digits",
            ));
        }
        if id.location().is_some_and(|location| !is_location(location)) {
            return Err(InvalidDid::new(
                "a did:oyd's location has at most 512 bytes, and no space, @, ? or #",
            ));
        }
        Ok(id)
    }
}

pub(crate) fn is_location(text: &str) -> bool {
    (1..=MAX_LOCATION).contains(&text.len())
        && text
            .bytes()
            .all(|byte| byte.is_ascii_graphic() && !b"@?#".contains(&byte))
}

impl TryFrom<&Did> for Id {
    type Error = InvalidDid;

    fn try_from(did: &Did) -> Result<Self, InvalidDid> {
        did.as_str().parse()
    }
}

impl fmt::Display for Id {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "did:oyd:{}", escape(&self.identifier))?;
        let location = self
            .location()
            .map(|location| location.trim_prefix("https://"));
        location
            .into_iter()
            .try_for_each(|location| write!(f, "%40{}", escape(location)))
    }
}
