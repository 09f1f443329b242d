//! Why a request got no reply from a cache or the origin.

use std::error::Error;

use http::StatusCode;

#[derive(Clone, Debug, thiserror::Error)]
pub(super) enum Problem {
    #[error("{0}")]
    BadRequest(&'static str),
    #[error("{0}")]
    Denied(&'static str),
    #[error("the address is not public, and not on this peer's --allow list")]
    Prohibited,
    #[error("the request has passed this peer before; does --origin lead back to a proxy?")]
    Loop,
    #[error("the request says only-if-cached, and no peer on its route has a copy")]
    NotCached,
    #[error("this peer has too many fetches under way")]
    Busy,
    #[error("cannot reach the origin: {0}")]
    Unreachable(String),
    #[error("the origin's reply broke off, or was not HTTP")]
    Broken,
    #[error("the origin did not answer in time")]
    TimedOut,
}

impl Problem {
    /// With the name that RFC 9209 gives it.
    pub(super) fn status(&self) -> (StatusCode, &'static str) {
        match self {
            Self::BadRequest(_) => (StatusCode::BAD_REQUEST, "http_request_error"),
            Self::Denied(_) => (StatusCode::FORBIDDEN, "http_request_denied"),
            Self::Prohibited => (StatusCode::FORBIDDEN, "destination_ip_prohibited"),
            Self::Loop => (StatusCode::LOOP_DETECTED, "proxy_loop_detected"),
            Self::NotCached => (StatusCode::GATEWAY_TIMEOUT, "proxy_internal_response"),
            Self::Busy => (StatusCode::SERVICE_UNAVAILABLE, "connection_limit_reached"),
            Self::Unreachable(_) => (StatusCode::BAD_GATEWAY, "destination_unavailable"),
            Self::Broken => (StatusCode::BAD_GATEWAY, "http_response_incomplete"),
            Self::TimedOut => (StatusCode::GATEWAY_TIMEOUT, "http_response_timeout"),
        }
    }

    /// The innermost cause is the one that tells the user something.
    pub(super) fn of_connecting(mut error: &(dyn Error + 'static)) -> Self {
        while let Some(cause) = error.source() {
            error = cause;
        }
        error.downcast_ref().cloned().unwrap_or_else(|| Self::Unreachable(error.to_string()))
    }
}
