//! What a repository checks of the credentials and presentations that OwnYourData's tools push.
//!
//! Their proofs are for the reader to verify. Those are over JSON-LD, whose contexts are at URLs
//! that strangers chose.

use ddokit_did::json;
use serde_json::Value;

use crate::{Error, Generation, Id};

const MAX_BYTES: usize = 1 << 20;
const MAX_NAME_BYTES: usize = 512;

/// A verifiable credential or presentation that a repository may store.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Credential {
    /// What it is found by.
    pub name: String,
    /// The only DID that may read it. A presentation has none, since anyone may.
    pub holder: Option<Id>,
    /// Its JSON, with every number as it was written.
    pub text: String,
}

impl Credential {
    /// The name in a credential's or presentation's identifier, which may be its URL.
    pub fn name_in(identifier: &str) -> &str {
        let routes = ["/credentials/", "/presentations/"];
        let after_route = routes.map(|route| identifier.rsplit_once(route));
        let names = after_route.into_iter().flatten().map(|(_, name)| name);
        names.min_by_key(|name| name.len()).unwrap_or(identifier)
    }

    /// A credential. Its holder is its subject, or the last of several.
    pub fn new(identifier: &str, credential: &Value) -> Result<Self, Error> {
        let stored = Self::checked(identifier, credential)?;
        let subject = ddokit_did::core::entries(&credential["credentialSubject"]).last();
        let holder = subject.and_then(|subject| subject["id"].as_str()?.parse().ok());
        let holder = holder.ok_or(Error::Malformed(
            "credentialSubject's id must be the holder's did:oyd, or nobody could read the \
             credential again",
        ))?;
        Ok(Self {
            holder: Some(holder),
            ..stored
        })
    }

    /// A presentation. Its name must be the hash of all but its own `identifier`.
    pub fn presentation(identifier: &str, presentation: &Value) -> Result<Self, Error> {
        let stored = Self::checked(identifier, presentation)?;
        let mut hashed = presentation.clone();
        let own = hashed
            .as_object_mut()
            .and_then(|members| members.shift_remove("identifier"));
        if own.is_some_and(|own| own.as_str().map(Self::name_in) != Some(&stored.name)) {
            return Err(Error::Malformed(
                "the presentation names another identifier",
            ));
        }
        match Generation::Current.hashed_text(&stored.name, &hashed) {
            Some(_) => Ok(stored),
            None => Err(Error::Malformed(
                "the presentation does not hash to its identifier",
            )),
        }
    }

    fn checked(identifier: &str, value: &Value) -> Result<Self, Error> {
        let name = Self::name_in(identifier);
        let is_plain = |byte: u8| byte.is_ascii_graphic();
        if !(1..=MAX_NAME_BYTES).contains(&name.len()) || !name.bytes().all(is_plain) {
            return Err(Error::Malformed(
                "an identifier has 1 to 512 ASCII characters, and no space",
            ));
        }
        let text = json::to_string(value);
        if !value.is_object() || text.len() > MAX_BYTES {
            return Err(Error::Malformed(
                "a credential or presentation is a JSON object of at most 1 MiB",
            ));
        }
        Ok(Self {
            name: name.to_owned(),
            holder: None,
            text,
        })
    }
}
