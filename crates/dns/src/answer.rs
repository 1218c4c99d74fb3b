//! The authoritative algorithm: RFC 1034 section 4.3.2, as amended by RFC 6672 section 3.2.

use ringdns_core::Name;

use crate::message::{ExtendedError, Full, Query, Rcode, Reply, Section, Transport};
use crate::snapshot::{Certainty, Entry, Found, Location, Set, Side, Snapshot};
use crate::wire::{
    self, A, AAAA, ANY, CLASS_ANY, CLASS_IN, CNAME, DNAME, DS, MAILA, MAILB, MX, NS, NameBuf,
    NameFields, OPT, PTR, SOA, SRV, TKEY, TSIG,
};

/// CNAMEs followed for one query. A resolver carries on from the end of a longer chain.
const MAX_CHAIN_LINKS: usize = 16;
/// How many hosts get addresses in one additional section, not counting a referral's required glue.
const MAX_ADDITIONAL_HOSTS: usize = 64;
/// Automatic PTR records for an address that many names share.
const MAX_AUTOMATIC_PTRS: usize = 8;

/// A name that lies in no served zone: the question, or the end of its CNAME chain.
///
/// The reply can be sent as it is. A host that forwards may first ask an upstream resolver about
/// the name, and add its answer.
pub struct Unresolved {
    name: NameBuf,
    pub(crate) qtype: u16,
}

impl Unresolved {
    pub fn name(&self) -> Name {
        Name::from_wire(&self.name).expect("only valid names are looked up")
    }
}

impl Snapshot {
    /// Fills in a new reply. It takes no lock and, within the buffer's capacity, does not allocate.
    pub fn answer(&self, reply: &mut Reply) -> Option<Unresolved> {
        let query = reply.query;
        let question = query.question.filter(|_| query.fault.is_none())?;
        let (rcode, reason) = match (question.qclass, question.qtype) {
            _ if !query.is_lookup() => (Rcode::Refused, Some(ExtendedError::Prohibited)),
            (_, OPT | TSIG) => (Rcode::FormErr, None),
            (_, TKEY | MAILA | MAILB) => (Rcode::NotImp, Some(ExtendedError::NotSupported)),
            (CLASS_IN | CLASS_ANY, qtype) => {
                let mut answering = Answering {
                    snapshot: self,
                    reply,
                    qtype,
                    dnames: Seen::default(),
                };
                return answering.follow(question.name).unwrap_or_else(|Full| {
                    reply.truncate();
                    None
                });
            }
            _ => (Rcode::Refused, Some(ExtendedError::NotSupported)),
        };
        reply.fail(rcode, reason);
        None
    }

    /// Answers one message, leaving `reserve_bytes` of room for a signature. A TSIG record in it
    /// is not checked. Updates, NOTIFY and transfers are refused.
    pub fn respond(
        &self,
        message: &[u8],
        transport: Transport,
        reserve_bytes: usize,
    ) -> Option<Vec<u8>> {
        let query = Query::parse(message)?;
        let mut bytes = Vec::new();
        let mut reply = Reply::new(&query, transport.into(), &mut bytes);
        reply.reserve(reserve_bytes);
        self.answer(&mut reply);
        reply.finish();
        Some(bytes)
    }
}

/// The state of answering one query.
struct Answering<'s, 'r, 'm> {
    snapshot: &'s Snapshot,
    reply: &'r mut Reply<'m>,
    qtype: u16,
    /// The owners of the DNAMEs in the answer; a chain may pass one twice.
    dnames: Seen<'s, MAX_CHAIN_LINKS>,
}

impl<'s> Answering<'s, '_, '_> {
    fn follow(&mut self, qname: &[u8]) -> Result<Option<Unresolved>, Full> {
        let mut name = NameBuf::lowercase(qname);
        let mut aliases = [0; MAX_CHAIN_LINKS];
        for link in 0..MAX_CHAIN_LINKS {
            let Some(location) = self.locate(&name) else {
                if !self.snapshot.has_zones() {
                    self.reply.defer();
                    let reason = Some(ExtendedError::NoReachableAuthority);
                    self.reply.fail(Rcode::ServFail, reason);
                    break;
                } else if link == 0 {
                    let reason = Some(ExtendedError::NotAuthoritative);
                    self.reply.fail(Rcode::Refused, reason);
                }
                let qtype = self.qtype;
                return Ok(Some(Unresolved { name, qtype }));
            };
            if !self.may_answer(&name, &location.found) {
                let reason = Some(ExtendedError::NoReachableAuthority);
                self.reply.fail(Rcode::ServFail, reason);
                break;
            }
            // RFC 6604 section 2.1: AA describes the chain's first name, and the rcode its last.
            self.reply.authoritative |= !matches!(location.found, Found::Delegation(_));
            let Some(target) = self.step(&name, location)? else {
                break;
            };
            // Loops are detected by keyed hashes, since whole names would take too much stack.
            aliases[link] = self.snapshot.fingerprint(&name);
            name = NameBuf::lowercase(&target);
            if aliases[..=link].contains(&self.snapshot.fingerprint(&name)) {
                break;
            }
        }
        Ok(None)
    }

