//! Following each request from what its user asked for to what has been promised.

use std::collections::BTreeMap;
use std::fmt;

use ringdns_core::{Name, NodeId, Replica, Write};

use super::commits::shows;
use super::promises::{Calms, Promise, Promises, Value, carries, rdata};
use crate::HostIndex;
use crate::network::{Branch, Notice, Probe, Request, RequestNumber};
use crate::records::zone;

/// What a user asks to have removed from a name.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum Takes {
    Nothing,
    Value(u32),
    Type,
    Name,
}

/// What a user asks of one name.
#[derive(Debug, Clone)]
pub struct Intent {
    pub name: Name,
    pub rtype: u16,
    pub takes: Takes,
    pub puts: Option<u32>,
    /// Whether other types at the name may clash with it, as a CNAME or a DHCID does.
    pub may_clash: bool,
}

impl Intent {
    fn asks_to_remove(&self, value: &Value) -> bool {
        match self.takes {
            Takes::Nothing => false,
            Takes::Value(number) => (value.rtype, value.number) == (self.rtype, number),
            Takes::Type => value.rtype == self.rtype,
            Takes::Name => true,
        }
    }
}

/// What a request will promise if it is acknowledged: a value's place, and the write.
enum Pledge {
    Put(usize, Write),
    Removal(usize, Write),
    /// A settled value that it should have removed, and did not see.
    Overlooked(u32),
}

struct Pending {
    host: HostIndex,
    intents: Vec<Intent>,
    /// The calms that the node could be held to know when it was asked.
    calms: Calms,
    /// Whether it has a prerequisite, needs a zone that may be gone, or may clash.
    may_be_refused: bool,
    pledges: Vec<(Name, Pledge)>,
}

#[derive(Default)]
pub struct Requests {
    pending: BTreeMap<RequestNumber, Pending>,
    /// For each request that has ended, whether it was acknowledged.
    pub outcomes: BTreeMap<RequestNumber, bool>,
}

impl Requests {
    pub fn expect(
        &mut self,
        number: RequestNumber,
        (host, calms): (HostIndex, Calms),
        intents: Vec<Intent>,
        may_be_refused: bool,
    ) {
        let pending = Pending {
            host,
            intents,
            calms,
            may_be_refused,
            pledges: Vec::new(),
        };
        self.pending.insert(number, pending);
    }

    pub fn all_answered(&self) -> Result<(), String> {
        match self.pending.values().next() {
            Some(Pending { host, .. }) => Err(format!("node {host} never answered a write")),
            None => Ok(()),
        }
    }

    /// The promises of requests that are under way can no longer rest on these calms.
    pub fn doubt_calms(&mut self, known: Calms) {
        for pending in self.pending.values_mut() {
            pending.calms = pending.calms.min(known);
        }
    }

    pub fn note(
        &mut self,
        promises: &mut Promises,
        probe: &mut Probe,
        notice: &Notice,
    ) -> Result<(), String> {
        match notice {
            Notice::Drafted {
                author, requests, ..
            } => {
                for request in requests {
                    if let Some(pending) = self.pending.get_mut(&request.number) {
                        pending.note_draft(promises, probe, author.id(), request)?;
                    }
                }
            }
            Notice::Acknowledged {
                request, result, ..
            } => {
                let is_taken = result.is_ok() && request.written.is_ok();
                self.outcomes.insert(request.number, is_taken);
                match self.pending.remove(&request.number) {
                    Some(pending) if is_taken => pending.keep_pledges(promises)?,
                    _ if result.is_err() => probe.reach(Branch::WriteRefused),
                    _ => {}
                }
            }
            Notice::Crashed(host) => self.pending.retain(|_, pending| pending.host != *host),
            _ => {}
        }
        Ok(())
    }
}

impl Pending {
    /// A draft may take effect though it is never acknowledged, if a crash leaves it on disk.
    fn note_draft(
        &mut self,
        promises: &mut Promises,
        probe: &mut Probe,
        author: NodeId,
        request: &Request,
    ) -> Result<(), String> {
        let written = match &request.written {
            Ok(written) => written,
            Err(_) if !self.intents.is_empty() && !may_write(&request.saw, author) => {
                probe.reach(Branch::WriteForbidden);
                return Ok(());
            }
            Err(_) if self.may_be_refused || self.removes_unseen(request) => return Ok(()),
            Err(cause) => return Err(format!("node {} refused a write: {cause}", self.host)),
        };
        if !request.unsure.is_empty() {
            probe.reach(Branch::UnsureWrite);
        }
        let writes: BTreeMap<Name, &Write> = written.iter().map(|it| (it.name(), it)).collect();
        for intent in std::mem::take(&mut self.intents) {
            let (values, write) = (promises.at_mut(&intent.name), writes.get(&intent.name));
            self.note_removals(values, &intent, request, write.copied());
            let Some(number) = intent.puts else { continue };
            let name = intent.name.clone();
            let write = write.ok_or(format!("putting {number} at {name} made no write"))?;
            let value = new_value(values, &intent, number, write);
            if value.is_renewal {
                probe.reach(Branch::ValueRenewed);
            }
            let pledge = Pledge::Put(values.len(), Write::clone(write));
            self.pledges.push((name, pledge));
            values.push(value);
        }
        Ok(())
    }

