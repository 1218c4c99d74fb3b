//! Requests that are not plain queries: UPDATE, NOTIFY, transfers, and anything signed.
//!
//! A [`Gate`] checks a message's signature and returns an [`Exchange`], which knows what its
//! sender may do and signs each reply. Time is an argument: seconds since 1970 by the host's clock.

mod access;
pub(crate) mod message;
#[cfg(test)]
pub(crate) mod testing;

use std::collections::HashMap;
use std::net::IpAddr;
use std::sync::{Arc, Mutex, PoisonError};

use domain::base::iana::Rcode;
use ringdns_core::{Name, Record};

pub(crate) use self::access::Rights;
pub use self::access::{Action, Rule};
use self::message::{Builder, Message, OPCODE_MASK, Question, RESPONSE, Section};
use crate::tsig::{self, Chain, Key, Signature};
use crate::wire::{AXFR, CLASS_IN, IXFR, OPT};
use crate::{Snapshot, Transport};

/// 2026-01-01. A clock that reads less has not been set.
#[doc(hidden)]
pub const EARLIEST_TRUE_TIME_S: u64 = 1_767_225_600;
const EDNS_PAYLOAD_BYTES: u16 = 1232;
/// BADVERS, as the upper bits of the code in an OPT record's TTL (RFC 6891 section 6.1.3).
const BAD_VERSION: u32 = 1 << 24;

/// Whether a signature must have been made at about the time that this node's clock shows.
#[derive(Debug, Clone, Copy, Default, PartialEq, Eq)]
pub enum ClockPolicy {
    /// Yes, unless the clock has plainly not been set.
    #[default]
    Auto,
    Strict,
    /// No, but a signature may not be much older than the newest seen from its key.
    Ignore,
}

/// Why a request was turned down: a code for its sender, and a cause for the log.
#[derive(Debug, Clone, PartialEq, Eq, thiserror::Error)]
#[error("{rcode}: {cause}")]
pub struct Denial {
    pub(crate) rcode: Rcode,
    cause: String,
}

impl Denial {
    pub(crate) fn new(rcode: Rcode, cause: impl ToString) -> Self {
        Self {
            rcode,
            cause: cause.to_string(),
        }
    }

    pub fn refused(cause: impl ToString) -> Self {
        Self::new(Rcode::REFUSED, cause)
    }

    pub fn failed(cause: impl ToString) -> Self {
        Self::new(Rcode::SERVFAIL, cause)
    }

    pub(crate) fn malformed(cause: impl ToString) -> Self {
        Self::new(Rcode::FORMERR, cause)
    }

    /// Whether it says that a name or some records do not exist.
    #[doc(hidden)]
    pub fn denies_records(&self) -> bool {
        [Rcode::NXDOMAIN, Rcode::NXRRSET].contains(&self.rcode)
    }

    /// Whether it is a failed prerequisite. That is normal: DHCP servers use them to test names.
    pub fn is_routine(&self) -> bool {
        [
            Rcode::NXDOMAIN,
            Rcode::YXDOMAIN,
            Rcode::NXRRSET,
            Rcode::YXRRSET,
        ]
        .contains(&self.rcode)
    }
}

/// A message that did not get past the gate.
pub struct Rejection {
    pub reply: Option<Vec<u8>>,
    pub denial: Denial,
}

/// Checks the signatures of requests, and works out what their senders may do.
pub struct Gate {
    keys: HashMap<Name, Arc<Key>>,
    rules: Vec<Arc<Rule>>,
    clock: ClockPolicy,
    /// For each key, the latest time at which it signed (RFC 8945 section 5.2.3).
    newest_signed_s: Mutex<HashMap<Name, u64>>,
}

impl Gate {
    pub fn new(
        keys: impl IntoIterator<Item = Arc<Key>>,
        rules: Vec<Rule>,
        clock: ClockPolicy,
    ) -> Self {
        Self {
            keys: keys
                .into_iter()
                .map(|key| (key.name().clone(), key))
                .collect(),
            rules: rules.into_iter().map(Arc::new).collect(),
            clock,
            newest_signed_s: Mutex::default(),
        }
    }

