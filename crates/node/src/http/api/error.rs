//! Failures as the API reports them.

use std::fmt::Display;

use axum::Json;
use axum::extract::rejection::{BytesRejection, JsonRejection, QueryRejection};
use axum::http::{Method, StatusCode};
use axum::response::{IntoResponse, Response};
use ringdns_agent::WriteError;
use ringdns_agent::requests::Rejected;
use ringdns_core::ChangeError;
use ringdns_dns::text::TextError;

use crate::model::Failure;

#[derive(Debug)]
pub(super) struct ApiError {
    status: StatusCode,
    code: &'static str,
    message: String,
}

impl ApiError {
    fn new(status: StatusCode, code: &'static str, message: impl Display) -> Self {
        Self {
            status,
            code,
            message: message.to_string(),
        }
    }

    pub(super) fn invalid(message: impl Display) -> Self {
        Self::new(StatusCode::BAD_REQUEST, "invalid", message)
    }

    pub(super) fn no_route(path: &str) -> Self {
        Self::not_found(format!(
            "this node has no route {path}; /openapi.json lists its routes"
        ))
    }

    pub(super) fn wrong_method(method: &Method) -> Self {
        let message = format!("this route does not take {method}");
        Self::new(StatusCode::METHOD_NOT_ALLOWED, "invalid", message)
    }

    pub(super) fn socket_only() -> Self {
        let message = "this is not served over HTTP; run the command on the node, with --data";
        Self::new(StatusCode::FORBIDDEN, "forbidden", message)
    }

    pub(super) fn busy(message: impl Display) -> Self {
        Self::new(StatusCode::SERVICE_UNAVAILABLE, "busy", message)
    }

    pub(super) fn not_ready(message: impl Display) -> Self {
        Self::new(StatusCode::SERVICE_UNAVAILABLE, "not_ready", message)
    }

    fn bad_body(status: StatusCode, message: String) -> Self {
        match status {
            StatusCode::PAYLOAD_TOO_LARGE => Self::new(status, "too_large", message),
            _ => Self::invalid(message),
        }
    }

    pub(super) fn not_found(message: impl Display) -> Self {
        Self::new(StatusCode::NOT_FOUND, "not_found", message)
    }

    /// The request needs names that other nodes hold, and they cannot be had now.
    pub(super) fn unreachable(message: impl Display) -> Self {
        Self::new(StatusCode::SERVICE_UNAVAILABLE, "unreachable", message)
    }

    /// The request needs every name, and this node has only some.
    pub(super) fn incomplete(message: impl Display) -> Self {
        Self::new(StatusCode::CONFLICT, "incomplete", message)
    }

    pub(super) fn internal(message: impl Display) -> Self {
        Self::new(StatusCode::INTERNAL_SERVER_ERROR, "internal", message)
    }
}

impl IntoResponse for ApiError {
    fn into_response(self) -> Response {
        let failure = Failure {
            code: self.code.into(),
            error: self.message,
        };
        (self.status, Json(failure)).into_response()
    }
}

impl From<WriteError> for ApiError {
    fn from(error: WriteError) -> Self {
        match error {
            WriteError::Storage(_) => Self::new(StatusCode::INSUFFICIENT_STORAGE, "storage", error),
            WriteError::Busy => Self::new(StatusCode::SERVICE_UNAVAILABLE, "busy", error),
            WriteError::Leaving | WriteError::Abandoned | WriteError::Stopping => {
                Self::new(StatusCode::SERVICE_UNAVAILABLE, "stopping", error)
            }
        }
    }
}

impl From<TextError> for ApiError {
    fn from(error: TextError) -> Self {
        Self::invalid(error)
    }
}

impl From<ChangeError> for ApiError {
    fn from(error: ChangeError) -> Self {
        use ringdns_core::Refusal::{NotFromAdministrator, NotGranted, OverQuota, Revoked};
        match error.cause {
            NotGranted(_) | Revoked(_) | OverQuota { .. } | NotFromAdministrator => {
                Self::new(StatusCode::FORBIDDEN, "refused", error)
            }
            _ => Self::invalid(error),
        }
    }
}

impl From<Rejected> for ApiError {
    fn from(rejected: Rejected) -> Self {
        match rejected {
            Rejected::Invalid(cause) => Self::invalid(cause),
            Rejected::Unreachable(cause) => Self::unreachable(cause),
            Rejected::Refused(error) => error.into(),
        }
    }
}

impl From<QueryRejection> for ApiError {
    fn from(rejection: QueryRejection) -> Self {
        Self::invalid(rejection.body_text())
    }
}

impl From<JsonRejection> for ApiError {
    fn from(rejection: JsonRejection) -> Self {
        Self::bad_body(rejection.status(), rejection.body_text())
    }
}

impl From<BytesRejection> for ApiError {
    fn from(rejection: BytesRejection) -> Self {
        Self::bad_body(rejection.status(), rejection.body_text())
    }
}
