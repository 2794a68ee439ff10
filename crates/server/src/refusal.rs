//! Errors as clients get them: a status and `{"error": text}`.

use axum::{
    Json,
    http::StatusCode,
    response::{IntoResponse, Response},
};
use ddokit_client::ErrorKind;
use serde::Serialize;
use utoipa::ToResponse;

/// The cause, and the next step if there is one
#[derive(Debug, Serialize, ToResponse)]
pub(crate) struct Refusal {
    #[serde(skip)]
    pub(crate) status: StatusCode,
    #[serde(rename = "error")]
    pub(crate) message: String,
}

impl Refusal {
    pub(crate) fn new(status: StatusCode, message: impl ToString) -> Self {
        Self {
            status,
            message: message.to_string(),
        }
    }

    pub(crate) fn bad_request(message: impl ToString) -> Self {
        Self::new(StatusCode::BAD_REQUEST, message)
    }

    pub(crate) fn unauthorized(message: impl ToString) -> Self {
        Self::new(StatusCode::UNAUTHORIZED, message)
    }

    pub(crate) fn forbidden(message: impl ToString) -> Self {
        Self::new(StatusCode::FORBIDDEN, message)
    }

    /// The cause goes to the log. The client learns only that the fault is the server's.
    pub(crate) fn unavailable(what: &str, cause: &dyn std::fmt::Display) -> Self {
        tracing::error!("{cause}");
        Self::new(
            StatusCode::SERVICE_UNAVAILABLE,
            format!("the server cannot use its {what} just now; try again"),
        )
    }
}

impl From<ddokit_chain::Error> for Refusal {
    fn from(error: ddokit_chain::Error) -> Self {
        Self::unavailable("RPC node", &error)
    }
}

impl From<ddokit_client::Error> for Refusal {
    fn from(error: ddokit_client::Error) -> Self {
        match (error.kind(), error) {
            (_, ddokit_client::Error::Chain(error)) => error.into(),
            (ErrorKind::BadInput | ErrorKind::Unverified, error) => Self::bad_request(error),
            (ErrorKind::NotFound, error) => Self::new(StatusCode::NOT_FOUND, error),
            (ErrorKind::Deactivated | ErrorKind::Withheld, error) => Self::forbidden(error),
            (_, error) => Self::new(StatusCode::BAD_GATEWAY, error),
        }
    }
}

impl From<ddokit_did::Failure> for Refusal {
    fn from(failure: ddokit_did::Failure) -> Self {
        match failure.kind {
            ErrorKind::BadInput => Self::bad_request(failure),
            ErrorKind::Unverified => Self::forbidden(failure),
            ErrorKind::Conflict => Self::new(StatusCode::CONFLICT, failure),
            ErrorKind::Deactivated => Self::new(StatusCode::GONE, failure),
            _ => Self::unavailable("database", &failure),
        }
    }
}

impl From<ddokit_store::Error> for Refusal {
    fn from(error: ddokit_store::Error) -> Self {
        match error {
            ddokit_store::Error::Limit(limit) => Self::bad_request(limit),
            // Trying again will not help, and the message has nothing of the row's content.
            ddokit_store::Error::Damaged { .. } => {
                tracing::error!("{error}");
                Self::new(StatusCode::SERVICE_UNAVAILABLE, error)
            }
            error => Self::unavailable("database", &error),
        }
    }
}

impl IntoResponse for Refusal {
    fn into_response(self) -> Response {
        (self.status, Json(self)).into_response()
    }
}
