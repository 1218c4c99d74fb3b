//! What must hold in spite of the lies, beyond what must hold in any run.

use std::collections::BTreeSet;

use ringdns_core::internal::rtype::SOA;
use ringdns_core::{Identity, Name, Node, Write};

use super::lies::Role;
use super::{FLOODER_QUOTA_BYTES, NAMES};
use crate::chaos::calm::CONVERGE_ROUNDS;
use crate::chaos::checks::promises::{Promise, Value};
use crate::chaos::checks::requests::Takes;
use crate::chaos::cluster::Cluster;
use crate::check;
use crate::network::Notice;
use crate::records::{A, name, numbers, zone};

/// What a node may store on top of its grants' quota.
const ALLOWANCE_BYTES: u64 = 16 << 10;
/// Replays must not keep a dead node in the ring for longer than other nodes stay.
const REPLAY_ROUNDS: u64 = 2 * CONVERGE_ROUNDS;

impl Cluster {
    pub(in crate::chaos) fn note_for_liars(&mut self, notice: &Notice) {
        let Notice::Stored { host, added, .. } = notice else {
            return;
        };
        for write in added.iter().filter(|_| !self.liars.unstored.is_empty()) {
            if !self.liars.is_lawless(*host)
                && let Some(&number) = self.liars.unstored.get(write)
            {
                let mut values = self.promises.at_mut(&write.name()).iter_mut();
                let value = values.find(|value: &&mut Value| value.number == number);
                if let Some(value) = value {
                    value.put.get_or_insert_with(|| Promise::new(write, None));
                }
            }
        }
    }

    /// What holds at all times.
    pub(in crate::chaos) fn watch_liars(&mut self) -> Result<(), String> {
        if self.liars.is_empty() {
            return Ok(());
        }
        self.overhear();
        let host = self.any_honest();
        let Some(node) = self.network.host(host).node() else {
            return Ok(());
        };
        let is_liars = |addr| {
            self.network
                .host_at(addr)
                .is_some_and(|it| self.liars.includes(it))
        };
        let mut contacts = node.links().map(|link| link.contact);
        if let Some(contact) = contacts.find(|it| is_liars(it.addr) && !self.liars.has_id(it.id)) {
            return Err(format!("node {host} has a link to a false {contact:?}"));
        }
        if node
            .replica()
            .view(&zone())
            .is_none_or(|apex| apex.rrset(SOA).is_none())
        {
            return Err(format!("node {host} has lost the zone"));
        }
        for liar in self.liars.all.iter().filter(|it| it.role == Role::Flooder) {
            let used_bytes = |writes: &mut dyn Iterator<Item = &Write>| -> u64 {
                let own = writes.filter(|write| write.dot().node == liar.id);
                own.map(|write| write.as_bytes().len() as u64).sum()
            };
            let stored = used_bytes(&mut self.network.host(host).disk.writes.iter());
            // The disk may have as much again in quarantine, and a start may add one write to that.
            if (stored.saturating_sub(1024) / 2).max(used_bytes(&mut node.replica().writes()))
                > FLOODER_QUOTA_BYTES + ALLOWANCE_BYTES
            {
                return Err(format!(
                    "node {host} lets {:?} exceed its quota, with {stored} bytes stored",
                    liar.id
                ));
            }
        }
        Ok(())
    }

    /// The names with a write whose author is over its quota. Each holder counts that by itself.
    pub(in crate::chaos) fn flooded_names(&self) -> BTreeSet<Name> {
        if self.liars.is_empty() {
            return BTreeSet::new();
        }
        let flooders = self.liars.all.iter().filter(|it| it.role == Role::Flooder);
        let nobody = Identity::new(&[0; 32], 0).id();
        let authors = Vec::from_iter(flooders.map(|it| it.id).chain([nobody]));
        let writes = self.stored_writes(None).into_iter();
        let flood = writes.filter(|write| authors.contains(&write.dot().node));
        flood.map(Write::name).collect()
    }

    pub(in crate::chaos) fn revoke_thieves(&mut self) -> Result<(), String> {
        let mut liars = self.liars.all.clone();
        liars.retain(|it| it.role == Role::Thief && self.liars.told.contains(&super::Lie::Steal));
        liars
            .into_iter()
            .try_for_each(|liar| self.revoke_thief(liar))
    }

    /// What holds after the last calm.
    pub(in crate::chaos) fn lies_have_left_no_harm(&mut self) -> Result<(), String> {
        if self.liars.is_empty() {
            return Ok(());
        }
        self.node_names_are_kept()?;
        self.shared_names_are_not_frozen()?;
        self.replays_keep_nobody_alive()
    }

    pub(super) fn node_names_are_kept(&self) -> Result<(), String> {
        let hosts = self.honest().into_iter();
        let nodes = Vec::from_iter(hosts.filter_map(|host| self.network.host(host).node()));
        for (number, (host, at)) in &self.liars.false_addresses {
            // A node that has left or been revoked has given its name up.
            let machine = self.network.host(*host);
            let is_owner = !machine.has_given_up_name;
            let serves_it = |node: &&Node| {
                let view = node.replica().view(at);
                let served = view.as_ref().and_then(|view| view.rrset(A));
                node.coverage().answers(at.as_wire())
                    && served.is_some_and(|it| numbers(&it.rdatas).contains(number))
            };
            if is_owner && nodes.iter().any(serves_it) {
                return Err(format!("a liar's address is served at {at}"));
            }
        }
        Ok(())
    }

    fn shared_names_are_not_frozen(&mut self) -> Result<(), String> {
        let (host, mut asks, mut expected) = (self.any_honest(), Vec::new(), Vec::new());
        for index in 0..NAMES {
            let at = name(&format!("n{index}.shared"));
            let intent = self.intent(at.clone(), A, Takes::Type, true);
            expected.extend(intent.puts);
            self.run_command_and_wait(host, vec![intent])?;
            asks.push((self.any_honest(), at, A));
        }
        self.await_ok(CONVERGE_ROUNDS, |this| {
            let answers = this.ask_and_wait(&asks)?;
            let mut both = answers.iter().zip(&expected);
            match both.find(|(answer, number)| !answer.numbers.iter().eq([*number])) {
                Some((answer, number)) => {
                    Err(format!("a shared name has {answer:?}, not {number}"))
                }
                None => Ok(()),
            }
        })
    }

    fn replays_keep_nobody_alive(&mut self) -> Result<(), String> {
        let host = self.liars.overheard;
        if !self.members.contains(&host) || !self.liars.told.contains(&super::Lie::Replay) {
            return Ok(());
        }
        self.tell(format!("{host} dies, and its packets are replayed"));
        self.crash(host)?;
        self.await_ok(REPLAY_ROUNDS, |this| {
            this.replay(this.liars.all[0]);
            let ring = check::one_ring(&this.network, &this.network.running());
            ring.map_err(|found| found.to_string())
        })?;
        self.calm()
    }
}
