//! Setting, adding and removing records.

use std::sync::Arc;

use axum::Json;
use axum::extract::State;
use axum::extract::rejection::JsonRejection;
use ringdns_agent::requests;
use ringdns_core::{Change, Edit, Name};
use ringdns_dns::text;

use super::error::ApiError;
use super::{Shared, off_thread, record_sets};
use crate::engine::lookups::snapshot_with;
use crate::model::{ChangeRequest, Changed, Operation, RecordChange};

pub(super) async fn change(
    State(api): Shared,
    request: Result<Json<ChangeRequest>, JsonRejection>,
) -> Result<Json<Changed>, ApiError> {
    let Json(request) = request?;
    api.node.published.settled().await;
    let reader = Arc::clone(&api);
    let (changes, mut touched): (Vec<Change>, Vec<_>) = off_thread(move || {
        let zones = reader.zones();
        request
            .changes
            .iter()
            .map(|change| parse(change, &zones))
            .collect()
    })
    .await?;
    let names = changes.iter().map(|change| &change.name);
    let names = api.node.to_look_up(names);
    let mut warnings = api.node.view().serial_warnings(&changes);
    let written = api.node.write(names, move |transaction, survey| {
        requests::change(transaction, &survey, &changes).map(|writes| (writes, survey))
    });
    let (writes, survey) = written.await??;
    let snapshot = snapshot_with(&api.node.view(), &survey);

    warnings.extend(survey.warning());

    touched.sort_unstable();
    // Asking for every type of a name sorts first, and covers the rest.
    touched.dedup_by(|later, earlier| {
        later == earlier || (earlier.1.is_none() && later.0 == earlier.0)
    });
    let records = touched
        .iter()
        .flat_map(|(name, rtype)| record_sets(&snapshot, name, *rtype));
    Ok(Json(Changed {
        writes,
        records: records.collect(),
        warning: (!warnings.is_empty()).then(|| warnings.join("; ")),
    }))
}

/// A name, and one of its types or all.
type Touched = (Name, Option<u16>);

fn parse(change: &RecordChange, zones: &[Name]) -> Result<(Change, Touched), ApiError> {
    let name = text::parse_typed_name(&change.name, zones)?;
    let rtype = change.rtype.as_deref().map(text::parse_type).transpose()?;
    let ttl = change.ttl;
    let parse_values = |rtype| parse_values(rtype, &change.values, zones);
    let incomplete = |what| {
        Err(ApiError::invalid(format!(
            "the change to {name} lacks {what}"
        )))
    };
    let edits = match (change.op, rtype, change.values.is_empty()) {
        (Operation::Remove, None, true) => vec![Edit::RemoveAll],
        (Operation::Remove, Some(rtype), true) => vec![Edit::RemoveType { rtype }],
        (_, None, _) => return incomplete("a type"),
        (_, _, true) => return incomplete("a value"),
        (Operation::Remove, Some(rtype), false) => {
            let remove = |rdata| Edit::RemoveValue { rtype, rdata };
            parse_values(rtype)?.into_iter().map(remove).collect()
        }
        (Operation::Set, Some(rtype), false) => {
            let rdatas = parse_values(rtype)?;
            vec![Edit::Set { rtype, ttl, rdatas }]
        }
        (Operation::Add, Some(rtype), false) => {
            let rdatas = parse_values(rtype)?;
            vec![Edit::Add { rtype, ttl, rdatas }]
        }
    };
    let touched = (name.clone(), rtype);
    Ok((Change { name, edits }, touched))
}

fn parse_values(rtype: u16, values: &[String], zones: &[Name]) -> Result<Vec<Vec<u8>>, ApiError> {
    let parse = |value: &String| text::parse_typed_rdata(rtype, value, zones);
    let rdatas: Result<_, _> = values.iter().map(parse).collect();
    rdatas.map_err(|error| match values.join(" ") {
        // The usual slip is `MX 10 mail` without the quotes.
        joined if parse(&joined).is_ok() => ApiError::invalid(format!(
            "{error}; if these are the fields of one record, give them as one value: '{joined}'"
        )),
        _ => error.into(),
    })
}
