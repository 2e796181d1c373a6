//! Errors as HTTP answers.

use axum::Json;
use axum::http::{HeaderValue, StatusCode, header};
use axum::response::{IntoResponse, Response};
use serde_json::json;

use crate::{Error, ErrorKind};

pub(super) struct Refusal(StatusCode, Error);

impl Refusal {
    pub(super) fn new(status: StatusCode, message: impl Into<String>, help: &str) -> Self {
        Self(status, Error::invalid(message, help))
    }

    /// The request is at fault, even where the error is of reading.
    pub(super) fn of_input(error: Error) -> Self {
        Self(
            if error.kind() == ErrorKind::Forbidden {
                StatusCode::FORBIDDEN
            } else {
                StatusCode::BAD_REQUEST
            },
            error,
        )
    }
}

impl From<Error> for Refusal {
    fn from(error: Error) -> Self {
        if error.kind() == ErrorKind::Io {
            Self(StatusCode::SERVICE_UNAVAILABLE, error)
        } else {
            Self::of_input(error)
        }
    }
}

impl From<axum::extract::rejection::QueryRejection> for Refusal {
    fn from(rejection: axum::extract::rejection::QueryRejection) -> Self {
        Self::new(StatusCode::BAD_REQUEST, rejection.body_text(), "see /openapi.json for the parameters")
    }
}

impl IntoResponse for Refusal {
    fn into_response(self) -> Response {
        let Self(status, error) = self;
        let body = json!({ "error": error.message(), "line": error.line(), "field": error.field(), "help": error.help() });
        let mut response = (status, Json(body)).into_response();
        let (name, value) = match status {
            StatusCode::TOO_MANY_REQUESTS | StatusCode::SERVICE_UNAVAILABLE => (header::RETRY_AFTER, "1"),
            StatusCode::UNAUTHORIZED => (header::WWW_AUTHENTICATE, "Bearer"),
            _ => return response,
        };
        response.headers_mut().insert(name, HeaderValue::from_static(value));
        response
    }
}