    pub fn admit(&self, bytes: Vec<u8>, client: IpAddr, now_s: u64) -> Result<Exchange, Rejection> {
        let header = bytes
            .first_chunk::<{ message::HEADER_BYTES }>()
            .map(|header| [0, 2].map(|at| u16::from_be_bytes([header[at], header[at + 1]])));
        let malformed = || Rejection {
            reply: header
                .filter(|[_, flags]| flags & RESPONSE == 0)
                .map(|[id, flags]| {
                    Builder::new(id, reply_flags(flags, Rcode::FORMERR), None).bytes
                }),
            denial: Denial::malformed("the message is malformed"),
        };
        let message = Message::parse(bytes).filter(|message| message.flags & RESPONSE == 0);
        let message = message.ok_or_else(malformed)?;
        let signature = Signature::of(&message).map_err(|_| malformed())?;
        let mut exchange = Exchange {
            message,
            client: client.to_canonical(),
            chain: None,
            clock_offset_s: 0,
            rights: Rights::default(),
        };
        if let Some(signature) = signature {
            self.authenticate(&mut exchange, &signature, now_s)?;
        }
        if exchange.edns_version().is_some_and(|version| version > 0) {
            let reply = exchange.finish(exchange.start(Rcode::NOERROR), now_s);
            let denial = Denial::malformed("its EDNS version is not 0");
            return Err(Rejection {
                reply: Some(reply),
                denial,
            });
        }
        exchange.rights = Rights::of(&self.rules, exchange.key_name(), exchange.client);
        Ok(exchange)
    }

    /// Checks the key, the MAC, the time and the MAC's length, in that order (RFC 8945 section
    /// 5.2).
    fn authenticate(
        &self,
        exchange: &mut Exchange,
        signature: &Signature,
        now_s: u64,
    ) -> Result<(), Rejection> {
        let name = &signature.key;
        let not_authentic = || exchange.with_edns(exchange.start(Rcode::NOTAUTH));
        let rejection = |reply, cause: String| Rejection {
            reply: Some(reply),
            denial: Denial::new(Rcode::NOTAUTH, cause),
        };
        let Some(key) = self.keys.get(name).filter(|key| key.matches(signature)) else {
            let cause = format!(
                "BADKEY: no key {name} with algorithm {} is loaded",
                signature.algorithm
            );
            return Err(rejection(
                signature.unsigned_error(not_authentic(), tsig::BADKEY),
                cause,
            ));
        };
        if !key.allows_mac_length(signature) {
            let reply = Some(exchange.with_edns(exchange.start(Rcode::FORMERR)));
            return Err(Rejection {
                reply,
                denial: Denial::malformed("its MAC has an illegal length"),
            });
        }
        let mut chain = Chain::new(Arc::clone(key));
        if !chain.verify(&exchange.message, signature) {
            let cause = format!("BADSIG: the sender has another secret for key {name}");
            return Err(rejection(
                signature.unsigned_error(not_authentic(), tsig::BADSIG),
                cause,
            ));
        }
        if !self.is_timely(signature, now_s) {
            let cause = format!(
                "BADTIME: key {name} signed {} s away from this node's clock; set the clocks, or see \
                 `tsig-clock`",
                signature.signed_s.abs_diff(now_s)
            );
            return Err(rejection(
                chain.sign_bad_time(not_authentic(), signature, now_s),
                cause,
            ));
        }
        if key.is_truncated(signature) {
            let reply = chain.sign_error(not_authentic(), signature.signed_s, tsig::BADTRUNC);
            return Err(rejection(
                reply,
                format!("BADTRUNC: key {name} must send its whole MAC"),
            ));
        }
        exchange.chain = Some(chain);
        exchange.clock_offset_s = signature.signed_s.wrapping_sub(now_s);
        Ok(())
    }

    fn is_timely(&self, signature: &Signature, now_s: u64) -> bool {
        let fudge_s = u64::from(signature.fudge_s);
        let trusts_clock = match self.clock {
            ClockPolicy::Auto => now_s >= EARLIEST_TRUE_TIME_S,
            ClockPolicy::Strict => true,
            ClockPolicy::Ignore => false,
        };
        let agrees = signature.signed_s.abs_diff(now_s) <= fudge_s;
        if trusts_clock {
            return agrees;
        }
        let mut newest = self
            .newest_signed_s
            .lock()
            .unwrap_or_else(PoisonError::into_inner);
        let newest_s = newest.entry(signature.key.clone()).or_default();
        *newest_s = signature.signed_s.max(*newest_s);
        agrees || signature.signed_s + fudge_s >= *newest_s
    }
}

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum Kind {
    Update,
    Notify,
    Transfer,
    /// Anything else, for [`Exchange::answer`].
    Query,
}

