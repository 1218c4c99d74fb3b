//! Changes to the shape of the zones: apexes, delegations, DNAMEs and aliases.

use rand::RngExt;
use ringdns_core::internal::rtype::{A, CNAME, DNAME, NS, SOA};
use ringdns_core::{Change, Edit, Name};

use super::names::{self, elsewhere};
use crate::HostIndex;
use crate::chaos::checks::requests::{Intent, Takes};
use crate::chaos::cluster::Cluster;
use crate::chaos::messages::CLASS_NONE;
use crate::network::{Branch, Operation};
use crate::records::{name, zone};

pub(super) fn soa(serial: u32) -> Vec<u8> {
    let numbers = [serial, 3600, 600, 86_400, 10].map(u32::to_be_bytes);
    [
        elsewhere(0).as_wire(),
        elsewhere(1).as_wire(),
        numbers.as_flattened(),
    ]
    .concat()
}

fn set(rtype: u16, rdatas: Vec<Vec<u8>>) -> Edit {
    let ttl = None;
    Edit::Set { rtype, ttl, rdatas }
}

fn server(index: u32) -> Vec<u8> {
    elsewhere(index).as_wire().to_vec()
}

impl Cluster {
    pub(super) fn change_zones(&mut self, host: HostIndex) {
        let (creates, pick) = (self.rng.random_ratio(2, 3), self.rng.random_range(0..2));
        match self.rng.random_range(0..9) {
            0..3 => self.create_or_end(host, name(names::CHILD), creates),
            3 => self.create_or_end(host, names::passing_zone(), creates),
            4 => {
                let intent = self.any_intent(names::in_passing_zone(), A);
                self.run_command(host, vec![intent], true);
            }
            5 => {
                let rtype = [NS, DNAME][pick as usize];
                let edit = if creates {
                    set(rtype, vec![server(0)])
                } else {
                    Edit::RemoveAll
                };
                self.edit_shape(host, name(names::CUT), vec![edit], None);
            }
            6 => self.change_alias(host, creates),
            7 => self.edit_shape(
                host,
                zone(),
                vec![set(NS, vec![server(0), server(1)])],
                None,
            ),
            _ => {
                self.tell(format!(
                    "{host} takes an UPDATE that deletes name server {pick}"
                ));
                let line = (zone(), CLASS_NONE, NS, server(pick));
                self.send_update(host, &zone(), [Vec::new(), vec![line]], None);
            }
        }
    }

    fn create_or_end(&mut self, host: HostIndex, apex: Name, creates: bool) {
        let edit = match creates {
            true => set(SOA, vec![soa(1)]),
            false => Edit::RemoveType { rtype: SOA },
        };
        match (creates, apex.is_within(&zone())) {
            (true, true) => self.reach(Branch::ChildZoneMade),
            (true, false) => {}
            (false, _) => self.reach(Branch::ZoneEnded),
        }
        self.edit_shape(host, apex, vec![edit], None);
    }

    fn change_alias(&mut self, host: HostIndex, is_address: bool) {
        let takes = if is_address {
            Takes::Nothing
        } else {
            Takes::Name
        };
        let mut intent = self.intent(name(names::ALIAS), A, takes, is_address);
        intent.may_clash = true;
        if is_address {
            self.run_command(host, vec![intent], true);
        } else {
            let edits = vec![Edit::RemoveAll, set(CNAME, vec![server(0)])];
            self.edit_shape(host, name(names::ALIAS), edits, Some(intent));
        }
    }

    fn edit_shape(
        &mut self,
        host: HostIndex,
        name: Name,
        edits: Vec<Edit>,
        intent: Option<Intent>,
    ) {
        let kinds = edits.iter().map(|edit| match edit {
            Edit::Set { rtype, .. } => format!("sets type {rtype}"),
            other => format!("does {other:?}"),
        });
        self.tell(format!(
            "{host} {} at {name}",
            Vec::from_iter(kinds).join(" and ")
        ));
        let operation = Operation::Command(vec![Change { name, edits }]);
        self.request(host, operation, Vec::from_iter(intent), true);
    }
}
