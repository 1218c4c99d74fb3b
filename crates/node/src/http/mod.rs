//! HTTP: the routes of the control API, and the TCP listener that serves them and the dashboard.

mod api;
mod demo;
mod guard;
mod pages;

use std::sync::Arc;
use std::time::Duration;

use axum::http::StatusCode;
use axum::response::{IntoResponse, Response};
use axum::serve::Listener;
use axum::{Json, Router};
use hyper::server::conn::http1;
use hyper_util::rt::{TokioIo, TokioTimer};
use hyper_util::service::TowerToHyperService;
use tokio::net::TcpListener;
use tokio::sync::Semaphore;

use crate::config::Config;
use crate::model::Failure;
use crate::storage::folder::DataFolder;
pub(crate) use api::{Api, Setup};
pub use demo::{DemoFailure, serve_demo};

/// Open connections. Further clients wait to be accepted, and so cannot use up the node's
/// descriptors.
const MAX_CONNECTIONS: usize = 128;
const MAX_HEAD_BYTES: usize = 64 << 10;
/// How long a request's head may take. It also ends connections that are idle between requests.
const HEADER_TIMEOUT: Duration = Duration::from_secs(10);

/// Serves a node's API and dashboard in the background.
pub(crate) fn start(listener: TcpListener, api: &Arc<Api>, config: &Config, folder: &DataFolder) {
    // A damaged token must not stop the node from serving DNS.
    let token = folder.http_token().inspect_err(|error| {
        tracing::warn!("the HTTP API and the dashboard will refuse every token: {error:#}");
    });
    let (private, public) = api.routers();
    let public = public.merge(pages::routes(pages::DASHBOARD));
    let routes = public.merge(guard::behind_token(private, token.ok()));
    let (api, named) = (Arc::clone(api), config.http_host.clone());
    let is_own_name = move |host: &str| {
        let is_it = |given: &String| {
            let name = given
                .split_once(':')
                .map_or(&given[..], |(name, _port)| name);
            name.trim_end_matches('.').eq_ignore_ascii_case(host)
        };
        named.iter().any(is_it) || api.is_own_name(host)
    };
    tokio::spawn(serve(listener, guard::same_site(routes, is_own_name)));
}

fn refusal(status: StatusCode, code: &str, cause: &str) -> Response {
    let (code, error) = (code.into(), cause.into());
    (status, Json(Failure { code, error })).into_response()
}

async fn serve(mut listener: TcpListener, routes: Router) {
    let permits = Arc::new(Semaphore::new(MAX_CONNECTIONS));
    while let Ok(permit) = Arc::clone(&permits).acquire_owned().await {
        let (stream, _) = Listener::accept(&mut listener).await;
        let _ = stream.set_nodelay(true);
        let connection = http1::Builder::new()
            .timer(TokioTimer::new())
            .header_read_timeout(HEADER_TIMEOUT)
            .max_buf_size(MAX_HEAD_BYTES)
            .serve_connection(
                TokioIo::new(stream),
                TowerToHyperService::new(routes.clone()),
            );
        tokio::spawn(async move {
            if let Err(error) = connection.await {
                tracing::debug!("an HTTP connection ended: {error}");
            }
            drop(permit);
        });
    }
}
