//! Reading records.

use std::collections::HashSet;

use axum::Json;
use axum::extract::rejection::QueryRejection;
use axum::extract::{Query, State};
use axum::http::header::CONTENT_TYPE;
use axum::response::IntoResponse;
use ringdns_agent::TOO_FAR;
use ringdns_core::internal::rtype::{NS, SOA};
use ringdns_core::{Name, NameView, Record, Replica};
use ringdns_dns::{text, zonefile};

use super::error::ApiError;
use super::{Api, Shared, off_thread, record_sets};
use crate::engine::lookups::snapshot_with;
use crate::model::{ExportQuery, Page, RecordSet, RecordsQuery};

type Asked<T> = Result<Query<T>, QueryRejection>;

pub(super) async fn list(
    State(api): Shared,
    query: Asked<RecordsQuery>,
) -> Result<Json<Page<RecordSet>>, ApiError> {
    let Query(query) = query?;
    let rtype = query.rtype.as_deref().map(text::parse_type).transpose()?;
    match (&query.name, &query.zone) {
        (Some(_), Some(_)) => return Err(ApiError::invalid("give a name or a zone, not both")),
        (Some(name), None) => return get(&api, name, rtype, query.local).await.map(Json),
        (None, _) => require_all_names(&api, "a list", query.local).await?,
    }
    off_thread(move || {
        let zone = query.zone.map(|zone| api.served_zone(&zone)).transpose()?;
        let gather = || names_with_records(&api, zone.as_ref(), rtype);
        let names = (api.listings).page(query.cursor.as_deref(), query.limit, gather)?;
        let snapshot = api.node.view().snapshot.clone();
        Ok(Json(
            names.flat_map(|name| record_sets(&snapshot, &name, rtype)),
        ))
    })
    .await
}

async fn get(
    api: &Api,
    name: &str,
    rtype: Option<u16>,
    is_local: bool,
) -> Result<Page<RecordSet>, ApiError> {
    if !is_local {
        api.node.published.settled().await;
    }
    let name = text::parse_typed_name(name, &api.zones())?;
    let names = Vec::from_iter((!is_local).then(|| name.clone()));
    let survey = api.node.survey(names).await?;
    let items = record_sets(&snapshot_with(&api.node.view(), &survey), &name, rtype);
    let is_unsure = !survey.unsure.is_empty();
    if is_unsure && items.is_empty() {
        let message = format!("cannot tell what records {name} has: {TOO_FAR}");
        return Err(ApiError::unreachable(message));
    }
    Ok(Page {
        items,
        next: None,
        warning: is_unsure.then(|| format!("{name} may have newer records: {TOO_FAR}")),
    })
}

pub(super) async fn require_all_names(
    api: &Api,
    what: &str,
    is_local: bool,
) -> Result<(), ApiError> {
    match is_local {
        true => Ok(()),
        false => {
            api.require_all_names(what, ", or pass --local for the names held here")
                .await
        }
    }
}

fn names_with_records(api: &Api, zone: Option<&Name>, rtype: Option<u16>) -> Vec<Name> {
    let published = api.node.view();
    let (snapshot, replica) = (&published.snapshot, &published.replica);
    let has_records = |view: &NameView| match rtype {
        Some(rtype) => view.rrset(rtype).is_some(),
        None => !view.rrsets.is_empty(),
    };
    let names = replica.views().filter(has_records).map(|view| view.name);
    names
        .filter(|name| zone.is_none() || snapshot.zone_of(name) == zone)
        .collect()
}

pub(super) async fn export(
    State(api): Shared,
    query: Asked<ExportQuery>,
) -> Result<impl IntoResponse, ApiError> {
    let Query(query) = query?;
    require_all_names(&api, "an export", query.local).await?;
    let text = off_thread(move || {
        let zone = query.zone.unwrap_or_else(|| api.first_zone.to_string());
        let zone = api.served_zone(&zone)?;
        let view = api.node.view();
        let (mut records, left_out) = view.snapshot.exported(&zone);
        leave_out_owned(&mut records, &view.replica);
        // Export the stored serial, not the served one, which counts writes. Importing the export
        // then changes nothing.
        let apex = view.replica.view(&zone);
        let stored_soa = apex
            .as_ref()
            .and_then(|apex| apex.rrset(SOA)?.rdatas.first());
        if let (Some(soa), Some(stored)) = (records.first_mut(), stored_soa) {
            soa.rdata.clone_from(stored);
        }
        Ok(zonefile::export(records) + &left_out)
    });
    Ok(([(CONTENT_TYPE, "text/plain; charset=utf-8")], text.await?))
}

/// Drops node records and live records from an export, since importing it would make them
/// permanent. Those of a name server stay, as a zone is not valid without its addresses.
fn leave_out_owned(records: &mut Vec<Record>, replica: &Replica) {
    let mut owned: HashSet<Name> = replica.names_with_owners().collect();
    for server in records.iter().filter(|record| record.rtype == NS) {
        owned.remove(&server.rdata.to_ascii_lowercase()[..]);
    }
    let ordinary = replica.without_owned();
    records.retain(|record| {
        !owned.contains(&record.name) || {
            let view = ordinary.view(&record.name);
            let rrset = view.as_ref().and_then(|view| view.rrset(record.rtype));
            record.rtype == SOA || rrset.is_some_and(|it| it.rdatas.contains(&record.rdata))
        }
    });
}
