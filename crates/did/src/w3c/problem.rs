//! The standard errors.

use serde_json::{Value, json};

use super::accept::Dialect;
use crate::{ErrorKind, Failure};

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) enum Code {
    InvalidDid,
    InvalidDidUrl,
    InvalidOptions,
    NotFound,
    RepresentationNotSupported,
    InvalidDidDocument,
    InternalError,
    MethodNotSupported,
    InvalidVerificationMethod,
    InvalidRelationshipForVerificationMethod,
}

#[derive(Clone, Debug)]
pub(super) struct Problem {
    code: Code,
    pub(super) failure: Failure,
}

impl Code {
    pub(super) fn because(self, detail: impl ToString) -> Problem {
        let kind = if self == Self::NotFound {
            ErrorKind::NotFound
        } else {
            ErrorKind::BadInput
        };
        Problem {
            code: self,
            failure: Failure::new(kind, detail),
        }
    }
}

impl From<Failure> for Problem {
    fn from(failure: Failure) -> Self {
        let code = match failure.kind {
            ErrorKind::BadInput => Code::InvalidDid,
            ErrorKind::NotFound | ErrorKind::Withheld | ErrorKind::Deactivated => Code::NotFound,
            ErrorKind::Unverified => Code::InvalidDidDocument,
            ErrorKind::Failed | ErrorKind::Conflict => Code::InternalError,
        };
        Self { code, failure }
    }
}

impl Problem {
    pub(super) fn status(&self) -> u16 {
        match self.code {
            Code::NotFound => 404,
            Code::RepresentationNotSupported => 406,
            Code::InvalidDidDocument | Code::InternalError => 500,
            Code::MethodNotSupported => 501,
            _ => 400,
        }
    }

    /// The members of the resolution or dereferencing metadata.
    pub(super) fn metadata(&self, dialect: Dialect) -> Value {
        // Each dialect spells the variant's name in its own case.
        let name = format!("{:?}", self.code);
        let words: String = name
            .chars()
            .flat_map(|c| [c.is_uppercase().then_some(' '), Some(c)])
            .flatten()
            .collect();
        let words = words.trim();
        let detail = &self.failure.message;
        match dialect {
            Dialect::Core => {
                json!({"error": name[..1].to_lowercase() + &name[1..], "errorMessage": detail})
            }
            Dialect::Resolution => {
                let kind = format!(
                    "https://www.w3.org/ns/did#{}",
                    words.replace(' ', "_").to_uppercase()
                );
                json!({"error": {"type": kind, "title": words, "detail": detail}})
            }
        }
    }
}
