//! Listing conflicts, each with what an operator can do about it.

use axum::Json;
use axum::extract::rejection::QueryRejection;
use axum::extract::{Query, State};
use ringdns_core::internal::rtype::DHCID;
use ringdns_core::internal::{self as core, BIND_RECORDS_PER_TYPE, Hidden, Occlusion, Reason};
use ringdns_core::{Loser, Name, Replica};
use ringdns_dns::text::type_name;

use super::error::ApiError;
use super::paging::Named;
use super::records::require_all_names;
use super::{Shared, off_thread, record_set};
use crate::model::{
    Conflict, ConflictReason, ExplainedConflict, LostRecordSet, Page, PageQuery, RecordSet,
};

/// For how many of the names that one name hides the records are given.
const MAX_HIDDEN_NAMES: usize = 20;

impl Named for core::Conflict {
    fn name(&self) -> &Name {
        &self.name
    }
}

pub(super) async fn list(
    State(api): Shared,
    query: Result<Query<PageQuery>, QueryRejection>,
) -> Result<Json<Page<ExplainedConflict>>, ApiError> {
    let Query(query) = query?;
    require_all_names(&api, "a list of conflicts", query.local).await?;
    off_thread(move || {
        let replica = api.node.view().replica.clone();
        let gather = || replica.all_conflicts();
        let page = (api.conflict_listings).page(query.cursor.as_deref(), query.limit, gather)?;
        Ok(Json(page.flat_map(|it| [explained(&replica, &it)])))
    })
    .await
}

fn explained(
    replica: &Replica,
    core::Conflict { name, reasons }: &core::Conflict,
) -> ExplainedConflict {
    let losers = reasons.iter().flat_map(|reason| match reason {
        Reason::Lost(losers) => &losers[..],
        _ => &[],
    });
    let lost = |loser: &Loser| LostRecordSet {
        records: record_set(name, &loser.rrset),
        writer: loser.writer.to_string(),
        stamp_ms: loser.stamp,
    };
    // A query gets none of what the name hides of its own.
    let hidden = reasons.iter().flat_map(hidden_by);
    let own = hidden.filter(|it| it.name == *name);
    let unserved = Vec::from_iter(own.flat_map(|it| &it.rtypes));
    let explain = |reason: &Reason| {
        let ((kind, message), hidden) = (describe(name, reason), hidden_by(reason));
        let shown = hidden.iter().take(MAX_HIDDEN_NAMES);
        let sets = |it: &Hidden| held(replica, &it.name, |rtype| it.rtypes.contains(&rtype));
        ConflictReason {
            kind: kind.into(),
            message,
            hidden_names: hidden.len(),
            hidden: shown.flat_map(sets).collect(),
        }
    };
    ExplainedConflict {
        conflict: Conflict {
            name: name.to_string(),
            served: held(replica, name, |rtype| !unserved.contains(&&rtype)),
            losers: losers.map(lost).collect(),
        },
        reasons: reasons.iter().map(explain).collect(),
    }
}

fn hidden_by(reason: &Reason) -> &[Hidden] {
    match reason {
        Reason::Hides(_, hidden) => hidden,
        _ => &[],
    }
}

fn held(replica: &Replica, name: &Name, is_wanted: impl Fn(u16) -> bool) -> Vec<RecordSet> {
    let rrsets = replica.view(name).into_iter().flat_map(|view| view.rrsets);
    let wanted = rrsets.filter(|rrset| is_wanted(rrset.rtype));
    wanted.map(|rrset| record_set(name, &rrset)).collect()
}

/// The reason's kind and its message.
fn describe(name: &Name, reason: &Reason) -> (&'static str, String) {
    let names = match hidden_by(reason).len() {
        1 => "1 name".to_owned(),
        count => format!("{count} names"),
    };
    match reason {
        Reason::Lost(losers) if losers.iter().any(|it| it.rrset.rtype == DHCID) => (
            "dhcid",
            "several DHCP clients claimed this name, and the last has it; \
             give the others names of their own"
                .into(),
        ),
        Reason::Lost(_) => (
            "lost",
            "a concurrent write lost; set the name to the value that it should have".into(),
        ),
        Reason::LostTtl(lost) => (
            "ttl",
            format!(
                "the TTL {} that {} gave to {} lost to a concurrent one; \
                 write the records again with the TTL that they should have",
                lost.ttl,
                lost.dot.node,
                type_name(lost.rtype)
            ),
        ),
        Reason::Hides(Occlusion::Dname, _) => (
            "dname",
            format!("its DNAME hides records at {names}; remove the DNAME, or those records"),
        ),
        Reason::Hides(Occlusion::Delegation, _) => (
            "delegation",
            format!("its delegation hides records at {names}; remove the NS, or those records"),
        ),
        Reason::Hides(Occlusion::NoZone, _) if *name == Name::root() => (
            "no_zone",
            format!("no zone serves the records at {names}; create their zone, or remove them"),
        ),
        Reason::Hides(Occlusion::NoZone, _) => (
            "no_zone",
            format!(
                "this zone has ended, and left records at {names}; \
                 set its SOA again, or remove those records"
            ),
        ),
        Reason::NoNs => (
            "no_ns",
            "concurrent writes removed every NS of this zone, so a placeholder is served; set its NS"
                .into(),
        ),
        Reason::Undelegated => (
            "undelegated",
            "it was both delegated and made a zone, and is served as a zone; \
             remove its SOA, or set its NS to keep the zone"
                .into(),
        ),
        Reason::NoAddress(server) => (
            "no_address",
            format!("its name server {server} has no address; give it one, or remove that NS"),
        ),
        Reason::TooLarge(rtype) => (
            "too_large",
            format!(
                "its {} records do not fit one message, so answers and transfers lack some; \
                 remove some",
                type_name(*rtype)
            ),
        ),
        Reason::TooMany(rtype) => (
            "too_many",
            format!(
                "concurrent writes gave it more than {BIND_RECORDS_PER_TYPE} {} records; \
                 remove some, or raise max-records-per-type on BIND secondaries",
                type_name(*rtype)
            ),
        ),
        Reason::SeveralClients => (
            "several_clients",
            "it has several DHCID records, so no client can renew it; remove the name".into(),
        ),
    }
}
