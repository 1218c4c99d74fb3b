//! Live records that this node keeps up.

use axum::Json;
use axum::extract::rejection::{JsonRejection, QueryRejection};
use axum::extract::{Query, State};
use ringdns_agent::{Instance, RegistryError, Selector, View};
use ringdns_dns::text;

use super::Shared;
use super::error::ApiError;
use crate::model::{DeregisterQuery, Health, Registered, Registration};
use crate::registry;
use crate::storage::registrations;

impl From<RegistryError> for ApiError {
    fn from(error: RegistryError) -> Self {
        match error {
            RegistryError::Invalid(cause) => Self::invalid(cause),
            RegistryError::Refused(error) => error.into(),
            RegistryError::Write(error) => error.into(),
        }
    }
}

fn describe(view: &View, instances: &[Instance]) -> Vec<Registered> {
    let (refusals, snapshot) = (&view.status.registry.last_pass.refusals, &view.snapshot);
    let describe = |instance: &Instance| {
        let (given, name) = (registrations::describe(instance), &instance.record.name);
        let (health, cause) = match instance.health.clone() {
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
    let view = api.node.view();
    Json(describe(&view, &view.status.registry.instances))
}

pub(super) async fn register(
    State(api): Shared,
    request: Result<Json<Registration>, JsonRejection>,
) -> Result<Json<Registered>, ApiError> {
    let instance = registry::parse(&request?.0, &api.zones()).map_err(ApiError::invalid)?;
    let (name, view) = (&instance.record.name, api.node.view());
    if view.snapshot.zone_of(name).is_none() {
        return Err(ApiError::invalid(format!("{name}: {NO_ZONE}")));
    }
    // A list too large for its file is the request's fault, and not the disk's.
    let kept = view.status.registry.instances.iter();
    let kept = kept.filter(|other| !other.is_of(&instance.record));
    registrations::encode(kept.chain([&instance])).map_err(ApiError::invalid)?;
    drop(view);
    let added = api.node.register(instance).await?;
    Ok(Json(describe(&api.node.view(), &added).remove(0)))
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
    let removed = api.node.deregister(Selector { name, rtype, rdata }).await?;
    Ok(Json(describe(&api.node.view(), &removed)))
}
