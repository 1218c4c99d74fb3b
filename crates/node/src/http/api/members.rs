//! The nodes of the cluster, as their node records describe them.

use std::collections::BTreeMap;

use axum::Json;
use axum::extract::State;
use ringdns_core::{Name, Replicas};

use super::error::ApiError;
use super::{Shared, off_thread};
use crate::model::{Member, Members};

pub(super) async fn members(State(api): Shared) -> Result<Json<Members>, ApiError> {
    off_thread(move || {
        let links = (api.node).ask(|agent, _| Vec::from_iter(agent.core().links()));
        let (links, view) = (links.blocking_recv().unwrap_or_default(), api.node.view());
        let (own_id, replica) = (view.status.ring.id, &view.replica);
        let mut members = BTreeMap::new();
        let mut bearers: BTreeMap<Name, usize> = BTreeMap::new();
        let described = replica.members();
        for name in described.iter().flat_map(|member| &member.names) {
            *bearers.entry(name.clone()).or_default() += 1;
        }
        let has_name_conflict = !view.status.registry.last_pass.name_conflicts.is_empty();
        for member in described {
            let (id, is_self) = (member.id.to_string(), member.id == own_id);
            let first_label = |name: &Name| Some(name.to_string().split('.').next()?.to_owned());
            let labels = member.names.iter().filter_map(first_label);
            let is_linked = is_self || links.iter().any(|link| link.contact.id == member.id);
            let in_reach = replica.knows_reach().then_some(member.is_in_reach);
            let listed = Member {
                name: labels.min_by_key(|label| *label == id),
                id,
                dns_names: member.names.iter().map(Name::to_string).collect(),
                addresses: member.addresses,
                peer_port: member.peer_port,
                in_reach: in_reach.or(is_linked.then_some(true)),
                shares_name: member.names.iter().any(|name| bearers[name] > 1)
                    || (is_self && has_name_conflict),
                is_self,
            };
            members.insert(member.id, listed);
        }
        for contact in links.iter().map(|link| link.contact) {
            members.entry(contact.id).or_insert_with(|| Member {
                id: contact.id.to_string(),
                name: None,
                dns_names: Vec::new(),
                addresses: vec![contact.addr.ip()],
                peer_port: Some(contact.addr.port()),
                in_reach: Some(true),
                shares_name: false,
                is_self: false,
            });
        }
        let mut members: Vec<Member> = members.into_values().collect();
        members.sort_by_cached_key(|member| (member.name.is_none(), member.name.clone()));
        let complete = api.node.replicas == Replicas::All;
        Ok(Json(Members { members, complete }))
    })
    .await
}
