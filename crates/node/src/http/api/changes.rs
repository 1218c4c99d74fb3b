//! Setting, adding and removing records.

use std::sync::Arc;

use axum::Json;
use axum::extract::State;
use axum::extract::rejection::JsonRejection;
use ringdns_agent::Survey;
use ringdns_core::internal::rtype::SOA;
use ringdns_core::{Change, Edit, Name, Repeat, Replica, comparable_rdata};
use ringdns_dns::text;

use super::error::ApiError;
use super::{Shared, off_thread, record_sets};
use crate::engine::lookups::{TOO_FAR, snapshot_with, unsure_warning};
use crate::model::{ChangeRequest, Changed, Operation, RecordChange};

pub(super) async fn change(
    State(api): Shared,
    request: Result<Json<ChangeRequest>, JsonRejection>,
) -> Result<Json<Changed>, ApiError> {
    let Json(request) = request?;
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
    let written = api.node.write(names, move |transaction, survey| {
        check_removals(transaction.replica(), &changes, &survey)?;
        check_zones(transaction.replica(), &changes)?;
        Ok::<_, ApiError>((transaction.apply(&changes, Repeat::Reassert)?, survey))
    });
    let (writes, survey) = written.await??;
    let snapshot = snapshot_with(&api.node.view(), &survey);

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
        warning: unsure_warning(&survey),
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

/// Refuses a removal that finds nothing to remove while the name's holders are out of reach. The
/// record may well exist there, and would outlast a removal that seemed to succeed.
fn check_removals(replica: &Replica, changes: &[Change], survey: &Survey) -> Result<(), ApiError> {
    for Change { name, edits } in changes.iter().filter(|c| survey.unsure.contains(&c.name)) {
        let seen = replica.view(name).map_or(Vec::new(), |view| view.rrsets);
        let of_type = |rtype: u16| seen.iter().find(|rrset| rrset.rtype == rtype);
        let removes_nothing = |edit: &Edit| match edit {
            Edit::Set { .. } | Edit::Add { .. } | Edit::Own { .. } => false,
            Edit::RemoveAll => seen.is_empty(),
            Edit::RemoveType { rtype } => of_type(*rtype).is_none(),
            Edit::RemoveValue { rtype, rdata } => of_type(*rtype).is_none_or(|rrset| {
                let mut held = rrset.rdatas.iter().map(|it| comparable_rdata(*rtype, it));
                !held.any(|held| held == comparable_rdata(*rtype, rdata))
            }),
        };
        if edits.iter().any(removes_nothing) {
            return Err(ApiError::unreachable(format!(
                "nothing was changed: cannot see what is to be removed from {name}, as {TOO_FAR}; \
                 try again when the network has healed"
            )));
        }
    }
    Ok(())
}

/// Refuses records that no zone would serve, and the accidental removal of a zone.
fn check_zones(replica: &Replica, changes: &[Change]) -> Result<(), ApiError> {
    let puts_soa = |edit: &Edit| {
        matches!(
            edit,
            Edit::Set { rtype: SOA, .. } | Edit::Add { rtype: SOA, .. }
        )
    };
    let new_apexes = changes
        .iter()
        .filter(|change| change.edits.iter().any(puts_soa));
    let new_apexes: std::collections::HashSet<_> = new_apexes.map(|change| &change.name).collect();
    let is_apex = |name: &Name| {
        replica
            .view(name)
            .is_some_and(|view| view.rrset(SOA).is_some())
    };

    for Change { name, edits } in changes {
        if edits.contains(&Edit::RemoveAll) && is_apex(name) {
            return Err(ApiError::invalid(format!(
                "{name} is the apex of a zone, so name the type to remove; removing its SOA ends the zone"
            )));
        }
        let mut ancestors = std::iter::successors(Some(name.clone()), Name::parent);
        let in_zone = ancestors.any(|name| new_apexes.contains(&name) || is_apex(&name));
        // What a zone left behind when it ended can still be cleared away.
        let puts = |edit: &Edit| matches!(edit, Edit::Set { .. } | Edit::Add { .. });
        if !in_zone && (edits.iter().any(puts) || replica.view(name).is_none()) {
            return Err(ApiError::invalid(format!(
                "{name} is in no zone of this cluster; create its zone with `serve --zone`, or by giving the apex an SOA"
            )));
        }
    }
    Ok(())
}
