//! Dynamic updates (RFC 2136).

use std::sync::Arc;

use rand::RngExt;
use ringdns_core::Name;
use ringdns_core::internal::rtype::A;

use super::names::{self, DHCP_CLIENTS};
use crate::chaos::checks::promises::rdata;
use crate::chaos::checks::requests::{Intent, Takes};
use crate::chaos::cluster::Cluster;
use crate::chaos::messages::{self, ANY, CLASS_IN, CLASS_NONE, DHCID, Line};
use crate::network::Operation;
use crate::{HostIndex, records};

fn lines_for(intent: &Intent) -> Vec<Line> {
    let rtype = intent.rtype;
    let removal = match intent.takes {
        Takes::Nothing => None,
        Takes::Value(number) => Some((CLASS_NONE, rtype, rdata(rtype, number))),
        Takes::Type => Some((ANY, rtype, Vec::new())),
        Takes::Name => Some((ANY, ANY, Vec::new())),
    };
    let addition = intent.puts.map(|it| (CLASS_IN, rtype, rdata(rtype, it)));
    let line = |(class, rtype, rdata)| (intent.name.clone(), class, rtype, rdata);
    removal.into_iter().chain(addition).map(line).collect()
}

impl Cluster {
    /// Sends an UPDATE to the zone that the node has the name in.
    pub(super) fn send_update(
        &mut self,
        host: HostIndex,
        name: &Name,
        [prerequisites, lines]: [Vec<Line>; 2],
        intent: Option<Intent>,
    ) {
        let snapshot = Arc::clone(&self.network.view(host).snapshot);
        let zone = snapshot
            .zone_of(name)
            .cloned()
            .unwrap_or_else(records::zone);
        let message = messages::update(&zone, &prerequisites, &lines);
        let operation = Operation::Update(message, snapshot);
        let may_be_refused = !prerequisites.is_empty() || intent.is_none();
        self.request(host, operation, Vec::from_iter(intent), may_be_refused);
    }

    pub(super) fn update(&mut self, host: HostIndex) {
        let (name, rtype) = self.any_mixed_rrset();
        let mut intent = self.any_intent(name.clone(), rtype);
        // A renewal deletes a value and adds it again.
        if let (Takes::Value(number), true) = (intent.takes, self.rng.random()) {
            intent.puts = Some(number);
        }
        self.tell(format!("{host} takes an UPDATE: {intent}"));
        self.send_update(host, &name, [Vec::new(), lines_for(&intent)], Some(intent));
    }

    /// A client claims the name, renews it with a new address, or releases it (RFC 4703 section 5).
    pub(super) fn claim_lease(&mut self, host: HostIndex) {
        let name = records::name(names::LEASE);
        let takes = [Takes::Nothing, Takes::Nothing, Takes::Type, Takes::Name];
        let takes = takes[self.rng.random_range(0..takes.len())];
        let mut intent = self.intent(name.clone(), A, takes, true);
        let client = intent.puts.unwrap_or_default() % DHCP_CLIENTS;
        intent.puts = intent.puts.filter(|_| takes != Takes::Name);
        intent.may_clash = true;
        self.tell(format!(
            "{host} takes an UPDATE for DHCP client {client}: {intent}"
        ));

        let id = [&[0, 0, 1][..], &[0; 28], &client.to_be_bytes()].concat();
        let (id, mut lines) = ((name.clone(), CLASS_IN, DHCID, id), lines_for(&intent));
        let prerequisite = match takes {
            Takes::Nothing => {
                lines.push(id);
                (name.clone(), CLASS_NONE, ANY, Vec::new())
            }
            _ => id,
        };
        self.send_update(host, &name, [vec![prerequisite], lines], Some(intent));
    }
}
