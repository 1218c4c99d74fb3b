//! Taking in a zone file or a hosts file, all or nothing.

use std::collections::BTreeSet;
use std::sync::Arc;

use axum::Json;
use axum::body::Bytes;
use axum::extract::rejection::{BytesRejection, QueryRejection};
use axum::extract::{DefaultBodyLimit, Query, State};
use ringdns_core::internal::rtype::SOA;
use ringdns_core::{Change, Edit, Name, RRset, Repeat};
use ringdns_dns::import::{Import, Plan};
use ringdns_dns::text;
use ringdns_dns::zonefile::{self, Loaded, Loader};

use super::error::ApiError;
use super::{Api, Shared, off_thread, record_set};
use crate::model::{ImportQuery, Imported, RecordSet};

pub(super) const BODY_LIMIT: DefaultBodyLimit = DefaultBodyLimit::max(zonefile::MAX_TEXT_BYTES);
const MAX_PREVIEW_RECORD_SETS: usize = 100;

pub(super) async fn import(
    State(api): Shared,
    query: Result<Query<ImportQuery>, QueryRejection>,
    body: Result<Bytes, BytesRejection>,
) -> Result<Json<Imported>, ApiError> {
    let (Query(query), body) = (query?, body?);
    match query.replace {
        true => api.require_all_names("replacing a zone", "").await?,
        false => api.node.published.settled().await,
    }
    let reader = Arc::clone(&api);
    let (import, mut report) = off_thread(move || read(&reader, &query, &body)).await?;
    let names = api.node.to_look_up(import.names());
    let node = api.node.clone();
    let written = api.node.write(names, move |transaction, survey| {
        report.warnings.extend(survey.warning());
        let mut plan = import.plan(transaction.replica());
        (report.warnings).extend(node.view().serial_warnings(&plan.changes));
        // A dry run drafts the writes and drops them, so that it fails wherever the real one would.
        let writes = if report.dry_run {
            report.preview = preview(&mut plan);
            transaction.rehearse(&plan.changes, Repeat::Skip)
        } else {
            transaction.apply(&plan.changes, Repeat::Skip)
        };
        let writes = writes.map_err(|error| match survey.doubt(&error) {
            Some(cause) => ApiError::unreachable(cause),
            None => error.into(),
        });
        writes.map(|writes| counted(report, &plan, writes))
    });
    Ok(Json(written.await??))
}

fn read(api: &Api, query: &ImportQuery, body: &[u8]) -> Result<(Import, Imported), ApiError> {
    let zone = query
        .zone
        .as_deref()
        .map(|zone| text::parse_name(zone, &Name::root()))
        .transpose()?;
    let mut loader = Loader::new(zone.clone(), api.zones());
    let read = loader.read(
        "request".as_ref(),
        body,
        None,
        &mut zonefile::refuse_include,
    );
    let loaded = read
        .and_then(|()| loader.finish())
        .map_err(|error| ApiError::invalid(error.to_string()))?;
    let report = Imported {
        dry_run: query.dry_run,
        records: loaded.records.len(),
        writes: 0,
        added: 0,
        removed: 0,
        preview: Vec::new(),
        warnings: loaded.warnings.iter().map(ToString::to_string).collect(),
    };
    let replaced = query
        .replace
        .then(|| replaced_zones(&loaded, zone.as_ref()))
        .transpose()?;
    let import =
        Import::new(loaded.records).replacing(replaced.unwrap_or_default(), &api.first_zone);
    Ok((import, report))
}

/// The zones that `replace` empties. If the import names its zones, with an SOA or with `zone`,
/// only those: a stray record in another zone must not empty that one.
fn replaced_zones(loaded: &Loaded, zone: Option<&Name>) -> Result<BTreeSet<Name>, ApiError> {
    loaded.check_replaceable().map_err(ApiError::invalid)?;
    let soas = loaded.records.iter().filter(|record| record.rtype == SOA);
    let stated: BTreeSet<Name> = soas.map(|soa| &soa.name).chain(zone).cloned().collect();
    let replaced: BTreeSet<Name> = stated.intersection(&loaded.zones).cloned().collect();
    match (zone, replaced.is_empty()) {
        (_, false) => Ok(replaced),
        (None, true) => Ok(loaded.zones.clone()),
        (Some(zone), true) => Err(ApiError::invalid(format!(
            "cannot replace {zone}: it is not a zone, or none of the records lies in it"
        ))),
    }
}

fn preview(plan: &mut Plan) -> Vec<RecordSet> {
    // Removals come first, as they are what a user most wants to see.
    let only_sets = |change: &Change| {
        change
            .edits
            .iter()
            .all(|edit| matches!(edit, Edit::Set { .. }))
    };
    plan.changes.sort_by_key(only_sets);
    let record_sets = plan.changes.iter().flat_map(previewed);
    record_sets.take(MAX_PREVIEW_RECORD_SETS).collect()
}

fn previewed(change: &Change) -> impl Iterator<Item = RecordSet> {
    change.edits.iter().filter_map(|edit| {
        let (rtype, ttl, rdatas) = match edit {
            Edit::Set { rtype, ttl, rdatas } => (*rtype, ttl.unwrap_or_default(), rdatas.clone()),
            Edit::RemoveType { rtype } => (*rtype, 0, Vec::new()),
            _ => return None,
        };
        Some(record_set(&change.name, &RRset { rtype, ttl, rdatas }))
    })
}

fn counted(report: Imported, plan: &Plan, writes: usize) -> Imported {
    Imported {
        writes,
        added: plan.added_records,
        removed: plan.removed_records,
        ..report
    }
}
