use std::{fmt, str::FromStr};

const MAX_LENGTH: usize = 2048;

/// A DID that follows the syntax of W3C DID Core. Whether its method accepts it is the method's
/// business.
#[derive(Clone, Debug, PartialEq, Eq, Hash, PartialOrd, Ord)]
pub struct Did(String);

/// Why a text is not a DID.
#[derive(Clone, Debug, PartialEq, Eq, thiserror::Error)]
#[error("not a valid DID: {0}")]
pub struct InvalidDid(&'static str);

impl InvalidDid {
    /// For a method that refuses an identifier by its own rules.
    pub const fn new(reason: &'static str) -> Self {
        Self(reason)
    }
}

impl Did {
    /// The method's name, such as `op`.
    pub fn method(&self) -> &str {
        self.parts().0
    }

    /// All that follows the method's name and its colon.
    pub fn method_specific_id(&self) -> &str {
        self.parts().1
    }

    /// The whole DID.
    pub fn as_str(&self) -> &str {
        &self.0
    }

    fn parts(&self) -> (&str, &str) {
        self.0["did:".len()..].split_once(':').unwrap_or_default()
    }
}

/// Surrounding space and a trailing slash are dropped, and the scheme and method may be in any
/// letter case.
impl FromStr for Did {
    type Err = InvalidDid;

    fn from_str(text: &str) -> Result<Self, InvalidDid> {
        let text = text.trim().trim_end_matches('/');
        if text.len() > MAX_LENGTH {
            return Err(InvalidDid("it is longer than 2,048 bytes"));
        }
        let mut parts = text.splitn(3, ':');
        let (Some(scheme), Some(method), Some(id)) = (parts.next(), parts.next(), parts.next())
        else {
            return Err(InvalidDid("expected did:METHOD:IDENTIFIER"));
        };
        if !scheme.eq_ignore_ascii_case("did") {
            return Err(InvalidDid("it does not start with did:"));
        }
        if method.is_empty() || !method.bytes().all(|byte| byte.is_ascii_alphanumeric()) {
            return Err(InvalidDid("a method's name has only letters and digits"));
        }
        if id.is_empty() || id.ends_with(':') {
            return Err(InvalidDid("the identifier is missing after the last colon"));
        }
        if !is_made_of(id, b"._-:") {
            return Err(InvalidDid(
                "an identifier has only letters, digits, . _ - : and %XX escapes",
            ));
        }
        Ok(Self(format!("did:{}:{id}", method.to_ascii_lowercase())))
    }
}

/// Whether `text` has only letters, digits, percent escapes and `punctuation`.
pub(crate) fn is_made_of(text: &str, punctuation: &[u8]) -> bool {
    let mut bytes = text.bytes();
    while let Some(byte) = bytes.next() {
        let allowed = match byte {
            b'%' => (0..2).all(|_| bytes.next().is_some_and(|digit| digit.is_ascii_hexdigit())),
            _ => byte.is_ascii_alphanumeric() || punctuation.contains(&byte),
        };
        if !allowed {
            return false;
        }
    }
    true
}

impl fmt::Display for Did {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.pad(&self.0)
    }
}

impl serde::Serialize for Did {
    fn serialize<S: serde::Serializer>(&self, serializer: S) -> Result<S::Ok, S::Error> {
        serializer.serialize_str(&self.0)
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use proptest::prelude::*;

    #[test]
    fn space_a_slash_and_the_case_of_the_prefix_do_not_matter() {
        assert_eq!(
            " DID:Op:Ab/\r\n".parse::<Did>().unwrap().as_str(),
            "did:op:Ab"
        );
    }

    #[test]
    fn what_the_grammar_forbids_is_refused() {
        for text in [
            "",
            "did",
            "did:op",
            "did:op:",
            "did::1",
            "dad:op:1",
            "did:o-p:1",
            "did:op:a:",
            "did:op:a b",
            "did:op:%4",
            "did:op:é",
            "did:op:a#b",
        ] {
            assert!(text.parse::<Did>().is_err(), "{text}");
        }
    }

    proptest! {
        #![proptest_config(ProptestConfig {
            rng_seed: proptest::test_runner::RngSeed::Fixed(1),
            ..Default::default()
        })]

        #[test]
        fn what_the_grammar_allows_comes_back_in_its_parts(
            method in "[a-z0-9]{1,8}",
            id in "(([a-zA-Z0-9._-]|%[0-9a-fA-F]{2}){0,5}:){0,3}([a-zA-Z0-9._-]|%[0-9a-fA-F]{2}){1,9}",
        ) {
            let did: Did = format!("did:{method}:{id}").parse().unwrap();
            prop_assert_eq!((did.method(), did.method_specific_id()), (&*method, &*id));
        }
    }
}
