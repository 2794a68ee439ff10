//! The methods besides `did:op`, and the W3C form of every answer.

use std::sync::Arc;

use ddokit_did::{
    Did, DidUrl, Failure, InvalidDid, Logs, Method,
    w3c::{Answer, Request},
};

use super::Resolver;
use crate::Error;

impl Resolver {
    /// Looks for `did:oyd` and `did:ockam` in this store too.
    pub fn store(self, store: Arc<dyn Logs>) -> Self {
        Self {
            oyd: self.oyd.store(store.clone()),
            ockam: self.ockam.store(store),
            ..self
        }
    }

    /// Looks for `did:oyd` and `did:ockam` at this URL.
    pub fn location(self, location: &str) -> Self {
        Self {
            oyd: self.oyd.location(location),
            ockam: self.ockam.location(location),
            ..self
        }
    }

    /// Adds a method, which takes the place of any other of its name.
    pub fn method(mut self, method: impl Method + 'static) -> Self {
        self.methods.insert(0, Arc::new(method));
        self
    }

    /// Resolves a DID or dereferences a DID URL as W3C's HTTP binding does. `accept` is an `Accept`
    /// header.
    pub async fn answer(&self, target: &str, accept: &str) -> Answer {
        let target =
            parse_did_url(target).map_or_else(|_| target.to_owned(), |url| url.to_string());
        match Request::new(&target, accept, |method| {
            method == "op" || self.find_method(method).is_some()
        }) {
            Ok(request) => {
                let outcome = self.resolve(request.did(), request.version()).await;
                request.answer(outcome.map_err(|error: Error| Failure::new(error.kind(), error)))
            }
            Err(answer) => *answer,
        }
    }

    pub(super) fn find_method(&self, name: &str) -> Option<&dyn Method> {
        let built_in: [&dyn Method; 2] = [&self.oyd, &self.ockam];
        self.methods
            .iter()
            .map(Arc::as_ref)
            .chain(built_in)
            .find(|method| method.name() == name)
    }
}

/// Reads a DID URL as people write one. A `did:oyd` may have its location unescaped, after `@`.
pub fn parse_did_url(text: &str) -> Result<DidUrl, InvalidDid> {
    let text = text.trim();
    let (did, rest) = text.split_at(text.find(['?', '#']).unwrap_or(text.len()));
    if ddokit_oyd::Id::strip_prefix(did).is_some_and(|id| id.contains('@')) {
        return format!("{}{rest}", did.parse::<ddokit_oyd::Id>()?).parse();
    }
    text.parse()
}

/// As [`parse_did_url`], for a DID without a path, query or fragment.
pub fn parse_did(text: &str) -> Result<Did, InvalidDid> {
    parse_did_url(text)?.to_string().parse()
}
