//! A request that is refused, as a response.

use axum::http::{StatusCode, header};
use axum::response::{IntoResponse, Response};

use crate::Error;

/// A status, with a line of text that says what to do.
pub struct Failure {
    status: StatusCode,
    message: String,
}

impl Failure {
    pub fn new(status: StatusCode, message: impl Into<String>) -> Self {
        Self { status, message: message.into() }
    }

    pub fn bad_request(message: impl Into<String>) -> Self {
        Self::new(StatusCode::BAD_REQUEST, message)
    }
}

impl From<Error> for Failure {
    fn from(error: Error) -> Self {
        match error {
            Error::Usage(_) | Error::Input(_) => Self::bad_request(error.to_string()),
            Error::Closed => Self::new(StatusCode::SERVICE_UNAVAILABLE, "the server has stopped"),
            _ => Self::new(StatusCode::INTERNAL_SERVER_ERROR, error.to_string()),
        }
    }
}

impl IntoResponse for Failure {
    fn into_response(self) -> Response {
        let challenge = (self.status == StatusCode::UNAUTHORIZED)
            .then_some([(header::WWW_AUTHENTICATE, "Basic realm=\"tripletide\"")]);
        (self.status, challenge, self.message + "\n").into_response()
    }
}
