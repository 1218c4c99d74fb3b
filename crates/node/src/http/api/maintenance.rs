//! The routes of the doctor and of backups. Only the control socket has them: the doctor sends
//! packets to any address that it is given, and a backup holds every key.

use std::path::{Path, PathBuf};
use std::sync::Arc;

use axum::extract::State;
use axum::extract::rejection::JsonRejection;
use axum::http::header::{CONTENT_TYPE, HeaderName};
use axum::{Extension, Json};

use super::error::ApiError;
use super::{Shared, off_thread};
use crate::config::Config;
use crate::diagnosis::{self, Finding, Request};

pub(super) const BACKUP_MEDIA_TYPE: &str = "application/x-tar";

/// How the node was started.
pub(crate) struct Setup {
    config: Config,
    folder: PathBuf,
}

impl Setup {
    pub(crate) fn extension(config: &Config, folder: &Path) -> Extension<Arc<Self>> {
        let (config, folder) = (config.clone(), folder.into());
        Extension(Arc::new(Self { config, folder }))
    }
}

pub(super) async fn examine(
    State(api): Shared,
    Extension(setup): Extension<Arc<Setup>>,
    request: Result<Json<Request>, JsonRejection>,
) -> Result<Json<Vec<Finding>>, ApiError> {
    let Json(request) = request?;
    api.node.published.settled().await;
    let Json(status) = super::status::status(State(Arc::clone(&api))).await;
    off_thread(move || {
        let Setup { config, folder } = &*setup;
        let findings = diagnosis::examine_running(&api.node, config, folder, &status, &request);
        findings.map(Json).map_err(ApiError::invalid)
    })
    .await
}

pub(super) async fn back_up(
    State(api): Shared,
    Extension(setup): Extension<Arc<Setup>>,
) -> Result<([(HeaderName, &'static str); 1], Vec<u8>), ApiError> {
    let image = api.node.store_image().await?;
    let archive = off_thread(move || {
        let archive = crate::storage::backup::pack(&setup.folder, Some(image));
        archive.map_err(|error| ApiError::not_ready(format!("{error:#}")))
    });
    Ok(([(CONTENT_TYPE, BACKUP_MEDIA_TYPE)], archive.await?))
}
