//! What has been promised of each value: that it stays, or that it is gone.
//!
//! This model holds in every mode. It knows what users asked for and what was acknowledged, and
//! nothing of how writes merge. Where it cannot tell, it allows both outcomes.

use std::collections::{BTreeMap, BTreeSet};

use ringdns_core::internal::rtype::TXT;
use ringdns_core::{Name, NodeId, Write};

use super::commits::accounts_for;
use crate::HostIndex;

/// How many calms a run has had. After a calm, every node has all that was acknowledged before it.
pub type Calms = u32;

/// The data of a record of some type that stands for a number.
pub fn rdata(rtype: u16, number: u32) -> Vec<u8> {
    let length = (rtype == TXT).then_some(4);
    length.into_iter().chain(number.to_be_bytes()).collect()
}

/// Whether a write has a value in it, served or not. It looks for the value's bytes.
pub fn carries(write: &Write, rtype: u16, number: u32) -> bool {
    let rdata = rdata(rtype, number);
    let encoded = [&[0x40 + rdata.len() as u8], &rdata[..]].concat();
    (write.as_bytes().windows(encoded.len())).any(|bytes| bytes == encoded)
}

/// An acknowledged put or removal.
#[derive(Debug, Clone)]
pub struct Promise {
    /// What has to survive on some disk.
    pub write: Write,
    pub author: NodeId,
    /// The node that made it, for as long as it has the same store and id.
    pub host: Option<HostIndex>,
    /// The first calm after it.
    pub calm: Option<Calms>,
}

impl Promise {
    pub fn new(write: &Write, host: Option<HostIndex>) -> Self {
        Self {
            write: write.clone(),
            author: write.dot().node,
            host,
            calm: None,
        }
    }

    /// Whether a node must know of it, if that node has all that the first `calms` settled.
    pub fn binds(&self, host: HostIndex, calms: Calms) -> bool {
        self.host == Some(host) || self.calm.is_some_and(|calm| calm <= calms)
    }
}

/// One putting of a value. Only a renewal puts a number a second time.
#[derive(Debug, Clone)]
pub struct Value {
    pub rtype: u16,
    pub number: u32,
    pub write: Write,
    pub is_set: bool,
    pub is_renewal: bool,
    pub put: Option<Promise>,
    pub removals: Vec<Promise>,
    /// Somebody who had it before them asked for its removal, or it ended with a conflict.
    pub may_be_gone: bool,
    /// A concurrent write may beat it. It must then be listed.
    pub may_lose: bool,
    /// A thief has written over it. It is back once the thief is revoked.
    pub is_stolen: bool,
}

impl Value {
    pub fn new(rtype: u16, number: u32, write: &Write) -> Self {
        Self {
            rtype,
            number,
            write: write.clone(),
            is_set: false,
            is_renewal: false,
            put: None,
            removals: Vec::new(),
            may_be_gone: false,
            may_lose: false,
            is_stolen: false,
        }
    }

    /// The promise that it is served or listed, if that stands.
    pub fn owed(&self) -> Option<&Promise> {
        let is_in_doubt = self.may_be_gone || self.is_stolen;
        self.put.as_ref().filter(|_| !is_in_doubt)
    }

    fn promises(&mut self) -> impl Iterator<Item = &mut Promise> {
        self.put.iter_mut().chain(&mut self.removals)
    }

    /// Drops the promises that `keep` turns down. Returns whether there were any.
    fn retain(&mut self, mut keep: impl FnMut(&mut Promise) -> bool) -> bool {
        let before = self.promises().count();
        self.put.take_if(|put| !keep(put));
        self.removals.retain_mut(keep);
        self.promises().count() < before
    }
}

#[derive(Default)]
pub struct Promises {
    pub names: BTreeMap<Name, Vec<Value>>,
    pub calms: Calms,
    /// Nothing that these nodes write from now on is promised.
    pub revoked: BTreeSet<NodeId>,
}

impl Promises {
    pub fn at(&self, name: &Name) -> &[Value] {
        self.names.get(name).map_or(&[], Vec::as_slice)
    }

    pub fn at_mut(&mut self, name: &Name) -> &mut Vec<Value> {
        self.names.entry(name.clone()).or_default()
    }

    fn values(&mut self) -> impl Iterator<Item = &mut Value> {
        self.names.values_mut().flatten()
    }

    /// Every node now has every write, and every thief is revoked.
    pub fn settle(&mut self) {
        self.calms += 1;
        let calms = self.calms;
        for value in self.values() {
            if std::mem::take(&mut value.is_stolen) {
                value.put.iter_mut().for_each(|put| put.calm = None);
            }
            value
                .promises()
                .for_each(|it| _ = it.calm.get_or_insert(calms));
        }
    }

    /// A host no longer has the store, or the id, with which it wrote.
    pub fn forget_writer(&mut self, host: HostIndex) {
        for promise in self.values().flat_map(Value::promises) {
            promise.host.take_if(|writer| *writer == host);
        }
    }

    /// A disk is about to be destroyed. Forgives the loss of what is on none of the `others`, and
    /// returns whether there was any such thing.
    ///
    /// Under an administrator only its own writer's later write stands for a write.
    pub fn write_off(
        &mut self,
        doomed: &BTreeSet<Write>,
        others: &BTreeSet<&Write>,
        may_be_governed: bool,
    ) -> bool {
        let only_copies = doomed.iter().filter(|write| !others.contains(write));
        let mut at_risk: BTreeMap<Name, Vec<&Write>> =
            only_copies.map(|it| (it.name(), Vec::new())).collect();
        for &write in others {
            at_risk.entry(write.name()).and_modify(|it| it.push(write));
        }
        let mut has_forgiven = false;
        for (name, remaining) in at_risk {
            let is_stored = |Promise { write, .. }: &mut Promise| {
                let counts = |other: &&Write| !may_be_governed || is_successor(other, write);
                accounts_for(remaining.iter().copied().filter(counts), write)
            };
            for value in self.names.get_mut(&name).into_iter().flatten() {
                has_forgiven |= value.retain(is_stored);
            }
        }
        has_forgiven
    }

    /// A node is revoked. `kept` has each write that stays, and its countersignature.
    pub fn revoke(&mut self, node: NodeId, kept: &[(Write, Write)]) {
        self.revoked.insert(node);
        let is_kept = |promise: &mut Promise| {
            let mut kept = kept.iter();
            let found = kept.find(|(it, _)| accounts_for([it].into_iter(), &promise.write));
            found
                .inspect(|(_, it)| (promise.write, promise.host) = (it.clone(), None))
                .is_some()
        };
        for value in self.values() {
            value.retain(|promise| promise.author != node || is_kept(promise));
        }
    }

    /// What a node promised at a name binds nobody until the next calm.
    pub fn unsettle(&mut self, name: &Name, author: NodeId) {
        let values = self.names.get_mut(name).into_iter().flatten();
        for promise in values.flat_map(Value::promises) {
            if promise.author == author {
                (promise.calm, promise.host) = (None, None);
            }
        }
    }

    /// Drops all that has been promised of a name.
    pub fn give_up(&mut self, name: &Name) {
        for value in self.names.get_mut(name).into_iter().flatten() {
            value.retain(|_| false);
        }
    }
}

/// Whether `later` is `write`, or may have replaced it even under an administrator. All of an
/// administrator's writes have one dot, with no timestamp, and replace nothing.
fn is_successor(later: &Write, write: &Write) -> bool {
    later == write
        || (later.dot().node == write.dot().node && later.dot().stamp > write.dot().stamp)
}
