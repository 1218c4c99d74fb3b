//! Access checks for requests on the HTTP port: the token, Host and Origin.
//!
//! The token travels in a header and never in a cookie, so a browser sends it for no other site.
//! The checks of Host and Origin also cover the routes that need no token.

use std::net::IpAddr;
use std::sync::Arc;

use axum::Router;
use axum::extract::{Request, State};
use axum::http::header::{AUTHORIZATION, HOST, ORIGIN, WWW_AUTHENTICATE};
use axum::http::uri::Authority;
use axum::http::{HeaderMap, HeaderValue, StatusCode};
use axum::middleware::{self, Next};
use axum::response::{IntoResponse, Response};
use subtle::ConstantTimeEq;

use super::refusal;
use crate::storage::secret::Secret;

const CONTENT_SECURITY_POLICY: &str = "default-src 'none'; script-src 'self'; style-src 'self'; \
    img-src 'self'; connect-src 'self'; base-uri 'none'; form-action 'none'; \
    frame-ancestors 'none'; require-trusted-types-for 'script'";

const RESPONSE_HEADERS: [(&str, &str); 5] = [
    ("content-security-policy", CONTENT_SECURITY_POLICY),
    ("cross-origin-resource-policy", "same-origin"),
    ("x-content-type-options", "nosniff"),
    ("referrer-policy", "same-origin"),
    ("cache-control", "no-store"),
];

/// Paths that skip the Host check: probes name their target in many ways, and these answers are no
/// secret.
const PROBE_PATHS: [&str; 2] = ["/healthz", "/readyz"];

/// Whether a lower-case host name, with no last dot, is one that no stranger controls.
type IsOwnName = Arc<dyn Fn(&str) -> bool + Send + Sync>;

/// Refuses requests that another web site made a browser send, and tells browsers to be strict.
pub(super) fn same_site(
    routes: Router,
    is_own_name: impl Fn(&str) -> bool + Send + Sync + 'static,
) -> Router {
    let is_own_name: IsOwnName = Arc::new(is_own_name);
    routes.layer(middleware::from_fn_with_state(is_own_name, check_site))
}

async fn check_site(State(is_own): State<IsOwnName>, request: Request, next: Next) -> Response {
    let is_probe = PROBE_PATHS.contains(&request.uri().path());
    let mut response = match foreign_cause(request.headers(), &*is_own) {
        Some(cause) if !is_probe => refusal(StatusCode::FORBIDDEN, "forbidden", cause),
        _ => next.run(request).await,
    };
    for (name, value) in RESPONSE_HEADERS {
        let value = HeaderValue::from_static(value);
        response.headers_mut().insert(name, value);
    }
    response
}

fn foreign_cause(headers: &HeaderMap, is_own_name: &dyn Fn(&str) -> bool) -> Option<&'static str> {
    // Only a program leaves out Host. A browser names the host that its page came from, which
    // gives away a stranger's name that was pointed at this address (DNS rebinding).
    let host = headers.get(HOST).map(HeaderValue::as_bytes);
    if host.is_some_and(|host| !is_own_host(host, is_own_name)) {
        return Some(
            "the Host header names another server; use an IP address or localhost, or give a \
             node the name with --http-host",
        );
    }
    let is_own_origin = |origin: &HeaderValue| {
        let schemes: [&[u8]; 2] = [b"http://", b"https://"];
        let mut rests = schemes
            .iter()
            .flat_map(|s| origin.as_bytes().strip_prefix(*s));
        rests.any(|rest| host.is_some_and(|host| host.eq_ignore_ascii_case(rest)))
    };
    let is_own = headers.get_all(ORIGIN).iter().all(is_own_origin);
    (!is_own).then_some("requests from other web sites are refused")
}

fn is_own_host(header: &[u8], is_own_name: &dyn Fn(&str) -> bool) -> bool {
    let Ok(authority) = Authority::try_from(header) else {
        return false;
    };
    let host = authority.host().to_ascii_lowercase();
    let name = host.strip_suffix('.').unwrap_or(&host);
    let is_address = name.trim_matches(['[', ']']).parse::<IpAddr>().is_ok();
    !header.contains(&b'@') && (is_address || name == "localhost" || is_own_name(name))
}

/// Makes the routes require the bearer token. With no token, every request is refused.
pub(super) fn behind_token(routes: Router, token: Option<Secret>) -> Router {
    routes.layer(middleware::from_fn_with_state(Arc::new(token), check_token))
}

async fn check_token(
    State(token): State<Arc<Option<Secret>>>,
    request: Request,
    next: Next,
) -> Response {
    let cause = match (&*token, bearer(request.headers())) {
        (Some(token), Some(given)) if given.0.ct_eq(&token.0).into() => {
            return next.run(request).await;
        }
        (None, _) => "the node could not read its token; its log says why",
        _ if request.headers().contains_key(AUTHORIZATION) => {
            "the token is wrong; the right one is in http.token in the node's data folder"
        }
        _ => "send `Authorization: Bearer TOKEN`, with http.token from the node's data folder",
    };
    let refusal = refusal(StatusCode::UNAUTHORIZED, "unauthorized", cause);
    ([(WWW_AUTHENTICATE, "Bearer")], refusal).into_response()
}

/// The token in the Authorization header (RFC 6750 section 2.1).
fn bearer(headers: &HeaderMap) -> Option<Secret> {
    let (scheme, token) = headers.get(AUTHORIZATION)?.to_str().ok()?.split_once(' ')?;
    let token = Secret::parse(token).ok();
    token.filter(|_| scheme.eq_ignore_ascii_case("bearer"))
}

#[cfg(test)]
mod tests {
    use super::*;

    fn is_let_in(host: &'static str, origin: Option<&'static str>) -> bool {
        let mut headers = HeaderMap::new();
        headers.insert(HOST, HeaderValue::from_static(host));
        headers.extend(origin.map(|origin| (ORIGIN, HeaderValue::from_static(origin))));
        foreign_cause(&headers, &|name| name == "dns.example").is_none()
    }

    #[test]
    fn only_addresses_and_our_own_names_are_hosts() {
        for host in ["127.0.0.1:80", "[::1]:80", "LocalHost.", "DNS.example:1"] {
            assert!(is_let_in(host, None), "{host}");
        }
        for host in ["", "a.example", "127.0.0.1.example", "a@localhost", "a b"] {
            assert!(!is_let_in(host, None), "{host}");
        }
    }

    #[test]
    fn the_origin_must_be_the_very_host_and_port() {
        assert!(is_let_in("localhost:8053", Some("http://localhost:8053")));
        assert!(is_let_in("dns.example", Some("https://dns.example")));
        for origin in ["null", "http://localhost", "http://localhost:80531", ""] {
            assert!(!is_let_in("localhost:8053", Some(origin)), "{origin}");
        }
    }
}
