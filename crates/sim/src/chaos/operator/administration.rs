//! Adding, replacing and removing an administrator, and its grants and revocations.

use std::collections::{BTreeMap, BTreeSet};

use rand::{Rng, RngExt};
use ringdns_core::{AdminKey, Administrator, DEFAULT_QUOTA_BYTES, Name, NodeId, Replica, Write};

use crate::HostIndex;
use crate::chaos::checks::commits::accounts_for;
use crate::chaos::checks::promises::{Calms, Promise, Promises, carries};
use crate::chaos::cluster::Cluster;
use crate::chaos::workload::names;
use crate::network::{Branch, Notice, Operation};
use crate::records::zone;

pub struct Administration {
    /// The administrator that the nodes have, or are being given.
    pub admin: Option<Administrator>,
    /// The calms that had passed when the administrator last changed.
    changed_after: Option<Calms>,
    /// The id that each host was last seen with.
    ids: BTreeMap<HostIndex, NodeId>,
    /// All that each node has written beyond its node record, as far as it needs a grant.
    writes: BTreeMap<NodeId, Vec<Write>>,
    /// The nodes that this administrator has revoked.
    pub revoked: BTreeSet<NodeId>,
    /// The revoked nodes' writes that were kept.
    kept: Vec<Write>,
}

impl Administration {
    pub fn new(rng: &mut impl Rng, has_admin: bool) -> Self {
        Self {
            admin: has_admin.then(|| Administrator::new(&rng.random())),
            changed_after: None,
            ids: BTreeMap::new(),
            writes: BTreeMap::new(),
            revoked: BTreeSet::new(),
            kept: Vec::new(),
        }
    }

    pub fn key(&self) -> Option<AdminKey> {
        self.admin.as_ref().map(Administrator::public_key)
    }

    /// What a node with the wanted flags loads its store into.
    pub fn blank(&self) -> Replica {
        (self.key()).map_or_else(Replica::new, |key| Replica::governed(key, &[zone()]))
    }

    pub fn note(&mut self, promises: &mut Promises, notice: &Notice) {
        if let Notice::Drafted { author, writes, .. } = notice {
            let is_data = |write: &&Write| {
                write.dot().node == author.id() && !write.name().is_within(&names::nodes())
            };
            for write in writes.iter().filter(is_data) {
                if promises.revoked.contains(&author.id()) {
                    promises.unsettle(&write.name(), author.id());
                }
                self.writes
                    .entry(author.id())
                    .or_default()
                    .push(write.clone());
            }
        }
    }

    /// An honest node may write every zone.
    fn grant(&self, node: NodeId) -> Option<Write> {
        let admin = self.admin.as_ref()?;
        Some(admin.grant(node, &Name::root(), DEFAULT_QUOTA_BYTES))
    }
}

impl Cluster {
    /// A host whose node has a new id no longer keeps what it wrote under the old one.
    pub(in crate::chaos) fn notice_new_ids(&mut self) {
        for &host in &self.members {
            let id = self.network.host(host).id();
            if (self.administration.ids.insert(host, id)).is_some_and(|old| old != id) {
                self.promises.forget_writer(host);
            }
        }
    }

    /// Grants to a running node on that node itself, unless it has its grant or takes none.
    pub(in crate::chaos) fn grant_to_itself(&mut self, host: HostIndex) -> Result<(), String> {
        let grant = self.administration.grant(self.network.host(host).id());
        self.issue(host, grant.into_iter().collect())
    }

    /// On one running node, grants to all that `ringdns grants` would list anywhere.
    pub(super) fn grant_to_all_writers(&mut self, host: HostIndex) -> Result<(), String> {
        let administration = &self.administration;
        let is_registered = |&host: &HostIndex| !self.network.host(host).registrations().is_empty();
        let registered = self.honest().into_iter().filter(is_registered);
        let writers = administration.writes.keys().copied();
        let writers = writers.chain(registered.map(|host| self.network.host(host).id()));
        let honest = BTreeSet::from_iter(writers.filter(|id| !self.liars.has_id(*id)));
        let grants = honest.into_iter().filter_map(|id| administration.grant(id));
        let liars = administration
            .admin
            .iter()
            .flat_map(|it| self.liars.grants(it));
        self.issue(host, grants.chain(liars).collect())
    }

    /// A node whose store has been through only so many calms may lack a new administrator's
    /// grants. So it starts with none, and is given one as the other nodes were.
    pub(super) fn postpone_administrator(&mut self, host: HostIndex, calms: Calms) {
        if self.administration.changed_after >= Some(calms) {
            self.network.host_mut(host).blank = Replica::new();
        }
    }

    /// Hands a running node those of the administrator's writes that it has not stored.
    pub(in crate::chaos) fn issue(
        &mut self,
        host: HostIndex,
        mut writes: Vec<Write>,
    ) -> Result<(), String> {
        let machine = self.network.host(host);
        let admin_key = machine.admin_key();
        writes.retain(|write| !machine.disk.writes.contains(write));
        if writes.is_empty() || admin_key.is_some_and(|it| Some(it) != self.administration.key()) {
            return Ok(());
        }
        self.tell(format!(
            "{host} takes {} administrative writes",
            writes.len()
        ));
        self.commit(host, Operation::Admit(writes))
    }

