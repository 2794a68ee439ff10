//! W3C DID Resolution and DID URL dereferencing: one result, rendered in the dialect that `Accept`
//! asks for.

mod accept;
mod problem;
mod select;

use serde_json::{Value, json};

use self::{
    accept::{Dialect, Form},
    problem::{Code, Problem},
    select::Options,
};
use crate::{Did, DidUrl, ErrorKind, Failure, Resolution, Version, core};

/// An answer in the terms of the HTTP binding.
#[derive(Clone, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct Answer {
    /// The HTTP status.
    pub status: u16,
    /// The body's media type.
    pub content_type: &'static str,
    /// A result, a document or a part of one. Null for a redirect.
    pub body: Value,
    /// Where a redirect leads.
    pub location: Option<String>,
    /// Why the status is no success.
    pub failure: Option<Failure>,
}

/// A request that is well formed, and awaits its DID's resolution.
#[derive(Debug)]
pub struct Request {
    url: DidUrl,
    options: Options,
    rendering: Rendering,
}

#[derive(Clone, Copy, Debug)]
struct Rendering {
    dialect: Dialect,
    form: Form,
    dereferencing: bool,
}

impl Request {
    /// Reads a DID or DID URL and an `Accept` header. `supports` says whether a method can be
    /// resolved.
    pub fn new(
        target: &str,
        accept: &str,
        supports: impl Fn(&str) -> bool,
    ) -> Result<Self, Box<Answer>> {
        let url = target.parse::<DidUrl>();
        let option = url
            .iter()
            .flat_map(DidUrl::parameters)
            .find(|(name, _)| name == "accept");
        let offer = accept::negotiate(option.as_ref().map_or(accept, |(_, value)| value));
        let (dialect, form) = offer.unwrap_or_default();
        let mut rendering = Rendering {
            dialect,
            form,
            dereferencing: form == Form::Dereferenced,
        };

        let checked = (|| {
            let url = url.map_err(|error| {
                rendering.dereferencing |= target.contains(['/', '?', '#']);
                if rendering.dereferencing {
                    Code::InvalidDidUrl
                } else {
                    Code::InvalidDid
                }
                .because(error)
            })?;
            let method = url.did().method();
            let options = Options::of(&url);
            rendering.dereferencing |= options
                .as_ref()
                .is_ok_and(|options| options.dereferences(&url));
            if !supports(method) {
                return Err(Code::MethodNotSupported
                    .because(format!("this resolver does not support did:{method}")));
            }
            let options = options?;
            if offer.is_none()
                || (form == Form::Bare(accept::URI_LIST) && !options.selects_services())
            {
                let known = format!(
                    "ask for {}, {} or {}",
                    accept::RESULT_2,
                    accept::DOCUMENT_2,
                    accept::DOCUMENT_1
                );
                return Err(Code::RepresentationNotSupported.because(known));
            }
            Ok((url, options))
        })();
        match checked {
            Ok((url, options)) => Ok(Self {
                url,
                options,
                rendering,
            }),
            Err(problem) => Err(Box::new(rendering.error_answer(problem))),
        }
    }

    /// The DID to resolve.
    pub fn did(&self) -> &Did {
        self.url.did()
    }

    /// The version to resolve.
    pub fn version(&self) -> &Version {
        &self.options.version
    }

    /// The answer, given what resolving gave.
    pub fn answer(self, outcome: Result<Resolution, Failure>) -> Answer {
        let Self {
            url,
            options,
            rendering,
        } = self;
        let resolution = match outcome {
            Ok(resolution) if resolution.metadata.deactivated => {
                let failure = Failure::new(ErrorKind::Deactivated, "the DID is revoked");
                return rendering.deactivated_answer(url.did(), failure);
            }
            Ok(resolution) => resolution,
            Err(failure) if failure.kind == ErrorKind::Deactivated => {
                return rendering.deactivated_answer(url.did(), failure);
            }
            Err(failure) => return rendering.error_answer(failure.into()),
        };
        match options.select(&url, resolution.did_document) {
            Ok(content) if rendering.form == Form::Bare(accept::URI_LIST) => {
                rendering.redirect(&content)
            }
            Ok(content) => rendering.content_answer(200, content, json!(resolution.metadata)),
            Err(problem) => rendering.error_answer(problem),
        }
    }
}

impl Rendering {
    fn content_answer(self, status: u16, content: Value, metadata: Value) -> Answer {
        if let Form::Bare(content_type) = self.form
            && !content.is_null()
        {
            return Answer {
                status,
                content_type,
                body: content,
                location: None,
                failure: None,
            };
        }
        let resolution_metadata = match self.dialect {
            _ if content.is_null() => json!({}),
            Dialect::Resolution => json!({"contentType": accept::DOCUMENT_2}),
            Dialect::Core if self.dereferencing => json!({"contentType": accept::DOCUMENT_1}),
            // DID Core's `resolve` gives a data model, which has no media type.
            Dialect::Core => json!({}),
        };
        self.result(status, content, resolution_metadata, metadata)
    }

    /// The answer for a deactivated DID. DID Core's test suite wants a document with only an id,
    /// and the DID Resolution recommendation wants no document.
    fn deactivated_answer(self, did: &Did, failure: Failure) -> Answer {
        let stub = (self.dialect == Dialect::Core)
            .then(|| json!({"@context": [core::CONTEXT], "id": did}));
        let form = if self.form == Form::Bare(accept::URI_LIST) {
            Form::Result
        } else {
            self.form
        };
        let answer =
            Self { form, ..self }.content_answer(410, stub.into(), json!({"deactivated": true}));
        Answer {
            failure: Some(failure),
            ..answer
        }
    }

    fn redirect(self, document: &Value) -> Answer {
        let services = core::entries(&document["service"]).iter();
        match services
            .flat_map(|service| core::entries(&service["serviceEndpoint"]))
            .find_map(Value::as_str)
        {
            Some(endpoint) => Answer {
                status: 303,
                content_type: accept::URI_LIST,
                body: Value::Null,
                location: Some(endpoint.to_owned()),
                failure: None,
            },
            None => self
                .error_answer(Code::NotFound.because("the service has no endpoint that is a URL")),
        }
    }

    fn error_answer(self, problem: Problem) -> Answer {
        let answer = self.result(
            problem.status(),
            Value::Null,
            problem.metadata(self.dialect),
            json!({}),
        );
        Answer {
            failure: Some(problem.failure),
            ..answer
        }
    }

    fn result(
        self,
        status: u16,
        content: Value,
        resolution_metadata: Value,
        metadata: Value,
    ) -> Answer {
        let (content_type, body) = match (self.dereferencing, self.dialect) {
            (false, dialect) => (
                if dialect == Dialect::Core {
                    accept::RESULT_1
                } else {
                    accept::RESULT_2
                },
                json!({
                    "didDocument": content,
                    "didResolutionMetadata": resolution_metadata,
                    "didDocumentMetadata": metadata,
                }),
            ),
            (true, Dialect::Core) => {
                let stream = if content.is_null() {
                    String::new()
                } else {
                    content.to_string()
                };
                let body = json!({
                    "contentStream": stream,
                    "dereferencingMetadata": resolution_metadata,
                    "contentMetadata": metadata,
                });
                (accept::DEREFERENCED_1, body)
            }
            (true, Dialect::Resolution) => (
                accept::DEREFERENCED_2,
                json!({
                    "content": content,
                    "dereferencingMetadata": resolution_metadata,
                    "contentMetadata": metadata,
                }),
            ),
        };
        Answer {
            status,
            content_type,
            body,
            location: None,
            failure: None,
        }
    }
}
