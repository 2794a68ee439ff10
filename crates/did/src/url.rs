use std::{fmt, str::FromStr};

use percent_encoding::percent_decode_str;

use crate::{Did, InvalidDid, did::is_made_of};

const MAX_LENGTH: usize = 8192;

/// A DID with, perhaps, a path, a query and a fragment.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct DidUrl {
    did: Did,
    path: String,
    query: Option<String>,
    fragment: Option<String>,
}

impl DidUrl {
    /// The DID.
    pub fn did(&self) -> &Did {
        &self.did
    }

    /// The path with its leading slash, or nothing.
    pub fn path(&self) -> &str {
        &self.path
    }

    /// The fragment as it was written, without `#`.
    pub fn fragment(&self) -> Option<&str> {
        self.fragment.as_deref()
    }

    /// The query's names and values, decoded. A plus sign stays one: this is no HTML form.
    pub fn parameters(&self) -> impl Iterator<Item = (String, String)> {
        let decode = |text: &str| percent_decode_str(text).decode_utf8_lossy().into_owned();
        let pairs = self
            .query
            .iter()
            .flat_map(|query| query.split('&'))
            .filter(|pair| !pair.is_empty());
        pairs.map(move |pair| {
            let (name, value) = pair.split_once('=').unwrap_or((pair, ""));
            (decode(name), decode(value))
        })
    }

    /// This URL with one more query parameter.
    pub fn with_parameter(mut self, name: &str, value: &str) -> Self {
        let pair = format!(
            "{}={}",
            crate::core::escape(name),
            crate::core::escape(value)
        );
        self.query = Some(
            self.query
                .map_or(pair.clone(), |query| format!("{query}&{pair}")),
        );
        self
    }
}

impl From<Did> for DidUrl {
    fn from(did: Did) -> Self {
        Self {
            did,
            path: String::new(),
            query: None,
            fragment: None,
        }
    }
}

impl FromStr for DidUrl {
    type Err = InvalidDid;

    fn from_str(text: &str) -> Result<Self, InvalidDid> {
        let text = text.trim();
        if text.len() > MAX_LENGTH {
            return Err(InvalidDid::new("a DID URL is at most 8,192 bytes long"));
        }
        let (text, fragment) = text
            .split_once('#')
            .map_or((text, None), |(text, fragment)| (text, Some(fragment)));
        let (text, query) = text
            .split_once('?')
            .map_or((text, None), |(text, query)| (text, Some(query)));
        let (did, path) = text.split_at(text.find('/').unwrap_or(text.len()));
        let allowed = |part: &str| is_made_of(part, b"-._~!$&'()*+,;=:@/?");
        if did.trim_end() != did
            || ![Some(path), query, fragment]
                .into_iter()
                .flatten()
                .all(allowed)
        {
            return Err(InvalidDid::new(
                "its path, query or fragment has a character that needs a %XX escape",
            ));
        }
        Ok(Self {
            did: did.parse()?,
            // A slash alone is what copying from an address bar leaves.
            path: if path == "/" {
                String::new()
            } else {
                path.to_owned()
            },
            query: query.map(str::to_owned),
            fragment: fragment.map(str::to_owned),
        })
    }
}

impl fmt::Display for DidUrl {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "{}{}", self.did, self.path)?;
        self.query
            .iter()
            .try_for_each(|query| write!(f, "?{query}"))?;
        self.fragment
            .iter()
            .try_for_each(|fragment| write!(f, "#{fragment}"))
    }
}
