//! The dashboard and the demo, embedded in the binary. The files hold nothing of any node.

use axum::Router;
use axum::http::header::CONTENT_TYPE;
use axum::routing::{MethodRouter, get};

/// Pairs of a path under `web/pages` and its contents.
type Files = [(&'static str, &'static str)];

macro_rules! files {
    ($($folder:literal: $($name:literal)*;)*) => {
        &[$($((
            concat!($folder, "/", $name),
            include_str!(concat!("../../web/pages/", $folder, "/", $name)),
        ),)*)*]
    };
}

const SHARED: &Files = files! {
    "shared": "chart.js" "icon.svg" "request.js" "style.css" "theme.js" "ui.js";
    "vendor": "hooks.js" "htm.js" "licenses.txt" "preact.js" "uplot.css" "uplot.js";
};

pub(super) const DASHBOARD: &Files = files! {
    "dashboard": "conflicts.js" "index.html" "main.js" "node.js" "records.js" "ring.js"
        "style.css" "traffic.js";
};

pub(super) const DEMO: &Files = files! {
    "demo": "animator.js" "comparison.js" "controls.js" "index.html" "inspector.js" "layout.js"
        "link.js" "main.js" "paint.js" "palette.js" "partitions.js" "session.js" "stage.js"
        "style.css" "tour.js";
};

/// Serves one page at `/`, and its files under `/assets/`.
pub(super) fn routes(page: &'static Files) -> Router {
    let files = page.iter().chain(SHARED);
    files.fold(Router::new(), |routes, &(path, contents)| {
        let route = match path.ends_with("/index.html") {
            true => "/".into(),
            false => format!("/assets/{path}"),
        };
        routes.route(&route, serve(path, contents))
    })
}

fn serve(path: &str, contents: &'static str) -> MethodRouter {
    let media_type = match path.rsplit('.').next() {
        Some("html") => "text/html; charset=utf-8",
        Some("js") => "text/javascript; charset=utf-8",
        Some("css") => "text/css; charset=utf-8",
        Some("svg") => "image/svg+xml",
        _ => "text/plain; charset=utf-8",
    };
    get(async move || ([(CONTENT_TYPE, media_type)], contents))
}
