//! What the administrator does: grants, and the revocation of thieves.

use rand::RngExt;
use ringdns_core::{DEFAULT_QUOTA_BYTES, Write};

use super::Plot;
use super::lies::{Liar, Role};
use crate::HostIndex;
use crate::network::Operation;
use crate::records::name;

pub(super) const FLOODER_QUOTA_BYTES: u64 = 4000;

impl Plot {
    /// Hands an administrator's writes to a node.
    fn issue(&mut self, host: HostIndex, writes: Vec<Write>) -> Result<(), String> {
        self.commit(host, Operation::Admit(writes))
    }

    /// Issues an honest node's grant on that node itself.
    pub(super) fn grant_work_to(&mut self, host: HostIndex) -> Result<(), String> {
        let grant = (self.admin).grant(self.ids[host], &name("work"), DEFAULT_QUOTA_BYTES);
        self.issue(host, vec![grant])
    }

    pub(super) fn grant_of(&self, liar: Liar, label: &str) -> Write {
        let quota_bytes = match liar.role {
            Role::Flooder => FLOODER_QUOTA_BYTES,
            _ => DEFAULT_QUOTA_BYTES,
        };
        (self.admin).grant(self.ids[liar.host], &name(label), quota_bytes)
    }

    pub(super) fn grant_to(&mut self, index: usize) -> Result<(), String> {
        let (liar, asked) = (self.liars[index], self.any_honest());
        self.tell(format!("{asked} takes the grants of {}", liar.host));
        let labels = [&format!("liar{}", liar.host), "shared.work", "loot.work"];
        self.issue(asked, labels.map(|label| self.grant_of(liar, label)).into())
    }

    pub(super) fn revoke(&mut self, index: usize) -> Result<(), String> {
        let (liar, asked) = (self.liars[index], self.any_honest());
        if liar.role != Role::Thief || liar.is_revoked {
            return Ok(());
        }
        self.liars[index].is_revoked = true;
        let keeps = self.rng.random();
        self.tell(format!(
            "{asked} takes the revocation of {}; keep: {keeps}",
            liar.host
        ));
        for (label, (thief, write, value)) in self.stolen.clone() {
            if keeps && thief == liar.host && self.holds(asked, &write) {
                *self.model.at(name(&label)) = value.into_iter().collect();
            }
        }
        let id = self.ids[liar.host];
        let held = self.network.node(asked).replica().granted_writes_by(id);
        let kept = held
            .filter(|_| keeps)
            .flat_map(|write| self.admin.keep(write));
        self.issue(asked, kept.chain([self.admin.revoke(id)]).collect())
    }
}
