//! Settling a conflict by picking one of its sides.

use axum::Json;
use axum::extract::State;
use axum::extract::rejection::JsonRejection;
use ringdns_core::internal::rtype::{A, AAAA, CNAME, DHCID};
use ringdns_core::{Change, Edit, Loser, NameView, RRset, Repeat};
use ringdns_dns::text;
use schemars::JsonSchema;
use serde::{Deserialize, Serialize};

use super::error::ApiError;
use super::{RecordSet, Shared, record_set};

#[derive(Deserialize, JsonSchema)]
#[serde(deny_unknown_fields)]
pub(super) struct SettleRequest {
    name: String,
    /// The losing write to serve instead. Without it, what is served now stays.
    restore: Option<LosingWrite>,
}

/// Identifies a losing write, as the list of conflicts gives it.
#[derive(Deserialize, JsonSchema)]
#[serde(deny_unknown_fields)]
struct LosingWrite {
    writer: String,
    stamp_ms: u64,
}

#[derive(Serialize, JsonSchema)]
pub(super) struct Settled {
    /// What the name now has.
    records: Vec<RecordSet>,
}

pub(super) async fn settle(
    State(api): Shared,
    request: Result<Json<SettleRequest>, JsonRejection>,
) -> Result<Json<Settled>, ApiError> {
    let Json(request) = request?;
    let name = text::parse_typed_name(&request.name, &api.zones())?;
    let settled = api.node.write(Vec::new(), move |transaction, _| {
        let view = transaction.replica().view(&name);
        let edits = view.and_then(|view| edits(&view, request.restore.as_ref()));
        let edits = edits.ok_or_else(|| {
            ApiError::not_found(format!(
                "{name} has no such conflict here; it may have been settled meanwhile"
            ))
        })?;
        let change = Change {
            name: name.clone(),
            edits,
        };
        transaction.apply(&[change], Repeat::Reassert)?;
        let rrsets = transaction.replica().view(&name).map(|view| view.rrsets);
        let records = rrsets.iter().flatten().map(|set| record_set(&name, set));
        Ok::<_, ApiError>(records.collect())
    });
    let records = settled.await??;
    Ok(Json(Settled { records }))
}

/// The edits that settle the conflict. They touch only the record sets that conflict with the
/// chosen side.
fn edits(view: &NameView, restore: Option<&LosingWrite>) -> Option<Vec<Edit>> {
    let is_chosen = |loser: &&Loser| {
        restore.is_none_or(|it| it.stamp_ms == loser.stamp && it.writer == loser.writer.to_string())
    };
    let chosen: Vec<_> = view.losers.iter().filter(is_chosen).collect();
    let is_claim = restore.is_some() && chosen.iter().any(|loser| loser.rrset.rtype == DHCID);
    let losers = match is_claim {
        true => with_other_addresses(view, chosen),
        false => chosen,
    };
    let is_rival = |served: &&RRset| {
        let mut lost_types = losers.iter().map(|loser| loser.rrset.rtype);
        (is_claim && matches!(served.rtype, A | AAAA))
            || lost_types.any(|lost| lost == served.rtype || lost == CNAME || served.rtype == CNAME)
    };
    let rivals = view.rrsets.iter().filter(is_rival);
    let set = |rrset: &RRset| Edit::Set {
        rtype: rrset.rtype,
        ttl: Some(rrset.ttl),
        rdatas: rrset.rdatas.clone(),
    };
    let edits: Vec<Edit> = match restore {
        None => rivals.map(set).collect(),
        Some(_) => {
            let removals = rivals.map(|&RRset { rtype, .. }| Edit::RemoveType { rtype });
            let restored =
                losers
                    .chunk_by(|a, b| a.rrset.rtype == b.rrset.rtype)
                    .map(|same_type| {
                        let rdatas = same_type.iter().flat_map(|it| it.rrset.rdatas.clone());
                        set(&RRset {
                            rdatas: rdatas.collect(),
                            ..same_type[0].rrset
                        })
                    });
            removals.chain(restored).collect()
        }
    };
    (!losers.is_empty()).then_some(edits)
}

/// A DHCP client's losing write, with all lost addresses if no other client lost. A client may have
/// written them apart from its DHCID.
fn with_other_addresses<'a>(view: &'a NameView, mut claim: Vec<&'a Loser>) -> Vec<&'a Loser> {
    let of_type = |rtype| view.losers.iter().filter(move |it| it.rrset.rtype == rtype);
    if of_type(DHCID).count() == 1 {
        claim.retain(|loser| !matches!(loser.rrset.rtype, A | AAAA));
        claim.extend([A, AAAA].into_iter().flat_map(of_type));
    }
    claim
}