    pub(in crate::chaos) fn change_administrator(&mut self) -> Result<(), String> {
        if self.is_rolling_out() {
            return Ok(());
        }
        let branch = match (&self.administration.admin, self.rng.random()) {
            (None, _) => Branch::AdministratorAdded,
            (Some(_), true) => Branch::AdministratorReplaced,
            (Some(_), false) => Branch::AdministratorRemoved,
        };
        self.tell(format!("{branch:?}, node by node"));
        self.reach(branch);
        let admin = Administrator::new(&self.rng.random());
        self.administration.admin = (branch != Branch::AdministratorRemoved).then_some(admin);
        self.administration.revoked.clear();
        self.administration.changed_after = Some(self.promises.calms);
        Ok(())
    }

    /// Revokes an honest node. Under a standing administrator it may run on, as a stolen one does.
    pub(in crate::chaos) fn revoke_somebody(&mut self, asked: HostIndex) -> Result<(), String> {
        let (lost, keeps) = (self.any_honest(), self.rng.random_ratio(3, 4));
        let id = self.network.host(lost).id();
        let is_its_own = |&host: &HostIndex| self.network.host(host).id() == id;
        // Without a whole replica to ask, an operator must settle for `--keep-partial`.
        let is_possible = self.can_revoke_at(asked)
            && self.honest().len() > 2
            && !is_its_own(&asked)
            && !self.promises.revoked.contains(&id)
            && (self.modes.is_always_governed() || !self.has_clones);
        if !is_possible {
            return Ok(());
        }
        if !self.modes.is_always_governed() || self.rng.random() {
            self.tell(format!("{lost} is lost"));
            self.destroy(lost)?;
        }
        self.revoke(asked, id, keeps)
    }

    pub(in crate::chaos) fn can_revoke_at(&self, host: HostIndex) -> bool {
        let admin_key = self.network.host(host).admin_key();
        let wanted = self.administration.key();
        self.network.is_running(host) && wanted.is_some() && [None, wanted].contains(&admin_key)
    }

    /// Runs `ringdns revoke` on a running node.
    pub(in crate::chaos) fn revoke(
        &mut self,
        asked: HostIndex,
        id: NodeId,
        keeps: bool,
    ) -> Result<(), String> {
        self.tell(format!(
            "{asked} takes the revocation of {id:?}; keep: {keeps}"
        ));
        let admin = self.administration.admin.clone().expect("there is one");
        let replica = self.network.view(asked).replica.clone();
        let held = replica.writes().filter(|it| keeps && it.dot().node == id);
        let held = held.filter(|write| write.name().parent() != Some(names::nodes()));
        let kept = held.flat_map(|it| admin.keep(it).map(|kept| (it.clone(), kept)));
        let kept = Vec::from_iter(kept);

        let signed = admin.revoke_keeping(id, replica.dossier(id).filter(|_| keeps));

        self.note_revocation(id, &kept);
        self.reach(match kept.is_empty() {
            true => Branch::WritesDiscarded,
            false => Branch::WritesKept,
        });
        self.commit(asked, Operation::Admit(signed.writes))
    }

    fn note_revocation(&mut self, id: NodeId, kept: &[(Write, Write)]) {
        let administration = &mut self.administration;
        administration.revoked.insert(id);
        self.promises.revoke(id, kept);
        self.copies.retain(|write, _| write.dot().node != id);
        let kept = Vec::from_iter(kept.iter().map(|(write, _)| write.clone()));
        for write in kept.iter().filter(|_| self.liars.has_id(id)) {
            self.promises.give_up(&write.name());
        }
        // A node that has a later, void write lacks the kept one until its countersignature comes.
        // With no administrator it has also dropped other nodes' writes that the void one replaced.
        let written = administration.writes.get(&id).into_iter().flatten();
        for write in written.filter(|write| !accounts_for(kept.iter(), write)) {
            match self.modes.is_always_governed() {
                true => self.promises.unsettle(&write.name(), id),
                false => self.promises.give_up(&write.name()),
            }
        }
        administration.kept.extend(kept);
    }

    /// Revokes the thieves, gives revoked nodes new data folders, and issues again what may have
    /// been lost with a disk.
    pub(in crate::chaos) fn finish_administration(&mut self) -> Result<(), String> {
        let Some(admin) = self.administration.admin.clone() else {
            return Ok(());
        };
        self.revoke_thieves()?;
        for host in self.honest() {
            if self
                .promises
                .revoked
                .contains(&self.network.host(host).id())
            {
                self.tell(format!("{host} is revoked, and is wiped"));
                self.wipe(host)?;
            }
        }
        let host = self.any_honest();
        self.grant_to_all_writers(host)?;
        let truth = self.truth();
        let standing = truth.policy().expect("there is an administrator").revoked();
        let lost = self.administration.revoked.difference(standing);
        self.issue(host, lost.map(|id| admin.revoke(*id)).collect())?;
        // A new administrator revokes again the nodes that an earlier one had revoked.
        for id in &self.promises.revoked - &self.administration.revoked {
            self.revoke(host, id, true)?;
        }
        Ok(())
    }

    /// What a revoked node put, and was not kept, must be gone. That ends with the administrator.
    pub(in crate::chaos) fn void_discarded_values(&mut self) {
        let Administration {
            admin,
            revoked,
            kept,
            ..
        } = &self.administration;
        let Some(admin) = admin.as_ref().filter(|_| self.modes.is_always_governed()) else {
            return;
        };
        for value in self.promises.names.values_mut().flatten() {
            let author = value.write.dot().node;
            let is_kept = || (kept.iter()).any(|it| carries(it, value.rtype, value.number));
            if revoked.contains(&author) && value.removals.is_empty() && !is_kept() {
                value
                    .removals
                    .push(Promise::new(&admin.revoke(author), None));
            }
        }
    }
}