    /// Whether the name is known well enough for this answer. With incomplete data, records may be
    /// served but never denied.
    fn may_answer(&mut self, name: &[u8], found: &Found) -> bool {
        let allows_wildcard = match self.snapshot.certainty(name) {
            Some(Certainty::Known) => return true,
            Some(certainty) => certainty == Certainty::Stale,
            None => {
                self.reply.note_lacking(name, false);
                return false;
            }
        };
        self.reply.extended_error = Some(ExtendedError::StaleAnswer);
        match found {
            Found::Data(entry) => {
                let answers =
                    |set: Set| set.rtype == CNAME || [set.rtype, ANY].contains(&self.qtype);
                (allows_wildcard || entry.name == name) && entry.sets().any(answers)
            }
            Found::Delegation(_) | Found::Dname(_) => true,
            Found::Nothing => false,
        }
    }

    fn locate(&self, name: &[u8]) -> Option<Location<'s>> {
        let in_parent = (self.qtype == DS).then(|| self.snapshot.locate(name, Side::Parent));
        in_parent
            .flatten()
            .or_else(|| self.snapshot.locate(name, Side::Child))
    }

    /// Writes the records for one name, and returns the name to go on with.
    fn step(&mut self, name: &[u8], location: Location<'s>) -> Result<Option<NameBuf>, Full> {
        let target = match location.found {
            Found::Data(entry) => self.data(name, entry, location.apex)?,
            Found::Dname(entry) => self.dname(name, entry)?,
            Found::Delegation(cut) => {
                self.referral(cut)?;
                None
            }
            Found::Nothing => {
                self.reply.rcode = Rcode::NxDomain;
                self.negative(location.apex)?;
                None
            }
        };
        Ok(target.filter(|_| !matches!(self.qtype, CNAME | ANY)))
    }

    fn data(
        &mut self,
        name: &[u8],
        entry: Entry<'s>,
        apex: Entry,
    ) -> Result<Option<NameBuf>, Full> {
        let wanted = match self.qtype {
            // RFC 8482 section 4.1: one RRset is enough.
            ANY => entry.set(CNAME).or_else(|| entry.sets().next()),
            qtype => entry.set(qtype),
        };
        if let Some(set) = wanted {
            self.answer_with(name, entry, set)?;
        } else if let Some(alias) = entry.set(CNAME) {
            self.rrset(Section::Answer, name, alias)?;
            let target = alias.values().next();
            return Ok(target.and_then(|target| NameBuf::joined(&[], target)));
        } else if !self.automatic_ptrs(name, entry)? {
            self.negative(apex)?;
        }
        Ok(None)
    }

    fn answer_with(&mut self, name: &[u8], entry: Entry<'s>, set: Set<'s>) -> Result<(), Full> {
        match set.rtype {
            SOA => entry.soa().map_or(Ok(()), |soa| {
                self.reply.soa(Section::Answer, name, soa.ttl, &soa)
            }),
            DNAME if self.dnames.contains(name) => Ok(()),
            NS | MX | SRV => {
                self.rrset(Section::Answer, name, set)?;
                self.optional_addresses(set, |_| false);
                Ok(())
            }
            _ => self.rrset(Section::Answer, name, set),
        }
    }

    /// Writes a reverse name's automatic PTR records, and returns whether there were any.
    fn automatic_ptrs(&mut self, name: &[u8], entry: Entry<'s>) -> Result<bool, Full> {
        if !matches!(self.qtype, PTR | ANY) {
            return Ok(false);
        }
        let owners = self
            .snapshot
            .address_owners(&entry)
            .take(MAX_AUTOMATIC_PTRS);
        let Some(ttl) = owners.clone().map(|(_, ttl)| ttl).min() else {
            return Ok(false);
        };
        for (owner, _) in owners {
            self.reply
                .record(Section::Answer, name, (PTR, ttl), owner)?;
        }
        Ok(true)
    }

    /// Writes a DNAME and the CNAME that it implies (RFC 6672 sections 2.2 and 3.1).
    fn dname(&mut self, name: &[u8], entry: Entry<'s>) -> Result<Option<NameBuf>, Full> {
        let set = entry
            .set(DNAME)
            .expect("the entry is flagged as having one");
        if self.dnames.insert(entry.name) {
            self.rrset(Section::Answer, entry.name, set)?;
        }
        let labels = &name[..name.len() - entry.name.len()];
        let target = set.values().find_map(|to| NameBuf::joined(labels, to));
        match &target {
            Some(target) => self
                .reply
                .record(Section::Answer, name, (CNAME, set.ttl), target)?,
            None => self.reply.rcode = Rcode::YxDomain,
        }
        Ok(target)
    }

    /// Writes the SOA of a negative answer (RFC 2308 section 2).
    fn negative(&mut self, apex: Entry) -> Result<(), Full> {
        let soa = apex.soa().expect("an apex has an SOA");
        self.reply
            .soa(Section::Authority, apex.name, soa.negative_ttl(), &soa)
    }

    /// Writes a referral. Glue below the cut must fit; other glue is optional (RFC 9471 section 3).
    fn referral(&mut self, cut: Entry<'s>) -> Result<(), Full> {
        let servers = cut.set(NS).expect("the entry is flagged as having them");
        self.rrset(Section::Authority, cut.name, servers)?;
        let is_below_cut = |host: &[u8]| wire::is_within(host, cut.name);
        for server in servers.values() {
            let host = NameBuf::lowercase(server);
            if !is_below_cut(&host) {
                continue;
            }
            if self.snapshot.certainty(&host).is_none() {
                self.reply.note_lacking(&host, false);
            } else if let Some(glue) = self.snapshot.entry(&host) {
                self.addresses(server, glue)?;
            }
        }
        self.optional_addresses(servers, is_below_cut);
        Ok(())
    }

    /// Adds the addresses of the hosts that `set` names while they fit (RFC 2181 section 9).
    fn optional_addresses(&mut self, set: Set<'s>, is_done: impl Fn(&[u8]) -> bool) {
        let offset = NameFields::of(set.rtype).map_or(0, |fields| fields.offset);
        let mut seen = Seen::<MAX_ADDITIONAL_HOSTS>::default();
        for target in set.values().map(|rdata| &rdata[offset..]) {
            // RFC 2782 and RFC 7505: the root means "no such service".
            if target == [0] || !seen.insert(target) {
                continue;
            }
            let host = NameBuf::lowercase(target);
            let found = self.snapshot.locate(&host, Side::Child).map(|at| at.found);
            let entry = match (found, self.snapshot.certainty(&host)) {
                _ if is_done(&host) => None,
                (Some(_), None) => {
                    self.reply.note_lacking(&host, true);
                    None
                }
                (Some(Found::Data(entry)), Some(Certainty::Known)) => Some(entry),
                (Some(Found::Delegation(_)), _) if set.rtype == NS => self.snapshot.entry(&host),
                _ => None,
            };
            if entry.is_some_and(|entry| self.addresses(target, entry).is_err()) {
                return;
            }
        }
    }

    fn addresses(&mut self, host: &[u8], entry: Entry) -> Result<(), Full> {
        for set in entry.sets().filter(|set| matches!(set.rtype, A | AAAA)) {
            self.reply
                .all_or_nothing(|reply| write_rrset(reply, Section::Additional, host, set))?;
        }
        Ok(())
    }

    fn rrset(&mut self, section: Section, owner: &[u8], set: Set) -> Result<(), Full> {
        write_rrset(self.reply, section, owner, set)
    }
}

fn write_rrset(reply: &mut Reply, section: Section, owner: &[u8], set: Set) -> Result<(), Full> {
    set.values()
        .try_for_each(|rdata| reply.record(section, owner, (set.rtype, set.ttl), rdata))
}

/// A small set of names on the stack.
struct Seen<'a, const N: usize> {
    names: [&'a [u8]; N],
    count: usize,
}

impl<const N: usize> Default for Seen<'_, N> {
    fn default() -> Self {
        Self {
            names: [&[]; N],
            count: 0,
        }
    }
}

impl<'a, const N: usize> Seen<'a, N> {
    fn contains(&self, name: &[u8]) -> bool {
        let mut names = self.names[..self.count].iter();
        names.any(|seen| seen.eq_ignore_ascii_case(name))
    }

    /// Returns whether the name was new and there was room for it.
    fn insert(&mut self, name: &'a [u8]) -> bool {
        let is_new = self.count < N && !self.contains(name);
        if is_new {
            self.names[self.count] = name;
            self.count += 1;
        }
        is_new
    }
}
