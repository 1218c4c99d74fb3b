//! The server of `ringdns demo`. It holds no real records, so it asks for no token.

use std::io;
use std::net::TcpListener;
use std::sync::Arc;
use std::time::Duration;

use axum::body::{Body, to_bytes};
use axum::http::StatusCode;
use axum::http::header::CONTENT_TYPE;
use axum::response::{IntoResponse, Response};
use axum::routing::post;

use super::{guard, pages, refusal};

const MAX_BODY_BYTES: usize = 256 << 10;
const BODY_TIMEOUT: Duration = Duration::from_secs(10);

/// Why a request of the demo's page gets no frame.
pub enum DemoFailure {
    Invalid(String),
    /// Its run is no longer kept.
    Gone(String),
}

type Respond = dyn Fn(&[u8]) -> Result<Vec<u8>, DemoFailure> + Send + Sync;

/// Serves the demo's page until the process ends. `respond` turns JSON requests into JSON frames.
pub fn serve_demo(listener: TcpListener, respond: Arc<Respond>) -> io::Result<()> {
    let runtime = tokio::runtime::Builder::new_current_thread()
        .max_blocking_threads(std::thread::available_parallelism().map_or(1, usize::from))
        .enable_all()
        .build()?;
    let frame = post(move |body| frame(respond, body));
    let routes = pages::routes(pages::DEMO).route("/frame", frame);
    listener.set_nonblocking(true)?;
    runtime.block_on(async {
        let listener = tokio::net::TcpListener::from_std(listener)?;
        super::serve(listener, guard::same_site(routes, |_| false)).await;
        Ok(())
    })
}

async fn frame(respond: Arc<Respond>, body: Body) -> Response {
    let body = tokio::time::timeout(BODY_TIMEOUT, to_bytes(body, MAX_BODY_BYTES));
    let Ok(Ok(body)) = body.await else {
        let cause = "the request is over 256 KiB, or came too slowly";
        return refusal(StatusCode::PAYLOAD_TOO_LARGE, "too_large", cause);
    };
    let (status, code, cause) = match tokio::task::spawn_blocking(move || respond(&body)).await {
        Ok(Ok(frame)) => return ([(CONTENT_TYPE, "application/json")], frame).into_response(),
        Ok(Err(DemoFailure::Invalid(cause))) => (StatusCode::BAD_REQUEST, "invalid", cause),
        Ok(Err(DemoFailure::Gone(cause))) => (StatusCode::GONE, "gone", cause),
        Err(bug) => (
            StatusCode::INTERNAL_SERVER_ERROR,
            "internal",
            bug.to_string(),
        ),
    };
    refusal(status, code, &cause)
}