    /// A removal may fail while its name's holders are out of reach. Nothing else may.
    fn removes_unseen(&self, request: &Request) -> bool {
        let mut intents = self.intents.iter();
        intents.any(|it| it.takes != Takes::Nothing && request.unsure.contains(&it.name))
    }

    fn note_removals(
        &mut self,
        values: &mut [Value],
        intent: &Intent,
        request: &Request,
        write: Option<&Write>,
    ) {
        let (name, saw) = (&intent.name, &request.saw);
        let view = saw.view(name);
        let (served, lost) = view.map_or(Default::default(), |it| (it.rrsets, it.losers));
        let lost = Vec::from_iter(lost.into_iter().map(|loser| loser.rrset));
        let renewals = values.iter().filter(|value| value.is_renewal);
        let renewed = Vec::from_iter(renewals.map(|value| value.number));
        for (place, value) in values.iter_mut().enumerate() {
            let data = rdata(value.rtype, value.number);
            let [is_served, is_lost] = [&served, &lost].map(|rrsets| {
                (rrsets.iter()).any(|it| it.rtype == value.rtype && it.rdatas.contains(&data))
            });
            let is_asked = intent.asks_to_remove(value);
            let ends_conflict = is_lost && write.is_some();
            if !is_asked && !ends_conflict {
                continue;
            }
            let is_seen = (saw.writes_to(name)).any(|it| carries(it, value.rtype, value.number))
                && (!value.is_renewal || shows(saw, &value.write));
            let is_in_reach = !request.unsure.contains(name)
                && value
                    .owed()
                    .is_some_and(|it| it.binds(self.host, self.calms));
            let pledge = match write {
                Some(write) if is_asked && is_served && is_seen => {
                    // What it saw may have been only a renewal that did not know of this one.
                    let is_sure = !renewed.contains(&value.number) || shows(saw, &value.write);
                    is_sure.then(|| Pledge::Removal(place, write.clone()))
                }
                _ => (is_in_reach && !is_lost).then_some(Pledge::Overlooked(value.number)),
            };
            self.pledges.extend(pledge.map(|it| (name.clone(), it)));
            value.may_be_gone |= is_seen;
        }
    }

    fn keep_pledges(self, promises: &mut Promises) -> Result<(), String> {
        let host = self.host;
        for (name, pledge) in self.pledges {
            let revoked = &promises.revoked;
            let promise = |write: &Write| {
                Some(Promise::new(write, Some(host))).filter(|it| !revoked.contains(&it.author))
            };
            let values = promises.names.get_mut(&name).expect("it was drafted");
            match pledge {
                Pledge::Put(place, write) => values[place].put = promise(&write),
                Pledge::Removal(place, write) => values[place].removals.extend(promise(&write)),
                Pledge::Overlooked(number) => {
                    return Err(format!(
                        "remove without effect: node {host} acknowledged it, with no warning, \
                         and left {number} at {name}"
                    ));
                }
            }
        }
        Ok(())
    }
}

/// Of concurrent sets only one is served, and any two may be concurrent unless one saw the other.
fn new_value(earlier: &mut [Value], intent: &Intent, number: u32, write: &Write) -> Value {
    let mut new = Value::new(intent.rtype, number, write);
    new.is_set = matches!(intent.takes, Takes::Type | Takes::Name);
    new.is_renewal = earlier.iter().any(|value| value.number == number);
    new.may_lose = intent.may_clash;
    for rival in earlier.iter_mut().filter(|it| it.rtype == new.rtype) {
        let is_gone = rival.removals.iter().any(|removal| removal.calm.is_some());
        if new.is_set && rival.is_set && !is_gone && !shows_dot(write, &rival.write) {
            (new.may_lose, rival.may_lose) = (true, true);
        }
    }
    new
}

fn shows_dot(later: &Write, write: &Write) -> bool {
    super::commits::accounts_for([later].into_iter(), write)
}

/// Whether a node has been granted the first zone, as far as a replica knows.
fn may_write(replica: &Replica, node: NodeId) -> bool {
    replica.policy().is_none_or(|policy| {
        let mut grants = policy.grants();
        !policy.revoked().contains(&node)
            && grants.any(|grant| grant.node == node && zone().is_within(&grant.name))
    })
}

impl fmt::Display for Intent {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let Self {
            name, rtype, takes, ..
        } = self;
        write!(
            f,
            "{name} type {rtype}, remove {takes:?}, put {:?}",
            self.puts
        )
    }
}
