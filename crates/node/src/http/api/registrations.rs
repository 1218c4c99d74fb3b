//! Live records that this node keeps up.

use std::sync::Arc;

use axum::Json;
use axum::extract::rejection::{JsonRejection, QueryRejection};
use axum::extract::{Query, State};
use ringdns_dns::text;

use super::error::ApiError;
use super::{Api, Shared};
use crate::model::{DeregisterQuery, Health, Registered, Registration};
use crate::registry::{Instance, RegistryError};

impl From<RegistryError> for ApiError {
    fn from(error: RegistryError) -> Self {
        match error {
            RegistryError::Invalid(cause) => Self::invalid(cause),
            RegistryError::Refused(error) => error.into(),
            RegistryError::Write(error) => error.into(),
        }
    }
}

fn describe(api: &Api, instances: &[Instance]) -> Vec<Registered> {
    let (refusals, snapshot) = (api.own.standing().refusals, api.node.served.snapshot.load());
    let describe = |instance: &Instance| {
        let (given, name) = (instance.registration.clone(), &instance.record.name);
        let (health, cause) = match instance.health() {
            _ if given.check.is_none() => (Health::Unchecked, None),
            None => (Health::Starting, None),
            Some(Ok(())) => (Health::Passing, None),
            Some(Err(cause)) => (Health::Failing, Some(cause)),
        };
        let no_zone = snapshot.zone_of(name).is_none().then(|| NO_ZONE.into());
        Registered {
            name: given.name,
            rtype: given.rtype,
            value: given.value,
            ttl: instance.record.ttl,
            check: given.check,
            interval_ms: given.interval_ms,
            timeout_ms: given.timeout_ms,
            from_config: instance.is_from_config,
            health,
            cause,
            error: refusals.get(name).cloned().or(no_zone),
        }
    };
    let mut sorted: Vec<&Instance> = instances.iter().collect();
    sorted.sort_by(|a, b| {
        (a.record.name.canonical_cmp(&b.record.name)).then(a.record.cmp(&b.record))
    });
    sorted.into_iter().map(describe).collect()
}

const NO_ZONE: &str = "the name is in no zone of this cluster; create one with `serve --zone`";

pub(super) async fn list(State(api): Shared) -> Json<Vec<Registered>> {
    Json(describe(&api, &api.own.instances()))
}

/// Runs `work` in a task of its own, so that a client that hangs up cannot stop it between changing
/// the file and changing the records.
async fn uncancellable<T: Send + 'static>(
    work: impl Future<Output = Result<T, RegistryError>> + Send + 'static,
) -> Result<T, ApiError> {
    Ok(tokio::spawn(work).await.map_err(ApiError::internal)??)
}

pub(super) async fn register(
    State(api): Shared,
    request: Result<Json<Registration>, JsonRejection>,
) -> Result<Json<Registered>, ApiError> {
    let instance = Instance::parse(&request?.0, &api.zones()).map_err(ApiError::invalid)?;
    let name = &instance.record.name;
    if api.node.served.snapshot.load().zone_of(name).is_none() {
        return Err(ApiError::invalid(format!("{name}: {NO_ZONE}")));
    }
    let own = Arc::clone(&api.own);
    let instance = uncancellable(async move { own.register(instance).await }).await?;
    Ok(Json(describe(&api, &[instance]).remove(0)))
}

pub(super) async fn deregister(
    State(api): Shared,
    query: Result<Query<DeregisterQuery>, QueryRejection>,
) -> Result<Json<Vec<Registered>>, ApiError> {
    let (Query(query), zones) = (query?, api.zones());
    let name = text::parse_typed_name(&query.name, &zones)?;
    let rtype = query.rtype.as_deref().map(text::parse_type).transpose()?;
    let rdata = match (rtype, &query.value) {
        (Some(rtype), Some(value)) => Some(text::parse_typed_rdata(rtype, value, &zones)?),
        (None, Some(_)) => return Err(ApiError::invalid("a value needs a type")),
        (_, None) => None,
    };
    let own = Arc::clone(&api.own);
    let is_chosen = move |it: &Instance| it.matches(&name, rtype, rdata.as_deref());
    let removed = uncancellable(async move { own.deregister(is_chosen).await }).await?;
    Ok(Json(describe(&api, &removed)))
}