/// An admitted request, and the state that signs its replies.
pub struct Exchange {
    pub(crate) message: Message,
    pub(crate) rights: Rights,
    client: IpAddr,
    chain: Option<Chain>,
    /// The sender's clock minus ours. Replies carry its time, so it accepts them even if ours is
    /// off.
    clock_offset_s: u64,
}

impl Exchange {
    pub fn kind(&self) -> Kind {
        let rtype = self
            .message
            .question
            .as_ref()
            .map(|question| question.rtype);
        match (self.message.flags & OPCODE_MASK, rtype) {
            (message::UPDATE, _) => Kind::Update,
            (message::NOTIFY, _) => Kind::Notify,
            (message::QUERY, Some(AXFR | IXFR)) => Kind::Transfer,
            _ => Kind::Query,
        }
    }

    pub fn client(&self) -> IpAddr {
        self.client
    }

    /// The key that signed the request, if one did.
    pub fn key_name(&self) -> Option<&Name> {
        self.chain.as_ref().map(|chain| chain.key().name())
    }

    /// The served zone that the request names.
    pub(crate) fn served_zone(&self, snapshot: &Snapshot) -> Result<&Name, Denial> {
        let Question { name, class, .. } = self.question()?;
        if snapshot.serial(name).is_none() && !snapshot.has_zones() {
            let cause = format_args!("{name} may be a zone that this node has yet to fetch");
            return Err(Denial::failed(cause));
        }
        if *class != CLASS_IN || snapshot.serial(name).is_none() {
            return Err(Denial::new(
                Rcode::NOTAUTH,
                format_args!("{name} is not a served zone"),
            ));
        }
        Ok(name)
    }

    /// The name that the request is about.
    pub fn zone(&self) -> Result<&Name, Denial> {
        self.question().map(|question| &question.name)
    }

    pub(crate) fn question(&self) -> Result<&Question, Denial> {
        self.message
            .question
            .as_ref()
            .ok_or_else(|| Denial::malformed("it names no zone"))
    }

    /// What [`answer`](Self::answer) would read.
    pub fn message(&self) -> &[u8] {
        &self.message.bytes
    }

    /// The signed answer to a signed query.
    pub fn answer(
        &mut self,
        snapshot: &Snapshot,
        transport: Transport,
        now_s: u64,
    ) -> Option<Vec<u8>> {
        let reserved_bytes = self
            .chain
            .as_ref()
            .map_or(0, |chain| chain.key().record_bytes());
        let reply = snapshot.respond(&self.message.bytes, transport, reserved_bytes)?;
        Some(self.sign(reply, now_s))
    }

    /// A reply with no records.
    pub fn reply(&mut self, outcome: &Result<(), Denial>, now_s: u64) -> Vec<u8> {
        let rcode = outcome
            .as_ref()
            .map_or_else(|denial| denial.rcode, |()| Rcode::NOERROR);
        self.finish(self.start(rcode), now_s)
    }

    pub(crate) fn start(&self, rcode: Rcode) -> Builder {
        let mut flags = reply_flags(self.message.flags, rcode);
        if rcode == Rcode::NOERROR && self.kind() != Kind::Update {
            flags |= message::AUTHORITATIVE;
        }
        Builder::new(self.message.id, flags, self.message.question.as_ref())
    }

    pub(crate) fn finish(&mut self, reply: Builder, now_s: u64) -> Vec<u8> {
        self.sign(self.with_edns(reply), now_s)
    }

    fn sign(&mut self, reply: Vec<u8>, now_s: u64) -> Vec<u8> {
        match &mut self.chain {
            Some(chain) => chain.sign(reply, now_s.wrapping_add(self.clock_offset_s)),
            None => reply,
        }
    }

    fn edns_version(&self) -> Option<u8> {
        let mut additional = self.message.section(Section::Additional).iter();
        additional
            .find(|record| record.rtype == OPT)
            .map(|opt| opt.ttl.to_be_bytes()[1])
    }

    fn with_edns(&self, mut reply: Builder) -> Vec<u8> {
        if let Some(version) = self.edns_version() {
            let ttl = if version == 0 { 0 } else { BAD_VERSION };
            let opt = Record {
                name: Name::root(),
                rtype: OPT,
                ttl,
                rdata: Vec::new(),
            };
            reply.push_in_class(Section::Additional, EDNS_PAYLOAD_BYTES, &opt);
        }
        reply.bytes
    }
}

fn reply_flags(request_flags: u16, rcode: Rcode) -> u16 {
    RESPONSE | request_flags & OPCODE_MASK | u16::from(rcode.to_int())
}
