//! Sending JSON that axum's `Json` cannot.

use axum::{
    body::Body,
    http::header,
    response::{IntoResponse, Response},
};
use serde_json::Value;

/// JSON that is text already.
pub(crate) struct JsonText<T>(pub(crate) T);

impl JsonText<String> {
    /// A user's value, with every number as it was written.
    pub(crate) fn verbatim(value: &Value) -> Self {
        Self(ddokit_did::json::to_string(value))
    }
}

impl<T: Into<Body>> IntoResponse for JsonText<T> {
    fn into_response(self) -> Response {
        ([(header::CONTENT_TYPE, "application/json")], self.0.into()).into_response()
    }
}
